"""The types of what lib/python binds. The headers in lib/ say what each does."""

from collections.abc import Sequence
from typing import ClassVar

from numpy import ndarray

from . import results

THRESHOLDS: dict[str, float]
FADING_ORDER: int

def instruction_sets() -> list[str]: ...

# model.cc

class Constellation:
    def __init__(
        self,
        points: Sequence[complex],
        labels: Sequence[int],
        levels: int,
        is_complex: bool,
        symmetry: int,
        rotated: Sequence[int],
        harmonic: int,
        line_gains: Sequence[complex],
    ) -> None: ...

class Model:
    def __init__(self, constellations: tuple[Constellation, ...], paired: bool) -> None: ...

def look_up(indices: ndarray, tables: ndarray, out: ndarray, threads: int) -> None: ...

# decoding.cc

class Stream:
    def __init__(self) -> None: ...
    def begin_burst(self) -> None: ...

def decode(
    samples: ndarray,
    model: Model,
    effort: int,
    drift: bool,
    noise_var: ndarray | None,
    seed: int,
    threads: int,
    stream: Stream | None,
    initializers: int,
    by_parallelepiped: bool,
) -> results.Decoded: ...
def validate(
    samples: ndarray,
    model: Model,
    effort: int,
    channel: ndarray,
    indices: ndarray,
    noise_var: ndarray | None,
    threads: int,
    stream: Stream | None,
) -> results.Decoded: ...
def refit(
    samples: ndarray,
    model: Model,
    effort: int,
    channel: ndarray,
    phase: ndarray | None,
    priors: ndarray | None,
    threads: int,
) -> results.Decoded: ...
def detect(
    samples: ndarray,
    model: Model,
    channel: ndarray,
    noise_var: ndarray,
    *,
    combiner: ndarray | None = None,
    phase: ndarray | None = None,
    fading: ndarray | None = None,
    priors: ndarray | None = None,
    wanted: ndarray | None = None,
    soft: bool,
    node_limit: int,
    threads: int,
) -> results.Detected: ...

# ofdm.cc

OFDM_SYMBOL_COST: float

class OfdmFrame:
    def __init__(
        self, model: Model, units: ndarray, samples: ndarray, frequency: ndarray
    ) -> None: ...
    def lock(
        self, band: ndarray, symbols: ndarray, rough: ndarray, delays: ndarray, look: int
    ) -> OfdmFit: ...
    def start(
        self, band: ndarray, symbols: ndarray, channel: ndarray, phase: ndarray, delays: ndarray
    ) -> OfdmFit: ...

class OfdmFit:
    score: float
    is_clear: bool
    is_sure: bool
    symbols: ndarray
    channel: ndarray
    estimates: ndarray
    phase: ndarray
    variance: ndarray
    delays: ndarray
    missed: ndarray
    def run(self, tones: ndarray, rounds: int, converges: bool = False) -> None: ...
    def extend(self, band: ndarray) -> None: ...
    def restarted(self, tones: ndarray, channel: ndarray) -> OfdmFit: ...
    def derotated(self, channel: ndarray) -> ndarray: ...
    def chained(self, tones: ndarray, channel: ndarray, spread: float) -> results.Chained: ...
    def decide(self, heeded: ndarray) -> results.OfdmDecided: ...
    def answer(self, indices: ndarray) -> OfdmAnswer: ...
    def change_from(self, channel: ndarray) -> float: ...
    def statuses(self) -> ndarray: ...
    def reset_profile(self) -> None: ...

class OfdmAnswer:
    def edge_delays(
        self, periods: ndarray, prefix: int, later: ndarray, bins: ndarray, scale: float
    ) -> ndarray: ...
    def take_delays(self, delays: ndarray) -> None: ...
    def follow(self, last: ndarray) -> results.Followed: ...
    def describe(self, scale: float) -> results.OfdmDescribed: ...

def match_columns(overlap: ndarray, model: Model, any_phase: bool) -> results.ColumnMatch: ...
def smooth_common_phase(measured: ndarray, variance: float) -> ndarray: ...
def screen_tones(samples: ndarray) -> results.ScreenedTones: ...
def place_fft_window(
    samples: ndarray, fft_len: int, prefix: int, starts: ndarray
) -> results.FftWindow: ...
def cut_periods(
    samples: ndarray, starts: ndarray, length: int, cycles: float, frequency: float
) -> ndarray: ...
def whole_cfo(spectra: ndarray, frequency: ndarray) -> int: ...
def prefix_runs(
    samples: ndarray, fft_len: int, prefix: int, periods: Sequence[int], slack: int, expected: int
) -> results.PrefixRuns: ...
def fold_prefixes(
    samples: ndarray, fft_len: int, starts: ndarray, count: int
) -> results.FoldedPrefixes: ...

# module.cc

def viterbi(soft: ndarray, polynomials: Sequence[int]) -> ndarray: ...
def bcjr(soft: ndarray, polynomials: Sequence[int], threads: int) -> ndarray: ...

# estimators.cc

def follow_line(values: ndarray, cell: int, widest: float) -> results.SpectralLine:
    """`widest` is in cycles a sample."""

def pam_cfo(white: ndarray) -> float:
    """In cycles a sample."""

def viterbi_viterbi(
    z: ndarray, constellation: Constellation, widest: float
) -> results.SpectralLine:
    """`z` is in the constellation's units, and `widest` in cycles a symbol."""

def timing_errors(z: ndarray, symbols: ndarray, noise_var: ndarray) -> ndarray:
    """In symbols."""

def fast_ica(white: ndarray, rounds: int) -> results.Components: ...

# front_end.cc

class Conditioner:
    def __init__(
        self, antennas: int, is_complex: bool, cell: int, symbols: float, lookahead: int, hold: int
    ) -> None: ...
    @property
    def saw_bad_values(self) -> bool: ...
    def feed(self, samples: ndarray, flush: bool) -> ndarray: ...

class MatchedFilter:
    def __init__(
        self,
        pieces: Sequence[tuple[int, ndarray]],
        antennas: int,
        start: int,
        count: int,
        centre: float,
    ) -> None: ...
    def read(
        self,
        bank: ndarray,
        instants: ndarray,
        frequency: float = 0,
        origin: float = 0,
        cycles: float = 0,
    ) -> ndarray:
        """The last three are a `Mixer`'s."""

class Ripples:
    def __init__(self, first: int) -> None: ...
    @property
    def end(self) -> int: ...
    def measure(
        self, matched: MatchedFilter, bank: ndarray, origin: float, sps: float, looks: int, end: int
    ) -> None: ...
    def keep(self, first: int, end: int) -> None: ...
    def next_step(self, since: int, falls: bool) -> int: ...
    def look(self, first: int, end: int) -> results.CellSums: ...

class StepFinder:
    def __init__(self, faintest: float) -> None: ...
    @property
    def horizon(self) -> int: ...
    def feed(self, vectors: ndarray, final: bool) -> list[results.Step]: ...

class SymbolClock:
    CELL: ClassVar[int]
    def __init__(self, lookahead: int, hold: int) -> None: ...
    @property
    def locked(self) -> bool: ...
    def advance(self, ripples: Ripples, first: int, end: int) -> None: ...
    def finish(self, end: float) -> None: ...
    def take(self, origin: float, sps: float) -> ndarray:
        """The instants that have settled since the last call, in samples."""

def mean_powers(samples: ndarray, step: int, largest: float) -> list[float]: ...

# acquisition.cc, whose phases are in radians

class Points:
    def __init__(
        self,
        points: Sequence[complex],
        levels: Sequence[float],
        is_real: bool,
        tilt: complex,
        half_step: float,
    ) -> None: ...

class NoiseModel:
    def __init__(self, residual: ndarray, phases: int) -> None: ...
    @property
    def has_tones(self) -> bool: ...
    @property
    def power(self) -> float: ...
    def whiten_taps(self, taps: ndarray) -> ndarray: ...

class Canceller:
    def __init__(self, samples: ndarray, taps: ndarray, noise: NoiseModel) -> None: ...
    def solve(self) -> results.Equalised: ...
    def learn(self, means: ndarray, var: Sequence[float]) -> None: ...

def find_openings(
    streams: Sequence[ndarray], marker: Sequence[ndarray], lead: int, error: int, latest: int
) -> results.Openings: ...
def relock(
    sampler: Sampler,
    samples: ndarray,
    start: int,
    bank: ndarray,
    count: int,
    taps: ndarray,
    noise: NoiseModel,
    points: Sequence[Points],
    constellations: Sequence[Constellation],
    cfos: Sequence[float],
    drift: bool,
) -> results.Relocked | None:
    """`cfos` are in cycles a symbol."""

def convolve(taps: ndarray, x: ndarray) -> ndarray: ...
def delayed_gram(x: ndarray, length: int) -> ndarray: ...
def fit_channel(
    samples: ndarray, symbols: ndarray, half_span: int, edge: int, var: Sequence[float]
) -> results.ChannelFit: ...
def soft_decisions(
    z: ndarray, phase: ndarray, noise_var: float, points: Points, edge: int = 0
) -> results.SoftDecisions: ...
def smooth_phase(
    z: ndarray, means: ndarray, phase: ndarray, noise_var: float
) -> results.SmoothPhase: ...
def least_kurtosis(
    white: ndarray, starts: ndarray, improper: bool, iterations: int
) -> results.Extracted: ...

# linear.cc

class LinearEqualiser:
    def __init__(
        self,
        points: Sequence[Points],
        by_label: Sequence[Sequence[complex]],
        marker: Sequence[Sequence[complex]],
        vectors: ndarray,
        first: int,
        symbols: ndarray,
        cfos: Sequence[float],
        half_span: int,
    ) -> None: ...
    @property
    def is_sure(self) -> bool: ...
    def copy(self) -> LinearEqualiser: ...
    def find_opening(self, vectors: ndarray, latest: int) -> results.Opening: ...
    def demodulate(self, vectors: ndarray, first: int) -> ndarray: ...
    def symbols(self) -> ndarray: ...
    def cfos(self) -> list[float]: ...
    def adapt(self) -> None: ...

# tracking.cc

class Sampler:
    def __init__(
        self,
        sps: float,
        time: float,
        period: float,
        centre: float,
        mixer_frequency: float,
        mixer_origin: float,
        mixer_cycles: float,
        gain: float,
    ) -> None: ...

class StreamState:
    def __init__(
        self, points: Points, cycles: float, rate: float, smoothing: int, evidence: float
    ) -> None: ...

class Hops:
    def __len__(self) -> int: ...
    def derotated(self) -> list[ndarray]: ...
    def variances(self, index: int) -> list[results.Variances]: ...

class Tracker:
    def __init__(
        self,
        sampler: Sampler,
        taps: ndarray,
        noise: NoiseModel,
        streams: Sequence[StreamState],
        drift: bool,
    ) -> None: ...
    @property
    def oldest(self) -> float: ...
    def rewind(
        self,
        velocity: ndarray,
        pieces: Sequence[tuple[int, ndarray]],
        bank: ndarray,
        symbols: int,
        passes: int,
    ) -> None: ...
    def run(
        self,
        pieces: Sequence[tuple[int, ndarray]],
        bank: ndarray,
        until: float,
        passes: int,
        final: bool,
        queues: StreamQueues | None,
    ) -> Hops: ...

class StreamQueues:
    def __init__(self, transmitters: int, labels: Sequence[tuple[int, int, float]]) -> None: ...
    def add(self, hops: Hops) -> None: ...
    def cut_tails(self, end: float, latest: float) -> None: ...
    def lengths(self, until: float) -> list[int]: ...
    def take(self, until: float, count: int) -> results.Taken: ...

def flatten(
    values: ndarray, details: ndarray, length: int, points: Sequence[Points]
) -> results.FlatBlocks: ...

# access.cc

def find_segments(samples: ndarray, phases: int, cell: int) -> results.Segments: ...
def is_quiet(samples: ndarray, phases: int, first: int, end: int, least_snr: float) -> bool: ...
def find_markers(
    samples: ndarray,
    phases: int,
    first: int,
    end: int,
    senders: Sequence[tuple[ndarray, float, bool]],
    marker: ndarray,
    worst_miss: float,
    most: int,
) -> list[tuple[float, int]]: ...
def recognise_burst(
    samples: ndarray,
    phases: int,
    time: float,
    sender: tuple[ndarray, float, bool],
    constellation: Constellation,
    marker: ndarray,
    block_len: int,
) -> Candidate: ...
def filter_rows(samples: ndarray, taps: ndarray) -> ndarray: ...
def read_window(samples: ndarray, phases: int, times: ndarray) -> ndarray: ...
def acquire_burst(
    samples: ndarray,
    phases: int,
    edges: Sequence[int],
    time: float,
    count: int,
    weights: ndarray,
    constellation: Constellation,
    marker: ndarray,
    block_len: int,
    swapped: bool,
    half_span: int,
    most: int,
) -> results.Acquired: ...
def combine(rows: ndarray, energy: ndarray, edges: Sequence[int]) -> results.Combined: ...

class PacketCode:
    def __init__(
        self,
        places: Sequence[int],
        zeros: Sequence[int],
        packets: int,
        polynomials: Sequence[int] | None,
    ) -> None: ...

class Candidate:
    @property
    def time(self) -> float: ...
    @property
    def z(self) -> ndarray: ...
    @property
    def swapped(self) -> bool: ...
    @property
    def is_sure(self) -> bool: ...
    def llrs(self, priors: ndarray | None) -> ndarray: ...
    def packets(self, code: PacketCode, priors: ndarray | None) -> list[bytes]: ...
    def labels(
        self, code: PacketCode, priors: ndarray | None, intact: dict[int, bytes]
    ) -> ndarray: ...
    def fit(self, priors: ndarray, half_span: int) -> None: ...
    def cancel(self, labels: ndarray, pulse: ndarray, samples: ndarray) -> results.Cancelled: ...

# bursts.cc and spectra.cc

class Background:
    def __init__(self, vectors: ndarray, is_complex: bool) -> None: ...
    def explains(self, vectors: ndarray) -> bool: ...

def find_bursts(samples: ndarray) -> results.Bursts: ...
def beamform(
    samples: ndarray, spans: ndarray, channels: ndarray, margin: int
) -> results.Waveforms: ...
def analyse(samples: ndarray) -> ndarray: ...
def synthesise(spectra: ndarray, gains: ndarray, step: int) -> ndarray: ...
def synthesise_beams(weights: ndarray, antennas: ndarray) -> ndarray: ...
def band_powers(spectra: ndarray, bands: int) -> ndarray: ...
def cross_spectra(a: ndarray, b: ndarray, slices: int, bands: int) -> ndarray: ...
def cell_beams(channels: ndarray, powers: ndarray, covariances: ndarray) -> results.CellBeams: ...
def channel_scores(
    channels: ndarray, powers: ndarray, covariances: ndarray
) -> results.ChannelScores: ...
