"""IT++'s known-channel detectors, on our blocks."""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import blindmimo


@cache
def _itpp() -> Any:
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("itpp_peer.cc"), f"{folder}/peer.so"
        subprocess.run(
            ["c++", "-O2", "-shared", "-fPIC", source, "-litpp", "-o", library], check=True
        )
        detect = ctypes.CDLL(library).detect
    array = np.ctypeslib.ndpointer(float, flags="C")
    detect.argtypes = [array, array, *[ctypes.c_int] * 4, ctypes.c_double, ctypes.c_bool, array]
    return detect


def _real_rows(values: np.ndarray) -> np.ndarray:
    """(blocks, n, k) complex values as (blocks, 2n, k), with each I above its Q."""
    return np.stack([values.real, values.imag], axis=2).reshape(len(values), -1, values.shape[2])


def itpp_llrs(trials: Any, modulation: str, blocks: int, sphere: bool) -> np.ndarray:
    """LLRs as `blindmimo.soft_bits` lays them out, for real PAM or square QAM."""
    y, channels, noise_var = trials.y[:blocks], trials.channel[:blocks], trials.noise_var
    points, (_, n_tx, length) = blindmimo.constellation(modulation), trials.symbols.shape
    levels = len(points)
    if np.iscomplexobj(points):  # as two PAMs of unit power
        columns = np.stack([channels, 1j * channels], axis=-1).reshape(blocks, -1, 2 * n_tx)
        y, channels = _real_rows(y), _real_rows(columns) / np.sqrt(2)
        levels, noise_var = round(levels**0.5), noise_var / 2
    llrs = np.empty((blocks, length, n_tx, int(np.log2(len(points)))))
    for samples, channel, out in zip(y, channels, llrs, strict=True):
        samples, channel = np.ascontiguousarray(samples), np.ascontiguousarray(channel)
        _itpp()(samples, channel, *channel.shape, length, levels, noise_var, sphere, out)
    return llrs.swapaxes(1, 2).reshape(blocks, n_tx, -1)


def itpp_symbols(trials: Any, modulation: str, blocks: int, sphere: bool) -> np.ndarray:
    points = blindmimo.constellation(modulation)
    weights = 1 << np.arange(int(np.log2(len(points))))[::-1]
    bits = itpp_llrs(trials, modulation, blocks, sphere) > 0
    return points[bits.reshape(*bits.shape[:2], -1, len(weights)) @ weights]
