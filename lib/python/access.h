// The bindings of the random-access receiver's inner loops.
#pragma once

#include <pybind11/pybind11.h>

namespace blindmimo {

void bind_access(pybind11::module_& module);

}  // namespace blindmimo
