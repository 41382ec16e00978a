#pragma once

#include <pybind11/pybind11.h>

namespace blindmimo {

void bind_spectra(pybind11::module_& module);

}  // namespace blindmimo
