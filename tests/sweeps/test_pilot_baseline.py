import numpy as np
import pytest

import blindmimo
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from blindmimo.sweeps.pilots import estimate_from_pilots, refine_by_em, symbol_vectors
from blindmimo.sweeps.tasks import Point, run_task


@pytest.mark.parametrize(
    ("modulation", "dtype", "snr_db", "k"),
    [("qpsk", None, 15, 200), ("4pam", "float", 25, 200), ("bpsk", "complex", 10, 40_000)],
)
def test_em_does_almost_as_well_as_a_block_of_pilots(modulation, dtype, snr_db, k):
    trials = blindmimo.simulate(
        modulation, 2, 4, snr_db=snr_db, block_len=k, blocks=200 if k < 1000 else 8, dtype=dtype
    )
    first = estimate_from_pilots(trials.channel, trials.noise_var, 4, np.random.default_rng(0))
    vectors = symbol_vectors(Model(get_modulation(modulation), 2, 2, True))
    refined = refine_by_em(trials.y, first, trials.noise_var, 4, vectors)
    error_var = np.mean(np.abs(refined - trials.channel) ** 2)
    assert 0.6 < error_var / (trials.noise_var / (k + 4)) < 1.4


def test_a_sweep_ranks_em_between_ml_and_plain_pilots():
    ml, em, plain = (
        run_task(Point("qpsk", 2, 2, "complex", 400, 10.0, name).tasks(50, 0)[0]).errors
        for name in ("ml", "ml:pilots-em=4", "ml:pilots=4")
    )
    assert ml < em < 1.1 * ml < plain


def test_too_many_symbol_vectors_are_refused():
    with pytest.raises(ValueError, match="at most 4,096"):
        symbol_vectors(Model(get_modulation("64qam"), 3, 3, True))
