// The bindings of lib/ofdm.
#pragma once

#include <pybind11/pybind11.h>

namespace blindmimo {

void bind_ofdm(pybind11::module_& module);

}  // namespace blindmimo
