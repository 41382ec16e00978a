#include "ofdm/tone_matrix.h"

namespace blindmimo::ofdm {
namespace {

// sum += a b, in four fused steps.
[[gnu::always_inline]] inline void add_product(Complexes& sum, Complexes a, Complexes b) {
    sum.re = sum.re + a.re * b.re - a.im * b.im;
    sum.im = sum.im + a.re * b.im + a.im * b.re;
}

}  // namespace

std::vector<Group> in_groups(const Indices& tones) {
    std::vector<Group> groups;
    for (int at = 0, size = int(tones.size()); at < size; at += kLanes<float>) {
        Group& group = groups.emplace_back();
        group.count = std::min(kLanes<float>, size - at);
        for (int lane = 0; lane < kLanes<float>; ++lane) {
            group.tones[lane] = tones[at + std::min(lane, group.count - 1)];
            group.live[lane] = lane < group.count;
        }
    }
    return groups;
}

ToneMatrix ToneMatrix::blank(int rows, int columns) {
    const std::size_t bytes = sizeof(Complexes) * rows * columns;
    ToneMatrix m;
    m.rows_ = rows, m.columns_ = columns;
    m.entries_ = Entries(static_cast<Complexes*>(take_buffer(bytes)), {bytes});
    return m;
}

ToneMatrix::ToneMatrix(int rows, int columns) : ToneMatrix(blank(rows, columns)) {
    std::fill_n(entries_.get(), size(), Complexes{});
}

ToneMatrix::ToneMatrix(const ToneMatrix& other) : ToneMatrix(blank(other.rows_, other.columns_)) {
    std::copy_n(other.entries_.get(), size(), entries_.get());
}

ToneMatrix& ToneMatrix::operator=(ToneMatrix other) {
    rows_ = other.rows_, columns_ = other.columns_;
    entries_ = std::move(other.entries_);
    return *this;
}

ToneMatrix::ToneMatrix(const Table<Sample>& table, const Group& group)
    : ToneMatrix(blank(table.shape[1], table.shape[2])) {
    for (int lane = 0; lane < kLanes<float>; ++lane) {
        // As floats, or each lane would be inserted into a whole vector.
        float* to = reinterpret_cast<float*>(entries_.get()) + lane;
        const Sample* const from = &table(group.tones[lane]);
        for (int i = 0; i < size(); ++i, to += 2 * kLanes<float>)
            to[0] = from[i].real(), to[kLanes<float>] = from[i].imag();
    }
}

void ToneMatrix::scatter(const Group& group, Table<Sample>& table) const {
    const Complexes* const entries = entries_.get();
    for (int lane = 0; lane < group.count; ++lane) {
        Sample* const out = &table(group.tones[lane]);
        for (int i = 0; i < size(); ++i) out[i] = {entries[i].re[lane], entries[i].im[lane]};
    }
}

ToneMatrix& ToneMatrix::add(const ToneMatrix& other, Floats gain) {
    Complexes *const to = entries_.get(), *const from = other.entries_.get();
    for (int i = 0, count = size(); i < count; ++i) to[i] = to[i] + from[i] * gain;
    return *this;
}

ToneMatrix& ToneMatrix::operator*=(Floats gain) {
    Complexes* const to = entries_.get();
    for (int i = 0, count = size(); i < count; ++i) to[i] = to[i] * gain;
    return *this;
}

ToneMatrix& ToneMatrix::add_to_diagonal(Floats value) {
    for (int i = 0; i < rows_; ++i) (*this)(i, i).re += value;
    return *this;
}

Floats ToneMatrix::trace() const {
    Floats total{};
    for (int i = 0; i < rows_; ++i) total += (*this)(i, i).re;
    return total;
}

Floats ToneMatrix::energy(int column) const {
    Floats total{};
    for (int r = 0; r < rows_; ++r) total += norm((*this)(r, column));
    return total;
}

ToneMatrix operator*(const ToneMatrix& a, const ToneMatrix& b) {
    const int rows = a.rows(), inner = a.columns(), columns = b.columns();
    ToneMatrix result = ToneMatrix::blank(rows, columns);
    const Complexes *const left = &a(0, 0), *const right = &b(0, 0);
    Complexes* const to = &result(0, 0);
    for (int j = 0; j < columns; ++j) {
        for (int i = 0; i < rows; ++i) {
            Complexes sum{};
            for (int k = 0; k < inner; ++k)
                add_product(sum, left[i * inner + k], right[k * columns + j]);
            to[i * columns + j] = sum;
        }
    }
    return result;
}

ToneMatrix adjoint(const ToneMatrix& m) {
    ToneMatrix result = ToneMatrix::blank(m.columns(), m.rows());
    for (int i = 0; i < m.rows(); ++i) {
        for (int j = 0; j < m.columns(); ++j) result(j, i) = conj(m(i, j));
    }
    return result;
}

ToneMatrix outer(const ToneMatrix& a, const ToneMatrix& b) {
    const bool is_hermitian = &a == &b;
    ToneMatrix result = ToneMatrix::blank(a.rows(), b.rows());
    for (int i = 0; i < a.rows(); ++i) {
        for (int j = 0; j < (is_hermitian ? i + 1 : b.rows()); ++j) {
            Complexes sum{};
            for (int k = 0; k < a.columns(); ++k) add_product(sum, a(i, k), conj(b(j, k)));
            result(i, j) = sum;
            if (is_hermitian) result(j, i) = conj(sum);
        }
    }
    return result;
}

// Elimination takes `positive` to upper triangular form, and the identity to W.
ToneMatrix whitener(const ToneMatrix& positive) {
    constexpr float kLeastPivot = 2e-7f;  // of its diagonal entry, which rounding leaves unsure
    const int size = positive.rows();
    ToneMatrix rest = positive, result(size, size);
    result.add_to_diagonal(splat(1.f));
    for (int p = 0; p < size; ++p) {
        const Floats pivot = max(rest(p, p).re, kLeastPivot * positive(p, p).re + 1e-25f);
        const Floats gain = 1.f / square_root(pivot);
        for (int i = p + 1; i < size; ++i) {
            const Complexes share = rest(i, p) * (-gain * gain);
            for (int j = p + 1; j <= i; ++j) add_product(rest(i, j), share, conj(rest(j, p)));
            for (int j = 0; j <= p; ++j) add_product(result(i, j), share, result(p, j));
        }
        for (int j = 0; j <= p; ++j) result(p, j) = result(p, j) * gain;
    }
    return result;
}

ToneMatrix inverse(ToneMatrix positive, Floats ridge) {
    const ToneMatrix root = adjoint(whitener(positive.add_to_diagonal(ridge)));
    return outer(root, root);
}

}  // namespace blindmimo::ofdm
