"""The receivers that a sweep knows, named as in "blind:effort=best" or "zf:error=0.01"."""

import math
from typing import Any

import numpy as np

from .. import checks
from ..decoding.decoder import EFFORTS, LITERAL_METHODS, METHODS, Decoder, check_block_len
from ..decoding.known_channel import DETECTORS, detect_indices, needs_noise
from ..model import Model, as_streams
from ..modulation import Modulation
from ..simulation.fading import gaussian
from ..simulation.trials import Trials
from . import alamouti
from .channels import Scene
from .contender import Contender, Outcome, Payload, outcome
from .least_squares import STARTS, iterative_least_squares
from .pilots import estimate_from_pilots, refine_by_em, symbol_vectors

PILOT_OPTIONS = ("pilots", "pilots-em")
WORDS = {"effort": EFFORTS, "noise": ("known", "estimated")}  # the other options take numbers
ALIASES = {"c": "margin"}


class _Named(Contender):
    def __init__(self, kind: str, options: dict[str, Any]) -> None:
        self._kind, self._options = kind, options


class _Blind(_Named):
    def __init__(self, kind: str, options: dict[str, Any]) -> None:
        super().__init__(kind, options)
        # Only the paper's margin needs the noise level.
        if kind in LITERAL_METHODS and options.pop("noise", "known") == "known":
            self.told = "noise"

    def check(self, model: Model, block_len: int) -> None:
        check_block_len(model, self._kind, block_len)
        Decoder(model, method=self._kind)

    def decide(self, scene: Scene) -> Outcome:
        noise_var = np.full(scene.blocks, scene.trials.noise_var) if self.told == "noise" else None
        decoder = Decoder(scene.model, method=self._kind, seed=scene.seed, **self._options)
        decisions = decoder(scene.trials.y, noise_var)
        return outcome(scene, decisions.indices, decisions.ok)


class _LeastSquares(_Named):
    def check(self, model: Model, block_len: int) -> None:
        super().check(model, block_len)
        if self._kind == "ilsp" and model.sources > model.n_rx * model.parts:
            raise ValueError("ilsp inverts the channel, so it needs more antennas; try ilse")

    def decide(self, scene: Scene) -> Outcome:
        enumerates, starts = self._kind == "ilse", int(self._options.get("starts", STARTS))
        found = iterative_least_squares(
            scene.trials.y, scene.model, enumerates, starts, scene.generator()
        )
        return outcome(scene, found)


class _Coherent(_Named):
    """With the true channel, or an estimate of it."""

    is_blind = False

    def __init__(self, kind: str, options: dict[str, Any]) -> None:
        super().__init__(kind, options)
        self._source, self._amount = next(iter((options or {"error": 0}).items()))
        if self._source in PILOT_OPTIONS:
            self.told = f"{self._amount:g} pilots and noise"
        else:
            self.told = "inexact " * bool(self._amount) + "channel"
            self.told += " and noise" * needs_noise(kind)

    def check(self, model: Model, block_len: int) -> None:
        checks.whole_number("block_len", block_len, model.n_tx, checks.MAX_BLOCK_LEN)
        if self._source == "pilots-em":
            symbol_vectors(model)

    def decide(self, scene: Scene) -> Outcome:
        trials = scene.trials
        channel, noise_var = self._channel(trials, scene), np.full(scene.blocks, trials.noise_var)
        return outcome(scene, detect_indices(trials.y, channel, scene.model, self._kind, noise_var))

    def _channel(self, trials: Trials, scene: Scene) -> np.ndarray:
        model, rng, power = scene.model, scene.generator(), scene.channels.power
        if self._source in PILOT_OPTIONS:
            # Their estimates take the channel's entries to have unit power.
            pilots, gain, noise_var = int(self._amount), math.sqrt(power), trials.noise_var / power
            estimate = estimate_from_pilots(trials.channel / gain, noise_var, pilots, rng)
            if self._source == "pilots-em":
                vectors = symbol_vectors(model)
                estimate = refine_by_em(trials.y / gain, estimate, noise_var, pilots, vectors)
            return gain * estimate
        unit = power if self._source == "error" else model.papers_noise_var(trials.noise_var)
        error = gaussian(rng, trials.channel.shape, model.complex_samples)
        return trials.channel + math.sqrt(self._amount * unit) * error


class _Alamouti(_Coherent):
    """It sends its own symbols, through the channels and the noise that the others get."""

    def __init__(self, kind: str, options: dict[str, Any]) -> None:
        super().__init__(kind, options)
        self._is_differential = kind.endswith("differential")
        if self._is_differential:
            self.told = "nothing"

    def check(self, model: Model, block_len: int) -> None:
        self.payload(model, block_len)
        if checks.whole_number("block_len", block_len, 4, checks.MAX_BLOCK_LEN) % 2:
            raise ValueError(f"{self._kind} sends pairs of vectors: give an even block length")

    def payload(self, model: Model, block_len: int) -> Payload:
        points = alamouti.constellation_for(model, self._is_differential)
        return Payload(Modulation((points,)), 1, block_len - 2 * self._is_differential)

    def decide(self, scene: Scene) -> Outcome:
        modulation, _, length = self.payload(scene.model, scene.block_len)
        rng = np.random.default_rng([scene.seed, 2])
        sent = rng.integers(len(modulation.points), size=(scene.blocks, 1, length))
        encode = alamouti.encode_differentially if self._is_differential else alamouti.encode
        trials = scene.send(as_streams(encode(modulation.symbols(sent)[:, 0])))
        if self._is_differential:
            estimates = alamouti.combine_differentially(trials.y)
        else:
            estimates = alamouti.combine(trials.y, self._channel(trials, scene))
        return Outcome(modulation.nearest(estimates[:, None]), sent)


# Each one's class and options.
KINDS: dict[str, tuple[type[_Named], tuple[str, ...]]] = {
    **dict.fromkeys(METHODS, (_Blind, ("effort",))),
    **dict.fromkeys(LITERAL_METHODS, (_Blind, ("margin", "c", "noise"))),
    **dict.fromkeys(DETECTORS, (_Coherent, ("error", "noise-error", *PILOT_OPTIONS))),
    **dict.fromkeys(("ilsp", "ilse"), (_LeastSquares, ("starts",))),
    "alamouti": (_Alamouti, ("error", "noise-error", "pilots")),
    "alamouti-differential": (_Alamouti, ()),
}


def _value(name: str, option: str, text: str, n_tx: int) -> Any:
    if option in WORDS:
        return checks.choice(option, text, WORDS[option])
    try:
        amount = float(text)
    except ValueError:
        raise ValueError(f"{name}: {option} needs a number, as in {option}=4") from None
    if option in (*PILOT_OPTIONS, "starts"):
        checks.whole_number(f"{name}: {option}", amount, 1 if option == "starts" else n_tx)
    return checks.number(f"{name}: {option}", amount, 0, 1e6)


def named_receiver(name: str, n_tx: int) -> Contender:
    kind, *settings = name.removesuffix(":").split(":")
    build, allowed = KINDS[checks.choice("receiver", kind, KINDS)]
    if settings and not allowed:
        raise ValueError(f"{name}: {kind} takes no options")
    options = {}
    for option, _, text in (setting.partition("=") for setting in settings):
        checks.choice(f"option of {kind}", option, allowed)
        options[ALIASES.get(option, option)] = _value(name, option, text, n_tx)
    if len(settings) > (1 if issubclass(build, _Coherent) else len(options)):
        raise ValueError(f"{name}: these options rule each other out; give one of them")
    return build(kind, options)
