#include "validate/ambiguity.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include "simd/row_ops.h"

namespace blindmimo {
namespace {

constexpr double kTolerance = 1e-5;
constexpr std::size_t kMostRows = 64;

Vec column(const Samples& symbols, int index) {
    Vec v(symbols.rows());
    for (int j = 0; j < symbols.rows(); ++j) v(j) = symbols[j][index];
    return v;
}

std::optional<Mat> independent_columns(const Samples& symbols) {
    const int n = symbols.rows();
    Mat basis(n, n), outside = Mat::Identity(n, n);
    int found = 0;
    for (int i = 0; i < symbols.count() && found < n; ++i) {
        const Vec v = column(symbols, i), fresh = outside * v;
        if (fresh.norm() < 1e-3) continue;
        basis.col(found++) = v;
        outside -= fresh.lazyProduct(fresh.transpose()) / fresh.squaredNorm();
    }
    return found == n ? std::optional(basis) : std::nullopt;
}

// Enlarges the lattice of `basis` until it holds every symbol vector: Euclid's algorithm, in
// which each exchange at least halves the cell.
Mat spanned_lattice(const Samples& symbols, Mat basis) {
    const int n = symbols.rows();
    // Vectors of odd integers cannot span a lattice with a smaller cell than 2^(n - 1).
    double excess = std::exp(log_abs_det(basis) - (n - 1) * M_LN2);
    Mat dual = inverse(basis);
    for (int i = 0; i < symbols.count() && excess > 1.5; ++i) {
        for (Vec v = column(symbols, i); excess > 1.5;) {
            const Vec coordinates = dual * v;
            const Vec fraction = coordinates - coordinates.array().round().matrix();
            int j;
            const double shrink = fraction.cwiseAbs().maxCoeff(&j);
            if (!(shrink > kTolerance)) break;
            const Vec remainder = (basis * fraction).array().round();
            v = basis.col(j);
            basis.col(j) = remainder;
            dual = inverse(basis);
            excess *= shrink;
        }
    }
    return basis;
}

// Finds the rows a = e0 + steps * c, c whole, that keep every sample within the peak.
// Such a row has a mean square of at most peak^2, which leaves an ellipsoid to search.
class RowFinder {
public:
    RowFinder(const Samples& symbols, const Mat& steps, const Mat& gram, double peak)
        : symbols_(symbols),
          steps_(steps),
          upper_(cholesky(congruence(steps.transpose(), gram))),
          point_(inverse(steps).col(0)),
          peak_(peak * (1 + kTolerance)) {}

    std::vector<Vec> run() {
        descend(symbols_.rows() - 1, peak_ * peak_);
        return found_;
    }

private:
    void descend(int depth, double room) {
        if (depth < 0) {
            const Vec row = steps_ * point_;
            const bool known =
                std::abs(row.cwiseAbs().maxCoeff() - 1) + std::abs(row.norm() - 1) < kTolerance;
            if (!known && std::abs(farthest_sample(row, symbols_).value) <= peak_)
                found_.push_back(row);
            return;
        }
        const int above = symbols_.rows() - 1 - depth;
        const double scale = upper_(depth, depth), offset = point_(depth);
        const double centre = -upper_.row(depth).tail(above).dot(point_.tail(above)) / scale;
        const double half_width = std::sqrt(std::max(room, 0.0)) / scale;
        for (double at = offset + std::ceil(centre - half_width - offset);
             at <= centre + half_width && found_.size() < kMostRows && --nodes_left_ > 0; ++at) {
            point_(depth) = at;
            descend(depth - 1, room - std::pow(scale * (at - centre), 2));
        }
        point_(depth) = offset;
    }

    const Samples& symbols_;
    Mat steps_, upper_;
    Vec point_;
    double peak_;
    std::vector<Vec> found_;
    int nodes_left_ = 100'000;
};

// With L levels, any other row is invalid on at least (L - 1) / L^2 of all symbol vectors: along
// one of its sources it takes L values, and those are all levels only where the rest sums to zero.
// So there is no such row if the block lacks fewer vectors than that, up to the sign.
bool has_most_vectors(const std::uint8_t* indices, int count, const Model& model) {
    constexpr int kMostBits = 8, kMostSamples = 4 << kMostBits;
    const Constellation& c = model[0];
    const int bits = c.bits(), n = model.transmitters;
    if (bits * n > kMostBits) return false;
    const int vectors = 1 << bits * n, used = std::min(count, 4 * vectors);
    const std::uint8_t points = c.size();  // as a byte, so that the loop vectorises
    std::array<std::uint8_t, kMostSamples> codes;
    std::copy_n(indices, used, codes.begin());
    for (int i = 1; i < n; ++i) {
        const std::uint8_t* const row = indices + std::ptrdiff_t(i) * count;
        for (int t = 0; t < used; ++t) codes[t] = codes[t] * points + row[t];
    }
    std::array<bool, 1 << kMostBits> seen{};
    for (int t = 0; t < used; ++t) seen[codes[t]] = true;
    // The negative of a grid's point has the complement of its index.
    int lacking = 0;
    for (int code = 0; code < vectors / 2; ++code)
        lacking += 2 * !(seen[code] | seen[vectors - 1 - code]);
    return lacking * c.levels * c.levels < vectors * (c.levels - 1);
}

// A valid row a of signs x has (a . x)^2 = 1 on every sample, which is linear in the products
// x_i x_j. If those are independent, every a_i a_j is zero, and the row is one of the sources.
// Independence modulo 2, of the same functions in bits, is enough and is quick to test.
bool has_independent_products(const Samples& signs) {
    constexpr int kWords = 3;
    using Bits = std::array<std::uint64_t, kWords>;
    const int n = signs.rows(), count = std::min(signs.count(), 64 * kWords);
    if (count <= n * (n - 1) / 2) return false;
    std::array<Bits, kMaxSources> agrees{};  // with the first source
    for (int i = 0; i < n; ++i) {
        for (int t = 0; t < count; ++t)
            agrees[i][t / 64] |= std::uint64_t(signs[i][t] == signs[0][t]) << t % 64;
    }
    std::array<Bits, kMaxSources * kMaxSources / 2> rows;
    rows[0] = agrees[0];
    int size = 1;
    for (int i = 1; i < n; ++i) {
        for (int j = 0; j < i; ++j, ++size)
            for (int w = 0; w < kWords; ++w) rows[size][w] = agrees[i][w] & agrees[j][w];
    }
    for (int r = 0; r < size; ++r) {
        const Bits row = rows[r];
        const auto word = std::find_if(row.begin(), row.end(), [](auto bits) { return bits; });
        if (word == row.end()) return false;
        const int at = word - row.begin(), pivot = __builtin_ctzll(*word);
        for (int below = r + 1; below < size; ++below) {
            const std::uint64_t mask = -(rows[below][at] >> pivot & 1);
            for (int w = 0; w < kWords; ++w) rows[below][w] ^= row[w] & mask;
        }
    }
    return true;
}

}  // namespace

std::vector<Vec> other_valid_rows(const Samples& decided, const std::uint8_t* indices,
                                  const Model& model) {
    if (!model.levels() || has_most_vectors(indices, decided.count(), model)) return {};
    // PAM that has a CFO is paired, and its empty Q rows are left out.
    const bool is_complex = model[0].is_complex, has_gaps = model.paired && !is_complex;
    Samples copy(model.transmitters * has_gaps, decided.count());
    for (int i = 0; i < copy.rows(); ++i) std::copy_n(decided[2 * i], decided.count(), copy[i]);
    if (model.levels() == 2 && has_independent_products(has_gaps ? copy : decided)) return {};
    if (is_complex) copy = with_quarter_rotations(decided, true);
    const Samples& symbols = model.paired ? copy : decided;
    const auto basis = independent_columns(symbols);
    if (!basis) return {};
    const Mat gram = products(symbols, symbols) / symbols.count();
    // Two valid rows differ by a row that gives an even number for every sample.
    Mat steps = 2 * inverse(spanned_lattice(symbols, *basis)).transpose();
    steps = product(steps, reduce_lattice(product(cholesky(gram), steps)));
    return RowFinder(symbols, steps, gram, model.levels() - 1).run();
}

Mat likeliest_channel(const Mat& channel, const std::vector<Vec>& rows, const Model& model) {
    const int n = model.sources();
    const auto orthogonality = [&](const Mat& mix) {
        const double volume = log_abs_det(mix);
        return volume > -10 ? -volume - n * std::log(product(channel, inverse(mix)).norm())
                            : -INFINITY;
    };
    Mat best = Mat::Identity(n, n);
    double score = orthogonality(best);
    for (int sweep = 0; sweep < 2; ++sweep) {
        for (const Vec& row : rows) {
            const Mat before = best;
            for (int i = 0; i < n; i += model.width()) {
                Mat mix = before;
                mix.row(i) = row;
                if (model.paired) complete_pair(mix, i);
                if (const double trial = orthogonality(mix); trial > score + kTolerance) {
                    score = trial;
                    best = mix;
                }
            }
        }
    }
    return product(channel, inverse(best));
}

}  // namespace blindmimo
