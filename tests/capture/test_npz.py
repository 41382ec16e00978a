import numpy as np
import pytest

import blindmimo
from support import noise

SAMPLES = noise((3, 500)).astype(np.complex64)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_the_large_array_is_the_samples(tmp_path, save):
    save(tmp_path / "x.npz", sent=np.ones(100), rate=1e6, iq=SAMPLES, grid=np.ones((20, 20, 20)))
    np.testing.assert_array_equal(blindmimo.open_capture(tmp_path / "x.npz").read(), SAMPLES)


def test_arrays_of_one_size_must_be_named(tmp_path):
    np.savez(path := tmp_path / "x.npz", a=SAMPLES[0], b=SAMPLES[1], text=np.array([{}]))
    np.testing.assert_array_equal(
        blindmimo.open_capture(path, variable="b,a").read(), SAMPLES[[1, 0]]
    )
    for variable, message in [(None, "--variable"), ("c", "no array"), ("text", "not samples")]:
        with pytest.raises(ValueError, match=message):
            blindmimo.open_capture(path, variable=variable)


def test_a_cut_file_is_refused(tmp_path):
    np.savez(path := tmp_path / "x.npz", SAMPLES)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match="damaged"):
        blindmimo.open_capture(path)
