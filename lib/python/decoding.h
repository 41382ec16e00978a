// The bindings of blind decoding and of detection.
#pragma once

#include <pybind11/pybind11.h>

namespace blindmimo {

void bind_decoding(pybind11::module_& module);

}  // namespace blindmimo
