"""Writes recordings with other people's code, or from the formats' specifications."""

import struct
import zlib

import numpy as np
import pytest
import sigmf

import blindmimo
from support import noise

SAMPLES = (noise((2, 1000)) / 5).astype(np.complex64)


def stored(samples, component):
    """Interleaved, and scaled if they are integers."""
    values = np.ascontiguousarray(samples.T).view(samples.real.dtype)
    if np.dtype(component).kind != "f":
        limits = np.iinfo(component)
        half = (int(limits.max) - int(limits.min) + 1) / 2
        values = np.round(values.astype(float) * half + (0 if limits.min else half - 0.5))
    return values.astype(component)


def write_sigmf(
    base, samples=SAMPLES, datatype="cf32_le", component="<f4", captures=({},), **fields
):
    stored(samples, component).tofile(f"{base}.sigmf-data")
    info = {"core:datatype": datatype, "core:num_channels": len(samples), "core:sample_rate": 1000}
    recording = sigmf.SigMFFile(global_info=info | fields, data_file=f"{base}.sigmf-data")
    for capture in captures:
        recording.add_capture(capture.get("core:sample_start", 0), dict(capture))
    recording.tofile(f"{base}.sigmf-meta")
    return recording


def write_file_meta(path, detached=False, tags=None, items=SAMPLES.T, relative_rate=1, segment=256):
    """`tags` are (offset, key, value); by default a retune at sample 300, an overflow at 700."""
    pmt = pytest.importorskip("pmt")
    from gnuradio import blocks, gr

    from flowgraphs import tag

    if tags is None:
        tags = [(0, "rx_time", 5.0), (300, "rx_time", 5.3), (700, "rx_time", 5.9)]
    made = [tag(*fields) for fields in tags]
    for stamp, (_, key, value) in zip(made, tags, strict=True):
        if key == "rx_time":
            stamp.value = pmt.make_tuple(pmt.from_uint64(int(value)), pmt.from_double(value % 1))
    source, kind = {
        "c": (blocks.vector_source_c, blocks.GR_FILE_FLOAT),
        "i": (blocks.vector_source_s, blocks.GR_FILE_SHORT),
        "u": (blocks.vector_source_b, blocks.GR_FILE_BYTE),
    }[items.dtype.kind]
    options = (kind, items.dtype.kind == "c", segment, pmt.make_dict(), detached)
    sink = blocks.file_meta_sink(items[0].nbytes, str(path), 1000, relative_rate, *options)
    flowgraph = gr.top_block()
    flowgraph.connect(source(items.ravel().tolist(), False, items.shape[1], made), sink)
    flowgraph.run()
    sink.close()


def chunk(name, data):
    return name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)


def wav_header(size, rf64=False, before=b""):
    """Of two I/Q antennas in 16 bits, up to the first sample."""
    sizes = chunk(b"ds64", struct.pack("<QQQI", size + 72, size, size // 8, 0)) if rf64 else b""
    start = b"RF64\xff\xff\xff\xff" if rf64 else b"RIFF" + struct.pack("<I", (size + 36) % 2**32)
    description = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 4, 1000, 8000, 8, 16))
    data = b"data" + struct.pack("<I", 2**32 - 1 if rf64 else size % 2**32)
    return start + b"WAVE" + sizes + description + before + data


def write_sdriq(path, row, bits):
    header = struct.pack("<IQQII", 48000, 10_489_000_000, 1_700_000_000_000, bits, 0)
    values = stored(row[None], "<i2") if bits == 16 else stored(row[None], "<i4") >> 8
    path.write_bytes(header + struct.pack("<I", zlib.crc32(header)) + values.tobytes())


def kiwi_wav(row, stamps, size=100):
    """A data chunk for each (age of the GPS fix, seconds of the week), at 1 kS/s."""
    body = b"WAVE" + chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 1000, 4000, 4, 16))
    parts = stored(row[None], "<i2").reshape(-1, 2 * size)
    for (age, time), part in zip(stamps, parts, strict=True):
        body += chunk(b"kiwi", struct.pack("<BxII", age, *divmod(round(time * 1e9), 10**9)))
        body += chunk(b"data", part.tobytes())
    return chunk(b"RIFF", body)


def blue_file(data, form=b"CF", kind=1000, axes=(1e-6, 1, 0, 0), orders="<<", size=None):
    """`axes` are xdelta, xunits, subsize and ydelta. The keywords follow the padded samples."""
    order, header = orders[0], bytearray(512)
    header[:12] = b"BLUE" + b"".join({"<": b"EEEI", ">": b"IEEE"}[each] for each in orders)
    keywords = struct.pack(f"{order}ihbc4s4s", 16, 12, 4, b"A", b"mine", b"NOTE")
    keywords += struct.pack(f"{order}ihbcd8s", 24, 16, 7, b"D", 915e6, b"RF_FREQ")
    padded = data + bytes(-len(data) % 512)
    layout = (1 + len(padded) // 512, len(keywords), 512, len(data) if size is None else size)
    struct.pack_into(f"{order}iiddi2s", header, 24, *layout, kind, form)
    struct.pack_into(f"{order}ddiiddi", header, 256, 0, *axes[:3], 0, axes[3], 1)
    return bytes(header) + padded + keywords


def ziq_header(bits, is_compressed=False):
    return b"ZIQ_" + struct.pack("<BBQQ", is_compressed, bits, 6_000_000, 2) + b"{}"


def vrt_packet(kind, count, payload, stream=None, picoseconds=None, class_id=False, trailer=None):
    body = b"" if stream is None else struct.pack(">I", stream)
    body += struct.pack(">II", 0x6A621E, 0) * class_id
    if picoseconds is not None:
        body += struct.pack(">IQ", 1_700_000_000 + picoseconds // 10**12, picoseconds % 10**12)
    body += payload + (b"" if trailer is None else struct.pack(">I", trailer))
    first = kind << 4 | class_id << 3 | (trailer is not None) << 2
    second = 0x60 * (picoseconds is not None) | count % 16
    return struct.pack(">BBH", first, second, 1 + len(body) // 4) + body


def vrt_context(stream, frequency=915e6, rate=1000, layout=0x200003CF, antennas=1):
    """With a bandwidth and a gain to step over. `layout` is by default I/Q of 16 bits."""
    hertz = [int(value * 2**20) for value in (800, frequency, rate)]
    fields = struct.pack(">IqqIqII", 0x28A08000, *hertz[:2], 7, hertz[2], layout, antennas - 1)
    return vrt_packet(4, 0, fields, stream)


def vrt_data(samples, stream, size=20, component=">i2", timed=True, **options):
    """A list of packets of `size` samples."""
    parts = stored(samples, component).reshape(samples.shape[1] // size, -1)
    times = [k * size * 10**9 if timed else None for k in range(len(parts))]
    return [
        vrt_packet(int(stream is not None), k, part.tobytes(), stream, times[k], **options)
        for k, part in enumerate(parts)
    ]


def write_mat73(path, **matrices):
    """As MATLAB lays it out: transposed, complex numbers as records, behind a text header."""
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, matrix in matrices.items():
            values, part = np.ascontiguousarray(np.atleast_2d(matrix).T), matrix.real.dtype
            if np.iscomplexobj(matrix):
                values = values.view([("real", part), ("imag", part)])
            dataset = file.create_dataset(name, data=values, compression="gzip")
            kind = {"float32": "single", "float64": "double"}.get(part.name, part.name)
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def check(paths, expected=SAMPLES, tolerance=1e-4, **options):
    with blindmimo.open_capture(paths, **options) as capture:
        np.testing.assert_allclose(capture.read(), expected, atol=tolerance)
        np.testing.assert_allclose(capture.read(7, 5), expected[:, 7:12], atol=tolerance)
        return capture
