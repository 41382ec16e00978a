// Hard decisions.
#include "blindmimo/checkpoint.h"
#include "detect/lane_channel.h"

namespace blindmimo {
namespace {

// `aim(at, depth, target)` fills in the target of each vector, and `keep(at, depth, path)` takes
// its nearest path.
template <class T, class Aim, class Keep>
SearchCost decide_all(SphereDecoder<T>& search, const Tree& tree, const Model& model, int count,
                      int node_limit, Aim aim, Keep keep) {
    const bool by_signs = model.levels() == 2 && !search.priors;
    const bool by_pair = QamPair::suits(model) && !search.priors;
    Pacer pacer;
    SearchCost cost;
    with_constant(tree.depth, [&](auto depth) {
        for (int at = 0; at < count; at += kLanes<T>) {
            Lanes<T> target[kMaxSources], path[kLongestPath], distance;
            aim(at, depth, target);
            int nodes = depth;
            constexpr int kDepth = kConstant<decltype(depth)>;
            constexpr bool kMayPair = kDepth == QamPair::kDepth && std::is_same_v<T, float>;
            if (search.finds_clear_path(target, depth, 0, path, distance)) {
                // Successive cancellation has found it.
            } else if (kDepth && kDepth <= kUnrolledHeight && by_signs) {
                SignTree<T, std::clamp(kDepth, 1, kUnrolledHeight)>(search).run(target, path);
            } else if (kMayPair && by_pair) {
                if constexpr (kMayPair)
                    std::copy_n(QamPair(search, target).nearest.path, kDepth, path);
                nodes += kDepth;
            } else {
                Nearest<T> nearest(search.path_size());
                nodes = search.run(target, node_limit, nearest);
                cost.exact &= nodes < node_limit;
                for (int j = 0; j < nearest.size; ++j) path[j] = nearest.path[j];
            }
            keep(at, depth, path);
            cost.nodes += nodes * kLanes<T>;
            pacer.count(nodes);
        }
    });
    return cost;
}

template <class T>
auto index_writer(const SphereDecoder<T>& search, int count, std::uint8_t* indices) {
    return [&search, count, indices](int at, auto, const Lanes<T>* path) {
        search.write_indices(path, at, count, indices);
    };
}

auto aimer(LaneChannel& lanes) {
    return [&lanes](int at, auto depth, Floats* target)
               __attribute__((always_inline)) { lanes.aim_at(at, depth, target); };
}

}  // namespace

SearchCost Detector::decide(const Channel& channel, double noise_var, std::uint8_t* indices) const {
    LaneChannel lanes(*this, channel, noise_var);
    const int count = samples_.count();
    return decide_all(lanes.search, lanes.tree, model_, count, node_limit_, aimer(lanes),
                      index_writer(lanes.search, count, indices));
}

// The nearest symbols, before the channel's phasors.
Samples Detector::hard_decisions(const Channel& channel, Moments& m) const {
    LaneChannel lanes(*this, channel, 0);
    const int count = samples_.count();
    Samples symbols(model_.sources(), count);
    for (int j = 0; j < symbols.rows(); ++j) {
        if (!model_.is_sent(j)) std::fill_n(symbols[j], count, 0.f);
    }
    float* rows[kMaxSources];
    for (int d = 0; d < lanes.tree.depth; ++d) rows[d] = symbols[lanes.tree.source[d]];
    const auto keep = [&](int at, auto depth, const Floats* path) {
        const auto live = lane_index<std::int32_t>() < count - at;
        for (int d = 0; d < depth; ++d) store(rows[d] + at, live ? path[d] : Floats{});
    };
    m.nodes =
        decide_all(lanes.search, lanes.tree, model_, count, node_limit_, aimer(lanes), keep).nodes;
    return symbols;
}

SearchCost decide_exactly(const Rows<double>& targets, const Tree& tree, const Model& model,
                          int node_limit, std::uint8_t* indices) {
    SphereDecoder<double> search(tree, model);
    const auto aim = [&](int at, auto depth, Lanes<double>* target) {
        for (int d = 0; d < depth; ++d) target[d] = load(targets[d] + at);
    };
    return decide_all(search, tree, model, targets.count(), node_limit, aim,
                      index_writer(search, targets.count(), indices));
}

}  // namespace blindmimo
