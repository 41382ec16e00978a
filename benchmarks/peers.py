"""Other people's receivers, on our blocks."""

import ctypes
import subprocess
import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from blindmimo.model import Model, stack_parts
from blindmimo.modulation import get_modulation


def _model(trials: Any, modulation: str) -> Model:
    return Model(get_modulation(modulation), *trials.channel.shape[1:], np.iscomplexobj(trials.y))


def fast_ica(trials: Any, modulation: str, blocks: int) -> np.ndarray:
    """Real sources of unit power, in any order: FastICA does not know I from Q."""
    model = _model(trials, modulation)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica = FastICA(model.sources, whiten="unit-variance", random_state=0)
        return np.array([ica.fit_transform(y.T).T for y in model.real_samples(trials.y[:blocks])])


def pair_with_truth(sources: np.ndarray, trials: Any, modulation: str) -> np.ndarray:
    """Symbols from `fast_ica`'s sources, ordered by what was sent. This is not timed."""
    grid = get_modulation(modulation)
    sent = trials.symbols[: len(sources)]
    sent = stack_parts(sent) if grid.is_complex else sent
    for found, truth in zip(sources, sent, strict=True):
        overlap = truth @ found.T
        pairs = linear_sum_assignment(np.abs(overlap), maximize=True)
        found[:] = found[pairs[1]] * np.sign(overlap[pairs])[:, None]
    return (sources[:, ::2] + 1j * sources[:, 1::2]) / np.sqrt(2) if grid.is_complex else sources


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


def itpp_bits(trials: Any, modulation: str, blocks: int, sphere: bool) -> np.ndarray:
    """Soft bits as `blindmimo.soft_bits` lays them out."""
    model, length = _model(trials, modulation), trials.y.shape[2]
    grid = model.modulation
    channels = model.real_channel(trials.channel[:blocks]) / grid.half_step / np.sqrt(grid.axes)
    bits = np.empty((blocks, length, model.n_tx, grid.bits))
    for y, channel, out in zip(model.real_samples(trials.y[:blocks]), channels, bits, strict=True):
        _itpp()(
            y,
            channel,
            *channel.shape,
            length,
            grid.levels,
            trials.noise_var / model.parts,
            sphere,
            out,
        )
    return bits.swapaxes(1, 2).reshape(blocks, model.n_tx, -1)
