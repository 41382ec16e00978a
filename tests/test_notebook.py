"""What a reader sees in a notebook."""

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import blindmimo
from support import ROOT


def test_the_notebook_runs_and_shows_its_figures(tmp_path):
    notebook = nbformat.read(ROOT / "examples/your_detector.ipynb", 4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
    assert sum("image/png" in each.get("data", {}) for each in outputs) == 3
    assert "my_detector" in "".join(each.get("text", "") for each in outputs)


def results():
    trials = blindmimo.simulate("qpsk", 2, 3, snr_db=20, blocks=20)
    samples = np.hstack(trials.y)
    yield trials
    yield blindmimo.decode(trials.y, "qpsk", 2, drift=True)
    yield blindmimo.decode(trials.y[0], "qpsk", 2)
    yield blindmimo.decode(np.zeros((2, 3, 2, 50)), "bpsk", 2)
    yield blindmimo.Receiver(3, 2, "qpsk").feed(samples)[0]
    yield blindmimo.analyze(samples)
    yield blindmimo.separate(samples)
    yield blindmimo.sweep("qpsk", 2, blocks=2, jobs=1)


@pytest.mark.filterwarnings("ignore::blindmimo.MismatchWarning")
def test_each_result_is_one_line_and_a_picture():
    for result in results():
        assert len(repr(result)) < 100 and "\n" not in repr(result)
        assert result.plot()._repr_png_().startswith(b"\x89PNG")
    link = blindmimo.Link("qpsk", 2)
    delivery = link.decode(link.send(bytes(5000)))
    assert repr(delivery).startswith("<Delivery: 1 messages of 5,000 bytes")


@pytest.mark.parametrize("drift", [False, True])
def test_a_result_plots_its_streams_before_rounding(drift):
    trials = blindmimo.simulate("qpsk", 2, 4, snr_db=25, blocks=3)
    y = trials.y * np.exp(0.02j * drift * np.arange(400))
    result = blindmimo.decode(y, "qpsk", 2, drift=drift)
    for axes in result.plot(y).axes:
        drawn = np.abs(axes.lines[0].get_xydata())
        assert len(drawn) == 1200 and 0.01 < np.std(drawn) < 0.1
    with pytest.raises(ValueError, match="the samples that were decoded"):
        result.plot(y[:2])
