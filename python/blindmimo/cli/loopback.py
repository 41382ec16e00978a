"""Sends a message through a flowgraph, and fails unless it arrives.

`doctor` has other Pythons run this file, as a program, since a flowgraph may crash or hang.
"""

import gc
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

MESSAGE = b"".join(b"%d," % number for number in range(500))


def _build() -> tuple[Any, Any]:
    """Only the flowgraph holds the blocks, and both ends of the link are composite ones."""
    gr, blocks, ours = (import_module(f"gnuradio.{name}") for name in ("gr", "blocks", "blindmimo"))
    flowgraph, sink = gr.top_block(), blocks.vector_sink_b()
    transmitter, receiver = ours.link_transmitter(n_tx=2), ours.link_receiver(n_rx=2, n_tx=2)
    channel = ours.fading_channel(n_rx=2, n_tx=2, snr_db=40)
    flowgraph.connect(blocks.vector_source_b(list(MESSAGE)), transmitter)
    for port in range(2):
        flowgraph.connect((transmitter, port), (channel, port), (receiver, port))
    flowgraph.connect(receiver, sink)
    return flowgraph, sink


if __name__ == "__main__":
    sys.path = [folder for folder in sys.path if Path(folder) != Path(__file__).parent]
    flowgraph, sink = _build()
    gc.collect()
    flowgraph.run()
    if bytes(sink.data()) != MESSAGE:
        sys.exit(f"{len(MESSAGE):,} bytes were sent, and {len(sink.data()):,} arrived")
