// Estimators that several receivers share.
#pragma once

#include <pybind11/pybind11.h>

namespace blindmimo {

void bind_estimators(pybind11::module_& module);

}  // namespace blindmimo
