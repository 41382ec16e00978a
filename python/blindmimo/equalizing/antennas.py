"""Finds a receive channel that lags, has I and Q swapped, or is on another frequency."""

import numpy as np
import scipy.fft

from ..frontend.history import AntennaFault
from ..frontend.pulse import Pulse
from ..frontend.survey import baseband
from ..frontend.vectors import power
from ..model import DEAD_BELOW
from .fir import impulse_responses

LONGEST_LAG = 256  # symbols
ECHO_REACH = 3  # symbols; the equaliser takes smaller lags in its stride
SIGNIFICANT = 40  # times the mean that chance gives
ONE_PATH = 0.98  # of a response's energy


def _significance(products: np.ndarray) -> np.ndarray:
    """(antennas, places) correlations, as one score for each place."""
    scores = power(products)
    return (scores / (1.44 * np.median(scores, axis=1, keepdims=True) + 1e-30)).sum(axis=0)


def _lag_scores(row: np.ndarray, others: np.ndarray, lags: np.ndarray) -> np.ndarray:
    size = scipy.fft.next_fast_len(len(row) + lags.max())
    row, others = row - row.mean(), others - others.mean(axis=1, keepdims=True)
    spectra = scipy.fft.fft(row, size) * scipy.fft.fft(others, size).conj()
    return _significance(scipy.fft.ifft(spectra)[:, lags])


def _compare(versions: np.ndarray, others: np.ndarray, looks: float) -> tuple[int, bool, float]:
    """The lag, swap and CFO that make an antenna, plain or conjugated, most like `others`."""
    half_span = int(min(LONGEST_LAG * looks, others.shape[1] / 3))
    lags = np.arange(-half_span, half_span + 1)
    near, least = np.abs(lags) <= ECHO_REACH * looks, SIGNIFICANT + 3 * len(others)
    # The mixtures at two antennas can be uncorrelated, but then their squares are not.
    for order in (1, 2):
        plain, swapped = (_lag_scores(row**order, others**order, lags) for row in versions)
        swap = bool(swapped.max() > max(3 * plain.max(), least))
        scores = swapped if swap else plain
        if scores.max() > least:
            far = scores.max() > 2 * scores[near].max()
            return int(lags[scores.argmax()]) * far, swap, 0.0
        if order == 1:
            size = scipy.fft.next_fast_len(8 * others.shape[1])
            band = np.arange(-int(size / looks / 2), int(size / looks / 2))
            beats = _significance(scipy.fft.fft(versions[0] * others.conj(), size)[:, band])
            if beats.max() > 2 * least:
                return 0, False, float(band[beats.argmax()] / size)
    return 0, False, 0.0


def find_faults(samples: np.ndarray, sps: float, centre: float) -> tuple[AntennaFault, ...]:
    """What would make the antennas agree. These are guesses until decoding bears them out."""
    if len(samples) == 1:
        return (AntennaFault(),)
    plain, spacing = baseband(samples, sps, centre)
    mirrored = baseband(samples.conj(), sps, centre)[0] if np.iscomplexobj(samples) else 0 * plain
    strengths, time = power(plain).mean(axis=1), np.arange(plain.shape[1])
    first = int(np.argmax(strengths > strengths.max() / 10))
    found, aligned = {first: (0, False, 0.0)}, [plain[first]]
    for antenna in (antenna for antenna in range(len(samples)) if antenna != first):
        versions = np.array([plain[antenna], mirrored[antenna]])
        found[antenna] = lag, swap, cfo = _compare(versions, np.array(aligned[:4]), sps / spacing)
        aligned.append(np.roll(versions[int(swap)], -lag) * np.exp(-2j * np.pi * cfo * time))
    lags, swaps, cfos = np.array([found[antenna] for antenna in range(len(samples))]).T
    if 2 * swaps.sum() > len(swaps) and not cfos.any() and abs(centre) * sps < 0.05:
        swaps = 1 - swaps  # the fault is more likely with the few
    lags = np.round((lags - lags.min()) * spacing)
    return tuple(
        AntennaFault(int(lag), bool(swap), cfo / spacing)
        for lag, swap, cfo in zip(lags, swaps, cfos, strict=True)
    )


def _path_lags(taps: np.ndarray, pulse: Pulse) -> np.ndarray | None:
    """Each antenna's delay in samples, if one path for each transmitter explains the taps."""
    phases = 1 if pulse.sps == 1 else 2
    responses = impulse_responses(taps, phases)
    size, fine = 4 * responses.shape[2], 1 if phases == 1 else 32
    frequencies = np.fft.fftfreq(size, 1 / phases)
    shape = pulse.spectrum(frequencies) if phases == 2 else np.ones(size)
    spectra = np.zeros((*responses.shape[:2], size * fine), complex)
    spectra[..., np.rint(frequencies * size / phases).astype(int)] = (
        np.fft.fft(responses, size) * shape
    )
    fits = power(np.fft.ifft(spectra) * fine) * size / np.sum(shape**2)
    energy = power(responses).sum(axis=2)
    if fits.max(axis=2).sum() < ONE_PATH * energy.sum():
        return None
    delays = fits.argmax(axis=2) / (fine * phases)
    # Delays are those of the antennas plus those of the transmitters, or else they are echoes.
    lags, skews = np.zeros(len(delays)), np.average(delays, axis=0, weights=energy + 1e-30)
    for _ in range(20):
        lags = np.average(delays - skews, axis=1, weights=energy + 1e-30)
        skews = np.average(delays - lags[:, None], axis=0, weights=energy + 1e-30)
    if np.average((delays - lags[:, None] - skews) ** 2, weights=energy) > 0.03**2:
        return None
    alive = energy.sum(axis=1) > energy.sum(axis=1).max() / 50
    return np.where(alive, lags, lags[alive].min()) * pulse.sps


def name_faults(faults: tuple[AntennaFault, ...], taps: np.ndarray, pulse: Pulse) -> dict[str, str]:
    """Messages by kind, for faults whose correction gave the channel `taps`."""
    messages, lags = {}, np.array([fault.lag for fault in faults], float)
    if (rest := _path_lags(taps, pulse)) is not None:
        lags += rest
    late, early = int(lags.argmax()), int(lags.argmin())
    lag = lags[late] - lags[early]
    if lag > (max(0.75, 0.2 * pulse.sps) if rest is not None else 4 * ECHO_REACH * pulse.sps):
        messages["lag"] = (
            f"antenna {late} seems to lag antenna {early} by {'about ' * (rest is None)}"
            f"{round(lag)} sample{'s' * (round(lag) != 1)}; "
            "the receivers should start together, on one clock"
        )
    sound = next((i for i, fault in enumerate(faults) if not (fault.swapped or fault.cfo)), 0)
    for antenna, fault in enumerate(faults):
        if fault.swapped:
            messages[f"swapped {antenna}"] = (
                f"antenna {antenna} has I and Q swapped, compared with antenna {sound}"
            )
        if fault.cfo:
            messages[f"cfo {antenna}"] = (
                f"antenna {antenna} is {fault.cfo * pulse.sps:+.2%} of the symbol rate off "
                f"antenna {sound}'s frequency; the receivers should share one oscillator"
            )
    return messages


def name_unexplained(taps: np.ndarray, samples: np.ndarray, n_rx: int) -> dict[str, str]:
    """A message if the channel `taps` explains one antenna's `samples`, and not another's."""
    heard = power(samples).mean(axis=1).reshape(n_rx, -1).sum(axis=1)
    shares = power(taps).reshape(n_rx, -1).sum(axis=1) / (heard + 1e-30)
    unexplained = (shares < 0.1) & (heard > DEAD_BELOW * heard.max())
    if shares.max() < 0.8 or not unexplained.any():
        return {}
    return {
        "unexplained": (
            f"antenna {unexplained.argmax()} hears hardly any of the signal that antenna "
            f"{shares.argmax()} does; check its cable, and that the receivers start together"
        )
    }
