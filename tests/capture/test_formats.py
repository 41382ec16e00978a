"""Every format gives the same samples."""

import json
import struct
import tarfile
import wave
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import sigmf

import blindmimo
from recordings import SAMPLES, check, stored, write_sdriq, write_sigmf


@pytest.mark.parametrize("kind", "cr")
@pytest.mark.parametrize(
    "name",
    [
        "i8",
        "u8",
        *(t + o for t in ("f32", "f64", "i16", "i32", "u16", "u32") for o in ("_le", "_be")),
    ],
)
def test_every_sigmf_datatype(tmp_path, kind, name):
    component = (
        (">" if name.endswith("be") else "<") + name[0] + str(int(name[1:].split("_")[0]) // 8)
    )
    samples = SAMPLES if kind == "c" else SAMPLES.real
    write_sigmf(tmp_path / "x", samples, kind + name, component)
    assert check(tmp_path / "x", samples, 0.01 if "8" in name else 1e-4).sample_rate == 1000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_untidy_names_and_metadata(tmp_path, encoding):
    base = tmp_path / "prise n° 1.5 été"
    write_sigmf(base)
    meta = base.with_name(f"{base.name}.sigmf-meta")
    document = json.loads(meta.read_text())
    document["global"]["core:description"] = "café"
    meta.write_bytes(
        json.dumps(document, ensure_ascii=False, indent=1).replace("\n", "\r\n").encode(encoding)
    )
    for name in (base, meta, f"{base}.sigmf-data", [meta, f"{base}.sigmf-data"]):
        check(name)


def test_collections_and_archives(tmp_path, monkeypatch):
    for antenna, name in enumerate("ba"):
        write_sigmf(tmp_path / name, SAMPLES[antenna : antenna + 1])
    monkeypatch.chdir(tmp_path)
    sigmf.SigMFCollection(["b.sigmf-meta", "a.sigmf-meta"]).tofile("both")
    check(tmp_path / "both")
    files = sorted(tmp_path.iterdir())
    for suffix, mode in [("", "w"), (".gz", "w:gz"), (".xz", "w:xz")]:
        with tarfile.open(tmp_path / f"all.sigmf{suffix}", mode) as archive:
            for file in files:
                archive.add(file, f"all/{file.name}")
        check(tmp_path / f"all.sigmf{suffix}")
    with zipfile.ZipFile(tmp_path / "all.sigmf.zip", "w") as archive:
        for file in files:
            archive.write(file, file.name)
    check(tmp_path / "all.sigmf.zip")
    write_sigmf(tmp_path / "one").archive("packed.sigmf")
    check(tmp_path / "packed")


def test_captures_are_gaps_only_if_they_show_it(tmp_path):
    def at(start, **fields):
        return {
            "core:sample_start": start,
            **{f"core:{key}": value for key, value in fields.items()},
        }

    captures = [
        at(0, datetime="2024-01-01T00:00:00.000Z", frequency=1e9),
        at(100, datetime="2024-01-01T00:00:00.100Z", frequency=1e9),
        at(200, datetime="2024-01-01T00:00:00.250Z", frequency=1e9),
        at(300, frequency=2e9),
        at(400, global_index=400),
        at(500, global_index=777),
        at(600),
    ]
    write_sigmf(tmp_path / "x", captures=captures)
    assert check(tmp_path / "x").gaps == [200, 300, 500]


def test_a_dataset_with_headers_of_its_own(tmp_path):
    data = stored(SAMPLES, "<f4")
    (tmp_path / "x.bin").write_bytes(
        b"abc" + data[:400].tobytes() + b"defgh" + data[400:].tobytes() + b"zz"
    )
    info = {
        "core:datatype": "cf32_le",
        "core:num_channels": 2,
        "core:dataset": "x.bin",
        "core:trailing_bytes": 2,
    }
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 3},
        {"core:sample_start": 400, "core:header_bytes": 5},
    ]
    (tmp_path / "x.sigmf-meta").write_text(json.dumps({"global": info, "captures": captures}))
    check(tmp_path / "x")
    check([tmp_path / "x.bin", tmp_path / "x.sigmf-meta"])
    (tmp_path / "x.sigmf-meta").rename(tmp_path / "notes.sigmf-meta")
    check(tmp_path / "x.bin")


def test_an_archive_laid_out_as_the_specification_says(tmp_path):
    streams = [{"name": "b"}, {"name": "a"}]
    (tmp_path / "c.sigmf-collection").write_text(
        json.dumps({"collection": {"core:streams": streams}})
    )
    for antenna, name in enumerate("ba"):
        (tmp_path / name).mkdir()
        write_sigmf(tmp_path / name / name, SAMPLES[antenna : antenna + 1])
    with tarfile.open(tmp_path / "all.sigmf", "w") as archive:
        for name in ("a", "b", "c.sigmf-collection"):
            archive.add(tmp_path / name, name)
    check(tmp_path / "all.sigmf")
    check(tmp_path / "c")


@pytest.mark.parametrize(
    "time", ["10:00:00.5+00:00", "12:00:00.5+02:00", "04:30:00,5-0530", "10:00:00.5", "10:00:00.5z"]
)
def test_times_in_any_zone(tmp_path, time):
    write_sigmf(tmp_path / "x")
    document = json.loads((meta := tmp_path / "x.sigmf-meta").read_text())

    def gaps(start):
        document["captures"] = [
            {"core:sample_start": 0, "core:datetime": "2024-03-05T10:00:00.000Z"},
            {"core:sample_start": start, "core:datetime": f"2024-03-05T{time}"},
        ]
        meta.write_text(json.dumps(document))
        return check(meta).gaps

    assert (gaps(500), gaps(400)) == ([], [400])
    time = "ten past two"
    with pytest.warns(blindmimo.CaptureWarning, match="gaps may be missed"):
        gaps(400)


@pytest.mark.parametrize(
    ("suffix", "component"),
    [
        ("cfile", "<f4"),
        ("FC32", "<f4"),
        ("sc16", "<i2"),
        ("Cs16", "<i2"),
        ("cs8", "i1"),
        ("cu8", "u1"),
        ("ci32", "<i4"),
        ("cu16_le", "<u2"),
        ("cs16be", ">i2"),
        ("ci32_be", ">i4"),
        ("cfile_be", ">f4"),
    ],
)
def test_raw_files(tmp_path, suffix, component):
    paths = [tmp_path / f"{name}.{suffix}" for name in ("a", "b", "both")]
    for path, samples in zip(paths, (SAMPLES[:1], SAMPLES[1:], SAMPLES), strict=True):
        stored(samples, component).tofile(path)
    check(paths[:2], tolerance=0.01)
    check(paths[2], tolerance=0.01, n_rx=2)
    check(paths[2].rename(tmp_path / "x.dat"), tolerance=0.01, n_rx=2, format=suffix)


@pytest.mark.parametrize(
    "layout",
    [np.array, np.transpose, np.asfortranarray, lambda x: x.T.copy(), lambda x: x.astype(">c16")],
)
def test_arrays_in_either_axis_order(tmp_path, layout):
    np.save(tmp_path / "x.npy", layout(SAMPLES))
    check(tmp_path / "x.npy")
    scipy.io.savemat(tmp_path / "x.mat", {"rx": layout(SAMPLES), "fs": 1e6}, do_compression=True)
    check(tmp_path / "x.mat")


@pytest.mark.parametrize("component", ["u1", "<i2", "<i4", "<f4", "<f8"])
def test_wav(tmp_path, component):
    scipy.io.wavfile.write(tmp_path / "iq.wav", 48000, stored(SAMPLES, component))
    assert check(tmp_path / "iq.wav", tolerance=0.01, format="wav-iq").sample_rate == 48000
    three = SAMPLES.real[[0, 1, 0]]
    scipy.io.wavfile.write(tmp_path / "real.wav", 48000, stored(three, component))
    check(tmp_path / "real.wav", three, 0.01)


def test_wav_of_24_bits(tmp_path):
    with wave.open(str(tmp_path / "x.wav"), "wb") as file:
        file.setparams((2, 3, 8000, 0, "NONE", ""))
        file.writeframes(
            b"".join(struct.pack("<i", v)[1:] for v in stored(SAMPLES.real, "<i4").flat)
        )
    check(tmp_path / "x.wav", SAMPLES.real, format="wav-real")


@pytest.mark.parametrize("bits", [16, 24])
def test_sdrangel(tmp_path, bits):
    paths = [tmp_path / "a.sdriq", tmp_path / "renamed"]
    for path, row in zip(paths, SAMPLES, strict=True):
        write_sdriq(path, row, bits)
    capture = check(paths)
    assert (capture.sample_rate, capture.center_frequency) == (48000, 10_489_000_000)


def test_a_format_that_the_file_contradicts_is_not_dropped_in_silence(tmp_path):
    write_sigmf(tmp_path / "x")
    check(tmp_path / "x", format="cf32")
    with pytest.warns(blindmimo.CaptureWarning, match="holds cf32, so --format ci16 is ignored"):
        check(tmp_path / "x", format="ci16")


def test_cut_and_unequal_files_warn_with_the_count(tmp_path):
    (tmp_path / "a.cf32").write_bytes(SAMPLES[0].tobytes()[:-3])
    (tmp_path / "b.cf32").write_bytes(SAMPLES[1].tobytes())
    with pytest.warns(blindmimo.CaptureWarning) as caught:
        check([tmp_path / "a.cf32", tmp_path / "b.cf32"], SAMPLES[:, :999])
    assert "its 5 bytes" in str(caught[0].message)
    assert "last 1 samples" in str(caught[1].message)


def test_changed_sigmf_data_warn(tmp_path):
    write_sigmf(tmp_path / "x")
    stored(-SAMPLES, "<f4").tofile(tmp_path / "x.sigmf-data")
    with pytest.warns(blindmimo.CaptureWarning, match="sha512"):
        check(tmp_path / "x", -SAMPLES)


def test_the_sigmf_logo(data):
    expected = sigmf.sigmffile.fromfile(str(data / "sigmf_logo.sigmf-meta")).read_samples().T
    np.testing.assert_array_equal(blindmimo.open_capture(data / "sigmf_logo").read(), expected)
