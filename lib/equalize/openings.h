// Where each of the equaliser's streams begins. Streams are derotated, and zero where absent.
#pragma once

#include <optional>

#include "equalize/signal.h"

namespace blindmimo::equalize {

using Symbols = std::vector<Sample>;

// For a burst that begins at `lead`, give or take `error`. A stream may begin up to `latest` after
// that; one that does not is put with the earliest.
std::vector<int> first_symbols(const std::vector<Symbols>& streams, int lead, int error,
                               int latest);

// Where each stream's marker is, if all open with one at about their first symbols. In a burst of
// a block or two, data may look like the marker as well. It has a row for each transmitter.
std::optional<std::vector<int>> opening_markers(const std::vector<Symbols>& streams,
                                                const std::vector<Symbols>& marker,
                                                const std::vector<int>& firsts);

}  // namespace blindmimo::equalize
