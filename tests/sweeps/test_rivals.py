"""The paper's rivals, against their own papers and against theory."""

import math
from functools import partial
from itertools import product

import numpy as np
import pytest

import blindmimo
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from blindmimo.sweeps import alamouti
from blindmimo.sweeps.least_squares import descend, iterative_least_squares
from blindmimo.sweeps.rivals import found_margins

sweep = partial(blindmimo.sweep, jobs=1)


def combined_tail(snr, branches):
    """BPSK's error rate behind maximal-ratio combining of Rayleigh branches (Proakis)."""
    p = (1 - math.sqrt(snr / (1 + snr))) / 2
    return p**branches * sum(math.comb(branches - 1 + k, k) * (1 - p) ** k for k in range(branches))


@pytest.mark.parametrize("n_rx", [1, 2])
def test_alamouti_is_maximal_ratio_combining_at_half_the_power(n_rx):
    options = {"snr_db": 12, "block_len": 20, "blocks": 6000, "receivers": "alamouti"}
    (row,) = sweep("qpsk", 2, n_rx, **options)
    tails = [combined_tail(10**1.2 / 2 * level**2 / 10, 2 * n_rx) for level in (1, 3, 5)]
    assert row["sends"] == "16qam" and row["told"] == "channel"
    assert row["bit_error_rate"] == pytest.approx(np.dot([3, 2, -1], tails) / 4, rel=0.06)


def test_the_differential_code_loses_3_db():
    options = {"dtype": "complex", "block_len": 40, "blocks": 6000}
    (row,) = sweep("bpsk", 2, 1, snr_db=15, receivers="alamouti-differential", **options)
    assert row["sends"] == "qpsk" and row["told"] == "nothing"
    assert row["bit_error_rate"] == pytest.approx(combined_tail(10**1.2 / 4, 2), rel=0.15)


@pytest.mark.parametrize("encode", [alamouti.encode, alamouti.encode_differentially])
def test_both_codes_have_the_power_of_two_streams(encode):
    symbols = np.random.default_rng(0).choice(blindmimo.constellation("16psk"), (3, 200))
    assert np.allclose(np.sum(np.abs(encode(symbols)) ** 2, axis=1), 2)


@pytest.mark.parametrize("modulation", ["qpsk", "8psk", "16qam", "qpsk,bpsk"])
def test_both_codes_are_exact_without_noise(modulation):
    rows = sweep(modulation, 2, snr_db=np.inf, blocks=5, receivers="alamouti,alamouti-differential")
    assert [row["errors"] for row in rows] == [0, 0]


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        (("qpsk", 4), {}, "2 transmitters"),
        (("bpsk", 2), {}, "complex channel"),
        (("64qam", 2), {}, "smaller constellation"),
        (("qpsk", 2), {"block_len": 41}, "even"),
    ],
)
def test_what_alamouti_cannot_send_is_refused(shape, options, message):
    with pytest.raises(ValueError, match=message):
        sweep(*shape, receivers="alamouti", **options)


@pytest.mark.parametrize("enumerates", [False, True])
@pytest.mark.parametrize(("name", "is_complex"), [("bpsk", False), ("bpsk", True), ("qpsk", True)])
def test_least_squares_is_exact_once_every_vector_is_there(name, is_complex, enumerates):
    """The identifiability theorem of Talwar, Viberg and Paulraj."""
    model = Model(get_modulation(name), 4, 3, is_complex)
    symbols = np.array(list(product(blindmimo.constellation(name), repeat=3))).T
    dtype = "complex" if is_complex else "float"
    y = blindmimo.simulate(name, 3, 4, blocks=20, dtype=dtype).channel @ symbols
    found = iterative_least_squares(y, model, enumerates, 30, np.random.default_rng(0))
    decided = model.modulation.symbols(found)
    assert not blindmimo.symbol_error_rate(decided, np.array([symbols] * 20), name).any()


def test_ilse_ends_at_a_fixed_point_no_worse_than_its_start():
    model = Model(get_modulation("qpsk"), 2, 2, True)
    trials = blindmimo.simulate("qpsk", 2, snr_db=10, block_len=60, blocks=20)
    _, start, before = descend(trials.y, trials.channel[::-1], model, "zf")
    indices, channel, after = descend(trials.y, start, model, "ml")
    assert np.all(after <= before + 1e-9) and np.any(after < 0.99 * before)
    best = blindmimo.detect(trials.y, channel, "qpsk")
    assert np.allclose(best, model.modulation.symbols(indices))


def test_ilse_is_near_ml_and_ilsp_near_zero_forcing():
    rows = sweep("qpsk", 2, snr_db=12, block_len=200, blocks=50, receivers="ml,ilse,zf,ilsp")
    ml, ilse, zf, ilsp = (row["error_rate"] for row in rows)
    assert 0.95 * ml < ilse < 1.15 * ml < ilsp < 1.05 * zf


def test_the_margin_has_two_names_and_the_fit_finds_one_like_the_papers():
    receivers = "paper:c=2,paper:margin=2,parallelepiped"
    short, long, fit = sweep("4pam", 2, snr_db=30, blocks=20, receivers=receivers)
    assert short["errors"] == long["errors"]
    # The largest of 200 noise samples is about 2.8 sigma, and unmixing mostly raises the noise.
    assert 2 < np.median(found_margins(fit)) < 8
