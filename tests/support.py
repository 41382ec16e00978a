"""Helpers that several test files share."""

import itertools
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import blindmimo

ROOT = Path(__file__).parent.parent
PAM = ["bpsk", "4pam", "8pam", "16pam", "32pam"]
QAM = ["qpsk", "16qam", "64qam", "256qam"]


def decode_quietly(*args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", blindmimo.MismatchWarning)
        return blindmimo.decode(*args, **kwargs)


def blind_errors(trials, modulation, **options):
    """The result of decoding, and each block's error rate."""
    result = decode_quietly(trials.y, modulation, trials.symbols.shape[1], **options)
    return result, blindmimo.symbol_error_rate(result.symbols, trials.symbols, modulation)


def known_errors(trials, modulation, method="ml"):
    symbols = blindmimo.detect(
        trials.y, trials.channel, modulation, method, noise_var=trials.noise_var
    )
    return blindmimo.symbol_error_rate(symbols, trials.symbols, modulation, forgive=False)


def all_vectors(modulation, n_tx):
    """(n_tx, count) of every symbol vector, and the same as labels."""
    points = blindmimo.constellation(modulation)
    labels = np.array(list(itertools.product(range(len(points)), repeat=n_tx))).T
    return points[labels], labels


def distances(y, channel, vectors):
    """(..., candidates, k) squared distances."""
    return np.sum(np.abs(y[..., None, :] - (channel @ vectors)[..., None]) ** 2, axis=-3)


def run_python(*args, check=True, timeout=200, **options):
    done = subprocess.run(
        [sys.executable, *map(str, args)],
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done
