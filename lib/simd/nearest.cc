#include "simd/nearest.h"

#include "simd/tree_search.h"

namespace blindmimo {

template <class T>
bool nearest_points(const Rows<T>& targets, const Mat& lower, const int* order, const Model& model,
                    int node_limit, std::uint8_t* levels) {
    const int n = model.sources, count = targets.count();
    TreeSearch<T> search(lower, model.levels);
    bool exact = true;
    for (int at = 0; at < count; at += kLanes<T>) {
        Lanes<T> target[kMaxSources];
        for (int j = 0; j < n; ++j) target[j] = load(targets[j] + at);
        Nearest<T> nearest(n);
        exact &= search.run(target, node_limit, nearest) < node_limit;
        for (int j = 0; j < n; ++j) {
            const Lanes<T> index = (nearest.levels[j] + T(model.peak())) / 2;
            const auto bytes = convert<std::uint8_t>(convert<std::int32_t>(index));
            std::uint8_t* const out = levels + std::ptrdiff_t(order[j]) * count + at;
            if (at + kLanes<T> <= count) {
                std::memcpy(out, &bytes, sizeof bytes);
            } else {
                std::memcpy(out, &bytes, count - at);
            }
        }
    }
    return exact;
}

template bool nearest_points(const Rows<float>&, const Mat&, const int*, const Model&, int,
                             std::uint8_t*);
template bool nearest_points(const Rows<double>&, const Mat&, const int*, const Model&, int,
                             std::uint8_t*);

}  // namespace blindmimo
