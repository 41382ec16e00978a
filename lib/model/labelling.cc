#include "model/labelling.h"

#include <numeric>

#include "blindmimo/relabel.h"
#include "simd/row_ops.h"

namespace blindmimo {
namespace {

using ChannelMap = Eigen::Map<BigMat>;

// exp(-j 2 pi steps / symmetry). Quarter turns are the usual ones, and need no sine.
Complex turned_back(int steps, int symmetry) {
    constexpr Complex kQuarters[] = {{1, 0}, {0, -1}, {-1, 0}, {0, 1}};
    return 4 % symmetry ? std::polar(1.0, -2 * M_PI * steps / symmetry)
                        : kQuarters[4 / symmetry * steps % 4];
}

void rotate_indices(std::uint8_t* row, int count, const Constellation& c, int steps) {
    std::array<std::uint8_t, kMaxPoints> table{};
    std::iota(table.begin(), table.begin() + c.size(), 0);
    for (int step = 0; step < steps; ++step) {
        for (int i = 0; i < c.size(); ++i) table[i] = c.rotated[table[i]];
    }
    look_up_bytes(row, count, table.data(), c.size());
}

// The new transmitter i is the old one from[i], with its symbols rotated by steps[i] symmetries.
struct Labelling {
    std::array<int, kMaxSources> from{}, steps{};
    double distance = 0;  // of the worst pair of columns

    template <class Matrix>
    void apply(Matrix& channel, const Model& model) const {
        const typename Matrix::PlainObject before = channel;
        const int width = model.width();
        for (int i = 0; i < model.transmitters; ++i) {
            channel.middleCols(i * width, width) = before.middleCols(from[i] * width, width);
            if (steps[i] == 0) continue;
            scale_column(channel, i, turned_back(steps[i], model[i].symmetry), model.paired);
        }
    }

    void apply(std::uint8_t* indices, const Model& model, int count) const {
        move_rows(indices, model.transmitters, count);
        for (int i = 0; i < model.transmitters; ++i) {
            if (steps[i])
                rotate_indices(indices + std::size_t(i) * count, count, model[i], steps[i]);
        }
    }

    template <class T>
    void move_rows(T* rows, int transmitters, std::size_t count) const {
        std::vector<T> before;
        for (int i = 0; i < transmitters; ++i) {
            if (from[i] == i) continue;
            if (before.empty()) before.assign(rows, rows + transmitters * count);
            std::copy_n(before.data() + from[i] * count, count, rows + i * count);
        }
    }
};

int nearest_step(Complex phasor, int symmetry) {
    if (symmetry == 2) return phasor.real() < 0;
    if (symmetry == 4) {
        const bool is_real = std::abs(phasor.real()) >= std::abs(phasor.imag());
        return is_real ? 2 * (phasor.real() < 0) : 1 + 2 * (phasor.imag() < 0);
    }
    return (std::lround(std::arg(phasor) * symmetry / (2 * M_PI)) + symmetry) % symmetry;
}

// Pairs the nearest columns first.
template <class Reference, class Matrix>
Labelling match(const Reference& reference, const Matrix& channel, const Model& model,
                bool any_phase = false) {
    const int n = model.transmitters, width = model.width();
    Mat distance = Mat::Constant(n, n, INFINITY), steps(n, n);
    for (int i = 0; i < n; ++i) {
        const auto wanted = reference.col(i * width);
        for (int j = 0; j < n; ++j) {
            if (!model.interchangeable(i, j)) continue;
            const auto found = channel.col(j * width);
            const Complex overlap(wanted.dot(found),
                                  model.paired ? -wanted.dot(channel.col(2 * j + 1)) : 0);
            steps(i, j) = nearest_step(overlap, model[i].symmetry);
            const Complex back = turned_back(steps(i, j), model[i].symmetry);
            distance(i, j) = wanted.squaredNorm() + found.squaredNorm() -
                             2 * (any_phase ? std::abs(overlap) : (overlap * back).real());
        }
    }
    Labelling result;
    for (int done = 0; done < n; ++done) {
        int i, j;
        result.distance = distance.minCoeff(&i, &j);
        result.from[i] = j;
        result.steps[i] = steps(i, j);
        distance.row(i).setConstant(INFINITY);
        distance.col(j).setConstant(INFINITY);
    }
    return result;
}

// The terms in use. Most blocks have none.
int fading_order(const Decoded& block, int entries) {
    int order = 0;
    while (block.fading && order < kFadingOrder &&
           !ChannelMap(block.fading + order * entries, 1, entries).isZero(0))
        ++order;
    return order;
}

// The channel at the start of a block (t = -1) or at its end (t = 1), less the phases.
BigMat channel_at_edge(const Decoded& block, int rows, int sources, int t) {
    BigMat channel = ChannelMap(block.channel, rows, sources);
    const int order = fading_order(block, rows * sources);
    for (int k = 0, sign = t; k < order; ++k, sign *= t)
        channel += sign * ChannelMap(block.fading + k * rows * sources, rows, sources);
    return channel;
}

}  // namespace

void put_in_standard_order(Mat& channel, std::vector<std::uint8_t>& indices, const Model& model) {
    const int width = model.width();
    Vec strength = channel.colwise().squaredNorm();
    Labelling order;
    for (int i = 0; i < model.transmitters; ++i) {
        int best = -1;
        for (int j = 0; j < model.transmitters; ++j) {
            const bool stronger = best < 0 || strength(j * width) > strength(best * width);
            if (model.interchangeable(i, j) && stronger) best = j;
        }
        strength(best * width) = -1;
        Complex largest;
        for (int row = 0; row < channel.rows() / width; ++row) {
            const Complex entry =
                model.paired ? complex_entry(channel, row, best) : channel(row, best);
            if (std::norm(entry) > std::norm(largest)) largest = entry;
        }
        order.from[i] = best;
        order.steps[i] = nearest_step(largest, model[i].symmetry);
    }
    order.apply(channel, model);
    order.apply(indices.data(), model, indices.size() / model.transmitters);
}

double labelled_distance(const Mat& a, const Mat& b, const Model& model, bool any_phase) {
    return match(a, b, model, any_phase).distance;
}

void Prediction::follow(const Decoded& found, const Model& model, int rows, int count) {
    BigMat last = channel_at_edge(found, rows, model.sources(), 1);
    if (found.noise_var) noise_var = *found.noise_var;
    if (found.cfo) cfo.assign(found.cfo, found.cfo + model.transmitters);
    BigMat change = BigMat::Zero(rows, model.sources());
    const int order = fading_order(found, change.size());
    for (int k = 1; k <= order; ++k) {
        const ChannelMap term(found.fading + (k - 1) * change.size(), rows, model.sources());
        change += term * (k * (k + 1.0) / count);
    }
    const bool fades = order > 0;
    for (std::size_t i = 0; i < cfo.size(); ++i) {
        const double* const phase = found.phase + (i + 1) * count - 1;
        scale_column(last, i, std::polar(1.0, phase[0] + cfo[i]), true);
        if (!fades) continue;
        // The next block's CFO takes over a part of the change.
        BigMat rotation = last.middleCols(2 * i, 2);
        scale_column(rotation, 0, {0, phase[0] - phase[-1] - cfo[i]}, true);
        scale_column(change, i, std::polar(1.0, phase[0] + cfo[i]), true);
        change.middleCols(2 * i, 2) += rotation;
    }
    slope.assign(change.data(), change.data() + fades * change.size());
    channel.assign(last.data(), last.data() + last.size());
}

void Prediction::skip(int count) {
    const int sources = 2 * cfo.size();
    for (int i = 0; i < sources / 2; ++i) {
        scale_column(ChannelMap(channel.data(), channel.size() / sources, sources), i,
                     std::polar(1.0, cfo[i] * count), true);
    }
}

void relabel(const Prediction& reference, const Model& model, int rows, int count,
             const Decoded& block) {
    const int n = model.transmitters, sources = model.sources();
    const BigMat found = channel_at_edge(block, rows, sources, -1);
    const Eigen::Map<const BigMat> wanted(reference.channel.data(), rows, sources);
    if (!std::isfinite(4 * (found.squaredNorm() + wanted.squaredNorm()))) return;
    const Labelling order = match(wanted, found, model);
    ChannelMap channel(block.channel, rows, sources);
    order.apply(channel, model);
    order.apply(block.indices, model, count);
    if (!block.cfo) return;
    order.move_rows(block.cfo, n, 1);
    order.move_rows(block.phase, n, count);
    ChannelMap fading(block.fading, fading_order(block, rows * sources) * rows, sources);
    order.apply(fading, model);
}

}  // namespace blindmimo
