"""Files that are ambiguous, damaged or hostile are refused, with the cause."""

import io
import json
import os
import tarfile
import tracemalloc
import warnings
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile

import blindmimo
from recordings import (
    SAMPLES,
    blue_file,
    chunk,
    kiwi_wav,
    stored,
    vrt_context,
    vrt_data,
    wav_header,
    write_file_meta,
    write_mat73,
    write_sdriq,
    write_sigmf,
    ziq_header,
)

FUZZ_ROUNDS = int(os.environ.get("BLINDMIMO_FUZZ_ROUNDS", "300"))


def refused(path, message, **options):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            blindmimo.open_capture(path, **options)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_what_is_ambiguous_names_the_flag(tmp_path):
    (tmp_path / "x.bin").write_bytes(bytes(64))
    refused(tmp_path / "x.bin", "add --format")
    scipy.io.wavfile.write(tmp_path / "x.wav", 8000, stored(SAMPLES, "<i2"))
    refused(tmp_path / "x.wav", "--format wav-iq")
    scipy.io.savemat(tmp_path / "x.mat", {"a": SAMPLES, "b": -SAMPLES})
    refused(tmp_path / "x.mat", "--variable")
    np.testing.assert_array_equal(
        blindmimo.open_capture(tmp_path / "x.mat", variable="b").read(), -SAMPLES
    )
    np.save(tmp_path / "x.npy", np.eye(4))
    refused(tmp_path / "x.npy", "--rx 4")


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.save(tmp_path / "x.npy", np.array([Trap(), Trap()]))
    refused(tmp_path / "x.npy", "holds object")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("section", "key", "value", "message"),
    [
        ("global", "core:num_channels", 10**9, "channel count"),
        ("global", "core:num_channels", "2", "channel count"),
        ("global", "core:sample_rate", -1, "sample rate"),
        ("global", "core:datatype", "cf128_le", "not a SigMF type"),
        ("global", "core:trailing_bytes", 10**15, "trailing_bytes"),
        ("global", "core:dataset", "../secret", "outside its folder"),
        ("global", "core:dataset", "/etc/hostname", "outside its folder"),
        ("global", "core:dataset", "link", "outside its folder"),
        ("captures", "core:sample_start", 10**15, "far past the end"),
        ("captures", "core:header_bytes", 10**15, "header_bytes"),
    ],
)
def test_absurd_metadata(tmp_path, section, key, value, message):
    (folder := tmp_path / "inner").mkdir()
    (tmp_path / "secret").write_bytes(bytes(64))
    (folder / "link").symlink_to(tmp_path / "secret")
    write_sigmf(folder / "x")
    document = json.loads((folder / "x.sigmf-meta").read_text())
    (document["global"] if section == "global" else document[section][0])[key] = value
    (folder / "x.sigmf-meta").write_text(json.dumps(document))
    refused(folder / "x", message)


def test_collections_and_archives_stay_in_their_folder(tmp_path):
    collection = {"collection": {"core:streams": [{"name": "../x"}]}}
    (tmp_path / "c.sigmf-collection").write_text(json.dumps(collection))
    refused(tmp_path / "c", "outside its folder")
    for name, kind in [("../x.sigmf-meta", tarfile.REGTYPE), ("x.sigmf-data", tarfile.SYMTYPE)]:
        member = tarfile.TarInfo(name)
        member.type, member.linkname = kind, "/etc/hostname"
        with tarfile.open(tmp_path / "a.sigmf", "w") as archive:
            archive.addfile(member)
        refused(tmp_path / "a.sigmf", "outside")


@pytest.mark.parametrize("kind", [tarfile.REGTYPE, tarfile.GNUTYPE_LONGNAME, tarfile.XHDTYPE])
def test_an_archive_that_claims_an_absurd_size(tmp_path, kind):
    member = tarfile.TarInfo("x.sigmf-meta")
    member.type, member.size = kind, 8 * 10**9
    (tmp_path / "a.sigmf").write_bytes(member.tobuf(tarfile.GNU_FORMAT) + bytes(2048))
    refused(tmp_path / "a.sigmf", "claims")


def test_an_array_that_claims_an_absurd_size(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c8", "fortran_order": False, "shape": (2, 10**13)}
    )
    (tmp_path / "x.npy").write_bytes(header.getvalue() + bytes(64))
    refused(tmp_path / "x.npy", "cut short")


def make_sample(folder, kind):
    """The file to damage, which is also the one to open, and the bytes that are parsed."""
    write_sigmf(
        folder / "x",
        captures=[
            {"core:datetime": "2024-01-01T00:00:00Z"},
            {"core:sample_start": 500, "core:global_index": 600},
        ],
    )
    path = folder / f"x.{kind}"
    if kind == "npy":
        np.save(path, SAMPLES)
    elif kind == "wav":
        scipy.io.wavfile.write(path, 8000, stored(SAMPLES, "<i2"))
    elif kind == "cfile":
        write_file_meta(path)
    elif kind == "tagged.cfile":
        write_file_meta(path, False, [(0, "rx_freq", 1e9), (9, "note", 1)], SAMPLES.T[:40], 0.5, 8)
    elif kind == "rf64":
        auxi = chunk(b"auxi", bytes(range(68)))
        path.write_bytes(wav_header(800, True, auxi) + bytes(800) + chunk(b"LIST", b"INFO"))
    elif kind == "kiwi.wav":
        path.write_bytes(kiwi_wav(SAMPLES[0], [(0, 5 + k / 50) for k in range(50)], 20))
    elif kind == "blue":
        path.write_bytes(blue_file(SAMPLES.T.tobytes(), kind=2000, axes=(1, 0, 2, 1e-6)))
    elif kind == "ziq":
        path.write_bytes(ziq_header(32) + SAMPLES[0].tobytes())
    elif kind == "vrt":
        streams = [vrt_data(SAMPLES[[k], :200], k, class_id=True, trailer=0) for k in (0, 1)]
        path.write_bytes(vrt_context(9) + b"".join(map(b"".join, zip(*streams, strict=True))))
    elif kind == "csv":
        table = np.c_[:40, stored(SAMPLES[:, :40], "<i2")]
        np.savetxt(path, table, "%d", ",", header="n,I1,Q1,I2,Q2")
    elif kind == "sdriq":
        write_sdriq(path, SAMPLES[0], 24)
    elif kind == "v73.mat":
        write_mat73(path, y=SAMPLES[:, :20])
    elif kind.endswith("mat"):
        scipy.io.savemat(path, {"y": SAMPLES[:, :20]}, do_compression=kind == "v7.mat")
    elif kind == "sigmf-collection":
        path.write_text(json.dumps({"collection": {"core:streams": [{"name": "x"}, ["x", ""]]}}))
    elif kind == "sigmf.zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for suffix in ("meta", "data"):
                archive.write(folder / f"x.sigmf-{suffix}", f"x.sigmf-{suffix}")
    elif kind != "sigmf-meta":
        with tarfile.open(path, "w:gz" if kind.endswith("gz") else "w") as archive:
            for suffix in ("meta", "data"):
                archive.add(folder / f"x.sigmf-{suffix}", f"x.sigmf-{suffix}")
    return path


def survives(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", blindmimo.CaptureWarning)
        try:
            with blindmimo.open_capture(path, "wav-iq") as capture:
                assert capture.read().shape == (capture.n_rx, capture.length)
        except ValueError as error:
            assert (
                path.stem.split(".")[0] in str(error)
                or "archive" in str(error)
                or "antenna" in str(error)
            )
            return False
    return True


@pytest.mark.parametrize(
    "kind",
    [
        "npy",
        "wav",
        "rf64",
        "kiwi.wav",
        "blue",
        "ziq",
        "vrt",
        "csv",
        "sdriq",
        "mat",
        "v7.mat",
        "v73.mat",
        "cfile",
        "tagged.cfile",
        "sigmf-meta",
        "sigmf-collection",
        "sigmf",
        "sigmf.gz",
        "sigmf.zip",
    ],
)
def test_fuzzed_bytes_are_read_or_refused(tmp_path, kind):
    path, rng = make_sample(tmp_path, kind), np.random.default_rng(0)
    original, outcomes = path.read_bytes(), []
    assert survives(path)
    for _ in range(FUZZ_ROUNDS):
        damaged = bytearray(original)
        for place in rng.integers(
            -100, min(len(damaged), rng.choice([50, 200, 2500])), rng.integers(1, 4)
        ):
            damaged[place % len(damaged)] = rng.choice(
                [0, 255, rng.integers(256), rng.integers(48, 58)]
            )
        path.write_bytes(damaged[: rng.integers(len(damaged))] if rng.random() < 0.15 else damaged)
        outcomes.append(survives(path))
    assert not all(outcomes)


def test_every_field_may_have_any_type(tmp_path):
    path = make_sample(tmp_path, "sigmf-meta")
    original = path.read_text()
    fields = [
        "datatype",
        "num_channels",
        "sample_rate",
        "offset",
        "dataset",
        "sha512",
        "version",
        "sample_start",
        "datetime",
        "global_index",
        "frequency",
        "header_bytes",
    ]
    for field in fields:
        for value in (
            None,
            True,
            -1,
            1.5,
            10**400,
            float("nan"),
            "",
            "x" * 5000,
            "\ud800",
            [],
            [1],
            {},
        ):
            document = json.loads(original)
            for section in (document["global"], document["captures"][1]):
                section[f"core:{field}"] = value
            path.write_text(json.dumps(document))
            survives(path)
    path.write_text("[" * 100_000)
    refused(path, "not valid JSON")
