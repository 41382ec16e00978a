// The conditioner, the matched filter, the symbol clock and the step finder, for Python.
#pragma once

#include <pybind11/pybind11.h>

namespace blindmimo {

void bind_front_end(pybind11::module_& module);

}  // namespace blindmimo
