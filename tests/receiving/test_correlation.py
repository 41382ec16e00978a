import numpy as np

import blindmimo
from blindmimo.receiving.correlation import antennas_correlate
from support import noise


def test_a_signal_at_0_db_shows_and_noise_does_not():
    for seed in range(20):
        y = np.hstack(blindmimo.simulate("qpsk", 4, snr_db=0, block_len=32, blocks=32, seed=seed).y)
        assert antennas_correlate(y[:, 11:])
        unequal = noise(y.shape, seed) * [[1], [3], [0], [0.1]]
        assert not any(map(antennas_correlate, [unequal, unequal.real, y[:1], y[:, :5]]))
