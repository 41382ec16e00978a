"""How many transmitters there are, and each one's constellation."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..constellations import NAMED
from ..decoding.decoder import Decoder
from ..decoding.mismatch import signal_rank
from ..dsp.timing import oerder_meyr
from ..equalizing.acquisition import acquire
from ..equalizing.fir import fit_channel, impulse_responses
from ..equalizing.kurtosis import is_modulated
from ..frontend.conditioning import Mixer
from ..frontend.history import History, Tuning
from ..frontend.pulse import Pulse
from ..frontend.vectors import in_blocks, power, power_of
from ..model import Model
from ..modulation import Modulation, get_modulation
from .overview import strongest_rows

SYMBOLS = 3072  # about as many as a trial has
FEWEST_SYMBOLS = 24
FEWEST_TO_EQUALISE = 300
MOST_ANTENNAS = 8  # of more, the strongest combinations are kept
MOST_TRANSMITTERS = 8
COMMON = [get_modulation(name) for name in ("bpsk", "qpsk", "8psk", "16qam")]
RARER = [get_modulation(name) for name in ("4pam", "16psk", "16apsk", "32apsk", "32qam", "64qam")]
ALL = [get_modulation(name) for name in NAMED]
FLAT_BLOCKS, FLAT_LEN = 8, 200
CLEAR_GAP = 3  # between singular values; those of measured noise differ by less
VECTORS_EACH = 6  # that a block needs for each transmitter, or noise fits too
FEWEST_FITTING = 0.25  # of the blocks, for a model to be worth a trial
SILENT = 1 / 8  # of the usual power; five symbols of QAM seldom fall so low
PARALLEL = 0.998  # the cosine between two transmitters' channels
CLEAN = 120  # an SNR that no wrong constellation reaches


class Transmitters(NamedTuple):
    modulation: Modulation
    n_tx: int
    snr: float  # all the power, over what they leave unexplained
    evidence: tuple[float, ...] = ()  # for each stream of the equaliser, as in `Stream`
    responses: np.ndarray | None = None  # (antennas, transmitters, times), with the pulse


def matched_rows(samples: np.ndarray, pulse: Pulse, carrier: float) -> np.ndarray:
    """Each antenna at the symbols' mean timing and, if there is a pulse, half a symbol later."""
    samples = strongest_rows(samples, MOST_ANTENNAS)
    history, tuning = History(len(samples)), Tuning(pulse, carrier, Mixer(carrier))
    history.add(0, samples)
    instants = pulse.sps * np.arange(min(int(samples.shape[1] / pulse.sps), SYMBOLS))
    if pulse.sps > 1:
        halves = [history.read(instants + shift * pulse.sps, tuning) for shift in (0, 0.25)]
        quarters = [power(rows[half::2]).sum() for half in (0, 1) for rows in halves]
        instants = instants[:-1] + oerder_meyr(np.array(quarters), 4) % 1 * pulse.sps
    rows = history.read(instants, tuning)
    # A burst's edges are known only roughly, so there may be silence at the ends.
    level = uniform_filter1d(power_of(rows), 5)
    loud = np.flatnonzero(level >= SILENT * np.quantile(level, 0.75))
    if loud[-1] - loud[0] >= FEWEST_SYMBOLS:
        rows = rows[:, loud[0] + 3 * (loud[0] > 0) : loud[-1] - 2]
    return rows / (np.sqrt(np.median(power_of(rows)) / len(rows)) or 1)


def _are_parallel(channel: np.ndarray) -> bool:
    """Whether two columns are. One transmitter of 16-QAM passes for two such of QPSK."""
    columns = channel / (np.linalg.norm(channel, axis=0) + 1e-30)
    return len(channel) > 1 and np.abs(np.triu(columns.conj().T @ columns, 1)).max() > PARALLEL


def _by_equaliser(
    rows: np.ndarray, phases: int, candidates: list[Modulation], most: int, drift: bool
) -> Transmitters | None:
    kinds = list(dict.fromkeys(c for each in candidates for c in each.constellations))
    lock = acquire(rows, phases, kinds, drift, most=most)
    if not lock or _are_parallel(lock.taps.swapaxes(1, 2).reshape(-1, len(lock.streams))):
        return None
    # The finest constellation first, so that the order does not depend on the channel.
    order = np.lexsort(
        [
            [-stream.transmitter for stream in lock.streams],
            [-len(kinds[s.transmitter].points) for s in lock.streams],
        ]
    )
    found = [kinds[lock.streams[k].transmitter] for k in order]
    reach, symbols = lock.taps.shape[2] // 2, np.array([s.symbols for s in lock.streams])
    residual = fit_channel(rows, symbols, reach, reach)[1]
    return Transmitters(
        Modulation(tuple(found[:1] if len(set(found)) == 1 else found)),
        len(found),
        float(power(rows).sum() / (power(residual).sum() + 1e-30)),
        tuple(stream.evidence for stream in lock.streams),
        impulse_responses(lock.taps[:, order], phases),
    )


def is_possible(
    modulation: Modulation, n_rx: int, count: int, is_complex: bool, drift: bool
) -> bool:
    """Within the decoder's limits."""
    try:
        Model(modulation, n_rx, count, is_complex, drift)
    except ValueError:
        return False
    return True


def likely_counts(blocks: np.ndarray, drift: bool) -> list[int]:
    """From the eigenvalues of (blocks, n_rx, k) vectors, the likeliest first."""
    model = Model(get_modulation("bpsk"), blocks.shape[1], 1, np.iscomplexobj(blocks), drift)
    rank = signal_rank(blocks, model)
    # A weak direction hides a transmitter from the eigenvalues, and uneven noise invents some.
    levels = np.median(np.linalg.svd(blocks, compute_uv=False), axis=0)
    gaps = levels[:-1] / (levels[1:] + 1e-4 * levels[0] + 1e-30)
    at_gap = [int(gaps.argmax()) + 1] if gaps.max(initial=0) > CLEAR_GAP else []
    counts = dict.fromkeys([*at_gap, rank, rank + 1, rank - 1, model.n_rx if model.n_rx < 4 else 0])
    return [
        n for n in counts if 1 <= n <= min(model.most_transmitters, blocks.shape[2] // VECTORS_EACH)
    ]


def _flat_fit(blocks: np.ndarray, model: Model) -> tuple[float, float] | None:
    """The cost in nats a vector and the SNR, unless most blocks fail."""
    decoder = Decoder(model, effort="fast")
    if len(blocks) > 2 and model.sources > 2 and not decoder(blocks[:2]).ok.any():
        return None
    found = decoder(blocks)
    ok = found.ok & (found.snr_db > 0)
    if ok.mean() < FEWEST_FITTING or _are_parallel(found.channel[ok][0]):
        return None
    levels = power(blocks).mean(axis=(1, 2))[ok]
    snr = float(np.median(levels / (found.noise_var[ok] + 1e-9 * levels)))
    entropy = sum(np.log(len(c.points)) for c in model.constellations)
    return entropy - model.n_rx * model.parts / 2 * np.log(snr), snr


def on_flat_channel(
    blocks: np.ndarray, drift: bool, candidates: Iterable[Modulation], count: int | None
) -> Transmitters | None:
    """The model with the highest likelihood for (blocks, n_rx, k) vectors, of those that fit."""
    n_rx, is_complex, fits = blocks.shape[1], np.iscomplexobj(blocks), {}
    for candidate, n_tx in product(candidates, [count] if count else likely_counts(blocks, drift)):
        if is_possible(candidate, n_rx, n_tx, is_complex, drift) and (
            fit := _flat_fit(blocks, Model(candidate, n_rx, n_tx, is_complex, drift))
        ):
            fits[fit[0]] = Transmitters(candidate, n_tx, fit[1])
    return fits[min(fits)] if fits else None


def guess_transmitters(
    rows: np.ndarray,
    phases: int,
    is_complex: bool,
    drift: bool,
    modulation: Modulation | None,
    count: int | None,
) -> Iterator[Transmitters | None]:
    """Guesses from `matched_rows`, the likeliest first. Each is dearer or rarer than the last.

    The equaliser separates streams whatever their timing, and each is matched to the constellation
    with the highest likelihood. Joint detection does better on an ill-conditioned flat channel.
    """
    most = min(count or MOST_TRANSMITTERS, len(rows) // phases)
    vectors = rows[::phases] if is_complex else rows[::phases].real
    length = min(FLAT_LEN, rows.shape[1])
    blocks = in_blocks(vectors[:, : rows.shape[1] // length * length], length)[:FLAT_BLOCKS]
    can_equalise = is_complex and rows.shape[1] >= FEWEST_TO_EQUALISE
    given = [modulation] if modulation else []
    if can_equalise:
        yield _by_equaliser(rows, phases, given or COMMON, most, drift)
    looks_like_noise = rows.shape[1] >= SYMBOLS // 2 and not is_modulated(vectors)
    yield on_flat_channel(blocks, drift, given or (COMMON if looks_like_noise else ALL), count)
    if can_equalise and not given and not looks_like_noise:
        yield _by_equaliser(rows, phases, COMMON + RARER, most, drift)
