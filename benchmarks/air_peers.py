"""Other people's blind equalisers, for benchmarks/real_air.py."""

import itertools
import logging
from types import SimpleNamespace
from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr
from gnuradio import filter as gr_filter

import blindmimo

# (taps, step size), of which each draw gets the best.
OPTICOMMPY_SETTINGS = list(itertools.product([15, 41], [2e-3, 8e-3]))
# (timing loop's bandwidth, taps, step size).
GNURADIO_SETTINGS = list(itertools.product([0.002, 0.02], [11, 31], [3e-4, 1e-3, 3e-3]))


def opticommpy(
    matched: np.ndarray, modulation: str, taps: int, step: float, rounds: int = 4
) -> np.ndarray:
    """Its butterfly on whitened samples, two a symbol: CMA, `rounds` times over, and then RDE."""
    from optic.dsp.equalization import mimoAdaptEqualizer

    logging.disable(logging.INFO)
    strengths, directions = np.linalg.eigh(np.cov(matched))
    white = (directions / np.sqrt(strengths)) @ directions.conj().T @ matched
    count, stages = white.shape[1] // 2, 1 + bool(rounds)
    settings = SimpleNamespace(
        nTaps=taps,
        M=len(blindmimo.constellation(modulation)),
        alg=["cma", "rde"][:stages],
        mu=[step, step / 4][:stages],
        L=[count] * stages,
        numIter=max(rounds, 1),
        domain="time",
        prgsBar=False,
    )
    with np.errstate(all="ignore"):
        out = mimoAdaptEqualizer(np.tile(white, stages).T, settings)
    return np.nan_to_num(out[-count:].T)


def opticommpy_with_restarts(matched: np.ndarray, modulation: str, *setting: Any) -> np.ndarray:
    """Both outputs often settle on one transmitter. It then starts again from other mixtures."""
    rng = np.random.default_rng(0)
    for _ in range(4):
        out = opticommpy(matched, modulation, *setting).astype(complex)
        spectra = np.fft.fft(out / (np.linalg.norm(out, axis=1, keepdims=True) + 1e-30))
        if np.abs(np.fft.ifft(spectra[0] * spectra[1].conj())).max() < 0.3:
            break
        matched = np.linalg.qr(rng.normal(size=(2, 4)).view(complex))[0] @ matched
    return out


def with_true_phase(streams: np.ndarray, sent: np.ndarray, modulation: str) -> np.ndarray:
    """Decisions after an ideal carrier recovery: each 200 symbols get their best gain."""
    points, decided = blindmimo.constellation(modulation), []
    padded = np.pad(sent, ((0, 0), (0, streams.shape[1] - sent.shape[1])))
    for stream in streams.clip(-1e3, 1e3):
        match = np.abs(np.fft.ifft(np.fft.fft(stream) * np.fft.fft(padded).conj()))
        source, delay = np.unravel_index(match.argmax(), match.shape)
        z = np.roll(stream, -delay)[: sent.shape[1]].reshape(-1, 200)
        gains = np.mean(z * sent[source].reshape(z.shape).conj(), axis=1, keepdims=True)
        z = (z / (gains + 1e-12)).ravel()
        decided.append(points[np.abs(z[:, None] - points).argmin(axis=1)])
    return np.array(decided)


def gnuradio_chain(samples: np.ndarray, bandwidth: float, taps: int, step: float) -> np.ndarray:
    """Symbol Sync, Linear Equalizer (CMA) and Costas Loop, on one antenna's QPSK."""
    qpsk, arms = digital.constellation_qpsk().base(), 32
    pulse = gr_filter.firdes.root_raised_cosine(arms, arms * 4, 1, 0.35, 11 * 4 * arms)
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(
        blocks.vector_source_c(samples.astype(np.complex64)),
        digital.symbol_sync_cc(
            digital.TED_SIGNAL_TIMES_SLOPE_ML, 4, bandwidth, 1, 1, 0.05, 2, qpsk,
            digital.IR_PFB_MF, arms, pulse,
        ),
        digital.linear_equalizer(taps, 2, digital.adaptive_algorithm_cma(qpsk, step, 1).base()),
        digital.costas_loop_cc(0.01, 4),
        sink,
    )  # fmt: skip
    flowgraph.run()
    out = np.nan_to_num(np.array(sink.data()))
    return ((np.sign(out.real) + 1j * np.sign(out.imag)) / 2**0.5)[None]
