// The next burst of a sender that has been heard before, which needs no blind search.
#pragma once

#include "access/acquisition.h"

namespace blindmimo::random_access {

// As its last burst was received.
struct KnownSender {
    Vector signature;  // up to a phase
    double cfo;        // cycles a symbol
    bool swapped;      // I and Q
};

struct Sighting {
    double time;  // of the marker's first symbol
    int sender;
};

// The `most` clearest markers that begin from the symbol `first` to before `end`, the clearest
// first. Each of `senders` is listened for through its own beam. `worst_miss` bounds the
// squared error, as a share of the marker's energy.
std::vector<Sighting> find_markers(const Window& window, int first, int end,
                                   const std::vector<KnownSender>& senders, const ArrayXcf& marker,
                                   float worst_miss, int most);

// The block whose marker begins at `time`.
Candidate recognise(const std::shared_ptr<const Window>& window, double time,
                    const KnownSender& sender, const Format& format);

}  // namespace blindmimo::random_access
