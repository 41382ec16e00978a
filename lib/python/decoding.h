// The bindings of constellations, blind decoding and detection.
#pragma once

#include <pybind11/pybind11.h>

namespace blindmimo {

void bind_model(pybind11::module_& module);
void bind_decoding(pybind11::module_& module);

}  // namespace blindmimo
