"""A receiver that cannot keep up says so, and may lower its effort."""

import numpy as np
import pytest
from gnuradio import blindmimo, blocks, gr

from blindmimo.blocks import load
from flowgraphs import feed
from support import noise


def run(block, count):
    flowgraph = gr.top_block()
    feed(flowgraph, block, noise((2, count)).astype(np.complex64))
    flowgraph.connect(block, blocks.null_sink(1))
    flowgraph.run()


def test_the_effort_falls_before_a_buffer_fills_and_rises_after_a_calm():
    meter, behind = load.LoadMeter(), 0
    for _ in range(100):
        meter.note(0.005, 0.01)
    assert not meter.is_pressed
    while not meter.is_pressed:
        meter.note(0.02, 0.01)
        behind += 0.01
    assert behind <= 0.02 and meter.overload is None
    pressed = [meter.note(0.001, 0.01) or meter.is_pressed for _ in range(300)]
    assert 200 <= sum(pressed) <= 220 and not pressed[-1]


def test_an_overload_is_the_load_since_it_was_last_level():
    meter = load.LoadMeter()
    for work in [0.1] * 50 + [1.5] * 4:
        meter.note(work, 1)
    assert meter.overload is None
    meter.note(1.5, 1)
    assert meter.overload == pytest.approx(1.5)


@pytest.mark.parametrize(("effort", "ends_at"), [("auto", "fast"), ("best", "best")])
def test_a_rate_that_no_machine_takes_is_reported(effort, ends_at, monkeypatch, caplog):
    monkeypatch.setattr(load, "BEHIND", 0)
    monkeypatch.setattr(load, "MEMORY", 1e-12)
    block = blindmimo.link_receiver(sample_rate=1e13, effort=effort)
    run(block, 300_000)  # more than one buffer
    assert caplog.text.count("cannot keep up") == 1
    assert block._intake.receiver.config.effort == ends_at


def test_auto_asks_for_the_rate(caplog):
    run(blindmimo.link_receiver(effort="auto"), 500)
    assert "needs the sample rate" in caplog.text
