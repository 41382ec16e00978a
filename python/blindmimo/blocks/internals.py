"""All that leans on how GNU Radio is built, and not on what it documents.

Check this file against each new release. It holds for 3.10.5 and 3.10.12, on which CI runs it.
Releases before those, and main, were only read in their source.
`cli/probe.py` runs it in other Pythons, so it must not import this package.
"""

import inspect
import re
import weakref
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

import pmt
from gnuradio import gr

WORK_DONE = -1  # plain integers: some releases reject gr's own constants

_ENDED, _SYSTEM, _WAKE = map(pmt.intern, ("ended", "system", "wake"))
_OWN_EDGES = "_blindmimo_own_edges"


def optional_ports(least: int, types: list[type]) -> Any:
    """A Python block's inputs or outputs, of which only the first `least` must be connected."""
    # Early releases raise when there are fewer types than ports.
    return gr.gateway.py_io_signature(least, len(types), types)


def connecting_parent() -> tuple[Any, bool]:
    """In to_basic_block(): the block whose connect() called it, and whether from its __init__."""
    frame, parent, is_being_built = inspect.currentframe(), None, False
    while frame and not is_being_built:
        if parent is None and frame.f_globals.get("__name__") == gr.hier_block2.__module__:
            parent = frame.f_locals.get("self")
        elif parent is not None and frame.f_code.co_name == "__init__":
            is_being_built = frame.f_locals.get("self") is parent
        frame = frame.f_back
    return parent, is_being_built


def call_before(parent: Any, name: str, action: Callable[[Any], None]) -> None:
    """Has a method of this one flowgraph or hierarchical block call `action(parent)` first.

    The method may be its class's or its C++ half's, which 3.10.6 began to copy onto the instance.
    """
    # A strong reference would keep the parent, and its radio, until a collection.
    reference, original = weakref.ref(parent), getattr(parent, name)
    is_bound = getattr(original, "__self__", None) is parent
    function = original.__func__ if is_bound else original

    def method(*arguments: Any, **options: Any) -> Any:
        if (target := reference()) is None:
            return None
        action(target)
        return function(*([target] if is_bound else []), *arguments, **options)

    vars(parent)[name] = method


def connect_own_port(parent: Any, source: Any, sink: Any, port: str) -> None:
    """msg_connect(), where `source` or `sink` is the hierarchical block `parent` itself.

    Its C++ half then holds itself, and would never free its blocks or their buffers.
    """
    parent.msg_connect(source, port, sink, port)
    if _OWN_EDGES not in vars(parent):
        vars(parent)[_OWN_EDGES] = []
        weakref.finalize(parent, _release, parent._impl, vars(parent)[_OWN_EDGES]).atexit = False
    first, last = (parent._impl if end is parent else end.gateway for end in (source, sink))
    vars(parent)[_OWN_EDGES].append((first, port, last, port))


def _release(parent: Any, edges: list[tuple[Any, ...]]) -> None:
    for edge in edges:
        # For an input this removes the edge, and then raises, as it has no subscription to end.
        with suppress(RuntimeError):
            parent.primitive_msg_disconnect(*edge)
    parent.disconnect_all()  # which by itself would leave the message edges


def handle_messages(block: Any, port: Any, name: str) -> None:
    """Gives `block` an input port, whose messages go to its method of that name.

    The scheduler drops what piles up at a port with no handler. A block keeps its handler, so a
    bound method would keep the block, and its buffers, until a collection.
    """
    reference = weakref.proxy(block)

    def handler(message: Any) -> None:
        getattr(reference, name)(message)

    handler.__name__ = name  # by which GNU Radio looks the method up
    block.message_port_register_in(port)
    block.set_msg_handler(port, handler)


def stream_edges(flowgraph: Any) -> list[tuple[str, str]]:
    """The aliases of each source and its sink, in a flowgraph that has been started."""
    return re.findall(r"^(.*):\d+->(.*):\d+$", flowgraph.edge_list(), re.MULTILINE)


class ScheduledBlock(gr.basic_block):
    """Knows why the scheduler starts and stops it. Python has no block_detail to ask, from 3.11."""

    def __init__(self, name: str, inputs: Any, outputs: Any) -> None:
        gr.basic_block.__init__(self, name=name, in_sig=inputs, out_sig=outputs)
        # A block that ends tells its subscribers so. This one never runs, and keeps the message.
        self._witness = gr.basic_block("witness", None, None)
        self.message_port_register_out(_ENDED)
        self.message_port_sub(_ENDED, pmt.cons(self._witness.alias_pmt(), _SYSTEM))

    def start(self) -> bool:
        self.set_relative_rate(1.0)  # see `set_min_input_buffer`
        while self.ran_to_end():
            self._witness.delete_head_nowait(_SYSTEM)
        # Both reset the item counts, but only a new run resets this, which does nothing for a
        # block that asks for no alignment.
        self.was_unlocked = bool(self.unaligned())
        self.set_unaligned(1)
        return True

    def ran_to_end(self) -> bool:
        """In stop(): whether the block ran to its end, and was not stopped or locked."""
        return not self._witness.empty_p(_SYSTEM)

    def set_min_input_buffer(self, items: int) -> None:
        # A block that claims to decimate is given a longer input buffer.
        self.set_relative_rate(2 / items)


class Waker:
    """A source that puts out nothing is left to sleep for 250 ms, unless a message comes."""

    def __init__(self, source: Any) -> None:
        source.message_port_register_in(_WAKE)
        self._gateway = source.gateway

    def skip_sleep(self) -> None:
        self._gateway._post(_WAKE, pmt.PMT_NIL)
        self._gateway.delete_head_nowait(_WAKE)


def grc_options() -> dict[str, Any]:
    """The arguments of GNU Radio Companion's `Config`, and of its `Platform`."""
    options = {"version": gr.version(), "prefs": gr.prefs()}
    config = import_module("gnuradio.grc.core.Config").Config
    # GNU Radio's main needs this, and so does conda-forge's 3.10.
    if "install_prefix" in inspect.signature(config).parameters:
        options["install_prefix"] = gr.prefix()
    return options


def grc_folders() -> dict[str, Any]:
    """The user's own folder of block definitions, and all that GNU Radio Companion searches."""
    config = import_module("gnuradio.grc.core.Config").Config(**grc_options())
    return {"own": config.hier_block_lib_dir, "all": config.block_paths}
