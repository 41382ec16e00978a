#include "init/fast_ica.h"

namespace blindmimo::complex_algebra {
namespace {

// The nearest unitary matrix.
Matrix orthonormal(const Matrix& m) {
    const auto [values, vectors] = eigenpairs(product_adjoint(m, m));
    const Eigen::ArrayXd gains = values.array().max(1e-12 * values.maxCoeff() + 1e-100).rsqrt();
    return product(product_adjoint(vectors * gains.matrix().asDiagonal(), vectors), m);
}

}  // namespace

Separation fast_ica(const Matrix& nearly_white, int rounds) {
    const Eigen::Index size = nearly_white.rows();
    const double share = 1.0 / double(nearly_white.cols());
    const Matrix own = whitener(product_adjoint(nearly_white, nearly_white) * share +
                                1e-4 * Matrix::Identity(size, size));
    const Matrix white = product(own, nearly_white);
    // The start is FOBI: the principal axes of the samples, each weighted by its length.
    const Matrix weighted = white * white.cwiseAbs2().colwise().sum().cwiseSqrt().asDiagonal();
    Matrix weights = eigenpairs(product_adjoint(weighted, weighted)).vectors.adjoint();

    Eigen::VectorXd kurtosis(size);
    for (int round = size > 1 ? 0 : rounds;; ++round) {
        Matrix z = product(weights, white);
        for (int i = 0; i < size; ++i) {
            const Complex square = z.row(i).array().square().mean();
            // Where the samples have too low a rank, an output is silent, and so has none.
            const double power = z.row(i).array().abs2().mean();
            kurtosis[i] =
                z.row(i).array().abs2().square().mean() - 2 * power * power - norm(square);
            for (int t = 0; t < z.cols(); ++t)
                z(i, t) = z(i, t) * (norm(z(i, t)) - 2) - square * conj(z(i, t));
        }
        if (round == rounds) return {product(weights, own), kurtosis};
        weights = orthonormal(product_adjoint(z, white));
    }
}

}  // namespace blindmimo::complex_algebra
