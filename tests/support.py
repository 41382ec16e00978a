"""Helpers that several test files share."""

import itertools
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import blindmimo
from blindmimo.modulation import get_modulation

ROOT = Path(__file__).parent.parent
PAM = ["bpsk", "4pam", "8pam", "16pam", "32pam"]
QAM = ["qpsk", "16qam", "64qam", "256qam"]
OTHERS = ["8psk", "16psk", "16apsk", "32apsk", "32qam", "128qam"]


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
    points = [c.points_by_label for c in get_modulation(modulation).for_transmitters(n_tx)]
    labels = np.array(list(itertools.product(*(range(len(each)) for each in points)))).T
    return np.array([each[row] for each, row in zip(points, labels, strict=True)]), labels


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


def run_command(*args, status=0, **options):
    """Runs `blindmimo`, which must end with `status` and never with a traceback."""
    done = run_python("-m", "blindmimo", *args, check=False, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def start_command(*args, **options):
    """Starts `blindmimo` so that it hears Ctrl-C, which a job in the background would ignore."""

    def listen():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    return subprocess.Popen(
        [sys.executable, "-m", "blindmimo", *args], preexec_fn=listen, **options
    )


def noise(shape, seed=0):
    """Complex, of unit variance."""
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0] * 0.5**0.5


def aligned_error_rate(decoded, sent, modulation):
    """With one labelling and one delay for the whole of (n_tx, count) streams."""
    head = decoded[0, 50:550]
    likeness = [
        np.abs(np.correlate(stream[:2000], head)) for stream in np.pad(sent, ((0, 0), (100, 0)))
    ]
    delay = np.max(likeness, axis=0).argmax() - 150
    decoded, sent = decoded[:, max(-delay, 0) :], sent[:, max(delay, 0) :]
    count = min(decoded.shape[1], sent.shape[1])
    assert count > 0.99 * sent.shape[1]
    return blindmimo.symbol_error_rate(decoded[:, :count], sent[:, :count], modulation)


def receive(samples, *args, pieces=1, **options):
    """A Receiver, and the stretches that it makes of all the samples."""
    receiver = blindmimo.Receiver(len(samples), *args, **options)
    stretches = [s for part in np.array_split(samples, pieces, axis=1) for s in receiver.feed(part)]
    return receiver, stretches + receiver.finish()


def symbols_of(stretches):
    return np.concatenate([stretch.symbols for stretch in stretches], axis=1)


def ok_share(stretches):
    return np.concatenate([stretch.result.ok for stretch in stretches]).mean()


def drifting(trials, offsets, phase_noise=0.0, seed=0):
    """The trials' samples, with one frequency and one phase walk running through all blocks."""
    blocks, n_tx, length = trials.symbols.shape
    steps = 2 * np.pi * np.array(offsets)[:, None] + phase_noise * np.random.default_rng(
        seed
    ).normal(size=(n_tx, blocks * length))
    turns = np.exp(1j * np.cumsum(steps, axis=1)).reshape(n_tx, blocks, length).swapaxes(0, 1)
    return trials.y + trials.channel @ (trials.symbols * (turns - 1))
