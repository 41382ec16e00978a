#include "access/path_fit.h"

#include <cmath>

namespace blindmimo::random_access {
namespace {

constexpr double kRidge = 1e-4;  // delayed copies of a narrow signal are nearly dependent

void weigh_segments(Matrix& samples, Matrix& paths, const std::vector<int>& edges) {
    const Matrix main = paths.topRows(1);
    const Matrix gains = product_adjoint(samples, main) / main.squaredNorm();
    const Eigen::RowVectorXd rest = (samples - product(gains, main)).cwiseAbs2().colwise().sum();
    for (std::size_t i = 0; i + 1 < edges.size(); ++i) {
        const int first = edges[i], count = edges[i + 1] - first;
        const double level = rest.segment(first, count).mean() / (rest.mean() + 1e-100);
        samples.middleCols(first, count) /= std::sqrt(level + 1e-3);
        paths.middleCols(first, count) /= std::sqrt(level + 1e-3);
    }
}

// Shrinks the singular values of `taps`, whose errors have the covariance `disturbance`.
Matrix shrunk(const Matrix& taps, const Matrix& disturbance) {
    const Matrix whiten = whitener(disturbance), white = product(whiten, taps);
    const auto [values, vectors] = eigenpairs(product_adjoint(white, white));
    const double chance = 0.7 * std::pow(std::sqrt(taps.rows()) + std::sqrt(taps.cols()), 2);
    const Eigen::VectorXd kept = 1 - chance / values.array().max(chance);
    const Matrix filter = product_adjoint(vectors * kept.asDiagonal(), vectors);
    return product(product_adjoint(disturbance, whiten), product(filter, white));
}

}  // namespace

Matrix fit_paths(Matrix samples, Matrix paths, const std::vector<int>& edges, int symbols) {
    weigh_segments(samples, paths, edges);
    const Eigen::Index others = paths.rows() - 1;
    Matrix gram = product_adjoint(paths, paths);
    gram.diagonal().tail(others).array() += kRidge * gram(0, 0);
    const Matrix orthonormal = whitener(gram);
    Matrix taps = product_adjoint(product_adjoint(samples, paths), orthonormal);

    const Matrix total = product_adjoint(samples, samples);
    Matrix rest = total - product_adjoint(taps, taps);
    rest.diagonal().array() += 1e-7 * total.trace() + 1e-100;
    taps.rightCols(others) = shrunk(taps.rightCols(others), rest / symbols);
    return product(taps, orthonormal);
}

}  // namespace blindmimo::random_access
