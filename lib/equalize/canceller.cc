#include "equalize/canceller.h"

#include "equalize/algebra.h"
#include "equalize/fir.h"
#include "equalize/vectors.h"
#include "simd/fft.h"

namespace blindmimo::equalize {
namespace {

constexpr float kLeastVariance = 1e-4f;
constexpr float kDamping = 0.2f;

void fft(Signal& signal) {
    const Fft& plan = Fft::of_size(signal.count());
    for (int row = 0; row < signal.rows(); ++row) plan.forward(signal.re(row), signal.im(row));
}

// A row for each output and input. Tap `centre` has no delay.
Signal frequency_response(const Taps& taps, int centre, int count) {
    Signal out(taps.outputs * taps.inputs, count);
    for (int row = 0; row < out.rows(); ++row)
        for (int l = 0; l < taps.length; ++l)
            out.set(row, (l - centre) & (count - 1), taps(0, row, l));
    fft(out);
    return out;
}

// Of a positive definite matrix in each lane, by Gauss-Jordan.
template <class Size>
[[gnu::always_inline]] inline void invert(Complexes (*matrix)[kMaxStreams], Size size) {
    for (int pivot = 0; pivot < size; ++pivot) {
        const Floats scale = 1.f / max(matrix[pivot][pivot].re, splat(1e-3f));
        matrix[pivot][pivot] = repeated(1);
        for (int j = 0; j < size; ++j) matrix[pivot][j] = matrix[pivot][j] * scale;
        for (int i = 0; i < size; ++i) {
            if (i == pivot) continue;
            const Complexes factor = minus(Complexes{}, matrix[i][pivot]);
            matrix[i][pivot] = Complexes{};
            for (int j = 0; j < size; ++j)
                matrix[i][j] = plus_product(matrix[i][j], factor, matrix[pivot][j]);
        }
    }
}

}  // namespace

Canceller::Canceller(int streams, int count)
    : streams_(streams),
      count_(count),
      gram_(streams * streams, count),
      matched_(streams, count),
      prior_(streams, count),
      step_(streams, count),
      z_(streams, count),
      gain_(streams, streams) {}

void Canceller::set_channel(const Taps& taps, const Taps& whitening) {
    const Taps white = cascade(taps, whitening);
    const int half_span = taps.length / 2;
    filter_ = frequency_response(cascade(white, adjoint(whitening)),
                                 half_span + whitening.length - 1, count_);
    const Signal response = frequency_response(white, half_span, count_);
    for (int i = 0; i < streams_; ++i) {
        for (int j = 0; j < streams_; ++j) {
            for (int t = 0; t < count_; t += kFloats) {
                Complexes sums{};
                for (int row = 0; row < response.rows(); row += streams_)
                    sums = plus_product(sums, conj(get(response, row + i, t)),
                                        get(response, row + j, t));
                put(gram_, i * streams_ + j, t, sums);
            }
        }
    }
}

void Canceller::set_samples(const Signal& samples) {
    spectra_ = samples;
    fft(spectra_);
    for (int k = 0; k < streams_; ++k) {
        for (int t = 0; t < count_; t += kFloats) {
            Complexes sums{};
            for (int row = 0; row < samples.rows(); ++row)
                sums = plus_product(sums, conj(get(filter_, row * streams_ + k, t)),
                                    get(spectra_, row, t));
            put(matched_, k, t, sums);
            put(prior_, k, t, Complexes{});
        }
    }
    prior_var_.fill(1);
    has_prior_ = false;
}

// Turns step_ from the prior's spectrum into that of the step from the prior to the MMSE estimate.
template <class Size>
void Canceller::solve_bins(Size n) {
    Complexes gram[kMaxStreams][kMaxStreams], inverse[kMaxStreams][kMaxStreams];
    Complexes gain[kMaxStreams][kMaxStreams], error[kMaxStreams];
    PerStream precision;
    for (int i = 0; i < n; ++i) {
        precision[i] = 1 / prior_var_[i];
        for (int j = 0; j < n; ++j) gain[i][j] = Complexes{};
    }
    const float per_bin = 1.f / float(count_);
    for (int t = 0; t < count_; t += kFloats) {
        for (int i = 0; i < n; ++i) {
            Complexes expected{};
            for (int j = 0; j < n; ++j) {
                inverse[i][j] = gram[i][j] = get(gram_, i * n + j, t);
                expected = plus_product(expected, gram[i][j], get(step_, j, t));
            }
            inverse[i][i].re += precision[i];
            error[i] = minus(get(matched_, i, t), expected);
        }
        invert(inverse, n);
        for (int i = 0; i < n; ++i) {
            Complexes step{};
            for (int j = 0; j < n; ++j) {
                step = plus_product(step, inverse[i][j], error[j]);
                for (int k = 0; k < n; ++k)
                    gain[i][k] = plus_product(gain[i][k], inverse[i][j], gram[j][k]);
            }
            put(step_, i, t, step * splat(per_bin));
        }
    }
    for (int i = 0; i < n; ++i)
        for (int j = 0; j < n; ++j) gain_(i, j) = total(gain[i][j]) * per_bin;
}

void Canceller::solve() {
    step_ = prior_;
    if (has_prior_) fft(step_);
    if (streams_ == 2) {
        solve_bins(std::integral_constant<int, 2>());
    } else if (streams_ == 4) {
        solve_bins(std::integral_constant<int, 4>());
    } else {
        solve_bins(streams_);
    }
    const Fft& plan = Fft::of_size(step_.count());
    for (int row = 0; row < step_.rows(); ++row) plan.inverse(step_.re(row), step_.im(row));
    for (int k = 0; k < streams_; ++k) {
        const float gain = std::min(std::max(1e-7f, gain_(k, k).real()), 1 - 1e-6f);
        z_var_[k] = prior_var_[k] * (1 / gain - 1);
        for (int t = 0; t < count_; t += kFloats)
            put(z_, k, t, get(prior_, k, t) + get(step_, k, t) * splat(1 / gain));
    }
}

void Canceller::learn(const PerStream& z_var, const Signal& mean, const PerStream& var) {
    const float damping = has_prior_ ? kDamping : 0;
    for (int k = 0; k < streams_; ++k) {
        const float share = std::min(var[k] / z_var[k], 0.9f), gain = (1 - damping) / (1 - share);
        for (int t = 0; t < count_; t += kFloats) {
            const Complexes news = minus(get(mean, k, t), get(z_, k, t) * splat(share));
            put(prior_, k, t, news * splat(gain) + get(prior_, k, t) * splat(damping));
        }
        prior_var_[k] = std::max(gain * var[k] + damping * prior_var_[k], kLeastVariance);
    }
    has_prior_ = true;
}

std::pair<Signal, Taps> Canceller::joint(int first, int count) const {
    // In units of each prior's deviation, the gain is positive definite.
    Taps gain(streams_, streams_), identity(streams_, streams_);
    for (int i = 0; i < streams_; ++i) {
        identity(i, i) = 1;
        for (int j = 0; j < streams_; ++j)
            gain(i, j) = gain_(i, j) * std::sqrt(prior_var_[j] / prior_var_[i]);
        gain(i, i) = gain(i, i).real() * (1 + 1e-6f) + 1e-7f;
    }
    Taps unbias = equalize::solve(gain, identity), covariance(streams_, streams_);
    for (int i = 0; i < streams_; ++i) {
        for (int j = 0; j < streams_; ++j) {
            covariance(i, j) =
                (unbias(i, j) - identity(i, j)) * std::sqrt(prior_var_[i] * prior_var_[j]);
            unbias(i, j) *= std::sqrt(prior_var_[i] / prior_var_[j]);
        }
        covariance(i, i) = std::max(z_var_[i], covariance(i, i).real());
    }
    Signal z = convolve(unbias, step_, first, count);
    for (int k = 0; k < streams_; ++k)
        for (int t = 0; t < count; t += kFloats)
            put(z, k, t, get(z, k, t) + get(prior_, k, first + t) * inside(t, 0, count));
    return {std::move(z), std::move(covariance)};
}

}  // namespace blindmimo::equalize
