import numpy as np

from blindmimo.factory import make_receiver
from blindmimo.receiving.config import ReceiverConfig
from support import noise, symbols_of
from unknown_signals import error_rate, signal

OPTIONS = {"n_rx": 1, "n_tx": 1, "modulation": "qpsk", "dtype": "complex", "threads": 1}
AUTO = {"sps": "auto", "carrier": "auto", "pulse": "rrc", "rolloff": 0.35}


def receive(samples, pieces):
    receiver = make_receiver(ReceiverConfig(**OPTIONS, **AUTO), lambda _: None)
    stretches = [s for part in np.array_split(samples, pieces, axis=1) for s in receiver.feed(part)]
    return receiver, stretches + receiver.finish()


def test_nothing_is_lost_while_it_searches_and_slicing_changes_nothing():
    made = signal(["qpsk"], 1, 6.3, 0.25, 0.2, count=6000)
    samples = np.hstack([0.05 * noise((1, 90_000)), made.samples])
    (_, whole), (_, sliced) = receive(samples, 1), receive(samples, 37)
    assert error_rate(symbols_of(whole), made) == 0
    assert abs(whole[0].start[0] - 90_000) < 200
    np.testing.assert_array_equal(symbols_of(whole), symbols_of(sliced))


def test_it_searches_again_when_the_signal_moves():
    first = signal(["qpsk"], 1, 2.5, 0.3, 0.0, count=14_000)
    second = signal(["qpsk"], 1, 4.4, 0.3, 0.35, count=40_000, seed=1)
    receiver, stretches = receive(np.hstack([first.samples, second.samples]), 5)
    assert abs(receiver.found["sps"] / second.sps - 1) < 1e-4
    assert stretches[-1].result.ok.all()
    assert np.all(np.diff(np.concatenate([s.start for s in stretches])) > 0)
