"""The receivers that a sweep compares, named as in "blind:effort=best" or "zf:error=0.01"."""

import math
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..decoding.decoder import EFFORTS, METHODS, Decoder
from ..decoding.known_channel import DETECTORS, detect_indices
from ..model import Model
from ..simulation.fading import gaussian
from ..simulation.trials import Trials
from .pilots import estimate_from_pilots, refine_by_em, symbol_vectors

PILOT_OPTIONS = ("pilots", "pilots-em")
CHANNEL_OPTIONS = ("error", "noise-error", *PILOT_OPTIONS)


@dataclass(frozen=True)
class Contender:
    kind: str
    option: str = ""
    value: str = ""

    @classmethod
    def parse(cls, name: str, n_tx: int) -> "Contender":
        kind, _, setting = name.partition(":")
        option, _, value = setting.partition("=")
        checks.choice("receiver", kind, (*METHODS, *DETECTORS))
        if setting and kind in DETECTORS:
            checks.choice(f"option of {kind}", option, CHANNEL_OPTIONS)
            try:
                amount = float(value)
            except ValueError:
                raise ValueError(
                    f"{name}: {option} needs a number, as in {kind}:error=0.01"
                ) from None
            if option in PILOT_OPTIONS:
                checks.whole_number(f"{name}: {option}", amount, n_tx)
            checks.number(f"{name}: {option}", amount, 0, 1e6)
        elif setting:
            checks.choice(f"option of {kind}", option, ["effort"] if kind == "blind" else [])
            checks.choice("effort", value, EFFORTS)
        return cls(kind, option, value)

    def check(self, model: Model) -> None:
        """Refuses a model that this receiver cannot take, before any work is done."""
        if self.is_blind:
            Decoder(model, method=self.kind)
        elif self.option == "pilots-em":
            symbol_vectors(model)

    @property
    def is_blind(self) -> bool:
        return self.kind in METHODS

    def decide(self, trials: Trials, model: Model, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Point indices, and which blocks the receiver itself calls ok."""
        noise_var = np.full(len(trials.y), trials.noise_var)
        if self.is_blind:
            decoder = Decoder(model, method=self.kind, effort=self.value or "balanced", seed=seed)
            # Only the paper's margin needs the noise level.
            found = decoder(trials.y, None if self.kind == "blind" else noise_var)
            return found.indices, found.ok
        channel = self._channel(trials, model, np.random.default_rng([seed, 1]))
        return detect_indices(trials.y, channel, model, self.kind, noise_var), np.ones(
            len(channel), bool
        )

    def _channel(self, trials: Trials, model: Model, rng: np.random.Generator) -> np.ndarray:
        if self.option in PILOT_OPTIONS:
            pilots = int(float(self.value))
            estimate = estimate_from_pilots(trials.channel, trials.noise_var, pilots, rng)
            if self.option == "pilots":
                return estimate
            vectors = symbol_vectors(model)
            return refine_by_em(trials.y, estimate, trials.noise_var, pilots, vectors)
        variance = float(self.value or 0)
        if self.option == "noise-error":  # in the paper's units, with symbols on the odd integers
            variance *= trials.noise_var / min(c.half_step for c in model.constellations) ** 2
        return trials.channel + math.sqrt(variance) * gaussian(
            rng, trials.channel.shape, model.complex_samples
        )
