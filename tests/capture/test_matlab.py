from pathlib import Path

import numpy as np
import pytest
import scipy.io

import blindmimo
from recordings import SAMPLES, check, write_mat73

WRITERS = [lambda path, **matrices: scipy.io.savemat(path, matrices), write_mat73]


@pytest.mark.parametrize("write", WRITERS, ids=["v7", "v7.3"])
def test_layouts_types_and_a_variable_for_each_antenna(tmp_path, write):
    path = tmp_path / "x.mat"
    for matrix in (SAMPLES, SAMPLES.T, SAMPLES.astype(complex), SAMPLES[:, None]):
        write(path, y=matrix, fs=np.array(1e6))
        check(path)
    write(path, y=(SAMPLES.real * 2.0**63).astype(np.int64))
    check(path, SAMPLES.real)
    write(path, y1=SAMPLES[1], y2=SAMPLES[0][:, None])
    check(path, variable="y2, y1", n_rx=2)
    for variable, message in [(None, "NAME,NAME"), ("y1,y1", "twice"), ("y1,z", "named 'z'")]:
        with pytest.raises(ValueError, match=message):
            blindmimo.open_capture(path, variable=variable)


@pytest.mark.parametrize("version", ["hdf5", "double"])
def test_files_that_matlab_wrote(version):
    path = Path(scipy.io.__file__).parent / f"matlab/tests/data/test{version}_7.4_GLNX86.mat"
    pytest.importorskip("h5py")
    if not path.exists():
        pytest.skip("this SciPy comes without its test files")
    check(path, np.arange(9)[None] * np.pi / 4)


@pytest.mark.parametrize("place", [176, 176 + 8 + 8000], ids=["real", "imaginary"])
def test_a_damaged_type_is_refused_before_it_crashes_scipy(tmp_path, place):
    scipy.io.savemat(path := tmp_path / "x.mat", {"y": SAMPLES})
    data = bytearray(path.read_bytes())
    data[place] = 198
    path.write_bytes(data)
    with pytest.raises(ValueError, match="unknown type 198"):
        blindmimo.open_capture(path)


def test_hdf5_cannot_lead_to_other_files_or_claim_an_absurd_size(tmp_path):
    h5py = pytest.importorskip("h5py")
    write_mat73(other := tmp_path / "other.mat", y=SAMPLES)
    write_mat73(path := tmp_path / "x.mat")
    with h5py.File(path, "r+") as file:
        file["link"] = h5py.ExternalLink(str(other), "y")
        file.create_dataset("outside", (2, 50), "f8", external=[(str(other), 0, 800)])
        file.create_dataset("huge", (2, 10**12), "f8", chunks=(1, 1000))
        for name in ("outside", "huge"):
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    for variable, message in [("link", "no matrix"), ("outside", "no matrix"), ("huge", "claims")]:
        with pytest.raises(ValueError, match=message):
            blindmimo.open_capture(path, variable=variable)


@pytest.mark.parametrize(
    ("start", "kind"),
    [
        (b"# Created by Octave 8.4.0\n# name: y\n", "Octave's text"),
        (b"Octave-1-L\0", "Octave's binary"),
        (b" 1.0e+00 -2.5e-01\n", "save -ascii"),
    ],
)
def test_other_kinds_are_named(tmp_path, start, kind):
    (tmp_path / "x.mat").write_bytes(start)
    with pytest.raises(ValueError, match=f"{kind}.* -v7"):
        blindmimo.open_capture(tmp_path / "x.mat")
