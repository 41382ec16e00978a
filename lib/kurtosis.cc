#include "kurtosis.h"

#include <cmath>

#include "simd/row_ops.h"

namespace blindmimo {
namespace {

// Calls apply(a, b, sin) for each real plane in the turn of row a towards row b.
template <class Apply>
void for_each_plane(int a, int b, double sin, bool paired, Apply apply) {
    apply(a, b, sin);
    if (paired && (a ^ 1) != b) apply(a ^ 1, b ^ 1, (a + b) % 2 ? -sin : sin);
}

void turn_matrix(Mat& rows, int a, int b, double cos, double sin) {
    for (int j = 0; j < rows.cols(); ++j) {
        const double p = rows(a, j), q = rows(b, j);
        rows(a, j) = p * cos + q * sin;
        rows(b, j) = q * cos - p * sin;
    }
}

}  // namespace

void turn(Mat& rows, int a, int b, double angle, bool paired) {
    for_each_plane(a, b, std::sin(angle), paired, [&](int p, int q, double sin) {
        turn_matrix(rows, p, q, std::cos(angle), sin);
    });
}

Flattened flatten(const Scene& scene, Mat rotation) {
    constexpr int kMaxSweeps = 12;
    constexpr double kSettled = 0.03;  // radians; about the sampling error of the angles
    const Model& model = scene.model;
    Samples rows(model.sources, scene.white.count());
    transform(rotation, scene.white, rows);
    for (int sweep = 0; sweep < kMaxSweeps; ++sweep) {
        double widest = 0;
        for (int a = 0; a < model.sources; a += model.width()) {
            for (int b = a + 1; b < model.sources; ++b) {
                const double angle = flattest_angle(rows, a, b), cos = std::cos(angle);
                widest = std::max(widest, std::abs(angle));
                for_each_plane(a, b, std::sin(angle), model.paired, [&](int p, int q, double sin) {
                    turn_rows(rows, p, q, float(cos), float(sin));
                    turn_matrix(rotation, p, q, cos, sin);
                });
            }
        }
        if (widest < kSettled) break;
    }
    // Noise gains about two degrees of freedom from each angle.
    double chi_square = 0;
    for (int a = 0; a < model.sources; a += model.width()) {
        const double deficit = std::max(3 - mean_fourth_power(rows, a), 0.0);
        chi_square += deficit * deficit * rows.count() / 24;
    }
    const double degrees = model.sources * model.sources / model.width();
    return {rotation, chi_square > 0.8 * degrees + 8};
}

}  // namespace blindmimo
