// The channels and phases that refinement under drift starts from.
//
// A grid looks the same after a quarter turn (PAM: a half turn), so the fourth (second) power of
// a stream has a spectral line, at four (two) times its offset.
#pragma once

#include <vector>

#include "drift/phase_track.h"
#include "drift/separation.h"
#include "scene.h"

namespace blindmimo {

// How the phase may wander from a straight line.
enum class Wander { none, slowly, quickly };

struct Guess {
    Mat channel;  // at the middle of the block
    std::vector<PhaseTrack> tracks;
};

// Each value to the power `order`, 2 or 4.
Eigen::VectorXcd raised(const Eigen::VectorXcd& stream, int order);

void turn_transmitter(Mat& channel, int transmitter, double angle);

class DriftStarts {
public:
    explicit DriftStarts(const Scene& scene);

    // Separates the streams, then finds each one's line.
    Guess from_separation(Wander wander);

    // Finds lines in mixtures, and a column of the channel from each. This needs distinct offsets
    // but no separation, which drowns in noise on an ill-conditioned channel.
    Guess from_lines(const Mat& rotation);

    // Gives one transmitter of `guess` the phase of `stream`, an estimate of what it sent.
    void tune(Guess& guess, int transmitter, const Eigen::VectorXcd& stream, Wander wander);

    // The offset that the transmitters would have if they shared one.
    double common_rate();
    // The samples with that rate taken out, as the rows of a Block.
    std::vector<double> steadied(double rate) const;

    // Whether any line so far was stronger than noise makes them.
    bool saw_a_line() const { return saw_a_line_; }

private:
    Eigen::ArrayXd lines(const Eigen::VectorXcd& stream);
    const Streams& separated();

    const Scene& scene_;
    int count_, n_, order_;
    double moment_;  // the mean of a symbol to the power `order_`
    Streams samples_, separated_;
    bool saw_a_line_ = false;
};

}  // namespace blindmimo
