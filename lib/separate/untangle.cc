// The contrast is the mean amplitude at unit power. It lies below a Gaussian's for on-off keying,
// which has no kurtosis, and above it for a constant modulus.
#include "separate/untangle.h"

#include "separate/sums.h"

namespace blindmimo::separation {
namespace {

// sqrt(pi) / 2
constexpr float kGaussianAmplitude = 0.886227f;
constexpr double kApart = 0.2;
constexpr double kSweeps = 4;
constexpr double kLeastGain = 0.1;
constexpr double kFinest = 0.04;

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
            const float pa = (a[t] * std::conj(a[t])).real(), pb = (b[t] * std::conj(b[t])).real();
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
    for (float step = 0.3f; step > kFinest; step /= 2) {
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
    for_each_stretch(crowd, track, span, [&](Span stretch, const Matrix& precision) {
        const Vector matched = precision * track.channel;
        combine(samples, stretch, matched * (1 / (1 + dot(track.channel, matched).real())),
                &waveform[stretch.start - span.start]);
    });
    return waveform;
}

// Returns whether the pair was rotated.
bool untangle_pair(const Samples& samples, const Crowd& crowd, Track& a, Track& b) {
    const Span both{std::max(a.span.start, b.span.start), std::min(a.span.end, b.span.end)};
    const Span either{std::min(a.span.start, b.span.start), std::max(a.span.end, b.span.end)};
    if (both.length() < (1 - kApart) * either.length()) return false;
    const Pair pair(waveform_of(samples, crowd, a, both), waveform_of(samples, crowd, b, both));
    const Point p = best_rotation(pair);
    if (!(pair.contrast(p) > pair.contrast({1, 0, 0}) + kLeastGain)) return false;
    const double cosine = std::sqrt((1 + p[0]) / 2);
    const Complex sine = Complex(p[1], -p[2]) / (2 * cosine);
    const Vector first = a.channel;
    a.channel = first * cosine;
    a.channel.add(b.channel, sine);
    b.channel = b.channel * cosine;
    b.channel.add(first, -std::conj(sine));
    a.span = b.span = either;
    return true;
}

}  // namespace

void untangle(const Samples& samples, Crowd& crowd) {
    std::vector<int> last_moved(crowd.size(), 0);
    for (int sweep = 1; sweep <= kSweeps; ++sweep) {
        for (std::size_t i = 0; i < crowd.size(); ++i) {
            for (std::size_t j = i + 1; j < crowd.size(); ++j) {
                if (std::max(last_moved[i], last_moved[j]) < sweep - 1) continue;
                if (untangle_pair(samples, crowd, crowd[i], crowd[j]))
                    last_moved[i] = last_moved[j] = sweep;
            }
        }
    }
}

}  // namespace blindmimo::separation
