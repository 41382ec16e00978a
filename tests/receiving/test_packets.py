"""Short bursts of a link: each spares the next its search, and none is lost for that."""

import numpy as np
import pytest

import blindmimo
from air import SPS, gaussian, root_raised_cosine, stream_error_rate
from blindmimo.demod import equalised
from burst_scenes import receive

PATHS = {0: 1, 2: 0.3, 5: 0.15}  # samples late, and gain


def channel(seed):
    rng = np.random.default_rng(seed)
    return {late: gain * np.linalg.qr(gaussian(rng, 2, 2))[0] for late, gain in PATHS.items()}


def on_air(bursts, channels, snr_db, seed=0):
    """Each burst has its own timing, phases, level and CFO."""
    rng, parts = np.random.default_rng(seed), []
    for burst, paths in zip(bursts, channels, strict=True):
        spectrum = np.tile(np.fft.fft(np.pad(burst, ((0, 0), (200, 200)))), SPS)
        frequencies = np.fft.fftfreq(spectrum.shape[1], 1 / SPS)
        spectrum *= root_raised_cosine(frequencies, 0.35) * SPS * rng.uniform(0.9, 1.1)
        waves = np.fft.ifft(spectrum * np.exp(2j * np.pi * rng.random() * frequencies))
        cycles = rng.random((2, 1)) + rng.uniform(0, 5e-4) * np.arange(waves.shape[1])
        waves *= np.exp(2j * np.pi * cycles)
        parts.append(sum(mixing @ np.roll(waves, late, 1) for late, mixing in paths.items()))
    samples = np.hstack(parts)
    return samples + gaussian(rng, *samples.shape) * (SPS * 10 ** (-snr_db / 10)) ** 0.5


def traffic(modulation, size, count):
    link, rng = blindmimo.Link(modulation, 2, fec="conv"), np.random.default_rng(size)
    messages = [rng.bytes(size) for _ in range(count)]
    return link, messages, [np.hstack(blocks) for blocks in np.split(link.send(messages), count)]


def heard(link, samples, **options):
    outputs, _ = receive(samples, 2, link.modulation, block_len=400, marker=link.marker, **options)
    soft = np.concatenate([each.soft_bits(keep_failed=True) for each in outputs])
    return link.receive(soft), outputs


@pytest.fixture
def searches(monkeypatch):
    made, search = [], equalised.best_lock
    monkeypatch.setattr(equalised, "best_lock", lambda *args: made.append(1) or search(*args))
    return made


@pytest.mark.parametrize(("modulation", "size", "snr_db"), [("qpsk", 64, 22), ("16qam", 1400, 30)])
def test_two_senders_that_take_turns_are_each_searched_for_once(modulation, size, snr_db, searches):
    link, messages, bursts = traffic(modulation, size, 8)
    delivery, _ = heard(link, on_air(bursts, [channel(1), channel(2)] * 4, snr_db))
    assert [data for _, data in delivery.messages] == messages
    assert len(searches) == 2


def test_slicing_changes_nothing_in_bursts_that_carry_a_lock_on():
    link, _, bursts = traffic("qpsk", 200, 5)
    samples = on_air(bursts, [channel(3)] * 5, 15)
    whole, sliced = (
        np.concatenate([each.vectors for each in heard(link, samples, cuts=cuts)[1]])
        for cuts in ((), range(0, samples.shape[1], 333))
    )
    assert len(whole) == 15
    np.testing.assert_array_equal(whole, sliced)


@pytest.mark.parametrize("kind", ["16qam", "one sender", "noise"])
def test_a_known_channel_makes_no_wrong_burst_ok(kind):
    rng = np.random.default_rng(4)
    good = rng.choice(blindmimo.constellation("qpsk"), (2, 800))
    wrong = {
        "16qam": rng.choice(blindmimo.constellation("16qam"), (2, 800)),
        "one sender": good * [[1], [0]],
        "noise": gaussian(rng, 2, 800),
    }[kind]
    outputs, _ = receive(on_air([good, wrong, good], [channel(5)] * 3, 22))
    ok = [at // (1200 * SPS) for each in outputs for at in each.start[each.result.ok]]
    assert ok == [0, 0, 2, 2]


def test_a_known_channel_hides_no_alias_of_the_carrier():
    modulation, cfo = "8psk", 1 / 8
    sent = np.random.default_rng(7).choice(blindmimo.constellation(modulation), (2, 2, 1600))
    samples = on_air(sent, [channel(1)] * 2, 32)
    samples[:, 8000:] *= np.exp(2j * np.pi * cfo / SPS * np.arange(8000))
    outputs, _ = receive(samples, 2, modulation)
    later = np.hstack([each.symbols for each in outputs if each.start[0] > 8000])
    assert stream_error_rate(later, sent[1]) < 0.01


def test_a_known_channel_is_left_behind_with_its_carrier():
    old, new = np.random.default_rng(8).choice(blindmimo.constellation("qpsk"), (2, 2, 800))
    samples = on_air([old], [channel(1)], 28)
    receiver = blindmimo.Receiver(2, 2, "qpsk", sps=SPS, warn=len)
    assert receiver.feed(samples) + receiver.finish()
    receiver.set_carrier(0.45)
    beside = on_air([new], [channel(2)], 28, 1) * np.exp(0.9j * np.pi * np.arange(samples.shape[1]))
    outputs = receiver.feed(samples + beside) + receiver.finish()
    assert stream_error_rate(np.hstack([each.symbols for each in outputs]), new) < 0.01


def test_a_burst_too_short_for_a_known_channel_is_decoded_without_it():
    rng = np.random.default_rng(9)
    sent = [rng.choice(blindmimo.constellation("qpsk"), (2, n)) * [[1], [0]] for n in (1200, 60)]
    outputs, _ = receive(on_air(sent, [channel(1)] * 2, 25), 1, equalizer=5)
    assert outputs[0].is_equalised and 50 < outputs[-1].symbols.shape[1] < 70


@pytest.mark.parametrize("paths", [{0: np.array([[1, 0.5j], [0.4, -0.9]])}, channel(6)])
@pytest.mark.parametrize("lost", [76, 1000])
def test_lost_samples_cost_the_packets_that_they_touch(paths, lost):
    link, _, bursts = traffic("qpsk", 2500, 1)
    whole = on_air(bursts, [paths], 25)
    samples = np.delete(whole, np.s_[21_000 : 21_000 + lost], axis=1)
    delivery, outputs = heard(link, samples)
    assert len(delivery.packets) >= bursts[0].shape[1] // 400 - 3
    sliced = heard(link, samples, cuts=range(0, samples.shape[1], 999))[1]
    np.testing.assert_array_equal(*(np.hstack([b.symbols for b in o]) for o in (outputs, sliced)))
