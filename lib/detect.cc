#include "blindmimo/detect.h"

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

}  // namespace blindmimo
