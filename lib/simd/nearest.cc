#include "simd/nearest.h"

#include "simd/lane_channel.h"

namespace blindmimo {
namespace {

// Writes levels as indices from 0, to at most `room` bytes.
template <class T>
void store_levels(Lanes<T> levels, const Model& model, int room, std::uint8_t* out) {
    const Lanes<T> index = (levels + T(model.peak())) / 2;
    const auto bytes = convert<std::uint8_t>(convert<std::int32_t>(index));
    if (room >= kLanes<T>) {
        std::memcpy(out, &bytes, sizeof bytes);
    } else {
        std::memcpy(out, &bytes, room);
    }
}

}  // namespace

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
            store_levels<T>(nearest.levels[j], model, count - at,
                            levels + std::ptrdiff_t(order[j]) * count + at);
        }
    }
    return exact;
}

template bool nearest_points(const Rows<float>&, const Mat&, const int*, const Model&, int,
                             std::uint8_t*);
template bool nearest_points(const Rows<double>&, const Mat&, const int*, const Model&, int,
                             std::uint8_t*);

void nearest_turned_points(const Samples& samples, const Mat& channel, const Samples& turns,
                           const Model& model, int node_limit, std::uint8_t* levels) {
    const int count = samples.count();
    LaneChannel lanes(channel, &turns, model);
    for (int at = 0; at < count; at += kLanes<float>) {
        Floats vector[kMaxSources], target[kMaxSources];
        load_samples(samples, at, vector);
        lanes.move_to(at);
        lanes.aim(vector, target);
        Nearest<float> nearest(lanes.rows());
        LaneSearch(lanes, model.levels).run(target, node_limit, nearest);
        for (int d = 0; d < lanes.rows(); ++d) {
            const std::ptrdiff_t row = lanes.source_at(d) / (model.in_phase_only ? 2 : 1);
            store_levels<float>(nearest.levels[d], model, count - at, levels + row * count + at);
        }
    }
}

}  // namespace blindmimo
