#include "simd/row_ops.h"

#include <cmath>

#include "simd/lanes.h"

namespace blindmimo {
namespace {

using Doubles = Lanes<double>;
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

// N is the row count, or 0 when that is only known at run time.
template <int N>
Extreme farthest(const Vec& u, const Samples& samples) {
    const int n = N ? N : samples.rows();
    Floats weights[kMaxSources];
    for (int j = 0; j < n; ++j) weights[j] = splat(float(u(j)));
    Floats top{};
    Ints where{};
    Ints index = lane_index<std::int32_t>();
    for (int at = 0; at < samples.count(); at += kFloats, index += kFloats) {
        Floats product{};
        for (int j = 0; j < n; ++j) product += weights[j] * load(samples[j] + at);
        const Floats size = magnitude(product);
        where = size > top ? index : where;
        top = max(top, size);
    }
    const int winner = largest(top == largest(top) ? where : Ints{});
    double value = 0;
    for (int j = 0; j < n; ++j) value += u(j) * samples[j][winner];
    return {winner, value};
}

}  // namespace

double peak_magnitude(const Block& block) {
    const std::ptrdiff_t size = std::ptrdiff_t(block.rows) * block.count;
    Doubles top{}, poison{};
    for (std::ptrdiff_t at = 0; at < size; at += kDoubles) {
        const Doubles v = load_padded(block.samples, at, size);
        top = max(top, magnitude(v));
        poison += v * 0.0;  // NaN once v is NaN or infinite
    }
    return largest(top) + sum(poison);
}

BigMat covariance(const Block& block, double gain) {
    BigMat result(block.rows, block.rows);
    for (int i = 0; i < block.rows; ++i) {
        for (int j = 0; j <= i; ++j) {
            Doubles total{};
            for (int at = 0; at < block.count; at += kDoubles) {
                total += (load_padded(row_of(block, i), at, block.count) * gain) *
                         (load_padded(row_of(block, j), at, block.count) * gain);
            }
            result(i, j) = result(j, i) = sum(total) / block.count;
        }
    }
    return result;
}

template <class T>
Rows<T> project(const BigMat& weights, const Block& block) {
    Rows<T> out(weights.rows(), block.count);
    for (int at = 0; at < block.count; at += kDoubles) {
        for (int i = 0; i < out.rows(); ++i) {
            Doubles total{};
            for (int j = 0; j < block.rows; ++j) {
                total += weights(i, j) * load_padded(row_of(block, j), at, block.count);
            }
            const auto narrowed = convert<T>(total);
            std::memcpy(out[i] + at, &narrowed, sizeof narrowed);
        }
    }
    return out;
}
template Rows<float> project(const BigMat&, const Block&);
template Rows<double> project(const BigMat&, const Block&);

void transform(const Mat& weights, const Samples& in, Samples& out) {
    for (int i = 0; i < weights.rows(); ++i) {
        Floats row[kMaxSources];
        for (int j = 0; j < in.rows(); ++j) row[j] = splat(float(weights(i, j)));
        for (int at = 0; at < in.count(); at += kFloats) {
            Floats total{};
            for (int j = 0; j < in.rows(); ++j) total += row[j] * load(in[j] + at);
            store(out[i] + at, total);
        }
    }
}

Samples phasors(const Block& phase) {
    constexpr double kRounder = 0x1.8p52;
    Samples result(2 * phase.rows, phase.count);
    for (int i = 0; i < phase.rows; ++i) {
        float *const cos = result[2 * i], *const sin = result[2 * i + 1];
        for (int at = 0; at < phase.count; at += kDoubles) {
            const Doubles cycles = load_padded(row_of(phase, i), at, phase.count) * (0.5 / M_PI);
            const auto fraction = convert<float>(cycles - (cycles + kRounder - kRounder));
            std::memcpy(sin + at, &fraction, sizeof fraction);
        }
        for (int at = 0; at < phase.count; at += kFloats) {
            const Floats fraction = load(sin + at);
            store(cos + at, sine_of_cycles(fraction + 0.25f));
            store(sin + at, sine_of_cycles(fraction));
        }
    }
    return result;
}

Samples narrowed(const Block& block, double gain) {
    Samples out(block.rows, block.count);
    for (int i = 0; i < block.rows; ++i) {
        std::transform(row_of(block, i), row_of(block, i + 1), out[i],
                       [gain](double v) { return float(gain * v); });
    }
    return out;
}

Samples as_levels(const std::uint8_t* indices, const Model& model, int count) {
    Samples out(model.sources, count);
    for (int i = 0; i < model.sources; ++i, indices += count) {
        std::transform(indices, indices + count, out[i],
                       [peak = model.peak()](int v) { return float(2 * v - peak); });
    }
    return out;
}

Mat products(const Samples& a, const Samples& b) {
    // Single precision sums lose digits on long rows, so they are kept short. Several run at
    // once, as each has to wait for its last addition.
    constexpr int kRun = 4096, kAtOnce = 4;
    const bool symmetric = &a == &b;
    Mat result = Mat::Zero(a.rows(), b.rows());
    for (int i = 0; i < a.rows(); ++i) {
        const int columns = symmetric ? i + 1 : b.rows();
        for (int j = 0; j < columns; j += kAtOnce) {
            const float* others[kAtOnce];
            for (int k = 0; k < kAtOnce; ++k) others[k] = b[std::min(j + k, columns - 1)];
            for (int start = 0; start < a.count(); start += kRun) {
                Floats parts[kAtOnce] = {};
                for (int at = start; at < std::min(a.count(), start + kRun); at += kFloats) {
                    for (int k = 0; k < kAtOnce; ++k)
                        parts[k] += load(a[i] + at) * load(others[k] + at);
                }
                for (int k = 0; k < std::min(kAtOnce, columns - j); ++k)
                    result(i, j + k) += sum(parts[k]);
            }
        }
        for (int j = 0; symmetric && j < i; ++j) result(j, i) = result(i, j);
    }
    return result;
}

Extreme farthest_sample(const Vec& u, const Samples& samples) {
    switch (samples.rows()) {
        case 4:
            return farthest<4>(u, samples);
        case 8:
            return farthest<8>(u, samples);
        default:
            return farthest<0>(u, samples);
    }
}

double mean_fourth_power(const Samples& samples, int row) {
    Floats total{};
    for (int at = 0; at < samples.count(); at += kFloats) {
        const Floats v = load(samples[row] + at);
        total += (v * v) * (v * v);
    }
    return double(sum(total)) / samples.count();
}

double flattest_angle(const Samples& samples, int a, int b) {
    // With w = a + jb, the sum of fourth powers after a turn t varies as Re(w^4 exp(-4jt)).
    Floats real{}, imag{};
    for (int at = 0; at < samples.count(); at += kFloats) {
        const Floats p = load(samples[a] + at), q = load(samples[b] + at);
        const Floats square_real = p * p - q * q, square_imag = 2.f * p * q;
        real += square_real * square_real - square_imag * square_imag;
        imag += square_real * square_imag;
    }
    return std::atan2(-2 * sum(imag), -sum(real)) / 4;
}

void turn_rows(Samples& samples, int a, int b, float cos, float sin) {
    float *const first = samples[a], *const second = samples[b];
    for (int at = 0, count = samples.count(); at < count; at += kFloats) {
        const Floats p = load(first + at), q = load(second + at);
        store(first + at, p * cos + q * sin);
        store(second + at, q * cos - p * sin);
    }
}

}  // namespace blindmimo
