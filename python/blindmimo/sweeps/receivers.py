"""The receivers that a sweep compares, named as in "blind:effort=best" or "zf:error=0.01"."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..decoding.decoder import EFFORTS, LITERAL_METHODS, METHODS, Decoder, check_block_len
from ..decoding.known_channel import DETECTORS, detect_indices
from ..model import Model
from ..simulation.fading import gaussian
from ..simulation.trials import Trials
from .pilots import estimate_from_pilots, refine_by_em, symbol_vectors

PILOT_OPTIONS = ("pilots", "pilots-em")
OPTIONS = {
    **dict.fromkeys(METHODS, ("effort",)),
    **dict.fromkeys(LITERAL_METHODS, ("margin", "noise")),
    **dict.fromkeys(DETECTORS, ("error", "noise-error", *PILOT_OPTIONS)),
}
WORDS = {"effort": EFFORTS, "noise": ("known", "estimated")}  # the other options take numbers


def _value(name: str, option: str, text: str, n_tx: int) -> Any:
    if option in WORDS:
        return checks.choice(option, text, WORDS[option])
    try:
        amount = float(text)
    except ValueError:
        raise ValueError(f"{name}: {option} needs a number, as in {option}=4") from None
    if option in PILOT_OPTIONS:
        checks.whole_number(f"{name}: {option}", amount, n_tx)
    return checks.number(f"{name}: {option}", amount, 0, 1e6)


@dataclass(frozen=True)
class Contender:
    kind: str
    options: dict[str, Any]

    @classmethod
    def parse(cls, name: str, n_tx: int) -> "Contender":
        kind, *settings = name.removesuffix(":").split(":")
        checks.choice("receiver", kind, OPTIONS)
        options = {}
        for option, _, text in (setting.partition("=") for setting in settings):
            checks.choice(f"option of {kind}", option, OPTIONS[kind])
            options[option] = _value(name, option, text, n_tx)
        if len(settings) > (1 if kind in DETECTORS else len(options)):
            raise ValueError(f"{name}: these options rule each other out; give one of them")
        return cls(kind, options)

    def check(self, model: Model, block_len: int) -> None:
        """Refuses what this receiver cannot take, before any work is done."""
        if self.is_blind:
            check_block_len(model, self.kind, block_len)
            Decoder(model, method=self.kind)
        else:
            checks.whole_number("block_len", block_len, model.n_tx, checks.MAX_BLOCK_LEN)
        if "pilots-em" in self.options:
            symbol_vectors(model)

    @property
    def is_blind(self) -> bool:
        return self.kind in METHODS

    def decide(self, trials: Trials, model: Model, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Point indices, and which blocks the receiver itself calls ok."""
        noise_var = np.full(len(trials.y), trials.noise_var)
        if self.is_blind:
            options = dict(self.options)
            # Only the paper's margin needs the noise level.
            is_told = self.kind in LITERAL_METHODS and options.pop("noise", "known") == "known"
            decoder = Decoder(model, method=self.kind, seed=seed, **options)
            decisions = decoder(trials.y, noise_var if is_told else None)
            return decisions.indices, decisions.ok
        channel = self._channel(trials, model, np.random.default_rng([seed, 1]))
        return detect_indices(trials.y, channel, model, self.kind, noise_var), np.ones(
            len(channel), bool
        )

    def _channel(self, trials: Trials, model: Model, rng: np.random.Generator) -> np.ndarray:
        option, amount = next(iter(self.options.items()), ("error", 0))
        if option in PILOT_OPTIONS:
            pilots = int(amount)
            estimate = estimate_from_pilots(trials.channel, trials.noise_var, pilots, rng)
            if option == "pilots":
                return estimate
            vectors = symbol_vectors(model)
            return refine_by_em(trials.y, estimate, trials.noise_var, pilots, vectors)
        variance = amount * (1 if option == "error" else model.papers_noise_var(trials.noise_var))
        return trials.channel + math.sqrt(variance) * gaussian(
            rng, trials.channel.shape, model.complex_samples
        )
