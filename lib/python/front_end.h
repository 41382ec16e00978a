// The conditioner, the matched filter and the symbol clock, for Python.
#pragma once

#include <pybind11/pybind11.h>

namespace blindmimo {

void bind_front_end(pybind11::module_& module);

}  // namespace blindmimo
