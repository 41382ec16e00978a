// NumPy arrays at the border. The library checks what users give it and words the errors; the
// checks here only keep memory safe.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <optional>
#include <vector>

namespace blindmimo {

template <class T>
using Array = pybind11::array_t<T, pybind11::array::c_style>;
template <class T>
using MaybeArray = std::optional<Array<T>>;
using Shape = std::vector<pybind11::ssize_t>;

inline void require(bool holds, const char* otherwise) {
    if (!holds) throw pybind11::value_error(otherwise);
}

inline void require_shape(const pybind11::array& array, const Shape& shape) {
    require(Shape(array.shape(), array.shape() + array.ndim()) == shape,
            "an array has the wrong shape");
}

// A result of that type in blindmimo/native/results.py, which names and describes the fields.
template <class... Fields>
pybind11::tuple named(const char* type, const Fields&... fields) {
    return pybind11::module_::import("blindmimo.native.results").attr(type)(fields...);
}

}  // namespace blindmimo
