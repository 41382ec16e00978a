"""GRC keeps the blocks of each release, and opens the flowgraphs that it saved."""

from types import SimpleNamespace

import pytest

from release import surface
from release.stored import each_release, read
from support import ROOT


@pytest.fixture(scope="module")
def platform():
    return surface.grc_platform(ROOT / "grc")


@each_release
def test_blocks_keep_their_ports_parameters_defaults_and_options(release, platform):
    assert surface.broken_promises(read(release)["grc"], surface.grc_blocks(platform)) == []


@each_release
def test_flowgraphs_open_with_their_values_and_build_their_blocks(release, platform, monkeypatch):
    monkeypatch.chdir(release)
    blocks, used = read(release)["grc"], set()
    for path in release.glob("*.grc"):
        stored = platform.parse_flow_graph(str(path))
        flowgraph = platform.make_flow_graph()
        flowgraph.import_data(stored)
        flowgraph.rewrite()
        flowgraph.validate()
        assert flowgraph.get_error_messages() == []
        assert len(flowgraph.connections) == len(stored["connections"])
        for entry in stored["blocks"]:
            if entry["id"] in blocks:
                block = flowgraph.get_block(entry["name"])
                for key in blocks[entry["id"]]["parameters"]:
                    assert block.params[key].get_value() == entry["parameters"][key], key
                namespace = {**flowgraph.namespace, "self": SimpleNamespace()}
                exec(block.templates.render("imports"), namespace)
                exec(f"self.{block.name} = {block.templates.render('make')}", namespace)
                used.add(entry["id"])
    assert used == set(blocks)
