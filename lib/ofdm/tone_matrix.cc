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

ToneMatrix::ToneMatrix(int rows, int columns)
    : rows_(rows), columns_(columns), entries_(std::size_t(rows) * columns) {}

ToneMatrix::ToneMatrix(const Table<Sample>& table, const Group& group)
    : ToneMatrix(table, group, every(table.shape[2])) {}

ToneMatrix::ToneMatrix(const Table<Sample>& table, const Group& group, const Indices& columns)
    : ToneMatrix(table.shape[1], int(columns.size())) {
    const int stride = 2 * table.shape[1] * table.shape[2];
    for (int r = 0; r < rows_; ++r) {
        for (int c = 0; c < columns_; ++c) {
            const float* const first = reinterpret_cast<const float*>(&table(0, r, columns[c]));
            (*this)(r, c) = {look_up(first, group.tones, stride),
                             look_up(first + 1, group.tones, stride)};
        }
    }
}

void ToneMatrix::scatter(const Group& group, Table<Sample>& table) const {
    for (int lane = 0; lane < group.count; ++lane) {
        Sample* out = &table(group.tones[lane]);
        for (const Entry& entry : entries_) *out++ = {entry.value.re[lane], entry.value.im[lane]};
    }
}

ToneMatrix& ToneMatrix::add(const ToneMatrix& other, Floats gain) {
    for (std::size_t i = 0; i < entries_.size(); ++i)
        entries_[i].value = entries_[i].value + other.entries_[i].value * gain;
    return *this;
}

ToneMatrix& ToneMatrix::operator*=(Floats gain) {
    for (Entry& entry : entries_) entry.value = entry.value * gain;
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
    const int columns = b.columns();
    ToneMatrix result(a.rows(), columns);
    for (int i = 0; i < a.rows(); ++i) {
        for (int k = 0; k < a.columns(); ++k) {
            const Complexes gain = a(i, k), *const from = &b(k, 0);
            Complexes* const to = &result(i, 0);
            for (int j = 0; j < columns; ++j) add_product(to[j], gain, from[j]);
        }
    }
    return result;
}

ToneMatrix adjoint(const ToneMatrix& m) {
    ToneMatrix result(m.columns(), m.rows());
    for (int i = 0; i < m.rows(); ++i) {
        for (int j = 0; j < m.columns(); ++j) result(j, i) = conj(m(i, j));
    }
    return result;
}

ToneMatrix outer(const ToneMatrix& a, const ToneMatrix& b) {
    const bool is_hermitian = &a == &b;
    ToneMatrix result(a.rows(), b.rows());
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
