// The conditioner, the matched filter, the symbol clock and the step finder, for Python.
#pragma once

#include "python/arrays.h"
#include "sync/matched_filter.h"

namespace blindmimo {

void bind_front_end(pybind11::module_& module);

// (antennas, count), with no copy of a slice. Real samples are converted.
using AntennaRows = pybind11::array_t<std::complex<float>, pybind11::array::forcecast>;
using PieceList = std::vector<std::pair<std::int64_t, AntennaRows>>;  // each with its start

// The result points into `pieces`, in which it replaces rows that are not contiguous.
Pieces as_pieces(PieceList& pieces, int antennas);
FilterBank as_bank(const Array<float>& rows);

}  // namespace blindmimo
