// Sets a sphere decoder up for one vector of samples after another.
#pragma once

#include "detect/detector.h"
#include "detect/qam_pair.h"
#include "simd/row_ops.h"

namespace blindmimo {

// A static channel is decomposed once. So is one whose complex streams only rotate, as that just
// rotates the triangle's entries. Any other is decomposed again in every lane.
class LaneChannel {
public:
    // The tree leaves out the transmitter `except`.
    LaneChannel(const Detector& detector, const Channel& channel, double noise_var, int except = -1)
        : detector_(detector),
          model_(detector.model_),
          channel_(channel),
          variation_(channel.model()),
          matrix_(channel.white_matrix()),
          rows_(matrix_.rows()),
          tree(plant(noise_var, except)),
          search(tree, model_),
          prior_scale_(2 * noise_var) {
        if (is_projected_) {
            const Mat& basis = tree.basis;
            prepared_ = transform(channel.coloured() ? product(basis, channel.whitener) : basis,
                                  detector.samples_);
        } else if (channel.coloured()) {
            prepared_ = transform(channel.whitener, detector.samples_);
        }
        if (detector.priors_) search.priors = priors_;
    }

    // Takes up the vector that begins at `at`, and makes the search's target. Begin with 0. Returns
    // the energy that no symbol reaches.
    template <class Size>
    [[gnu::always_inline]] Floats aim_at(int at, Size depth, Floats* target) {
        if (!is_projected_) {
            Floats samples[kMaxSources];
            move_to(at, samples);
            const Floats outside = aim(samples);
            for (int d = 0; d < depth; ++d) target[d] = samples[d];
            return outside;
        }
        load_vector(at, depth, target);
        if (variation_.phasors.rows()) derotate(depth, target);
        if (!ridge_) return Floats{};
        Floats outside = splat(-ridge_ * depth);
        for (int d = 0; d < depth; ++d) outside -= target[d] * target[d];
        for (int r = 0; r < rows_; ++r) {
            const Floats sample = load(detector_.samples_[r] + at);
            outside += sample * sample;
        }
        return outside;
    }

    // The same in two steps, for a tree that leaves a transmitter out: this loads the samples,
    void move_to(int at, Floats* samples) {
        load_vector(at, rows_, samples);
        if (at == 0 || variation_.varies()) decompose();
    }

    // and this makes the target of them, in place.
    Floats aim(Floats* samples) const {
        Floats rest[kMaxSources];
        for (int r = 0; r < rows_; ++r) rest[r] = samples[r];
        for (int d = tree.depth - 1; d >= 0; --d) samples[d] = remove(d, rest);
        return inner(rest, rest);
    }

    Complexes phasor(int transmitter) const {
        const Samples& rows = variation_.phasors;
        return {load(rows[2 * transmitter] + at_), load(rows[2 * transmitter + 1] + at_)};
    }

    // Whitened.
    void column(int source, Floats* out) const {
        unrotated_column(source, out);
        if (!variation_.phasors.rows()) return;
        Floats partner[kMaxSources];
        unrotated_column(source ^ 1, partner);
        const Complexes z = source % 2 ? conj(phasor(source / 2)) : phasor(source / 2);
        for (int r = 0; r < rows_; ++r) out[r] = z.re * out[r] + z.im * partner[r];
    }

private:
    Triangle<Mat> plant(double noise_var, int except) {
        // Variation changes the strengths little, so one order serves every lane.
        const bool by_points = detector_.priors_ || !model_.all_grids(),
                   varies = variation_.varies();
        Triangle<Mat> plain =
            triangulate(matrix_, model_, by_points, except, varies || QamPair::suits(model_));
        const bool is_whole = plain.depth == model_.sources();
        is_projected_ = rows_ <= plain.depth && except < 0 && !variation_.deviation.rows() &&
                        (is_whole || !varies);
        if (!is_projected_ || !is_whole || by_points || model_.levels() != 2 ||
            plain.depth <= kUnrolledHeight || channel_.coloured()) {
            return plain;
        }
        // Every path of signs has the same |x|, so a ridge changes no answer. On an ill-conditioned
        // channel it makes the first decisions far safer, and the search far shorter.
        constexpr double kUsualNoise = 0.005, kLeastRidge = 1e-4;  // of a column's power
        const double power = matrix_.squaredNorm() / plain.depth;
        const double ridge = noise_var > 0 ? noise_var : kUsualNoise * power;
        const double weakest = plain.lower.diagonal().minCoeff();
        if (!(ridge > kLeastRidge * power && weakest * weakest < 8 * ridge)) return plain;
        ridge_ = ridge;
        return triangulate_with_ridge(matrix_, model_, ridge_, varies);
    }

    template <class Size>
    [[gnu::always_inline]] void load_vector(int at, Size rows, Floats* samples) {
        at_ = at;
        const Samples& from = prepared_.rows() ? prepared_ : detector_.samples_;
        for (int r = 0; r < rows; ++r) samples[r] = load(from[r] + at);
        if (from.count() - at < kLanes<float>) {
            // Padding copies a real sample, as zeros are the hardest to decide.
            const auto live = lane_index<float>() < float(from.count() - at);
            for (int r = 0; r < rows; ++r) samples[r] = live ? samples[r] : splat(from[r][at]);
        }
        if (detector_.priors_) load_priors();
    }

    // Takes each stream's phase out of its rows, which leaves only differences in the triangle.
    template <class Size>
    [[gnu::always_inline]] void derotate(Size depth, Floats* target) {
        for (int i = 0; i < depth; i += 2) {
            const Complexes back = conj(phasor(tree.source[i] / 2));
            const Complexes row = Complexes{target[i], target[i + 1]} * back;
            target[i] = row.re, target[i + 1] = row.im;
            for (int j = 0; j < i; j += 2) {
                const Complexes still{splat(float(tree.lower(i, j))),
                                      splat(float(tree.lower(i + 1, j)))};
                const Complexes entry = still * back * phasor(tree.source[j] / 2);
                search.set_lower(i, j, entry.re), search.set_lower(i, j + 1, -entry.im);
                search.set_lower(i + 1, j, entry.im), search.set_lower(i + 1, j + 1, entry.re);
            }
        }
    }

    void unrotated_column(int source, Floats* out) const {
        for (int r = 0; r < rows_; ++r) out[r] = splat(float(matrix_(r, source)));
        for (int r = 0; r < rows_ && variation_.deviation.rows(); ++r) {
            const Floats entry = load(variation_.deviation[r * model_.sources() + source] + at_);
            if (!channel_.coloured()) out[r] += entry;
            for (int i = 0; i < channel_.whitener.rows(); ++i)
                out[i] += float(channel_.whitener(i, r)) * entry;
        }
    }

    void decompose() {
        for (int d = 0; d < tree.depth; ++d) column(tree.source[d], basis_[d]);
        for (int d = tree.depth - 1; d >= 0; --d) {
            const Floats length = square_root(inner(basis_[d], basis_[d]) + 1e-24f);
            const Floats gain = 1.f / length;
            search.set_lower(d, d, length);
            for (int r = 0; r < rows_; ++r) basis_[d][r] *= gain;
            for (int i = 0; i < d; ++i) search.set_lower(d, i, remove(d, basis_[i]));
        }
    }

    void load_priors() {
        const int count = detector_.samples_.count(), stride = model_.bits();
        const Ints sample = min(lane_index<std::int32_t>(), splat(count - 1 - at_));
        for (int i = 0; i < model_.transmitters; ++i) {
            const float* const first =
                detector_.priors_ + (std::ptrdiff_t(i) * count + at_) * stride;
            for (int b = 0, bits = model_[i].bits(); b < bits; ++b)
                priors_[i][b] = look_up(first + bits - 1 - b, sample, stride) * prior_scale_;
        }
    }

    Floats inner(const Floats* a, const Floats* b) const {
        Floats total{};
        for (int r = 0; r < rows_; ++r) total += a[r] * b[r];
        return total;
    }

    // Takes from `v` its part along a basis vector, and returns the size of that part.
    Floats remove(int depth, Floats* v) const {
        const Floats along = inner(basis_[depth], v);
        for (int r = 0; r < rows_; ++r) v[r] -= along * basis_[depth][r];
        return along;
    }

    const Detector& detector_;
    const Model& model_;
    const Channel& channel_;
    const ChannelModel& variation_;
    Mat matrix_;
    int rows_, at_ = 0;
    bool is_projected_;  // whether `prepared_` holds the targets themselves
    float ridge_ = 0;

public:
    const Triangle<Mat> tree;
    SphereDecoder<float> search;

private:
    float prior_scale_;
    Samples prepared_;
    Floats basis_[kMaxSources][kMaxSources], priors_[kMaxSources][kMaxBits];
};

}  // namespace blindmimo
