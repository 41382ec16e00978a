"""Ties blocks to the flowgraph that holds them, of which GNU Radio tells a Python block nothing."""

import time
import weakref
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from gnuradio import gr

from .internals import call_before, connecting_parent, stream_edges

LONGEST_DRAIN = 0.25  # seconds for which stop() waits while the last output leaves
GRACE = 0.02  # seconds more, for the blocks behind

_CHILDREN, _PARENT = "_blindmimo_blocks", "_blindmimo_parent"
# Hierarchical blocks that may have joined a flowgraph before one of our blocks joined them.
_unowned: list[Any] = []


def keep_alive(block: Any) -> None:
    """Hands `block` to the flowgraph or hierarchical block whose connect() is running.

    A flowgraph holds only the C++ half of a Python block, and crashes if the other is collected.
    """
    owner, is_being_built = connecting_parent()
    if owner is block:
        return
    _unowned[:] = [other for other in _unowned if other is not block]
    if owner is None:
        if _parent(block) is None:
            _unowned.append(block)
        return
    if _CHILDREN not in vars(owner):
        vars(owner)[_CHILDREN] = []
        call_before(owner, "lock", _announce_lock)
        if isinstance(owner, gr.top_block):
            call_before(owner, "stop", _drain)
        else:
            call_before(owner, "to_basic_block", keep_alive)
            if not is_being_built:
                _unowned.append(owner)
    if not any(other is block for other in vars(owner)[_CHILDREN]):
        vars(owner)[_CHILDREN].append(block)
    vars(block)[_PARENT] = weakref.ref(owner)


def _parent(block: Any) -> Any:
    reference = vars(block).get(_PARENT)
    return reference and reference()


def _outermost(block: Any) -> Any:
    while (parent := _parent(block)) is not None:
        block = parent
    return block


def blocks_in(owner: Any) -> Iterator[Any]:
    """Our own, at any depth."""
    for child in list(vars(owner).get(_CHILDREN, ())):
        yield from blocks_in(child) if isinstance(child, gr.hier_block2) else [child]


def _announce_lock(owner: Any) -> None:
    """A hierarchical block's lock() locks the whole flowgraph."""
    for block in blocks_in(_outermost(owner)):
        block.is_locked = True


def _drain(flowgraph: Any) -> None:
    """Once a block is being stopped, nothing that it puts out or publishes arrives."""
    blocks = list(blocks_in(flowgraph))
    running = [block for block in blocks if block.is_running and not block.error]
    for block in blocks:
        was_locked, block.is_locked = block.is_locked, False
        if was_locked and not block.is_running:
            block.guarded(block.log_held)
    if running:
        _wait_for_output(running)  # a transmitter's may be a receiver's input
        for block in running:
            block.guarded(block.close_input)
        _wait_for_output(running)


def _wait_for_output(blocks: list[Any]) -> None:
    deadline = time.monotonic() + LONGEST_DRAIN
    while time.monotonic() < deadline and any(b.is_running and b.is_draining() for b in blocks):
        time.sleep(0.002)
    time.sleep(GRACE)


def failed_upstream(block: Any) -> Any:
    """A block of ours that has failed and that feeds this one, directly or not; or None."""
    flowgraph = _outermost(block)
    failed = [other for other in blocks_in(flowgraph) if other.error]
    if not failed or not isinstance(flowgraph, gr.top_block):
        return None
    sources = defaultdict(set)
    for source, sink in stream_edges(flowgraph):
        sources[sink].add(source)
    upstream: set[str] = set()
    unvisited = [block.alias()]
    while unvisited:
        new = sources[unvisited.pop()] - upstream
        upstream |= new
        unvisited += new
    return next((other for other in failed if other.alias() in upstream), None)
