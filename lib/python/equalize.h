// The bindings of the equaliser's kernels, and NumPy arrays as its types.
#pragma once

#include <pybind11/complex.h>

#include "equalize/signal.h"
#include "python/arrays.h"

namespace blindmimo {

// The steps of acquisition, which Python joins.
void bind_acquisition(pybind11::module_& module);
// The tracker and its queues. It needs the types that `bind_acquisition` binds.
void bind_tracking(pybind11::module_& module);
// The equaliser of the link's shortcut. It, too, needs those types.
void bind_linear(pybind11::module_& module);

// Any array of numbers is taken, and converted if need be.
template <class T>
using Converted = pybind11::array_t<T, pybind11::array::c_style | pybind11::array::forcecast>;

// From (outputs, inputs, length).
equalize::Taps as_taps(const Converted<equalize::Sample>& array);

// A receiver is deep-copied, with the objects that it keeps.
template <class T>
pybind11::class_<T> copyable_class(pybind11::module_& module, const char* name) {
    pybind11::class_<T> bound(module, name, pybind11::module_local());
    bound.def("__deepcopy__", [](const T& self, const pybind11::dict&) { return self; });
    return bound;
}

}  // namespace blindmimo
