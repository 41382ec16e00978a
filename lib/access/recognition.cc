#include "access/recognition.h"

#include <algorithm>

#include "access/combiner.h"

namespace blindmimo::random_access {
namespace {

constexpr int kPiece = 100;  // symbols with one beam; with fewer it would null some of the sender

ArrayXcf as_received(const ArrayXcf& marker, const KnownSender& sender) {
    return sender.swapped ? marker.conjugate().eval() : marker;
}

}  // namespace

std::vector<Sighting> find_markers(const Window& window, int first, int end,
                                   const std::vector<KnownSender>& senders, const ArrayXcf& marker,
                                   float worst_miss, int most) {
    // One more sample on each side shows whether those at the ends are the best.
    const int phases = window.phases, size = int(marker.size()), low = first * phases - 1;
    const int places = (end - first) * phases + 2, count = places + (size - 1) * phases;
    const RowList rows = rows_from(window.samples, low);
    // It reaches into the bursts that begin last, or the other senders' beams would not null them.
    const int reach = std::min(count + kPiece / 2 * phases, int(window.samples.cols()) - low);
    const Matrix covariance = gram_of(rows, reach) / (double(reach) * marker.abs2().mean());
    const float worst = worst_miss * marker.abs2().sum();
    ArrayXf misses(places);
    std::vector<std::pair<float, Sighting>> found;
    for (int index = 0; index < int(senders.size()); ++index) {
        const KnownSender& sender = senders[index];
        const ArrayXcf beam = mvdr(covariance, sender.signature, kLoading).cast<Sample>();
        ArrayXcf expected = as_received(marker, sender);
        const ArrayXd cycles = sender.cfo * counting(0, size);
        rotate_by_cycles(expected.data(), cycles.data(), 1, size);
        // The level counts too, or what the beam lets through of another's marker would pass.
        marker_misses(mixture(beam, rows, count).data(), expected.data(), size, phases, places,
                      misses.data());
        for (int t = 1; t + 1 < places; ++t) {
            const float before = misses[t - 1], miss = misses[t], after = misses[t + 1];
            if (!(miss < worst && miss < before && miss <= after)) continue;
            const double vertex = phases > 1 ? (before - after) / (before + after - 2 * miss) : 0;
            found.push_back({miss, {(low + t + vertex / 2) / phases, index}});
        }
    }
    std::stable_sort(found.begin(), found.end(),
                     [](const auto& a, const auto& b) { return a.first < b.first; });
    std::vector<Sighting> clearest;
    for (int i = 0; i < std::min(most, int(found.size())); ++i) clearest.push_back(found[i].second);
    return clearest;
}

Candidate recognise(const std::shared_ptr<const Window>& window, double time,
                    const KnownSender& sender, const Format& format) {
    const Constellation& c = format.constellation;
    std::vector<int> edges;
    for (int at = kPiece; at + kPiece <= format.block_len; at += kPiece)
        edges.push_back(int(time) + at);
    Stream block = empty_stream(window, edges, c);
    block.times = counting(time, format.block_len);
    follow(block, {time, sender.cfo, 0, sender.signature, 0}, c);
    follow_carrier(block, c);
    const ArrayXcf marker = as_received(format.marker, sender);
    const double radians = std::arg((block.z.head(marker.size()) * marker.conjugate()).sum());
    const double rotation = std::round(radians / (2 * M_PI) * c.symmetry) / c.symmetry;
    block.derotate(ArrayXd::Constant(block.size(), rotation));
    if (sender.swapped) block.points = block.points.conjugate();
    return {std::move(block), sender.swapped, true};
}

}  // namespace blindmimo::random_access
