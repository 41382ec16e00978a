"""The whole separator on crowded channels, judged by other people's decoders."""

import numpy as np
import pytest

import blindmimo
import crowds

# At times more bursts overlap than the antennas can tell apart, and the separator says so.
pytestmark = pytest.mark.filterwarnings("ignore:.*sources (that )?overlap")


def needs(decoder):
    reason = crowds.missing(decoder)
    return pytest.mark.skipif(bool(reason), reason=str(reason))


def totals(scenes):
    """The messages from the separator and from the genie. Each draw must beat every antenna."""
    separated = ideal = 0
    for scene in scenes:
        delivered = scene.delivered(blindmimo.separate(scene.samples, scene.sample_rate).streams)
        assert delivered >= scene.delivered(scene.samples)
        separated += delivered
        ideal += scene.delivered(crowds.genie(scene))
    return separated, ideal


@needs(crowds.ADSB_DECODER)
@pytest.mark.parametrize(("n_rx", "load"), [(4, 1.0), (2, 0.5)])
def test_as_many_squitters_as_the_genie(data, n_rx, load):
    cut = crowds.squitters(data)
    separated, ideal = totals(crowds.adsb_scene(cut, seed, n_rx, load) for seed in range(100, 116))
    assert separated >= ideal > 0.6 * 16 * 121


@needs(crowds.AIS_DECODER)
def test_nearly_as_many_ship_reports_as_the_genie():
    separated, ideal = totals(crowds.ais_scene(seed) for seed in range(100, 108))
    assert separated >= 0.97 * ideal > 0.85 * 8 * 100


def check_judge(scene):
    """It counts each message once, and none that is not there."""
    streams = crowds.genie(scene)
    delivered = scene.delivered(streams)
    assert 0.85 * len(scene.sent) <= delivered <= len(scene.sent)
    assert scene.delivered(np.vstack([streams, streams])) == delivered
    streams[:, scene.sent[20].start :] = 0
    assert 15 <= scene.delivered(streams) <= 20


@needs(crowds.ADSB_DECODER)
def test_the_judge_of_squitters(data):
    check_judge(crowds.adsb_scene(crowds.squitters(data), 0, load=0.05, messages=60))


@needs(crowds.AIS_DECODER)
def test_the_judge_of_ship_reports():
    check_judge(crowds.ais_scene(0, load=0.2, messages=60))
