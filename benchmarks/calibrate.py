"""Derives the thresholds of the goodness-of-fit tests, and prints lib/validate/thresholds.h.

A z test's threshold is a quantile of its statistic under right fits. The reliability test is a
logistic regression of whether a fit that passes all other tests is wrong, with two causes whose
odds add: too few samples, and too much noise. Some thresholds act on the search and so on these
figures: build again, and repeat until they hold still.
"""

import sys
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit, ndtri

from blindmimo.decoding.decoder import Decoder
from blindmimo.model import Model
from blindmimo.native import kernels
from common import arguments
from validation import Case, cases, is_wrong

TESTS = list(kernels.THRESHOLDS)
# The share of right fits that each may reject. Kurtosis is what finds most wrong constellations.
FALSE_ALARMS = {
    **dict.fromkeys(["sphericity", "noise_level", "independence"], 0.0005),
    **dict.fromkeys(["occupancy", "point_bias", "anisotropy", "cluster_shape"], 0.001),
    "kurtosis": 0.008,
}
# Most tests allow for real radios' faults, and are then all but silent in simulation. So none is
# set below the normal quantile of its share.
# Statistics that are defined as a ratio to their limit, or as a comparison of likelihoods.
BY_DEFINITION = {
    **dict.fromkeys(["circularity", "evm", "autocorrelation"], 1.0),
    "gaussianity": 0.0,
    "error_rate": 0.6,  # most decisions are wrong
    "ambiguity": -1.5,  # the other answer is at least a fifth as likely
    "reliability": logit(0.015),  # a margin under the 2% of ok blocks that may be wrong
}
RIDGE = 0.05
FEATURES = [
    "1",
    "log(1 - gaussianity)",
    "sqrt(-gaussianity / (sources * transmitters))",
    "log(error_rate + 0.003)",
    "ambiguity",
    "log(samples)",
    "log(sources)",
    "log(transmitters)",
    "log(fineness)",
    "drift",
]


def features(model: Model, length: int, statistics: np.ndarray) -> np.ndarray:
    """As `reliability` in lib/validate/fit_tests.cc."""
    s = dict(zip(TESTS, statistics.T, strict=True))
    sources = sum(1 + c.is_complex for c in model.constellations)
    evidence = -s["gaussianity"]
    sizes = np.log([length, sources, model.n_tx, model.modulation.fineness])
    columns = [
        1,
        np.log(1 + evidence),
        np.sqrt(evidence / (sources * model.n_tx)),
        np.log(s["error_rate"] + 0.003),
        s["ambiguity"],
    ]
    return np.stack(np.broadcast_arrays(*columns, *sizes, model.drift), axis=1)


def logistic_regression(inputs: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """(causes, features) weights. Only the second cause depends on the error rate."""
    used = np.array([["error_rate" not in name for name in FEATURES], [True] * len(FEATURES)])

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        each = flat.reshape(used.shape) @ inputs.T
        odds = np.logaddexp(*each)
        slopes = (np.exp(each - odds) * (expit(odds) - outcomes)) @ inputs * used
        cost = np.sum(np.logaddexp(0, odds) - odds * outcomes)
        return cost + RIDGE * flat @ flat, slopes.ravel() + 2 * RIDGE * flat

    return minimize(loss, np.zeros(used.size), jac=True).x.reshape(used.shape)


def observe(case: Case) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The statistics of right fits with a closed eye; the features and outcomes of passed fits."""
    found = Decoder(case.model, threads=None)(case.y)
    wrong, s = is_wrong(case, found), dict(zip(TESTS, found.statistics.T, strict=True))
    passed, length = np.isfinite(s["reliability"]), case.y.shape[2]
    tested = ~wrong & (s["evm"] > 1) & (s["gaussianity"] < 0) & (length >= 100)
    inputs = features(case.model, length, found.statistics[passed])
    return found.statistics[tested], inputs, wrong[passed]


def header(thresholds: dict[str, float], weights: np.ndarray) -> Iterator[str]:
    def entries(names: list[str], values: list[float]) -> Iterator[str]:
        texts = [f"{value:.2f}," for value in values]
        width = max(map(len, texts))
        return (f"    {text:<{width}}  // {name}" for name, text in zip(names, texts, strict=True))

    yield "// Printed by `scripts/benchmark calibrate`, which says how each number is derived."
    yield '#pragma once\n\n#include "validate/tests.h"\n\nnamespace blindmimo {\n'
    yield "inline constexpr Statistics kThresholds{"
    yield from entries(TESTS, [thresholds[name] for name in TESTS])
    for name, row in zip(("kShortBlockWeights", "kNoisyBlockWeights"), weights, strict=True):
        yield f"}};\n\ninline constexpr std::array {name}{{"
        yield from entries(FEATURES, list(row))
    yield "};\n\n}  // namespace blindmimo"


def main() -> None:
    options = arguments(__doc__, blocks=200)
    observed = [observe(case) for case in cases(options.blocks, options.seed)]
    right, inputs, wrong = map(np.concatenate, zip(*observed, strict=True))
    print(f"{len(right):,} right fits; {wrong.sum():,} of {len(wrong):,} wrong", file=sys.stderr)
    quantiles = {
        name: max(np.quantile(right[:, TESTS.index(name)], 1 - share), ndtri(1 - share))
        for name, share in FALSE_ALARMS.items()
    }
    print(*header(BY_DEFINITION | quantiles, logistic_regression(inputs, wrong)), sep="\n")


if __name__ == "__main__":
    main()
