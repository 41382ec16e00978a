// The arithmetic of model/matrix.h. With the size a constant, a column is a few vector registers.
#include "model/matrix.h"
#include "simd/lanes.h"

namespace blindmimo {
namespace {

// a b, where b(k, j) lies at b[k * down + j * across].
Mat multiply(const Mat& a, const double* b, int down, int across, int columns) {
    Mat result(a.rows(), columns);
    const auto run = [&](auto rows, auto inner) {
        for (int j = 0; j < columns; ++j) {
            double column[kMaxSources];
            for (int i = 0; i < rows; ++i) column[i] = 0;
            repeat(inner, [&](int k) __attribute__((always_inline)) {
                add_scaled(column, a.data() + k * rows, b[k * down + j * across], rows);
            });
            for (int i = 0; i < rows; ++i) result.data()[j * rows + i] = column[i];
        }
    };
    with_constant(a.rows(), [&](auto rows) {
        a.cols() == rows ? run(rows, rows) : run(rows, int(a.cols()));
    });
    return result;
}

// Gauss-Jordan elimination by columns, with partial pivoting. Whatever is done to `m` is also done
// to `other`, if there is one. Returns the determinant, up to its sign.
template <class Size>
double eliminate(double* m, double* other, Size size) {
    const int n = size;
    double determinant = 1;
    for (int k = 0; k < n; ++k) {
        int best = k;
        double largest = 0;
        for (int j = k; j < n; ++j) {
            // Apart, these two need no branch, which would be hard to predict.
            best = std::abs(m[j * n + k]) > largest ? j : best;
            largest = std::max(largest, std::abs(m[j * n + k]));
        }
        const double pivot = m[best * n + k], gain = 1 / pivot;
        determinant *= pivot;
        if (pivot == 0 && !other) break;
        double factors[kMaxSources];
        for (int j = 0; j < n; ++j) factors[j] = -m[j * n + k];
        factors[best] = factors[k];
        const auto clear_row = [&](double* columns) __attribute__((always_inline)) {
            double scaled[kMaxSources], displaced[kMaxSources];
            for (int i = 0; i < size; ++i) scaled[i] = gain * columns[best * n + i];
            std::memcpy(displaced, columns + k * n, size * sizeof(double));
            std::memcpy(columns + best * n, displaced, size * sizeof(double));
            repeat(size, [&](int j) { add_scaled(columns + j * n, scaled, factors[j], size); });
            std::memcpy(columns + k * n, scaled, size * sizeof(double));
        };
        clear_row(m);
        if (other) clear_row(other);
    }
    return determinant;
}

}  // namespace

Mat product(const Mat& a, const Mat& b) {
    return multiply(a, b.data(), 1, b.rows(), b.cols());
}

Mat product_transposed(const Mat& a, const Mat& b) {
    return multiply(a, b.data(), b.rows(), 1, b.rows());
}

Mat inverse(const Mat& m) {
    Mat work = m, result = Mat::Identity(m.rows(), m.rows());
    with_constant(m.rows(), [&](auto n) { eliminate(work.data(), result.data(), n); });
    return result;
}

double log_abs_det(const Mat& m) {
    Mat work = m;
    const auto determinant = [&](auto n) { return eliminate(work.data(), nullptr, n); };
    return std::log(std::abs(with_constant(m.rows(), determinant)));
}

}  // namespace blindmimo
