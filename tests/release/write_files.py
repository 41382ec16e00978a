"""Writes the files that pin a release, with that release:

    PYTHONPATH=RELEASE:tests python tests/release/write_files.py tests/release/v0_1_0

RELEASE is the folder in which it is installed. Once written, the files are never changed.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import blindmimo
from blindmimo.cli import commands
from release import surface
from support import PAM, QAM, run_command

LINK = "--payload payload.bin --sample-rate 250000"
RECORDINGS = {
    "qpsk": f"{LINK} --snr 25 --sps 2.5 --offsets 0.002,-0.001 --format ci16 --seed 1",
    "qpsk-conv": f"{LINK} --fec conv --rx 3 --snr 20 --format ci8 --seed 2",
    "16qam": f"{LINK} --modulation 16qam --rx 3 --snr 32 --block-len 400 --format ci16 --seed 3",
    "4pam-conv": f"{LINK} --modulation 4pam --fec conv --rx 3 --snr 30 --format ri16 --seed 4",
    "spanning": f"{LINK} --modulation bpsk --block-len 100 --rx 3 --snr 25 --format ci8 --seed 5",
    "ofdm": "--fft-len 16 --prefix 4 --tones -5..-1,1..5 --blocks 2 --rx 3 --snr 30 --format ci16 "
    "--symbols ofdm-symbols.npy --seed 6",
    "gap": f"{LINK} --rx 3 --snr 25 --block-len 200 --overflow 400 --format ci8 --seed 7",
}
SWEEP = (
    "sweep --modulation qpsk --tx 2 --snr 8,14 --block-len 100 --blocks 100 "
    "--receivers blind,ml,zf:pilots=4 --jobs 1"
)

# Each flowgraph: blocks as (name, id, parameters), and connections as "from:port to:port".
NULL = "blocks_null_sink"
QAM16 = {"n_tx": 2, "modulation": "16qam", "block_len": 500}
PAM4 = {"n_tx": 1, "modulation": "4pam", "block_len": 300, "dtype": "float"}
CODED = {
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
                {**QAM16, "n_rx": 2, "snr_db": 27, "blocks": 3, "seed": 5},
            ),
            ("blind", "blind_decoder", {**QAM16, "n_rx": 2, "effort": "best", "drift": True}),
            (
                "known",
                "reference_decoder",
                {
                    "n_rx": 2,
                    "n_tx": 2,
                    "modulation": "16qam",
                    "method": "mmse",
                    "channel_error": 0.01,
                },
            ),
            ("errors", "error_rate", {**QAM16, "window": 10}),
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
            ("data", "blocks_null_source", {"type": "byte"}),
            ("sender", "link_transmitter", CODED),
            ("air", "fading_channel", {"n_rx": 1, "n_tx": 1, "block_len": 600, "memory": 0.99}),
            ("listener", "link_receiver", {**CODED, "n_rx": 1, "effort": "fast"}),
            ("log", "blocks_message_debug", {}),
            ("symbols", "blocks_null_source", {"type": "float"}),
            ("encoder", "ambiguity_encoder", PAM4),
            ("sync", "marker_sync", {**PAM4, "n_rx": 1}),
            ("resolver", "ambiguity_resolver", PAM4),
            ("sink", NULL, {"type": "float"}),
        ],
        [
            "data:0 sender:0",
            "sender:0 air:0",
            "air:0 listener:0",
            "listener:pdus log:print",
            "listener:losses log:print",
            "symbols:0 encoder:0",
            "encoder:0 sync:0",
            "sync:0 resolver:0",
            "resolver:0 sink:0",
        ],
    ),
    "captures": (
        [
            ("capture", "capture_source", {"path": "qpsk.sigmf-meta", "n_rx": 2}),
            (
                "radio",
                "receiver",
                {"sps": 2.5, "rolloff": 0.3, "output": "soft", "skip_silence": False},
            ),
            ("soft", NULL, {"type": "float", "num_inputs": 2}),
            ("spectra", "blocks_null_source", {"vlen": 16}),
            ("ofdm", "ofdm_decoder", {"n_rx": 1, "n_tx": 1, "fft_len": 16, "bins": [1, 2, 3, -1]}),
            ("tones", NULL, {"vlen": 4}),
            ("log", "blocks_message_debug", {}),
        ],
        [
            "capture:0 radio:0",
            "capture:1 radio:1",
            "radio:0 soft:0",
            "radio:1 soft:1",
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
    Path("payload.bin").write_bytes(np.random.default_rng(0).bytes(700))
    summaries = {}
    for name, options in RECORDINGS.items():
        run_command("simulate", *options.split(), "-o", name)
        with tempfile.TemporaryDirectory() as folder:
            payload = [] if name == "ofdm" else ["--payload", Path(folder) / "received"]
            done = run_command("decode", name, "--json", *payload, status=3 * (name == "gap"))
        summaries[name] = json.loads(done.stdout)
    return summaries


def write_symbols():
    """Symbols are stored as their labels, in the constellation that is stored with them."""
    stored = {"constellations": {}, "markers": {}, "differential": {}, "links": {}}
    for name in PAM + QAM:
        points = blindmimo.constellation(name)
        stored["constellations"][name] = np.round([points.real, points.imag], 7).tolist()

        def labels(symbols, points=points):
            return [
                row.tobytes().hex()
                for row in np.abs(symbols[..., None] - points).argmin(-1).astype(np.uint8)
            ]

        for n_tx in range(1, 9 if name in QAM else 17):
            kinds = ["plain", "soft", "reference"][
                : 3 if n_tx <= len(points) // (4 if name in QAM else 2) else 2
            ]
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
        link = blindmimo.Link(name, 2, 400 if name == "bpsk" else 200, uncoordinated=True)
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
            "library": surface.library(),
            "objects": surface.returned_objects("qpsk"),
            "commands": surface.command_line(),
            "grc": surface.grc_blocks(platform),
            "tags": surface.tags("gap"),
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
