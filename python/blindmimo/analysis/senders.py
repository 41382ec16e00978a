"""Who sends in one band: each source by itself, and then those of one waveform together."""

from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

from ..frontend.survey import RATE_TOLERANCE
from ..modulation import Modulation
from .bands import Occupied
from .envelope import is_constant
from .identify import Identified, identify
from .overview import Excerpt
from .settings import Settings
from .sources import Separated

MOST_NAMED = 8  # sources in a band that are tried, which bounds the time in a crowd of bursts


class Sender(NamedTuple):
    band: Occupied
    found: Identified | None  # if it decodes
    transmitter: int = 0  # of those that `found` decodes together
    source: Separated | None = None  # if it must be separated from others


class Examined(NamedTuple):
    band: Occupied
    found: Identified  # at the antennas themselves
    senders: list[Sender]

    @property
    def decodes(self) -> bool:
        return any(sender.found for sender in self.senders)

    def explains(self, band: Occupied) -> bool:
        """Whether it is part of a signal that decodes, or a sidelobe, which would decode too."""
        return any(
            (own.holds(band.centre) and band.width < 2 * own.width)
            or (found.is_rectangular and band.may_be_sidelobe_of(self.band, found.period or 1))
            for own, found, *_ in self.senders
            if found
        )

    def may_cause(self, band: Occupied) -> bool:
        """Whether it may be part of an unknown signal, or a sidelobe."""
        unknown = [sender.band for sender in self.senders if not sender.found]
        is_sidelobe = unknown and band.may_be_sidelobe_of(self.band, 2 / self.band.width)
        return bool(is_sidelobe or any(own.holds(band.centre) for own in unknown))


def _placed(found: Identified, band: Occupied) -> Occupied:
    """A pulse that decodes gives a band its true place."""
    s = found.settings
    if not (found.confirmed and s.sps and s.sps > 1 and s.rolloff):
        return band
    width = min((2 if s.pulse == "rect" else 1 + s.rolloff) / s.sps, 1)
    return band._replace(centre=s.carrier or 0.0, width=width)


def _senders(
    found: Identified | None, band: Occupied, source: Separated | None = None
) -> list[Sender]:
    if not found or not found.confirmed:
        return [Sender(band, None, 0, source)]
    s, band = found.settings, _placed(found, band)
    if s.tones and s.fft_len:
        low, high = min(s.tones) / s.fft_len, max(s.tones) / s.fft_len
        centre = (s.carrier or 0.0) + (low + high) / 2
        band = band._replace(centre=centre, width=high - low + 1 / s.fft_len)
    return [Sender(band, found, k, source) for k in range(len(found.constellations))]


def _together(group: list[Identified], known: Settings) -> Settings:
    sent = [c for found in group for c in found.constellations]
    first = {c.family: c for c in reversed(sent)}  # their ring ratios differ by chance
    each = sorted((first[c.family] for c in sent), key=lambda c: -len(c.points))
    modulation = Modulation(tuple(each[:1] if len(set(each)) == 1 else each))
    return replace(known, modulation=modulation, n_tx=len(each))


def _link(sources: list[Separated], alone: list[Identified]) -> list[int]:
    """The sources that share the most promising waveform, with those that decode first."""
    # In a mixture FSK passes for PSK, which its own stream has shown it not to be.
    is_fsk = [
        not found.confirmed and is_constant(source.excerpt, source.band)
        for found, source in zip(alone, sources, strict=False)
    ]

    def are_alike(a: int, b: int) -> bool:
        first, second = alone[a], alone[b]
        if is_fsk[a] or is_fsk[b]:
            return a == b
        if first.confirmed and second.confirmed:
            return first.settings.is_tuned_like(second.settings)
        # Streams that the separator has left mixed may show no symbol rate, or a false one.
        is_same_rate = abs((first.period or 1) / (second.period or 1) - 1) < RATE_TOLERANCE
        return is_same_rate or sources[a].band.is_like(sources[b].band)

    order = sorted(range(len(alone)), key=lambda k: (not alone[k].confirmed, not alone[k].period))
    groups = [[k for k in order if are_alike(lead, k)] for lead in order]
    return groups[0] if alone[order[0]].confirmed else max(groups, key=len)


def _among_several(
    excerpt: Excerpt, band: Occupied, sources: list[Separated], known: Settings
) -> tuple[Identified, list[Sender]]:
    alone = [identify(s.excerpt, s.band, replace(known, n_tx=None)) for s in sources[:MOST_NAMED]]
    each = [_senders(found, s.band, s) for found, s in zip_longest(alone, sources)]
    members = _link(sources, alone)
    group, is_all = [alone[k] for k in members], len(members) == len(sources)
    named, found = sum(one.confirmed for one in group), group[0]._replace(band=band)
    if named == len(group):
        # Beside other waveforms, the antennas' spectrum would mislead a search for this one.
        found = identify(excerpt, band, _together(group, known if is_all else found.settings))
        is_open = is_all and not (found.confirmed or found.settings.is_ofdm)
    else:
        is_open = is_all or bool(len(group) > 1 and found.period)
    # Joint detection decodes transmitters that no beam parts.
    if is_open and (found := identify(excerpt, band, known)).confirmed:
        jointly = _senders(found, sources[members[0]].band)
        # Those beyond its count are unknown, or OFDM's echoes, which pass for sources.
        for rank, k in enumerate(members if len(jointly) >= named else []):
            rest = [] if rank < len(jointly) or found.settings.is_ofdm else each[k]
            each[k] = rest if rank else jointly
    return found, [sender for senders in each for sender in senders]


def examine(
    excerpt: Excerpt, band: Occupied, sources: list[Separated], known: Settings
) -> Examined:
    if len(sources) < 2:
        found = identify(excerpt, band, known)
        senders = _senders(found, sources[0].band if sources else band)
    else:
        found, senders = _among_several(excerpt, band, sources, known)
    is_all = found.settings.n_tx == len(senders)
    return Examined(_placed(found, band) if is_all else band, found, senders)
