"""Writes the files that pin a release, with that release:

    PYTHONPATH=RELEASE:tests python tests/release/write_files.py tests/release/v0_3_0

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
from blindmimo.sweeps.journal import Journal
from flowgraphs import Outputs, feed
from release import surface
from support import noise, run_command

LINK = "--payload payload.bin --sample-rate 250000 --rx 3 --format ci8"
CONSTELLATIONS = ["16apsk:3.15", "32apsk:2.53:4.3"]
RECORDINGS = {"ring-ratios": f"{LINK} --modulation 32apsk:2.53:4.3 --snr 34 --fec conv --seed 1"}
FRAMES = {"ring-ratios": {"modulation": "16apsk:3.15,qpsk", "block_len": 200, "fec": "conv"}}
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
    "sweep --modulation qpsk --tx 2 --rx 2 --snr 8,12 --block-len 100 --blocks 100 "
    "--receivers parallelepiped,ilsp,alamouti,zf-textbook,ml:noise-error=0.1 --jobs 1"
)

# Each flowgraph: blocks as (name, id, parameters), and connections as "from:port to:port".
NULL = "blocks_null_sink"
ONE = {"n_rx": 1, "n_tx": 1}
FLOWGRAPHS = {
    "decoders": (
        [
            ("source", "channel_source", {**ONE, "blocks": 3}),
            ("blind", "blind_decoder", {**ONE, "method": "paper", "margin": 2, "noise_var": 0.01}),
            (
                "known",
                "reference_decoder",
                {
                    **ONE,
                    "method": "zf-textbook",
                    "source": "pilots",
                    "pilots": [[1, -1, 1j, 1]],
                    "block_len": 200,
                    "channel_error": 0.1,
                    "error_relative_to": "noise",
                },
            ),
            ("errors", "error_rate", {"n_tx": 1, "unit": "bits", "max_lag": 100}),
            ("encoder", "ambiguity_encoder", {"n_tx": 1}),
            ("sync", "marker_sync", ONE),
            ("resolver", "ambiguity_resolver", {"n_tx": 1}),
            ("sink", NULL, {}),
        ],
        [
            "source:0 blind:0",
            "source:0 known:0",
            "blind:0 errors:0",
            "source:1 errors:1",
            "known:0 encoder:0",
            "encoder:0 sync:0",
            "sync:0 resolver:0",
            "resolver:0 sink:0",
        ],
    ),
    "links": (
        [
            ("data", "blocks_message_strobe", {}),
            (
                "sender",
                "link_transmitter",
                {"n_tx": 1, "input": "pdus", "burst_tag_key": "burst_len", "pad_to": 4096},
            ),
            ("air", "fading_channel", ONE),
            ("listener", "link_receiver", {**ONE, "effort": "auto"}),
            ("panel", "status", {"label": "The link"}),
        ],
        [
            "data:strobe sender:pdus",
            "sender:0 air:0",
            "air:0 listener:0",
            "listener:status panel:status",
        ],
    ),
    "captures": (
        [
            ("imports", "import", {"imports": "from gnuradio import digital"}),
            (
                "capture",
                "capture_source",
                {"path": "ring-ratios.sigmf-meta", "n_rx": 3, "align": False},
            ),
            ("in_step", "antenna_sync", {"n_rx": 3, "max_lag": 1000}),
            (
                "sources",
                "separator",
                {"n_rx": 3, "n_streams": 3, "sample_rate": 250e3, "n_sources": 3, "max_burst": 999},
            ),
            ("radio", "receiver", {**ONE, "method": "parallelepiped"}),
            (
                "back",
                "constellation_demodulator",
                {"constellation": "digital.constellation_dqpsk()"},
            ),
            ("data", NULL, {"type": "byte"}),
            ("frames", "ofdm_receiver", ONE),
            ("rest", NULL, {"num_inputs": 2}),
            ("spectra", "blocks_null_source", {"vlen": 16}),
            ("ofdm", "ofdm_decoder", {**ONE, "fft_len": 16, "bins": [1, 2, 3, -1]}),
            ("tones", NULL, {"vlen": 4}),
            ("log", "blocks_message_debug", {}),
        ],
        [
            *(f"capture:{i} in_step:{i}" for i in range(3)),
            *(f"in_step:{i} sources:{i}" for i in range(3)),
            "sources:0 radio:0",
            "sources:1 frames:0",
            "sources:2 rest:0",
            "sources:pdus log:print",
            "radio:0 back:0",
            "back:0 data:0",
            "frames:0 rest:1",
            "spectra:0 ofdm:0",
            "ofdm:0 tones:0",
            *(f"{name}:status log:print" for name in ("sources", "radio", "frames", "ofdm")),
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
    for name in CONSTELLATIONS:
        points, labels = blindmimo.constellation(name), partial(labels_of, modulation=name)
        stored["constellations"][name] = np.round([points.real, points.imag], 7).tolist()
        in_a_sector = len(points) // 4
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
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(Journal, "finish"):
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
