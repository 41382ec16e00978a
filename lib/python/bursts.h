// The binding of the separator's burst detector and its beams.
#pragma once

#include <pybind11/pybind11.h>

namespace blindmimo {

void bind_bursts(pybind11::module_& module);

}  // namespace blindmimo
