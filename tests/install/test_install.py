"""`cmake --install`, and what `doctor` and `grc` make of it. scripts/check-install covers pip."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from support import ROOT

pytestmark = [pytest.mark.xdist_group("install"), pytest.mark.timeout(900)]
SYSTEM_PYTHON = subprocess.check_output(ROOT / "scripts/gnuradio-python", text=True).strip()


def call(*words, status=0, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    """Built as scripts/setup builds, so that ccache has it. A wrong python3 leads the PATH."""
    folder = tmp_path_factory.mktemp("build")
    (decoy := folder / "python3").write_text("#!/bin/sh\nexit 1\n")
    decoy.chmod(0o755)
    path = {"PATH": f"{folder}:/usr/bin:/bin", "PYTHONPATH": ""}
    options = [
        "-GNinja",
        *(f"-D{word}" for word in os.environ.get("SKBUILD_CMAKE_DEFINE", "").split(";") if word),
        "-DBLINDMIMO_WIDE_VECTORS=OFF",
        "-DCMAKE_INSTALL_PREFIX=/usr/local",
    ]
    call(
        "cmake",
        "-S",
        ROOT,
        "-B",
        folder,
        *options,
        env=os.environ | path,
    )
    call("cmake", "--build", folder, "--parallel", os.cpu_count())
    return folder


@pytest.fixture
def installed(build, tmp_path):
    """The prefix of a fresh install, and a new user's environment."""
    call("cmake", "--install", build, env=os.environ | {"DESTDIR": str(tmp_path / "root")})
    (tmp_path / "home").mkdir()
    return tmp_path / "root/usr/local", {"PATH": "/usr/bin:/bin", "HOME": str(tmp_path / "home")}


def package_in(prefix):
    return next(prefix.glob("lib/*/*/blindmimo"))


def test_the_default_prefix_needs_no_variables_and_uninstalls_cleanly(build, installed, tmp_path):
    prefix, env = installed
    site = "/usr/local" / package_in(prefix).parent.relative_to(prefix)
    assert str(site) in call(
        SYSTEM_PYTHON, "-c", "import site; print(site.getsitepackages())"
    ).split("'")
    assert (prefix / "share/gnuradio/grc/blocks/blindmimo_receiver.block.yml").exists()
    call(prefix / "bin/blindmimo", "simulate", "--blocks", 2, "-o", tmp_path / "x", env=env)
    assert "2 of 2 ok" in call(prefix / "bin/blindmimo", "decode", tmp_path / "x", env=env)
    call(
        "cmake",
        "--build",
        build,
        "--target",
        "uninstall",
        env=os.environ | {"DESTDIR": str(tmp_path / "root")},
    )
    assert list(prefix.rglob("*blindmimo*")) == []


def test_one_command_makes_grc_see_any_prefix(installed, tmp_path):
    prefix, env = installed
    command = prefix / "bin/blindmimo"
    if "second install" in (before := call(command, "doctor", env=env, status=1)):
        pytest.skip("gr-blindmimo is already installed on this system")
    assert "off the path" in before and "outside GRC's search path" in before
    call(command, "grc", env=env)
    assert "PROBLEM" not in call(command, "doctor", env=env)
    example = prefix / "share/gr-blindmimo/examples/two_users.grc"
    assert "Hello from user 1" in call("grcc", "--run", "-o", tmp_path, example, env=env)

    next(Path(env["HOME"]).rglob("blindmimo_receiver.block.yml")).write_text("id: old")
    assert "stale block definitions" in call(command, "doctor", env=env, status=1)
    call(command, "grc", "--remove", env=env)
    assert list(Path(env["HOME"]).rglob("*blindmimo*")) == []


def test_grc_links_nothing_into_a_python_that_has_the_package(installed, tmp_path):
    prefix, env = installed
    call(SYSTEM_PYTHON, "-m", "venv", "--without-pip", "--system-site-packages", tmp_path / "env")
    site = next(tmp_path.glob("env/lib/*/site-packages"))
    (site / "ours.pth").write_text(str(package_in(prefix).parent))
    # As in a conda environment whose path is too long for a first line.
    (launcher := tmp_path / "env/bin/gnuradio-companion").write_text("#!/bin/sh\n")
    launcher.chmod(0o755)
    env["PATH"] = f"{launcher.parent}:{env['PATH']}"
    assert "Pointed" not in call(prefix / "bin/blindmimo", "grc", env=env)
    assert list(Path(env["HOME"]).rglob("*.pth")) == []
    assert list(Path(env["HOME"]).rglob("blindmimo_receiver.block.yml"))


def test_doctor_finds_a_second_install_and_another_numpy(installed, tmp_path):
    prefix, env = installed
    shutil.copytree(package_in(prefix), tmp_path / "old/blindmimo")
    (tmp_path / "old/sitecustomize.py").write_text(
        "import numpy, sys\nif 'probe' in sys.orig_argv[-1]: numpy.__version__ = '9.0'"
    )
    said = call(
        prefix / "bin/blindmimo",
        "doctor",
        env=env | {"PYTHONPATH": str(tmp_path / "old")},
        status=1,
    )
    assert f"a second install, perhaps stale, is in {tmp_path}/old/blindmimo" in said
    assert "NumPy mismatch" in said and "pip install numpy==" in said


@pytest.mark.parametrize("has_its_own", [False, True])
def test_numpy_must_match_only_where_gnuradio_is_shared(installed, tmp_path, has_its_own):
    prefix, env = installed
    call(SYSTEM_PYTHON, "-m", "venv", "--without-pip", "--system-site-packages", tmp_path / "env")
    site = next(tmp_path.glob("env/lib/*/site-packages"))
    (site / "ours.pth").write_text(str(package_in(prefix).parent))
    (site / "usercustomize.py").write_text(
        "import sys\nif 'probe' in sys.orig_argv[-1]:\n"
        "    import numpy\n    numpy.__version__ = '9.0'"
    )
    if has_its_own:
        folder = call(SYSTEM_PYTHON, "-c", "import gnuradio; print(gnuradio.__path__[0])")
        (site / "gnuradio").symlink_to(folder.strip())
    said = call(tmp_path / "env/bin/python", "-m", "blindmimo", "doctor", env=env, status=1)
    assert "this Python, " in said and ("NumPy mismatch" in said) != has_its_own


def test_a_python_without_gnuradio_has_the_library_and_is_told_the_rest(installed, tmp_path):
    prefix, env = installed
    call(SYSTEM_PYTHON, "-m", "venv", "--without-pip", tmp_path / "venv")
    site = next(tmp_path.glob("venv/lib/*/site-packages"))
    for name in ("numpy", "scipy", "click", "tqdm"):
        (site / name).symlink_to(Path(__import__(name).__file__).parent)
    (site / "threadpoolctl.py").symlink_to(__import__("threadpoolctl").__file__)
    for name in ("blindmimo", "gnuradio"):
        (site / name).symlink_to(package_in(prefix).with_name(name))
    python = tmp_path / "venv/bin/python"
    assert "sudo apt install gnuradio" in call(
        python, "-c", "from gnuradio import blindmimo", env=env, status=1
    )
    said = call(python, "-m", "blindmimo", "doctor", env=env, status=1)
    assert "decodes, with baseline kernels" in said
    assert "wrong Python" in said and f"{SYSTEM_PYTHON} -m venv --system-site-packages" in said
