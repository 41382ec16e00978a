"""Tells from time stamps whether samples were lost."""

from collections.abc import Iterable

# Less than the smallest loss, but more than a decimator moves a tag by rounding its offset.
TOLERANCE = 0.995  # samples
Time = tuple[int, float]  # whole seconds and their fraction, as in rx_time


def seconds_between(earlier: Time, later: Time) -> float:
    return later[0] - earlier[0] + later[1] - earlier[1]


def is_time_jump(elapsed: float, samples: int, sample_rate: float, slack: float = 0.0) -> bool:
    """A radio also stamps the time after a retune, when nothing was lost. `slack` is in seconds."""
    return not abs(elapsed - samples / sample_rate) <= TOLERANCE / sample_rate + slack


class RxClock:
    """Follows the rx_time stamps of one stream.

    File Meta Sink repeats the last time at every other tag. From then on its clock runs late,
    until the radio stamps the true time again. File Meta Source replays all of these as tags.
    """

    def __init__(self, offset: int, time: Time) -> None:
        self._offset, self._time = offset, time
        self._lag = 0  # samples that the time has not counted

    def jumps(self, offset: int, time: Time, rates: Iterable[float]) -> bool:
        """Whether a new stamp shows a gap at every one of the sample rates that may be meant."""
        elapsed, samples = seconds_between(self._time, time), offset - self._offset
        self._offset, self._time = offset, time
        if elapsed == 0:
            self._lag += samples
            return False
        rates = list(rates)
        if any(not is_time_jump(elapsed, samples, rate) for rate in rates):
            return False
        samples, self._lag = samples + self._lag, 0
        return all(is_time_jump(elapsed, samples, rate) for rate in rates)
