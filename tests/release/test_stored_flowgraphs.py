"""GRC keeps the blocks of release 0.1.0, and opens the flowgraphs that it saved."""

import json
from pathlib import Path

import pytest

from release import surface
from support import ROOT

FILES = Path(__file__).parent / "v0_1_0"
BLOCKS = json.loads((FILES / "interface.json").read_text())["grc"]


@pytest.fixture(scope="module")
def platform():
    return surface.grc_platform(ROOT / "grc")


def test_blocks_keep_their_ports_parameters_defaults_and_options(platform):
    assert surface.broken_promises(BLOCKS, surface.grc_blocks(platform)) == []


def test_flowgraphs_open_with_their_values_and_build_their_blocks(platform, monkeypatch):
    monkeypatch.chdir(FILES)
    used = set()
    for path in FILES.glob("*.grc"):
        stored = platform.parse_flow_graph(str(path))
        flowgraph = platform.make_flow_graph()
        flowgraph.import_data(stored)
        flowgraph.rewrite()
        flowgraph.validate()
        assert flowgraph.get_error_messages() == []
        assert len(flowgraph.connections) == len(stored["connections"])
        for entry in stored["blocks"]:
            if entry["id"] in BLOCKS:
                block = flowgraph.get_block(entry["name"])
                for key in BLOCKS[entry["id"]]["parameters"]:
                    assert block.params[key].get_value() == entry["parameters"][key], key
                namespace = dict(flowgraph.namespace)
                exec(block.templates.render("imports"), namespace)
                eval(block.templates.render("make"), namespace)
                used.add(entry["id"])
    assert used == set(BLOCKS)
