#include "simd/row_ops.h"

#include <cmath>

#include "simd/lane_sums.h"

namespace blindmimo {
namespace {

using Doubles = Lanes<double>;
using Sums = Eigen::Map<Eigen::MatrixXd>;
constexpr int kFloats = kLanes<float>;
constexpr int kDoubles = kLanes<double>;

// Blocks come from the caller and have no padding.
Doubles load_padded(const double* row, std::ptrdiff_t at, std::ptrdiff_t count) {
    if (at + kDoubles <= count) return load(row + at);
    Doubles tail{};
    for (int i = 0; at + i < count; ++i) tail[i] = row[at + i];
    return tail;
}

const double* row_of(const Block& block, int row) {
    return block.samples + std::ptrdiff_t(row) * block.count;
}

template <class Size>
Extreme farthest(const Vec& u, const Samples& samples, Size n) {
    Floats weights[kMaxSources];
    for (int j = 0; j < n; ++j) weights[j] = splat(float(u(j)));
    // As integers the magnitudes keep their order, and their maximum needs no branch.
    Ints top{}, where{};
    Ints index = lane_index<std::int32_t>();
    for (int at = 0; at < samples.count(); at += kFloats, index += kFloats) {
        Floats product{};
        for (int j = 0; j < n; ++j) product += weights[j] * load(samples[j] + at);
        const Ints size = Ints(magnitude(product));
        where = size > top ? index : where;
        top = max(top, size);
    }
    const int winner = largest(top == largest(top) ? where : Ints{});
    double value = 0;
    for (int j = 0; j < n; ++j) value += u(j) * samples[j][winner];
    return {winner, value};
}

// Sums a(i, at) b(j, at) over `at` from `start` to `end`, into `result`. A tile of the sums runs at
// once, so that each load serves several, and none waits for its last addition.
template <class T, class A, class B>
void add_products(A a, B b, int start, int end, bool symmetric, Sums result) {
    constexpr int kDown = 4, kAcross = kVectorBytes == 64 ? 4 : 2;  // as the registers allow
    const int rows = result.rows(), columns = result.cols();
    for (int i = 0; i < rows; i += kDown) {
        for (int j = 0; j < (symmetric ? std::min(i + kDown, columns) : columns); j += kAcross) {
            Lanes<T> sums[kDown * kAcross];
#pragma GCC unroll 16
            for (auto& each : sums) each = Lanes<T>{};
            const auto run = [&](auto on_diagonal) __attribute__((always_inline)) {
                for (int at = start; at < end; at += kLanes<T>) {
                    Lanes<T> right[kAcross];
#pragma GCC unroll 4
                    for (int c = 0; c < kAcross; ++c)
                        right[c] = b(std::min(j + c, columns - 1), at);
#pragma GCC unroll 4
                    for (int r = 0; r < kDown; ++r) {
                        const Lanes<T> left = on_diagonal && r < kAcross
                                                  ? right[r]
                                                  : a(std::min(i + r, rows - 1), at);
#pragma GCC unroll 4
                        for (int c = 0; c < kAcross; ++c) {
                            if (!on_diagonal || c <= r) sums[c * kDown + r] += left * right[c];
                        }
                    }
                }
            };
            if (symmetric && i == j) {
                run(std::true_type());
            } else {
                run(std::false_type());
            }
            double totals[kDown * kAcross];
#pragma GCC unroll 4
            for (int k = 0; k < kDown * kAcross; k += kLanes<T>) {
                const auto some = sum_each<kLanes<T>>([&](int each) { return sums[each]; }, k);
                const auto wide = __builtin_convertvector(
                    some, typename VectorOf<double, kLanes<T> * sizeof(double)>::type);
                std::memcpy(totals + k, &wide, sizeof wide);
            }
            with_constant(std::min(kDown, rows - i), [&](auto down) {
                for (int c = 0; c < std::min(kAcross, columns - j); ++c)
                    add_scaled(&result(i, j + c), totals + c * kDown, 1, down);
            });
        }
    }
    for (int i = 0; symmetric && i < rows; ++i) {
        for (int j = 0; j < i; ++j) result(j, i) = result(i, j);
    }
}

template <int Down, int Across, class Step>
[[gnu::always_inline]] inline void for_each_in_tile(Step step) {
#pragma GCC unroll 16
    for (int k = 0; k < Down * Across; ++k) step(k / Across, k % Across);
}

// start(i, at) + weights * in.
template <class Start>
Samples weighted_sums(const Mat& weights, const Samples& in, Start start) {
    const int rows = weights.rows(), count = in.count();
    Samples out(rows, count);
    with_constant(in.rows(), [&](auto n) {
        float narrow[kMaxSources][kMaxSources];
        for (int i = 0; i < rows; ++i) {
            for (int j = 0; j < n; ++j) narrow[i][j] = weights(i, j);
        }
        const float* const from = in[0];
        float* const to = out[0];
        const std::ptrdiff_t stride = in[1] - from;
        // Tiles of outputs share their loads, and their sums do not wait for each other.
        constexpr int kDown = 4, kAcross = kFloats < Samples::kPadding ? 2 : 1;
        const int tiled = n >= kDown ? rows / kDown * kDown : 0;
        for (int i = 0; i < tiled; i += kDown) {
            for (int at = 0; at < count; at += kAcross * kFloats) {
                Floats totals[kDown][kAcross];
                for_each_in_tile<kDown, kAcross>(
                    [&](int r, int c) { totals[r][c] = start(i + r, at + c * kFloats); });
                repeat(n, [&](int j) __attribute__((always_inline)) {
                    for_each_in_tile<kDown, kAcross>([&](int r, int c) {
                        totals[r][c] +=
                            narrow[i + r][j] * load(from + j * stride + at + c * kFloats);
                    });
                });
                for_each_in_tile<kDown, kAcross>([&](int r, int c) {
                    store(to + (i + r) * stride + at + c * kFloats, totals[r][c]);
                });
            }
        }
        for (int at = 0; tiled < rows && at < count; at += kFloats) {
            Floats column[kMaxSources];
            for (int j = 0; j < n; ++j) column[j] = load(from + j * stride + at);
            for (int i = tiled; i < rows; ++i) {
                Floats total = start(i, at);
                for (int j = 0; j < n; ++j) total += narrow[i][j] * column[j];
                store(to + i * stride + at, total);
            }
        }
    });
    return out;
}

// `phase(i, at)` gives radians.
template <class Phase>
Samples phasors_of(int rows, int count, Phase phase) {
    constexpr double kRounder = 0x1.8p52;
    Samples result(2 * rows, count);
    for (int i = 0; i < rows; ++i) {
        float *const cos = result[2 * i], *const sin = result[2 * i + 1];
        for (int at = 0; at < count; at += kDoubles) {
            const Doubles cycles = phase(i, at) * (0.5 / M_PI);
            const auto fraction = convert<float>(cycles - (cycles + kRounder - kRounder));
            std::memcpy(sin + at, &fraction, sizeof fraction);
        }
        for (int at = 0; at < count; at += kFloats) {
            const Floats fraction = load(sin + at);
            store(cos + at, sine_of_cycles(fraction + 0.25f));
            store(sin + at, sine_of_cycles(fraction));
        }
    }
    return result;
}

}  // namespace

// A constant stride lets the compiler vectorise the two usual layouts.
template <class T>
void widen(const char* from, std::ptrdiff_t stride, int count, double* to) {
    const auto copy = [&](auto step) {
        for (int i = 0; i < count; ++i) {
            T value;
            std::memcpy(&value, from + i * step, sizeof value);
            to[i] = value;
        }
    };
    if (stride == sizeof(T)) return copy(std::integral_constant<std::ptrdiff_t, sizeof(T)>());
    if (stride == 2 * sizeof(T))
        return copy(std::integral_constant<std::ptrdiff_t, 2 * sizeof(T)>());
    copy(stride);
}
template void widen<float>(const char*, std::ptrdiff_t, int, double*);
template void widen<double>(const char*, std::ptrdiff_t, int, double*);

void look_up_bytes(std::uint8_t* indices, int count, const std::uint8_t* table,
                   [[maybe_unused]] int size) {
    int at = 0;
#if !defined(__clang__)
    VectorOf<std::uint8_t, 16>::type entries, some;
    std::memcpy(&entries, table, sizeof entries);
    for (; size <= 16 && at + 16 <= count; at += 16) {
        std::memcpy(&some, indices + at, sizeof some);
        some = __builtin_shuffle(entries, some);
        std::memcpy(indices + at, &some, sizeof some);
    }
#endif
    for (; at < count; ++at) indices[at] = table[indices[at]];
}

double peak_magnitude(const Block& block) {
    const std::ptrdiff_t size = std::ptrdiff_t(block.rows) * block.count;
    // As integers, the magnitudes keep their order, and NaN comes above all.
    using Words = Lanes<std::int64_t>;
    Words top{};
    for (std::ptrdiff_t at = 0; at < size; at += kDoubles)
        top = max(top, Words(load_padded(block.samples, at, size)) & INT64_MAX);
    const std::int64_t bits = largest(top);
    double peak;
    std::memcpy(&peak, &bits, sizeof peak);
    return peak;
}

BigMat covariance(const Block& block, double gain) {
    BigMat result = BigMat::Zero(block.rows, block.rows);
    const int whole = block.count / kDoubles * kDoubles;
    const auto body = [=](int i, int at) { return gain * load(row_of(block, i) + at); };
    const auto tail = [=](int i, int at) {
        return gain * load_padded(row_of(block, i), at, block.count);
    };
    const Sums sums(result.data(), block.rows, block.rows);
    add_products<double>(body, body, 0, whole, true, sums);
    if (whole < block.count) add_products<double>(tail, tail, whole, block.count, true, sums);
    result /= block.count;
    return result;
}

template <class T>
Rows<T> project(const BigMat& weights, const Block& block) {
    Rows<T> out(weights.rows(), block.count);
    using Narrow = typename VectorOf<T, kDoubles * sizeof(T)>::type;
    constexpr int kDown = 4;  // rows that share their loads; past the end, the last one repeats
    const int rows = out.rows();
    with_constant(block.rows, [&, block](auto n) {
        for (int i = 0; i < rows; i += kDown) {
            const double* entries[kDown];
            T* to[kDown];
            for (int r = 0; r < kDown; ++r) {
                entries[r] = weights.data() + std::min(i + r, rows - 1) * n;
                to[r] = out[std::min(i + r, rows - 1)];
            }
            const auto put = [&](int at, auto read) __attribute__((always_inline)) {
                Doubles totals[kDown] = {};
                repeat(n, [&](int j) __attribute__((always_inline)) {
                    const Doubles sample = read(row_of(block, j));
                    for (int r = 0; r < kDown; ++r) totals[r] += entries[r][j] * sample;
                });
                for (int r = 0; r < kDown; ++r)
                    *reinterpret_cast<Narrow*>(to[r] + at) = convert<T>(totals[r]);
            };
            int at = 0;
            for (; at + kDoubles <= block.count; at += kDoubles)
                put(at, [&](const double* from) { return load(from + at); });
            if (at < block.count)
                put(at, [&](const double* from) { return load_padded(from, at, block.count); });
        }
    });
    return out;
}
template Rows<float> project(const BigMat&, const Block&);
template Rows<double> project(const BigMat&, const Block&);

Samples transform(const Mat& weights, const Samples& in) {
    return weighted_sums(weights, in, [](int, int) { return Floats{}; });
}

Samples to_phasors(const Block& phase) {
    return phasors_of(phase.rows, phase.count, [phase](int i, int at) {
        return load_padded(row_of(phase, i), at, phase.count);
    });
}

Samples cfo_phasors(const std::vector<double>& cfo, double first, int count) {
    return phasors_of(cfo.size(), count, [&](int i, int at) {
        return cfo[i] * (lane_index<double>() + (first + at));
    });
}

Samples weighted(const Samples& rows, const float* weights) {
    Samples out(rows.rows(), rows.count());
    for (int i = 0; i < rows.rows(); ++i) {
        for (int at = 0; at < rows.count(); at += kFloats)
            store(out[i] + at, load(rows[i] + at) * load(weights + at));
    }
    return out;
}

float energy(const float* values, int count) {
    Floats total{};
    int at = 0;
    for (; at + kFloats <= count; at += kFloats) total += load(values + at) * load(values + at);
    float rest = 0;
    for (; at < count; ++at) rest += values[at] * values[at];
    return sum(total) + rest;
}

Samples narrowed(const Block& block, double gain) {
    Samples out(block.rows, block.count);
    for (int i = 0; i < block.rows; ++i) {
        std::transform(row_of(block, i), row_of(block, i + 1), out[i],
                       [gain](double v) { return float(gain * v); });
    }
    return out;
}

Samples as_symbols(const std::uint8_t* indices, const Model& model, int count) {
    Samples out(model.sources(), count);
    for (int j = 0; j < model.sources(); ++j) {
        const Constellation& c = model.of_source(j);
        const std::uint8_t* const row = indices + std::ptrdiff_t(j / model.width()) * count;
        const bool is_q = j % model.width();
        if (c.levels && model.is_sent(j)) {  // arithmetic vectorises, and a table does not
            const int peak = c.levels - 1;
            const int shift = c.is_complex && !is_q ? __builtin_ctz(c.levels) : 0;
            const auto level = [=](auto i) { return 2 * (i >> shift & peak) - peak; };
            float* const to = out[j];
            int at = 0;
            for (; at + kFloats <= count; at += kFloats)
                store(to + at, convert<float>(level(load_bytes(row + at))));
            for (; at < count; ++at) to[at] = level(row[at]);
        } else {
            std::transform(row, row + count, out[j],
                           [&](int i) { return is_q ? c.points[i].imag() : c.points[i].real(); });
        }
    }
    return out;
}

Samples residuals(const Samples& samples, const Mat& matrix, const Samples& deviation,
                  const Samples& symbols) {
    const int n = symbols.rows(), count = symbols.count();
    Samples out =
        weighted_sums(-matrix, symbols, [&](int i, int at) { return load(samples[i] + at); });
    for (int i = 0; i < out.rows(); ++i) {
        float* const rest = out[i];
        for (int j = 0; deviation.rows() && j < n; ++j) {
            const float *const gain = deviation[i * n + j], *const x = symbols[j];
            for (int t = 0; t < count; ++t) rest[t] -= gain[t] * x[t];
        }
    }
    return out;
}

Mat products(const Samples& a, const Samples& b) {
    constexpr int kRun = 4096;  // longer sums would lose digits in single precision
    const auto reader = [](const Samples& rows) {
        return [first = rows[0], stride = rows[1] - rows[0]](int i, int at) {
            return load(first + i * stride + at);
        };
    };
    Mat result = Mat::Zero(a.rows(), b.rows());
    for (int start = 0; start < a.count(); start += kRun) {
        add_products<float>(reader(a), reader(b), start, std::min(a.count(), start + kRun),
                            &a == &b, {result.data(), a.rows(), b.rows()});
    }
    return result;
}

Extreme farthest_sample(const Vec& u, const Samples& samples) {
    return with_constant(samples.rows(), [&](auto n) { return farthest(u, samples, n); });
}

}  // namespace blindmimo
