"""Describes the public interface of the imported blindmimo as nested dictionaries.

A later release keeps its promise if its description contains the stored one. So what is not
promised is left out: a required argument has no default, and a keyword-only one no position.
"""

import inspect
import json
import warnings
from functools import cache, partial
from pathlib import Path

import click
import numpy as np
import pmt
from gnuradio import blindmimo as gr_blindmimo
from gnuradio import blocks as gr_blocks
from gnuradio import digital, gr

import blindmimo
from blindmimo.cli import commands
from flowgraphs import SOURCES, as_streams, messages, tag
from support import noise, run_command

RECORDINGS = Path(__file__).parent / "v0_1_0"  # any will do, to see what comes of them

# The other methods of the blocks are GNU Radio's, or are internal.
BLOCK_METHODS = (
    "set_effort",
    "set_carrier",
    "set_snr_db",
    "snr_db",
    "set_channel_error",
    "counts",
    "rate",
    "losses",
    "set_margin",
    "set_noise_var",
    "set_channel",
    "dropped",
    "text",
)
# These have no underscore, but the manual does not show them.
INTERNAL = {
    "Analysis": "decodes identified joint named overview rows settings signal_text",
    "Capture": "frequency_at stated_settings",
    "DecodedBlocks": "add_coarse_cfos decisions instants is_equalised join latest padded part "
    "present spans",
    "Fading": "is_flat",
    "Link": "framing modulate packet_decoder packetiser",
    "Marker": "align image mirror_llrs resolve_indices resolve_llrs resolve_stream",
    "Receiver": "config defer found model stream",
    "Separator": "at_once whole",
    "Signal": "sender",
}


def internal_names(value):
    kind = value if inspect.isclass(value) else type(value)
    return INTERNAL.get(kind.__name__, "").split()


def public_members(value):
    return [name for name in dir(value) if name[0] != "_" and name not in internal_names(value)]


def signature(function):
    arguments = {}
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        is_internal = name[0] == "_" or name in internal_names(function)
        if is_internal or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        arguments[name] = entry = {}
        if parameter.kind != parameter.KEYWORD_ONLY:
            entry["position"] = position
        if parameter.default is parameter.empty:
            entry["required"] = True
        else:
            entry["default"] = (
                "a function" if callable(parameter.default) else repr(parameter.default)
            )
    return arguments


def members(value, names):
    """Signatures of the methods, and the mere presence of other attributes."""
    found = {name: getattr(value, name) for name in names if hasattr(value, name)}
    return {name: signature(m) if inspect.isroutine(m) else {} for name, m in found.items()}


def library():
    described = {}
    for module in (blindmimo, blindmimo.paper, gr_blindmimo):
        for name in module.__all__:
            value = getattr(module, name)
            described[f"{module.__name__}.{name}"] = entry = {}
            if module is gr_blindmimo and name in blindmimo.__all__:
                entry["same_as_library"] = value is getattr(blindmimo, name)
            elif inspect.isclass(value) and issubclass(value, Warning):
                entry["bases"] = [base.__name__ for base in value.__mro__]
            elif callable(value):
                entry["arguments"] = signature(value)
                if inspect.isclass(value):
                    is_block = module is gr_blindmimo
                    entry["members"] = members(
                        value, BLOCK_METHODS if is_block else public_members(value)
                    )
    return described


def returned_objects():
    """Members of the objects that the library hands out."""
    link = blindmimo.Link("qpsk", 2)
    trials = blindmimo.simulate("qpsk", 2, 4, snr_db=30)
    result = blindmimo.decode(trials.channel @ link.send(bytes(500)), "qpsk", 2, soft=True)
    delivery = link.receive(result.soft_bits[1:])
    receiver = blindmimo.Receiver(4, 2, "qpsk")
    stretch = (receiver.feed(trials.y[0]) + receiver.finish())[0]
    rows = blindmimo.sweep("qpsk", 2, snr_db=[20], blocks=1, receivers=["ml"], jobs=1)
    with blindmimo.open_capture(RECORDINGS / "qpsk") as capture:
        separation = blindmimo.separate(capture.read())
        analysis = blindmimo.analyze(capture)
        objects = {
            "Analysis": analysis,
            "Band": analysis.bands[0],
            "Capture": capture,
            "Delivery": delivery,
            "Emission": separation.emissions[0],
            "Fading": blindmimo.Fading(),
            "Link": link,
            "Loss": delivery.losses[0],
            "Marker": link.marker,
            "OFDM Result": blindmimo.decode_ofdm(trials.y[:, :, :64].repeat(4, axis=0), "qpsk", 2),
            "Packet": delivery.packets[0],
            "Receiver": receiver,
            "Result": result,
            "Separation": separation,
            "Signal": analysis.signals[0],
            "Stretch": stretch,
            "Trials": trials,
        }
        described = {name: members(value, public_members(value)) for name, value in objects.items()}
    described["Delivery"] = {name: {"position": i} for i, name in enumerate(delivery._fields)}
    described["Sweep"] = members(rows, ["plot"]) | {"columns": list(rows[0])}
    return described


def command_line():
    described = {}
    context = click.Context(commands)
    subcommands = {
        name: commands.get_command(context, name) for name in commands.list_commands(context)
    }
    for name, command in {"blindmimo": commands, **subcommands}.items():
        described[name] = {}
        for parameter in command.params:
            entry = {"choices": list(getattr(parameter.type, "choices", []))}
            entry |= {key: True for key in ("required", "multiple") if getattr(parameter, key)}
            if getattr(parameter, "is_flag", False):
                entry["is_flag"] = True
                # Click stores a plain flag's default in several ways, but not an on/off pair's.
                entry["default"] = (
                    parameter.default if parameter.secondary_opts else parameter.default is True
                )
            elif not parameter.required:
                is_set = isinstance(parameter.default, str | int | float)
                entry["default"] = str(parameter.default) if is_set else None
            described[name] |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], entry)
    return described


def analysis_keys():
    return shape_of(json.loads(run_command("analyze", RECORDINGS / "qpsk", "--json").stdout))


def grc_platform(folder):
    from gnuradio.grc.core.platform import Platform

    from blindmimo.blocks.internals import grc_options

    platform = Platform(**grc_options())
    platform.build_library([*platform.config.block_paths, str(folder)])
    return platform


def grc_ports(block):
    """A stored flowgraph names a stream port by its number, and a message port by its id."""
    sides = {"inputs": block.sinks, "outputs": block.sources}
    return {side: {port.key: port.dtype for port in ports} for side, ports in sides.items()}


def grc_blocks(platform):
    described = {}
    for block_id in sorted(name for name in platform.blocks if name.startswith("blindmimo_")):
        flowgraph = platform.make_flow_graph()
        block = flowgraph.new_block(block_id)
        flowgraph.rewrite()
        described[block_id] = grc_ports(block) | {
            "parameters": {
                key: {"default": str(parameter.default), "options": list(parameter.options)}
                for key, parameter in own_parameters(block).items()
            }
        }
    return described


def own_parameters(block):
    grcs_own = ("id", "alias", "affinity", "minoutbuf", "maxoutbuf", "comment")
    return {key: parameter for key, parameter in block.params.items() if key not in grcs_own}


def shape_of(value):
    """The keys of a JSON summary, a tag or a message, and the types of their values."""
    if isinstance(value, dict):
        return {key: shape_of(item) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return {"items": shape_of(value[0])}
    if isinstance(value, tuple) and isinstance(value[0], dict):
        return {"metadata": shape_of(value[0]), "vector": value[1].dtype.name}
    return {} if value is None else type(value).__name__


def _run(block, streams=(), tags=(), message_ports=(), vlen=(1, 1)):
    """The tags on a block's first output, and the first message from each of those ports."""
    flowgraph = gr.top_block()
    for port, stream in enumerate(streams):
        source = SOURCES[stream.dtype.kind](stream.tolist(), False, vlen[0], list(tags))
        flowgraph.connect(source, (block, port))
    ports = block.output_signature()
    kinds = {1: gr_blocks.vector_sink_b, 4: gr_blocks.vector_sink_f, 8: gr_blocks.vector_sink_c}
    sinks = [
        kinds[ports.sizeof_stream_item(port) // vlen[1]](vlen[1])
        for port in range(ports.max_streams())
    ]
    for port, sink in enumerate(sinks):
        flowgraph.connect((block, port), sink)
    published = {port: messages(flowgraph, block, port) for port in message_ports}
    flowgraph.run()
    return {
        "tags": {str(t.key): shape_of(pmt.to_python(t.value)) for t in reversed(sinks[0].tags())},
        "messages": {port: shape_of(read()[0]) for port, read in published.items()},
        "error": repr(block.error),
    }


@cache
def running_blocks():
    """What each block shows of itself when it runs."""
    gb, shape, report = gr_blindmimo, {"n_tx": 2, "modulation": "qpsk"}, ["report"]
    channel = np.array([[1, 0.3j], [-0.2, 1]])
    sent = blindmimo.Link("qpsk", 2).send([bytes(1000), bytes(500)])
    x = as_streams(sent[..., : 400 - blindmimo.Marker(**shape).length]).astype(np.complex64)
    y = as_streams(channel @ sent).astype(np.complex64)
    y_with_loss = np.delete(y, np.s_[800:1200], axis=1)
    burst = blindmimo.Link("qpsk", 2, uncoordinated=True).send(b"hello", 7)[0]
    lone = np.pad(channel[:, :1] @ burst, ((0, 0), (500, 500))) + 0.03 * noise((2, 1400))
    tones = (channel @ blindmimo.simulate("qpsk", 2, block_len=64).symbols[0]).repeat(4, axis=1)
    with blindmimo.open_capture(RECORDINGS / "ofdm") as capture:
        ofdm = capture.read()
    with blindmimo.open_capture(RECORDINGS / "qpsk") as capture:
        pulses = capture.read()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", blindmimo.CaptureWarning)
        source = gb.capture_source(str(RECORDINGS / "gap"))
    message = np.zeros((1, 9), np.uint8), [tag(0, "packet_len", 9), tag(0, "tx_time", (1, 0.5))]
    true_channel = {"channel": channel.ravel(), "n_rx": 2, "n_tx": 2, "noise_var": 0.01}
    return {
        "ambiguity_encoder": _run(gb.ambiguity_encoder(**shape), x),
        "ambiguity_resolver": _run(gb.ambiguity_resolver(**shape), as_streams(sent)),
        "antenna_sync": _run(gb.antenna_sync(2), pulses),
        "blind_decoder": _run(gb.blind_decoder(2, **shape, drift=True), y, (), report),
        "capture_source": _run(source),
        "channel_source": _run(gb.channel_source(2, **shape, blocks=1)),
        "constellation_demodulator": _run(
            gb.constellation_demodulator(digital.constellation_dqpsk()), x[:1]
        ),
        "error_rate": _run(gb.error_rate(**shape), np.vstack([x, x])),
        "fading_channel": _run(gb.fading_channel(2, 2), x),
        "link_receiver": _run(gb.link_receiver(2, **shape), y_with_loss, (), ["pdus", "losses"]),
        "link_receiver, uncoordinated": _run(
            gb.link_receiver(2, **shape, uncoordinated=True), lone, (), ["pdus", "symbols"]
        ),
        "link_transmitter": _run(gb.link_transmitter(**shape), *message),
        "marker_sync": _run(gb.marker_sync(2, **shape, soft=True), y),
        "ofdm_decoder": _run(gb.ofdm_decoder(2, 2, "qpsk", 4, [1, 2]), tones, (), report, (4, 2)),
        "ofdm_receiver": _run(
            gb.ofdm_receiver(3, 2, "qpsk", 16, 4, [*range(-5, 0), *range(1, 6)]), ofdm, (), report
        ),
        "receiver": _run(gb.receiver(2, **shape), y, (), report),
        "receiver, auto": _run(gb.receiver(2, **shape, sps="auto"), pulses, (), report),
        "reference_decoder": _run(
            gb.reference_decoder(2, **shape), y, [tag(0, "true_channel", true_channel)]
        ),
        "separator": _run(
            gb.separator(2),
            np.pad(lone, ((0, 0), (0, 3000))) + 0.03 * noise((2, 4400), seed=1),
            (),
            ["pdus"],
        ),
    }


def _of_running_blocks(part):
    return {name: shown[part] for name, shown in running_blocks().items()}


# Those of interface.json that need nothing to be described. An earlier release has fewer.
SECTIONS = {
    "library": library,
    "objects": returned_objects,
    "commands": command_line,
    "analysis_keys": analysis_keys,
    "tags": partial(_of_running_blocks, "tags"),
    "messages": partial(_of_running_blocks, "messages"),
    "errors": partial(_of_running_blocks, "error"),
}


def broken_promises(stored, current, path=""):
    """Where `current` takes away from `stored`, or asks for more than it did."""
    if isinstance(stored, list):
        return [f"{path}: {item!r} is gone" for item in stored if item not in current]
    if not isinstance(stored, dict):
        return [] if stored == current else [f"{path}: {json.dumps(stored)} became {current!r}"]
    if not isinstance(current, dict):
        return [f"{path}: became {current!r}"] if stored else []
    faults = []
    for key, value in stored.items():
        if key in current:
            faults += broken_promises(value, current[key], f"{path}/{key}")
        elif key != "required":
            faults.append(f"{path}/{key} is gone")
    return faults + [
        f"{path}/{key} is now required"
        for key, value in current.items()
        if isinstance(value, dict)
        and value.get("required") is True
        and "required" not in stored.get(key, {})
    ]
