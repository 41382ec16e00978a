// The contrast is the mean amplitude at unit power. It lies below a Gaussian's for on-off keying,
// which has no kurtosis, and above it for a constant modulus.
#include "separate/untangle.h"

#include <array>

#include "separate/sums.h"

namespace blindmimo::separation {
namespace {

// sqrt(pi) / 2
constexpr float kGaussianAmplitude = 0.886227f;
// Where more of their time than this is not shared, the edges tell two bursts apart.
constexpr double kMostApart = 0.2;
// Contrast that a rotation must gain for each sample that only one of the two has, since it spoils
// the fit there. Two Gaussian waveforms gain about 0.1 by chance.
constexpr float kGainPerLoneSample = 0.01f;
// Steps on the sphere: half the spacing of the first tries, down to a leak of -28 dB.
constexpr float kFirstStep = 0.3f, kLastStep = 0.075f;

// A rotation of two waveforms is a point on the Poincare sphere. (1, 0, 0) leaves them alone.
using Point = std::array<float, 3>;

Point normalised(Point p) {
    const float length = std::sqrt(p[0] * p[0] + p[1] * p[1] + p[2] * p[2]);
    return {p[0] / length, p[1] / length, p[2] / length};
}

// Two waveforms as Stokes parameters, in which their powers after any rotation are linear.
class Pair {
public:
    Pair(const std::vector<Sample>& a, const std::vector<Sample>& b)
        : count_(int(a.size())), stokes_((count_ + kLanes<float> - 1) / kLanes<float>) {
        for (int t = 0; t < count_; ++t) {
            const Sample cross = 2.f * a[t] * std::conj(b[t]);
            const float pa = power(a[t]), pb = power(b[t]);
            Stokes& s = stokes_[t / kLanes<float>];
            const int lane = t % kLanes<float>;
            s.total[lane] = pa + pb;
            s.axes[0][lane] = pa - pb;
            s.axes[1][lane] = cross.real();
            s.axes[2][lane] = cross.imag();
        }
    }

    // How far from Gaussian the two are after the rotation, summed over the samples.
    float contrast(Point p) const {
        Floats power[2] = {}, amplitude[2] = {};
        for (const Stokes& s : stokes_) {
            const Floats difference = s.axes[0] * p[0] + s.axes[1] * p[1] + s.axes[2] * p[2];
            const Floats both[2] = {s.total + difference, s.total - difference};
            for (int k = 0; k < 2; ++k) {
                power[k] += both[k];
                amplitude[k] += square_root(magnitude(both[k]));
            }
        }
        float result = 0;
        for (int k = 0; k < 2; ++k) {
            const float excess =
                sum(amplitude[k]) / std::sqrt(sum(power[k]) * count_) - kGaussianAmplitude;
            result += count_ * excess * excess;
        }
        return result;
    }

private:
    struct Stokes {
        Floats total, axes[3];
    };
    int count_;
    std::vector<Stokes> stokes_;
};

// Tries the 13 axes of a cube, and climbs from the best in steps that halve.
Point best_rotation(const Pair& pair) {
    Point best{1, 0, 0};
    float highest = pair.contrast(best);
    const auto consider = [&](Point p) {
        p = normalised(p);
        const float contrast = pair.contrast(p);
        if (contrast > highest) highest = contrast, best = p;
    };
    for (int i = 14; i < 27; ++i)
        consider({float(i / 9 - 1), float(i / 3 % 3 - 1), float(i % 3 - 1)});
    for (float step = kFirstStep; step >= kLastStep; step /= 2) {
        for (int move = 0; move < 6; ++move) {
            Point p = best;
            p[move / 2] += move % 2 ? step : -step;
            consider(p);
        }
    }
    // The opposite point would only swap the two.
    return best[0] < 0 ? Point{-best[0], -best[1], -best[2]} : best;
}

// The MMSE estimate, which rotates as the channels do.
std::vector<Sample> waveform_of(const Samples& samples, const Crowd& crowd, const Track& track,
                                Span span) {
    std::vector<Sample> waveform(span.length());
    const auto steer = [&](Span stretch, const Matrix& precision) {
        const Beam beam(track.channel, precision);
        combine(samples, stretch, beam.mmse(), &waveform[stretch.start - span.start]);
    };
    for_each_stretch(crowd, track, span, samples.antennas, steer);
    return waveform;
}

void untangle_pair(const Samples& samples, const Crowd& crowd, Track& a, Track& b) {
    const Span both = overlap(a.span, b.span);
    const Span either = hull(a.span, b.span);
    const int lone = either.length() - both.length();
    if (lone > kMostApart * either.length()) return;
    const Pair pair(waveform_of(samples, crowd, a, both), waveform_of(samples, crowd, b, both));
    const Point p = best_rotation(pair);
    const float gain = pair.contrast(p) - pair.contrast({1, 0, 0});
    if (!(gain > kGainPerLoneSample * lone)) return;
    const double cosine = std::sqrt((1 + p[0]) / 2);
    const Complex sine = Complex(p[1], -p[2]) / (2 * cosine);
    const Vector first = a.channel;
    a.channel = first * cosine;
    a.channel.add(b.channel, sine);
    b.channel = b.channel * cosine;
    b.channel.add(first, -std::conj(sine));
    a.span = b.span = either;
}

}  // namespace

void untangle(const Samples& samples, Crowd& crowd) {
    for (auto a = crowd.begin(); a != crowd.end(); ++a) {
        for (auto b = a + 1; b != crowd.end(); ++b) untangle_pair(samples, crowd, *a, *b);
    }
}

}  // namespace blindmimo::separation
