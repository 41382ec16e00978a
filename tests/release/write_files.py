"""Writes the files that pin a release, with that release:

    PYTHONPATH=RELEASE:tests python tests/release/write_files.py tests/release/v0_2_0

RELEASE is the folder in which it is installed. Once written, the files are never changed. The
tables below list what the latest release added to the link's format and to the blocks.
"""

import json
import os
import shutil
import sys
import tempfile
from functools import partial
from itertools import cycle
from pathlib import Path
from unittest import mock

import numpy as np
from gnuradio import blindmimo as gr_blindmimo
from gnuradio import gr

import blindmimo
from blindmimo.cli import commands
from flowgraphs import Outputs, feed
from release import surface
from support import OTHERS, noise, run_command

LINK = "--payload payload.bin --sample-rate 250000 --rx 3 --format ci8"
RECORDINGS = {
    "marker-len": f"{LINK} --snr 20 --marker-len 24 --fec conv --seed 1",
    "8psk": f"{LINK} --modulation 8psk --snr 28 --fec conv --sps 2 --pulse rect --seed 2",
    "16apsk": f"{LINK} --modulation 16apsk --snr 32 --seed 3",
    "mixed": f"{LINK} --modulation 32qam,qpsk --snr 32 --seed 4",
}
FRAMES = {
    "marker-len": {"modulation": "qpsk", "n_tx": 2, "block_len": 400, "marker_len": 256},
    "spanning": {"modulation": "bpsk", "n_tx": 2, "block_len": 100, "marker_len": 20},
    "mixed": {"modulation": "8psk,16qam,8psk", "block_len": 200, "fec": "conv"},
}
RANDOM_ACCESS = {
    "random-access.ci8": {
        "n_rx": 3,
        "link": {
            "modulation": "qpsk",
            "n_tx": 2,
            "fec": "conv",
            "uncoordinated": True,
            "marker_len": 12,
        },
        "listen": {"sps": 2, "rolloff": 0.5},
        "messages": [[3, "from the first sender"], [200, "from the second, meanwhile"]],
    }
}
SWEEP = (
    "sweep --modulation 8psk --tx 2 --rx 3 --snr 12,16 --block-len 100 --blocks 100 "
    "--receivers blind,ml,ml:pilots-em=4 --jobs 1"
)

# Each flowgraph: blocks as (name, id, parameters), and connections as "from:port to:port".
NULL = "blocks_null_sink"
APSK = {"n_tx": 2, "modulation": "16apsk", "block_len": 500}
PAM4 = {"n_tx": 1, "modulation": "4pam", "block_len": 300, "dtype": "float"}
ECHOES = {"delay_spread": 0.5, "doppler": 0.0001, "skews": [0, 1.5], "clock_ppm": [0, 20]}
CODED = {
    "marker_len": 12,
    "uncoordinated": True,
    "sps": 2,
    "rolloff": 0.5,
    "n_tx": 1,
    "block_len": 600,
    "fec": "conv",
    "modulation": "object",
    "constellation": "digital.constellation_qpsk()",
}
FLOWGRAPHS = {
    "decoders": (
        [
            (
                "source",
                "channel_source",
                {**APSK, **ECHOES, "n_rx": 2, "snr_db": 27, "blocks": 3, "seed": 5},
            ),
            ("blind", "blind_decoder", {**APSK, "n_rx": 2, "effort": "best", "drift": True}),
            (
                "known",
                "reference_decoder",
                {
                    "n_rx": 2,
                    "n_tx": 2,
                    "modulation": "16apsk",
                    "method": "mmse",
                    "channel_error": 0.01,
                },
            ),
            ("errors", "error_rate", {**APSK, "window": 10}),
            ("sink", NULL, {"num_inputs": 2}),
        ],
        [
            f"{a}:{p + i} {b}:{q + i}"
            for i in range(2)
            for a, p, b, q in [
                ("source", 0, "blind", 0),
                ("source", 0, "known", 0),
                ("blind", 0, "errors", 0),
                ("source", 2, "errors", 2),
                ("known", 0, "sink", 0),
            ]
        ],
    ),
    "links": (
        [
            ("imports", "import", {"imports": "from gnuradio import digital"}),
            ("data", "blocks_message_strobe", {}),
            ("sender", "link_transmitter", {**CODED, "input": "pdus", "continuous": True}),
            (
                "air",
                "fading_channel",
                {
                    "n_rx": 1,
                    "n_tx": 1,
                    "model": "taps",
                    "taps": [[[1, 0.3]]],
                    "interferers": [("tone", -10, 0.1)],
                },
            ),
            ("listener", "link_receiver", {**CODED, "n_rx": 1, "effort": "fast"}),
            ("log", "blocks_message_debug", {}),
            ("symbols", "blocks_null_source", {"type": "float"}),
            ("encoder", "ambiguity_encoder", PAM4),
            ("sync", "marker_sync", {**PAM4, "n_rx": 1}),
            ("resolver", "ambiguity_resolver", PAM4),
            ("sink", NULL, {"type": "float"}),
        ],
        [
            "data:strobe sender:pdus",
            "sender:0 air:0",
            "air:0 listener:0",
            "listener:pdus log:print",
            "listener:losses log:print",
            "listener:symbols log:print",
            "symbols:0 encoder:0",
            "encoder:0 sync:0",
            "sync:0 resolver:0",
            "resolver:0 sink:0",
        ],
    ),
    "captures": (
        [
            ("capture", "capture_source", {"path": "8psk.sigmf-meta", "n_rx": 3}),
            (
                "radio",
                "receiver",
                {
                    "n_rx": 3,
                    "modulation": "8psk",
                    "rate_mode": "auto",
                    "carrier_mode": "auto",
                    "equalizer": "span",
                    "span": 9,
                },
            ),
            ("imports", "import", {"imports": "from gnuradio import digital"}),
            (
                "back",
                "constellation_demodulator",
                {
                    "constellation": "digital.constellation_8psk()",
                    "differential": False,
                    "sync_word": b"sync word",
                },
            ),
            ("data", NULL, {"type": "byte"}),
            (
                "frames",
                "ofdm_receiver",
                {"n_rx": 1, "n_tx": 1, "prefix": 8, "sample_rate": 1000, "carrier": 100},
            ),
            ("rest", NULL, {"num_inputs": 2}),
            ("spectra", "blocks_null_source", {"vlen": 16}),
            ("ofdm", "ofdm_decoder", {"n_rx": 1, "n_tx": 1, "fft_len": 16, "bins": [1, 2, 3, -1]}),
            ("tones", NULL, {"vlen": 4}),
            ("log", "blocks_message_debug", {}),
        ],
        [
            "capture:0 radio:0",
            "capture:1 radio:1",
            "capture:2 radio:2",
            "radio:0 back:0",
            "back:0 data:0",
            "radio:1 rest:0",
            "capture:0 frames:0",
            "frames:0 rest:1",
            "frames:report log:print",
            "radio:report log:print",
            "spectra:0 ofdm:0",
            "ofdm:0 tones:0",
            "ofdm:report log:print",
        ],
    ),
}


def write_json(name, entries):
    """One line for each entry of each section, which keeps the file small and searchable."""
    sections = [
        f'"{section}": {{\n'
        + ",\n".join(f' "{k}": {json.dumps(v)}' for k, v in items.items())
        + "\n}"
        for section, items in entries.items()
    ]
    Path(name).write_text("{\n" + ",\n".join(sections) + "\n}\n")


def write_recordings():
    """Returns the JSON summary of each."""
    Path("payload.bin").write_bytes(np.random.default_rng(0).bytes(400))
    summaries = {}
    for name, options in RECORDINGS.items():
        run_command("simulate", *options.split(), "-o", name)
        with tempfile.TemporaryDirectory() as folder:
            done = run_command("decode", name, "--json", "--payload", Path(folder) / "received")
        summaries[name] = json.loads(done.stdout)
    return summaries


def write_random_access():
    """Bursts of the Link Transmitter, which overlap, each with its own channel and CFO."""
    for name, entry in RANDOM_ACCESS.items():
        samples = 0.1 * noise((entry["n_rx"], 2000))
        for index, (sender, text) in enumerate(entry["messages"]):
            options = entry["link"] | entry["listen"] | {"n_tx": 1, "sender": sender}
            flowgraph, block = gr.top_block(), gr_blindmimo.link_transmitter(**options)
            feed(flowgraph, block, [np.frombuffer(text.encode(), np.uint8)])
            outputs = Outputs(flowgraph, block, 1, "c")
            flowgraph.run()
            times = 400 + 301 * index + np.arange(outputs.size())
            burst = outputs.streams * np.exp(0.004j * (index + 1) * times)
            samples[:, times] += noise((entry["n_rx"], 1), seed=sender) * burst
        values = samples.T.copy().view(float)
        np.round(values * 120 / np.abs(values).max()).astype(np.int8).tofile(name)


def labels_of(symbols, modulation):
    distances = np.abs(symbols[..., None] - blindmimo.constellation(modulation))
    return [row.tobytes().hex() for row in distances.argmin(-1).astype(np.uint8)]


def frame_of(options):
    streams = np.hstack(list(blindmimo.Link(**options).send(b"release", sender=7)))
    names = cycle(options["modulation"].split(","))
    rows = [(name, *labels_of(row[None], name)) for row, name in zip(streams, names, strict=False)]
    return {"link": options, "streams": rows}


def write_symbols():
    """Symbols are stored as their labels, in the constellation that is stored with them."""
    stored = {"constellations": {}, "markers": {}, "differential": {}, "links": {}}
    stored["frames"] = {name: frame_of(options) for name, options in FRAMES.items()}
    for name in OTHERS:
        points, labels = blindmimo.constellation(name), partial(labels_of, modulation=name)
        stored["constellations"][name] = np.round([points.real, points.imag], 7).tolist()
        in_a_sector = len(points) // {"8psk": 8, "16psk": 16}.get(name, 4)
        for n_tx in range(1, 9):
            kinds = ["plain", "soft", "reference"][: 3 if n_tx <= in_a_sector else 2]
            stored["markers"][f"{name} {n_tx}"] = {
                kind: labels(
                    blindmimo.Marker(
                        name, n_tx, soft=kind == "soft", reference=kind == "reference"
                    ).symbols
                )
                for kind in kinds
            }
        data = np.random.default_rng(1).choice(points, (1, 24))
        stored["differential"][name] = [
            labels(data),
            labels(blindmimo.differential_encode(data, name)),
        ]
        link = blindmimo.Link(name, 2, 200, uncoordinated=True)
        stored["links"][name] = labels(link.send(b"release", sender=7)[:, 0])
    write_json("symbols.json", stored)


def write_flowgraphs(platform):
    for name, (blocks, connections) in FLOWGRAPHS.items():
        flowgraph = platform.make_flow_graph()
        flowgraph.import_data(platform.parse_flow_graph(""))
        for block in list(flowgraph.blocks):
            if block is not flowgraph.options_block:
                flowgraph.remove_element(block)
        for key, value in {"id": name, "generate_options": "no_gui"}.items():
            flowgraph.options_block.params[key].set_value(value)
        for row, (block_name, kind, parameters) in enumerate(blocks):
            block = flowgraph.new_block(kind if kind in platform.blocks else f"blindmimo_{kind}")
            block.states["coordinate"] = (8 + 320 * (row % 4), 140 + 220 * (row // 4))
            for key, value in {"id": block_name, **parameters}.items():
                block.params[key].set_value(str(value))
        flowgraph.rewrite()
        for connection in connections:
            (source, output), (sink, port) = (end.split(":") for end in connection.split())
            flowgraph.connect(
                flowgraph.get_block(source).get_source(output),
                flowgraph.get_block(sink).get_sink(port),
            )
        flowgraph.rewrite()
        flowgraph.validate()
        assert flowgraph.is_valid(), flowgraph.get_error_messages()
        platform.save_flow_graph(f"{name}.grc", flowgraph)


def write_sweep():
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(Path, "unlink"):
        commands.main([*SWEEP.split(), "-o", f"{folder}/sweep"], standalone_mode=False)
        shutil.copy(f"{folder}/sweep.csv", ".")
        journal = Path(folder, "sweep.resume").read_text()
    Path("sweep.resume").write_text(journal[: len(journal) * 3 // 5])  # ends in mid-line
    Path("sweep.command").write_text(SWEEP + "\n")


def main(folder):
    os.environ["PYTHONPATH"] = os.pathsep.join(str(Path(p).resolve()) for p in sys.path)
    os.chdir(folder)
    platform = surface.grc_platform(Path(blindmimo.__file__).parent / "grc")
    summaries = write_recordings()
    write_random_access()
    write_symbols()
    write_flowgraphs(platform)
    write_sweep()
    fixed = (
        "antennas",
        "samples",
        "sample_rate",
        "modulation",
        "transmitters",
        "block_len",
        "gaps",
    )
    write_json(
        "interface.json",
        {
            **{name: describe() for name, describe in surface.SECTIONS.items()},
            "grc": surface.grc_blocks(platform),
            "random_access": RANDOM_ACCESS,
            "summary_keys": {
                name: surface.shape_of(summary) for name, summary in summaries.items()
            },
            "summaries": {
                name: {key: summary[key] for key in fixed} for name, summary in summaries.items()
            },
        },
    )


if __name__ == "__main__":
    main(sys.argv[1])
