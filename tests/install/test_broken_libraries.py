"""What the command says when the libraries around it are wrong."""

import os
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest

from blindmimo import native
from support import ROOT, run_command


def shadowing(folder, **modules):
    for name, code in modules.items():
        (folder / f"{name}.py").write_text(code)
    return os.environ | {"PYTHONPATH": f"{folder}:{os.environ.get('PYTHONPATH', '')}"}


def test_doctor_notices_noise_that_is_called_ok(monkeypatch):
    doctor = import_module("blindmimo.cli.doctor")
    assert not next(doctor.findings()).fix
    decode = doctor.decode
    monkeypatch.setattr(doctor, "decode", lambda *args: replace(decode(*args), ok=np.ones(8, bool)))
    assert "get test blocks wrong" in next(doctor.findings()).text


@pytest.mark.parametrize(
    ("pybind11", "numpy", "refused"),
    [
        ("2.9.1", "2.2.4", True),
        ("2.11.1", "1.26.4", False),
        ("2.12.0", "2.0.0", False),
        ("3.0.1", "2.3.0", False),
    ],
)
def test_old_pybind11_is_refused_on_numpy_2_at_import(
    tmp_path, monkeypatch, pybind11, numpy, refused
):
    note = "baseline/pybind11-version.txt"
    assert (native._HERE / note).exists()
    (tmp_path / "baseline").mkdir()
    (tmp_path / note).write_text(pybind11)
    monkeypatch.setattr(native, "_HERE", tmp_path)
    monkeypatch.setattr(np, "__version__", numpy)
    with pytest.raises(ImportError, match=r"pybind11 2\.12 or later") if refused else nullcontext():
        native._check_pybind11()


def test_old_pybind11_is_refused_on_numpy_2_by_cmake(tmp_path):
    (tmp_path / "pybind11Config.cmake").write_text("")
    (tmp_path / "pybind11ConfigVersion.cmake").write_text(
        "set(PACKAGE_VERSION 2.11.1)\nset(PACKAGE_VERSION_COMPATIBLE TRUE)"
    )
    options = [f"-DPython_EXECUTABLE={sys.executable}", f"-Dpybind11_DIR={tmp_path}"]
    done = subprocess.run(
        ["cmake", "-S", ROOT, "-B", tmp_path / "build", *options],
        env=shadowing(tmp_path, numpy="__version__ = '2.2.4'"),
        capture_output=True,
        text=True,
    )
    assert done.returncode and "pybind11 2.11.1 misreads" in done.stderr


@pytest.mark.parametrize(("module", "name"), [("numpy", "NumPy"), ("scipy", "SciPy")])
def test_a_library_that_does_not_load_is_named(tmp_path, module, name):
    env = shadowing(tmp_path, **{module: "raise ValueError('dtype size changed')"})
    said = run_command("doctor", status=1, env=env).stdout
    assert f"PROBLEM  {name} does not load" in said and "pip install" in said
    assert f"error: {name} does not load" in run_command("decode", "x", status=2, env=env).stderr
