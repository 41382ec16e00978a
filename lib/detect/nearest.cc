// Hard decisions.
#include "blindmimo/checkpoint.h"
#include "detect/lane_channel.h"

namespace blindmimo {
namespace {

// `aim(at, depth, target)` fills in the target of each vector.
template <class T, class Aim>
SearchCost decide_all(SphereDecoder<T>& search, const Tree& tree, bool by_signs, int count,
                      int node_limit, Aim aim, std::uint8_t* indices) {
    Pacer pacer;
    SearchCost cost;
    with_constant(tree.depth, [&](auto depth) {
        for (int at = 0; at < count; at += kLanes<T>) {
            Lanes<T> target[kMaxSources], path[kMaxSources], distance;
            aim(at, depth, target);
            int nodes = depth;
            constexpr int kDepth = kConstant<decltype(depth)>;
            if (kDepth && kDepth <= kUnrolledHeight && by_signs) {
                SignTree<T, std::clamp(kDepth, 1, kUnrolledHeight)>(search).run(target, path);
                search.write_indices(path, at, count, indices);
            } else if (search.finds_clear_path(target, depth, 0, path, distance)) {
                search.write_indices(path, at, count, indices);
            } else {
                Nearest<T> nearest(search.path_size());
                nodes = search.run(target, node_limit, nearest);
                cost.exact &= nodes < node_limit;
                search.write_indices(nearest.path, at, count, indices);
            }
            cost.nodes += nodes * kLanes<T>;
            pacer.count(nodes);
        }
    });
    return cost;
}

}  // namespace

SearchCost Detector::decide(const Channel& channel, double noise_var, std::uint8_t* indices) const {
    LaneChannel lanes(*this, channel, noise_var);
    const auto aim = [&](int at, auto depth, Floats* target) { lanes.aim_at(at, depth, target); };
    return decide_all(lanes.search, lanes.tree, model_.levels() == 2 && !priors_, samples_.count(),
                      node_limit_, aim, indices);
}

SearchCost decide_exactly(const Rows<double>& targets, const Tree& tree, const Model& model,
                          int node_limit, std::uint8_t* indices) {
    SphereDecoder<double> search(tree, model);
    const auto aim = [&](int at, auto depth, Lanes<double>* target) {
        for (int d = 0; d < depth; ++d) target[d] = load(targets[d] + at);
    };
    return decide_all(search, tree, model.levels() == 2, targets.count(), node_limit, aim, indices);
}

}  // namespace blindmimo
