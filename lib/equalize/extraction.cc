#include "equalize/extraction.h"

#include <cmath>

#include "equalize/fir.h"
#include "equalize/vectors.h"

namespace blindmimo::equalize {
namespace {

constexpr int kSteadyCells = 8;  // on each side, over which phase noise leaves z^2 a mean
constexpr float kSettled = 1e-3f;

// The local mean of z^2, for each cell.
std::vector<Sample> pseudo_variances(const Signal& z, int row) {
    const int cells = whole_cells(z.count()) / kCell;
    std::vector<Sample> sums(cells + 1), means(cells);
    for (int cell = 0; cell < cells; ++cell) {
        Complexes squares{};
        for (int t = cell * kCell; t < (cell + 1) * kCell; t += kFloats)
            squares = plus_product(squares, get(z, row, t), get(z, row, t));
        sums[cell + 1] = sums[cell] + total(squares);
    }
    for (int cell = 0; cell < cells; ++cell) {
        const int first = std::max(cell - kSteadyCells, 0);
        const int end = std::min(cell + kSteadyCells + 1, cells);
        means[cell] = (sums[end] - sums[first]) / float((2 * kSteadyCells + 1) * kCell);
    }
    return means;
}

// Turns a row into what the next weights are correlated from. Returns its excess kurtosis.
float to_gradient(Signal& z, int row, bool improper) {
    const std::vector<Sample> squares = improper ? pseudo_variances(z, row) : std::vector<Sample>();
    Floats fourth{};
    for (int t = 0; t < z.count(); t += kFloats) {
        const Complexes value = get(z, row, t);
        const Floats power = norm(value);
        // The plain fixed point has 2 here. A little more damps it, so that only minima attract.
        Complexes gradient = value * (2.3f - min(power, splat(6.f)));
        fourth += power * power;
        if (improper) {
            gradient = plus_product(gradient, repeated(squares[t / kCell]), conj(value));
            fourth -= std::norm(squares[t / kCell]) * inside(t, 0, z.count());
        }
        put(z, row, t, gradient);
    }
    return sum(fourth) / float(z.count()) - 2;
}

}  // namespace

Extracted least_kurtosis(const Signal& white, const Signal& starts, bool improper, int iterations) {
    const int size = white.rows();
    Taps weights = correlate(starts, white, 0, 1), best(1, size);
    std::vector<float> last(starts.rows());
    float least = INFINITY;
    for (int done = 0; done < iterations && !last.empty(); ++done) {
        for (int o = 0; o < weights.outputs; ++o) {
            float power = 1e-30f;
            for (int i = 0; i < size; ++i) power += std::norm(weights(o, i));
            for (int i = 0; i < size; ++i) weights(o, i) /= std::sqrt(power);
        }
        Signal z = convolve(weights, white, 0, white.count());
        std::vector<float> now(last.size());
        for (int o = 0; o < z.rows(); ++o) {
            now[o] = to_gradient(z, o, improper);
            if (!(now[o] < least)) continue;
            least = now[o];
            std::copy_n(&weights(o, 0), size, best.values.begin());
        }
        // Only the searches that still move go on.
        weights = correlate(z, white, 0, 1);
        int kept = 0;
        for (int o = 0; o < z.rows(); ++o) {
            if (done && std::abs(now[o] - last[o]) < kSettled) continue;
            for (int i = 0; i < size; ++i) weights(kept, i) = weights(o, i);
            last[kept++] = now[o];
        }
        last.resize(weights.outputs = kept);
    }
    return {convolve(best, white, 0, white.count()), least};
}

}  // namespace blindmimo::equalize
