// The binding of the detector's E-step, for channel models that are fitted in Python.
#pragma once

#include <pybind11/pybind11.h>

namespace blindmimo {

void bind_posterior(pybind11::module_& module);

}  // namespace blindmimo
