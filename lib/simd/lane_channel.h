// The triangular form of a channel that differs from lane to lane, as it does under drift.
#pragma once

#include "rows.h"
#include "simd/tree_search.h"
#include "triangle.h"

namespace blindmimo {

using LaneSearch = TreeSearch<float, Floats>;

class LaneChannel {
public:
    // `turns` comes from `phasors`, or is null. The tree leaves out the transmitter `except`.
    LaneChannel(const Mat& channel, const Samples* turns, const Model& model, int except = -1)
        : channel_(channel), turns_(turns), model_(model), size_(channel.rows()) {
        // Turning changes the strengths little, so one order serves every lane.
        const auto order = triangulate(channel).order;
        for (int i = 0; i < model.sources; ++i) {
            const bool sent = !model.in_phase_only || order[i] % 2 == 0;
            if (sent && order[i] / model.width() != except) source_[depth_++] = order[i];
        }
    }

    int rows() const { return depth_; }
    int source_at(int depth) const { return source_[depth]; }
    Floats operator()(int i, int j) const { return lower_[i][j]; }

    // Takes up the vector of samples that begins at `at`. Begin with 0.
    void move_to(int at) {
        at_ = at;
        if (at > 0 && !turns_) return;
        for (int d = 0; d < depth_; ++d) column(source_[d], basis_[d]);
        for (int d = depth_ - 1; d >= 0; --d) {
            lower_[d][d] = square_root(inner(basis_[d], basis_[d]) + 1e-24f);
            const Floats gain = 1.f / lower_[d][d];
            for (int r = 0; r < size_; ++r) basis_[d][r] *= gain;
            for (int i = 0; i < d; ++i) lower_[d][i] = remove(d, basis_[i]);
        }
    }

    void column(int source, Floats* out) const {
        for (int r = 0; r < size_; ++r) out[r] = splat(float(channel_(r, source)));
        if (!turns_) return;
        const Floats cos = cosine(source), sin = source % 2 ? -sine(source) : sine(source);
        for (int r = 0; r < size_; ++r)
            out[r] = cos * out[r] + sin * float(channel_(r, source ^ 1));
    }

    // Fills `target` for the tree search, and returns the squared distance that no symbol reaches.
    Floats aim(const Floats* samples, Floats* target) const {
        Floats rest[kMaxSources];
        for (int r = 0; r < size_; ++r) rest[r] = samples[r];
        for (int d = depth_ - 1; d >= 0; --d) target[d] = remove(d, rest);
        return inner(rest, rest);
    }

    // The levels on a path through the tree, turned; source j goes to out[place[j]].
    void turn_symbols(const Floats* path, const int* place, Floats* out) const {
        for (int j = 0; j < model_.sources; ++j) out[j] = Floats{};
        for (int d = 0; d < depth_; ++d) {
            const int j = source_[d];
            out[place[j]] += cosine(j) * path[d];
            out[place[j ^ 1]] += (j % 2 ? -sine(j) : sine(j)) * path[d];
        }
    }

private:
    Floats cosine(int source) const { return load((*turns_)[source & ~1] + at_); }
    Floats sine(int source) const { return load((*turns_)[source | 1] + at_); }

    Floats inner(const Floats* a, const Floats* b) const {
        Floats total{};
        for (int r = 0; r < size_; ++r) total += a[r] * b[r];
        return total;
    }

    // Takes from `v` its part along a basis vector, and returns the size of that part.
    Floats remove(int depth, Floats* v) const {
        const Floats along = inner(basis_[depth], v);
        for (int r = 0; r < size_; ++r) v[r] -= along * basis_[depth][r];
        return along;
    }

    Mat channel_;
    const Samples* turns_;
    Model model_;
    int size_, depth_ = 0, at_ = 0;
    int source_[kMaxSources];
    Floats basis_[kMaxSources][kMaxSources], lower_[kMaxSources][kMaxSources];
};

// The vector of samples at `at`. Padding copies a real sample, as zeros are the hardest to decide.
inline void load_samples(const Samples& samples, int at, Floats* out) {
    const auto live = lane_index<float>() < float(samples.count() - at);
    for (int j = 0; j < samples.rows(); ++j) {
        out[j] = live ? load(samples[j] + at) : splat(samples[j][at]);
    }
}

}  // namespace blindmimo
