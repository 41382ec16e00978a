"""A live Receiver puts blocks out at once, and the same ones however it is fed."""

import numpy as np
import pytest

import blindmimo
from air import gaussian, on_air
from blindmimo.budget import Budget

MIXING = np.array([[1, 0.5j], [0.4 - 0.2j, -0.9 + 0.3j]])


def quiet(count, level=0.16):
    return level * gaussian(np.random.default_rng(count), 2, count)


def steady():
    return on_air(1, count=11_000, mixing=MIXING, cfos=[0.004, -0.0015])[0], {"sps": 4}


def short_blocks():
    return steady()[0][:, :20_000], {"sps": 4, "block_len": 256}


def bursts():
    parts = [
        (
            on_air(k, count=400 + 300 * k, mixing=MIXING * [[1], [1j**k]], cfos=[0.04 * k] * 2)[0],
            quiet(1500 + k),
        )
        for k in range(4)
    ]
    return np.hstack([quiet(3000), *sum(parts, ()), quiet(4000)]), {"sps": 4}


def mistuned():
    signal = steady()[0][:, :16_000] * np.exp(0.3j * np.arange(16_000))
    return np.hstack([quiet(40_000), signal]) + 0.3, {"sps": 4.1}


def block_fading():
    return np.hstack(blindmimo.simulate("qpsk", 2, snr_db=25, blocks=30).y), {}


def link():
    link = blindmimo.Link("qpsk", 2)
    sent = np.pad(MIXING @ np.hstack(link.send(bytes(8000))), ((0, 0), (777, 2000)))
    return sent + quiet(sent.shape[1], 0.05), {"marker": link.marker}


def blocks_of(samples, size, **options):
    """The vectors and statuses, and by how many symbols each block was late."""
    receiver = blindmimo.Receiver(2, 2, "qpsk", threads=1, warn=len, **options)
    vectors, statuses, lags = [], [], []
    for end in range(size, samples.shape[1] + 2 * size, size):
        part = samples[:, end - size : end]
        for stretch in receiver.feed(part) if part.size else receiver.finish():
            vectors += list(stretch.vectors)
            statuses += list(stretch.result.status)
            lags += list((end - stretch.start) / options.get("sps", 1) - stretch.vectors.shape[2])
    return np.hstack(vectors), statuses, lags


@pytest.mark.parametrize("make", [steady, short_blocks, bursts, mistuned, block_fading, link])
def test_a_block_comes_within_two_more_however_the_samples_are_sliced(make):
    samples, options = make()
    vectors, statuses, lags = blocks_of(samples, 101, **options)
    assert len(statuses) > 8 and set(statuses) == {"ok"}
    assert max(lags) <= 2 * options.get("block_len", 400)
    whole = blocks_of(samples, samples.shape[1], **options)
    np.testing.assert_array_equal(vectors, whole[0])
    assert statuses == whole[1]


def test_a_budget_is_earned_back_at_the_effort_s_rate():
    budget = Budget(1000)
    budget.spend(1400, 0, "fast")
    assert not budget.allows(5400, "fast") and budget.allows(5600, "fast")
    assert not budget.allows(190, "balanced") and budget.allows(210, "balanced")
