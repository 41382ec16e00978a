"""Writes recordings with other people's code."""

import numpy as np
import pmt
import sigmf
from gnuradio import blocks, gr

from flowgraphs import tag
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


def write_file_meta(path, detached=False):
    """With a retune at sample 300 and an overflow at 700."""
    times = [tag(at, "rx_time", (5, seconds)) for at, seconds in [(0, 0.0), (300, 0.3), (700, 0.9)]]
    for stamp in times:
        stamp.value = pmt.make_tuple(pmt.from_uint64(5), pmt.tuple_ref(stamp.value, 1))
    sink = blocks.file_meta_sink(
        16, str(path), 1000, 1, blocks.GR_FILE_FLOAT, True, 256, pmt.make_dict(), detached
    )
    flowgraph = gr.top_block()
    flowgraph.connect(blocks.vector_source_c(SAMPLES.T.ravel().tolist(), False, 2, times), sink)
    flowgraph.run()
    sink.close()
