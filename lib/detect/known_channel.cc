#include "blindmimo/detect.h"
#include "detect/detector.h"
#include "estimate/fading_model.h"
#include "simd/row_ops.h"

namespace blindmimo {
namespace {

using ConstMap = Eigen::Map<const BigMat>;

double gain_of(const ConstMap& channel) {
    return 1 / std::max(channel.cwiseAbs().maxCoeff(), 1e-300);
}

// A reception in the signal subspace, with white noise of variance 1.
struct Whitened {
    Whitened(const Reception& reception, const Model& model) {
        const int rows = reception.block.rows, count = reception.block.count, n = model.sources();
        const ConstMap given(reception.channel, rows, n);
        BigMat combiner;
        if (reception.combiner) {
            const ConstMap all(reception.combiner, reception.combiner_rows, rows);
            int used = all.rows();
            while (used > 1 && all.row(used - 1).isZero(0)) --used;
            combiner = all.topRows(used);
        } else {
            // The span of all columns, since a phase takes PAM into Q.
            const Constellation qam{{}, {}, 2, true, 4, {}, 4, {}, 2, 0};
            Model spanning = model;
            if (model.paired) spanning.constellations.fill(&qam);
            combiner = triangulate<BigMat>(given * gain_of(given), spanning, false).basis /
                       std::sqrt(reception.noise_var);
        }
        samples = project<float>(combiner, reception.block);
        channel.matrix = combiner.lazyProduct(given);
        if (!reception.phase) return;
        auto variation = std::make_shared<ChannelModel>(
            to_phasors({reception.phase, model.transmitters, count}));
        std::vector<Mat> terms;
        for (int k = 0; reception.fading && k < kFadingOrder; ++k) {
            const ConstMap term(reception.fading + k * rows * n, rows, n);
            if (!term.isZero(0)) terms.push_back(combiner.lazyProduct(term));
        }
        variation->deviation = legendre_series(terms, count);
        channel.variation = variation;
    }

    Samples samples;
    Channel channel;
};

}  // namespace

bool detect(const Reception& reception, const Model& model, int node_limit, std::uint8_t* indices) {
    if (reception.combiner || reception.phase || reception.priors) {
        const Whitened white(reception, model);
        return Detector(white.samples, model, node_limit, reception.priors)
            .decide(white.channel, 1, indices)
            .exact;
    }
    const ConstMap given(reception.channel, reception.block.rows, model.sources());
    const double gain = given.isZero(0) ? 1 : gain_of(given);
    const auto triangle = triangulate<BigMat>(given * gain, model, !model.all_grids());
    return decide_exactly(project<double>(triangle.basis * gain, reception.block), triangle, model,
                          node_limit, indices)
        .exact;
}

bool detect_llrs(const Reception& reception, const Model& model, int node_limit, float* llrs) {
    const Whitened white(reception, model);
    return Detector(white.samples, model, node_limit, reception.priors)
        .llrs(white.channel, 1, llrs);
}

}  // namespace blindmimo
