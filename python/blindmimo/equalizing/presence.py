"""Where a transmitter is on the air."""

import numpy as np

from ..frontend.vectors import power
from .fir import moving_sum

SWITCH_COST = 14.0  # nats, for starting or stopping
MOST_FROM_ONE = 5.0  # nats


def presence(z: np.ndarray, noise_var: float, faintest: float) -> np.ndarray:
    """For each equalised value, whether it holds a symbol; by the Viterbi algorithm on its power.

    `faintest` is the power of the constellation's weakest point.
    """
    quiet = max(noise_var, faintest / 10)
    favour = power(z) * (1 / quiet - 1 / (1 + quiet)) - np.log(1 + 1 / quiet)
    favour = np.minimum(favour, MOST_FROM_ONE)
    sums = moving_sum(favour, 8)
    if sums.min() > -SWITCH_COST / 4:
        return np.ones(len(z), bool)
    lead, leads = SWITCH_COST / 2, []  # of the best path that is on over the best that is off
    for value in favour.tolist():
        lead = min(max(lead, -SWITCH_COST), SWITCH_COST) + value
        leads.append(lead)
    # Going back, the state holds until one path has led by more than a switch costs.
    leads[-1] = np.copysign(np.inf, lead + SWITCH_COST / 2)
    backwards = np.array(leads[::-1])
    decided = np.where(np.abs(backwards) > SWITCH_COST, np.arange(len(z)), 0)
    return backwards[np.maximum.accumulate(decided)][::-1] > 0
