"""Checks of what users pass in. Each error names the argument and the fix."""

import math
import numbers
import os
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

MAX_ANTENNAS = 128
MAX_BLOCK_LEN = 1 << 22


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    # GRC users write 1e6, which Python reads as a float.
    whole = _is_number(value) and abs(value) < math.inf and value % 1 == 0
    if not whole or not low <= value <= high:
        span = f"at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise ValueError(f"{name} must be a whole number, {span}; got {value!r}")
    return int(value)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if not _is_number(value) or not low <= value <= high:
        span = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be a number, {span}; got {value!r}")
    return float(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(options)}")
    return value


def is_complex_type(dtype: str) -> bool:
    return choice("dtype", dtype, ("float", "complex")) == "complex"


def thread_count(threads: int | None) -> int:
    """None stands for every core that this process may use."""
    if threads is not None:
        return whole_number("threads", threads, 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def matrices(name: str, value: ArrayLike, axes: str) -> np.ndarray:
    """`value` as real or complex floats with at least the two trailing `axes`."""
    array = np.asarray(value)
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must hold real or complex numbers, not {array.dtype}")
    if array.ndim < 2:
        raise ValueError(f"{name} must have the shape (..., {axes}); got {array.shape}")
    if array.dtype in (np.float32, np.float64, np.complex64, np.complex128):
        return array
    return array.astype(complex if array.dtype.kind == "c" else float)


def antenna_rows(value: ArrayLike, n_rx: int, is_complex: bool) -> np.ndarray:
    samples = matrices("samples", value, "n_rx, count")
    if samples.shape[:-1] != (n_rx,):
        raise ValueError(f"samples must have the shape ({n_rx}, count); got {samples.shape}")
    if np.iscomplexobj(samples) != is_complex:
        kind, dtype = ("real", "float") if is_complex else ("complex", "complex")
        raise ValueError(f'the samples are {kind}: set dtype="{dtype}"')
    return samples


def noise_variances(noise_var: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """One noise variance for each block, flattened."""
    values = np.asarray(noise_var)
    if values.dtype.kind not in "iuf" or not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError(f"noise_var must be finite and not negative; got {noise_var!r}")
    try:
        return np.broadcast_to(values, shape).astype(float).reshape(-1)
    except ValueError:
        raise ValueError(
            f"noise_var must be one number or one for each block, {shape}; got {values.shape}"
        ) from None
