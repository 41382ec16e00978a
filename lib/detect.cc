#include "blindmimo/detect.h"

#include "simd/max_log.h"
#include "simd/nearest.h"
#include "simd/row_ops.h"
#include "triangle.h"

namespace blindmimo {

bool detect_ml(const Block& block, const Model& model, const double* channel,
               std::uint8_t* levels) {
    constexpr int kNodeLimit = 1 << 22;
    const Eigen::Map<const BigMat> given(channel, block.rows, model.sources);
    const double peak = given.cwiseAbs().maxCoeff();
    const double gain = peak > 0 ? 1 / peak : 1;
    const auto triangle = triangulate<BigMat>(given * gain);
    return nearest_points(project<double>(triangle.basis * gain, block), triangle.lower,
                          triangle.order.data(), model, kNodeLimit, levels);
}

bool detect_soft(const Reception& reception, const Model& given, const std::uint8_t* labels,
                 int node_limit, float* bits) {
    const Block& block = reception.block;
    const Model model = reception.phase ? given.drifting() : given;
    const BigMat channel = paired_up(reception.channel, block.rows, model);
    BigMat combiner;
    if (reception.combiner) {
        combiner = Eigen::Map<const BigMat>(reception.combiner, model.sources, block.rows);
    } else {
        combiner =
            triangulate<BigMat>(channel / std::max(channel.cwiseAbs().maxCoeff(), 1e-300)).basis /
            std::sqrt(reception.noise_var);
    }
    Samples turns;
    if (reception.phase) turns = phasors({reception.phase, model.transmitters(), block.count});
    return max_log_bits(project<float>(combiner, block), combiner * channel,
                        reception.phase ? &turns : nullptr, model, labels, node_limit, bits);
}

}  // namespace blindmimo
