#include "equalize/openings.h"

#include <array>
#include <cmath>

namespace blindmimo::equalize {
namespace {

// Symbols from where a stream seems to begin, the likeliest first.
constexpr std::array kNear{0, 1, -1, 2, -2};
// Mean squared distances: within which two matches are alike, and of a marker at 5 dB.
constexpr float kTolerance = 0.1f, kFarthest = 0.3f;

Sample symbol(const Symbols& stream, int place) {
    return place >= 0 && place < int(stream.size()) ? stream[place] : 0;
}

// From the nearest of the marker's rows, at its best phase.
float distance(const Symbols& stream, int place, const std::vector<Symbols>& marker) {
    float least = INFINITY;
    for (const Symbols& word : marker) {
        Sample match;
        float powers = 0;
        for (int t = 0; t < int(word.size()); ++t) {
            match += std::conj(word[t]) * symbol(stream, place + t);
            powers += std::norm(word[t]) + std::norm(symbol(stream, place + t));
        }
        least = std::min(least, (powers - 2 * std::abs(match)) / float(word.size()));
    }
    return least;
}

}  // namespace

std::vector<int> first_symbols(const std::vector<Symbols>& streams, int lead, int error,
                               int latest) {
    std::vector<int> firsts;
    const int never = lead + latest;
    for (const Symbols& stream : streams) {
        int off = std::min(lead + error, int(stream.size())) - 1;
        while (off >= 0 && stream[off] != 0.f) --off;
        int on = off < 0 ? lead : off + 1;
        while (off >= 0 && on < never && symbol(stream, on) == 0.f) ++on;
        firsts.push_back(on);
    }
    const int earliest = *std::min_element(firsts.begin(), firsts.end());
    std::replace(firsts.begin(), firsts.end(), never, earliest < never ? earliest : lead);
    return firsts;
}

std::optional<std::vector<int>> opening_markers(const std::vector<Symbols>& streams,
                                                const std::vector<Symbols>& marker,
                                                const std::vector<int>& firsts) {
    std::vector<int> places;
    for (std::size_t k = 0; k < streams.size(); ++k) {
        std::array<float, kNear.size()> distances;
        for (std::size_t i = 0; i < kNear.size(); ++i)
            distances[i] = distance(streams[k], firsts[k] + kNear[i], marker);
        const float most =
            std::min(*std::min_element(distances.begin(), distances.end()) + kTolerance, kFarthest);
        const auto fit = std::find_if(distances.begin(), distances.end(),
                                      [=](float each) { return each < most; });
        if (fit == distances.end()) return {};
        places.push_back(firsts[k] + kNear[fit - distances.begin()]);
    }
    return places;
}

}  // namespace blindmimo::equalize
