"""What the kernels return, where that is more than one value. Their headers in lib/ say more."""

from typing import Any, NamedTuple

import numpy as np


class Components(NamedTuple):
    weights: np.ndarray  # a row for each output, which has unit power
    kurtosis: np.ndarray


class Combined(NamedTuple):
    z: np.ndarray  # the symbols plus noise
    noise_var: np.ndarray


class Acquired(NamedTuple):
    evm: float | None  # None if the source shows no carrier
    blocks: list[Any]  # of Candidate, the likeliest first; none until the burst has all arrived


class Cancelled(NamedTuple):
    first: int  # of the window's symbols that have changed
    end: int
    power: float  # of the burst
    signature: np.ndarray  # of its main path
    cfo: float  # cycles a symbol


class SpectralLine(NamedTuple):
    cycles_per_sample: float
    clarity: float  # the periodogram's peak over its mean
    cycles: np.ndarray  # the phase at each sample, unwrapped


class Segments(NamedTuple):
    edges: np.ndarray  # in cells, from 0 to the end
    occupied: np.ndarray  # for each segment, whether it differs from white Gaussian noise
    levels: np.ndarray  # each one's mean power


class Decoded(NamedTuple):
    """The arrays of `Decisions`, in its order."""

    indices: np.ndarray
    real_channel: np.ndarray
    real_noise_var: np.ndarray
    codes: np.ndarray
    combiner: np.ndarray
    phase: np.ndarray | None
    rate: np.ndarray | None
    fading: np.ndarray | None
    statistics: np.ndarray
    real_signal_power: np.ndarray | None


class Detected(NamedTuple):
    values: np.ndarray  # point indices, or LLRs
    is_exact: bool  # whether every search ended within its limit of nodes


class OfdmDecided(NamedTuple):
    indices: np.ndarray  # (subcarriers, n_tx, symbols)
    combiner: np.ndarray  # (subcarriers, 2 n_tx, 2 n_rx): leaves white noise of unit power
    noise_power: np.ndarray  # (subcarriers,) at an antenna
    data: np.ndarray  # the symbols that carry data
    full: np.ndarray  # and those of them that carry it on all subcarriers


class OfdmDescribed(NamedTuple):
    indices: np.ndarray  # (subcarriers, n_tx, symbols)
    channel: np.ndarray  # (subcarriers, n_rx, n_tx), with the first symbol's phases
    phase: np.ndarray  # (subcarriers, n_tx, symbols), in radians from the first symbol on
    rate: np.ndarray  # (subcarriers, n_tx), in radians a symbol
    next_channel: np.ndarray  # at the symbol after the last, and at unit power


class Followed(NamedTuple):
    order: np.ndarray  # the stream that each one was
    change: float  # the channel's power that does not lie along the last, over that which does


class ScreenedTones(NamedTuple):
    codes: np.ndarray  # of the subcarriers that are not live
    live: np.ndarray  # those that are worth a fit
    samples: np.ndarray  # theirs, over the scale
    scale: float  # a typical one's rms


class FftWindow(NamedTuple):
    start: int  # in samples after the given starts
    delay: float  # the channel's mean delay after that
    cfo: float  # in subcarriers, within a half


class Chained(NamedTuple):
    channel: np.ndarray
    error: float  # of the predictions, squared


class ColumnMatch(NamedTuple):
    """Column i is to become column order[i], times phasors[i]."""

    order: np.ndarray
    phasors: np.ndarray


class FoldedPrefixes(NamedTuple):
    """At each place in a symbol, summed over the symbols."""

    product: np.ndarray  # of the samples that lie an FFT apart
    energy: np.ndarray


class PrefixRuns(NamedTuple):
    runs: list[np.ndarray]  # each with the starts of its symbols
    metric: np.ndarray  # for a symbol that starts at each sample
    power: np.ndarray  # of each sample, up to a scale


class Bursts(NamedTuple):
    spans: np.ndarray  # (bursts, 2)
    channels: np.ndarray  # (bursts, n_rx)


class Waveforms(NamedTuple):
    waveforms: list[np.ndarray]
    sinrs: np.ndarray  # as power ratios


class CellBeams(NamedTuple):
    inverse: np.ndarray  # of the model's covariance
    beams: np.ndarray  # MVDR
    totals: np.ndarray  # the power that the model expects out of each beam
    likelier: np.ndarray  # the powers, one step nearer to those that fit best


class ChannelScores(NamedTuple):
    scores: np.ndarray  # the likelihood's gradient in each source's channel
    levels: np.ndarray  # the power out of its beam, over what is expected


class ChannelFit(NamedTuple):
    taps: np.ndarray
    residual: np.ndarray


class Relocked(NamedTuple):
    taps: np.ndarray
    radians: np.ndarray  # (streams, count)


class Opening(NamedTuple):
    miss: float  # the mean squared distance from silence and then the marker
    place: int


class Openings(NamedTuple):
    firsts: list[int]  # each stream's first symbol
    markers: list[int] | None  # where its first marker is, if all open with one


class CellSums(NamedTuple):
    """As Ripples::Look in lib/sync/ripples.h."""

    loudest: float
    power: float
    beat: complex
    turn: complex
    chance: float
    clarity: float


class Step(NamedTuple):
    place: int
    rises: bool  # the power


class SoftDecisions(NamedTuple):
    means: np.ndarray
    var: float  # of the posterior
    noise: float  # the squared distance to the point, as the posterior expects it
    evidence: float  # nats a symbol, for the constellation against Gaussian noise


class SmoothPhase(NamedTuple):
    radians: np.ndarray
    smoothing: int


class Extracted(NamedTuple):
    z: np.ndarray
    kurtosis: float


class Equalised(NamedTuple):
    z: np.ndarray  # (streams, count)
    z_var: np.ndarray  # (streams,)


class Variances(NamedTuple):
    """Of one stream's noise."""

    cancelled: float  # with the other streams cancelled
    nulled: float


class Taken(NamedTuple):
    values: np.ndarray  # (n_tx, count)
    instants: np.ndarray  # in samples of the input
    details: np.ndarray  # for `flatten`


class FlatBlocks(NamedTuple):
    samples: np.ndarray
    channel: np.ndarray
    radians: np.ndarray
    present: np.ndarray  # for each symbol of each stream
    lost: np.ndarray  # for each stream of each block, whether the tracker lost its lock
    missing: np.ndarray  # for each block, whether it lacks a stream
