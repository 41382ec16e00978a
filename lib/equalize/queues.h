// Lines up the equaliser's streams, each of which may have its own clock, and cuts them into
// blocks.
#pragma once

#include "equalize/tracker.h"

namespace blindmimo::equalize {

// The rows of a transmitter's details. Its row of the noise's covariance follows, as (re, im).
enum Detail { kCycles, kState, kNoise };
// The values of kState. A stream that is lost is present, but may have slipped or swapped.
constexpr float kLost = 2, kPresent = 1, kAbsent = 0, kPadding = -1, kNotFound = -2;

constexpr int detail_rows(int transmitters) {
    return kNoise + 2 * transmitters;
}

// A stream goes to the transmitter `row`, less its first `skip` symbols and `cycles` of rotation.
struct Label {
    int row, skip;
    float cycles;
};

// Turns hops into vectors that hold the next symbol of each transmitter.
//
// While the streams are in step, a vector holds one instant and its noise is correlated, so that
// the detector can decide jointly.
class StreamQueues {
public:
    StreamQueues(int transmitters, std::vector<Label> labels);

    int transmitters() const { return transmitters_; }
    int streams() const { return int(labels_.size()); }

    void add(const Hop& hop);
    // Ends each stream where it falls silent after the instant `end`, or else at `latest`.
    void cut_tails(double end, double latest);
    // Each stream's number of symbols before the instant `until`.
    std::vector<int> lengths(double until) const;
    // Removes `count` vectors. A stream with fewer symbols before `until` is padded. The arrays
    // are (transmitters, count), (count) and (transmitters, detail_rows, count).
    void take(double until, int count, Sample* values, double* instants, float* details);

private:
    struct Queue {
        std::vector<Sample> values;
        std::vector<double> instants;
        std::vector<float> cycles, states;
        // The noise holds for a whole hop, so it is kept once for each.
        struct Run {
            std::ptrdiff_t end;  // of its symbols
            std::array<float, 2 * kMaxStreams> noise;
        };
        std::vector<Run> runs;

        // Keeps the symbols from `first` to `end`.
        void keep(std::size_t first, std::size_t end);
    };

    int transmitters_;
    std::vector<Label> labels_;
    std::vector<Queue> queues_;
};

// One block of what `take` gave. Rows are `stride` apart.
struct QueuedBlock {
    const Sample* values;
    const float* details;
    std::ptrdiff_t stride;
    int length;
};

// The same as samples of a flat channel: samples = channel (symbols exp(j phase)) + white noise.
struct FlatBlock {
    Sample* samples;                // (transmitters, length)
    std::complex<double>* channel;  // (transmitters, transmitters)
    double* phase;                  // (transmitters, length) radians, from 0
    bool* present;                  // (transmitters, length)
    bool* lost;                     // (transmitters), anywhere in the block
};

// Returns whether a stream has a hole or is largely absent. It may begin or end.
bool flatten(const QueuedBlock& block, const std::vector<Points>& points, const FlatBlock& out);

}  // namespace blindmimo::equalize
