#include "equalize/algebra.h"

#include <cmath>

#include "model/matrix.h"
#include "model/rows.h"
#include "simd/lanes.h"

namespace blindmimo::equalize {
namespace {

using Wide = std::complex<double>;
constexpr int kDoubles = kLanes<double>;

// Gaussian elimination on a Hermitian matrix A = L L^H, with `extra` columns B beside it. It leaves
// L^H on and above the diagonal, and inverse(L) B. Rows are in double precision, I and Q apart.
class Elimination {
public:
    Elimination(const Taps& matrix, int extra)
        : size_(matrix.outputs), parts_(2 * size_, size_ + extra) {
        for (int row = 0; row < parts_.rows(); ++row) std::fill_n(parts_[row], parts_.count(), 0);
        for (int i = 0; i < size_; ++i)
            for (int j = i; j < size_; ++j) set(i, j, std::conj(matrix(j, i)));
    }

    Wide at(int row, int column) const {
        return {parts_[2 * row][column], parts_[2 * row + 1][column]};
    }
    void set(int row, int column, Wide value) {
        parts_[2 * row][column] = value.real();
        parts_[2 * row + 1][column] = value.imag();
    }

    // False unless A is positive definite. Row i of a B that `is_triangular` ends at column i.
    bool run(bool is_triangular) {
        for (int k = 0; k < size_; ++k) {
            const double pivot = at(k, k).real();
            if (!(pivot > 0)) return false;
            const int end = is_triangular ? size_ + k + 1 : parts_.count();
            const double scale = 1 / std::sqrt(pivot);
            for (int at = k & -kDoubles; at < end; at += kDoubles) {
                for (double* const part : {parts_[2 * k], parts_[2 * k + 1]})
                    store(part + at, load(part + at) * scale);
            }
            for (int i = k + 1; i < size_; ++i) subtract(i, k, std::conj(at(k, i)), i, end);
        }
        return true;
    }

private:
    // By whole vectors, so it spoils some of what lies below the diagonal.
    void subtract(int row, int other, Wide gain, int first, int end) {
        double *const re = parts_[2 * row], *const im = parts_[2 * row + 1];
        const double *const other_re = parts_[2 * other], *const other_im = parts_[2 * other + 1];
        for (int at = first & -kDoubles; at < end; at += kDoubles) {
            const auto a = load(other_re + at), b = load(other_im + at);
            store(re + at, load(re + at) - a * gain.real() + b * gain.imag());
            store(im + at, load(im + at) - b * gain.real() - a * gain.imag());
        }
    }

    int size_;
    Rows<double> parts_;
};

}  // namespace

Taps whitener(const Taps& covariance) {
    const int size = covariance.outputs;
    Elimination system(covariance, size);
    for (int i = 0; i < size; ++i) system.set(i, size + i, 1);
    const bool is_regular = system.run(true);
    Taps out(size, size);
    for (int i = 0; i < size; ++i)
        for (int j = 0; j <= i; ++j) out(i, j) = is_regular ? system.at(i, size + j) : Wide(i == j);
    return out;
}

float least_eigenvalue(const Taps& matrix) {
    Eigen::MatrixXcd wide(matrix.outputs, matrix.inputs);
    for (int i = 0; i < matrix.outputs; ++i)
        for (int j = 0; j < matrix.inputs; ++j) wide(i, j) = matrix(i, j);
    return float(eigenvalues(wide)(0));
}

Taps solve(const Taps& gram, const Taps& products) {
    const int size = gram.outputs;
    Elimination system(gram, products.outputs);
    for (int o = 0; o < products.outputs; ++o)
        for (int i = 0; i < size; ++i) system.set(i, size + o, std::conj(products(o, i)));
    Taps out(products.outputs, size);
    if (!system.run(false)) return out;
    for (int i = size - 1; i >= 0; --i) {
        for (int o = 0; o < products.outputs; ++o) {
            Wide rest = system.at(i, size + o);
            for (int j = i + 1; j < size; ++j) rest -= system.at(i, j) * system.at(j, size + o);
            system.set(i, size + o, rest / system.at(i, i).real());
            out(o, i) = Sample(std::conj(system.at(i, size + o)));
        }
    }
    return out;
}

}  // namespace blindmimo::equalize
