"""Who sends in one band: each source by itself, and then those of one waveform together."""

from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

from ..modulation import Modulation
from .bands import Occupied
from .identify import Identified, identify
from .overview import Excerpt
from .settings import Settings
from .sources import Separated

MOST_NAMED = 8  # sources in a band that are tried, which bounds the time in a crowd of bursts
SAME_RATE = 0.003  # as far as one receiver's symbol clock follows
SAME_CARRIER = 0.05  # symbol rates, as far as it follows each transmitter's CFO


class Sender(NamedTuple):
    band: Occupied
    found: Identified | None  # if it decodes
    transmitter: int = 0  # of those that `found` decodes together
    source: Separated | None = None  # if it must be separated from others


def _senders(
    found: Identified | None, band: Occupied, source: Separated | None = None
) -> list[Sender]:
    if not found or not found.confirmed:
        return [Sender(band, None, 0, source)]
    return [Sender(band, found, k, source) for k in range(len(found.constellations))]


def _together(group: list[Identified], known: Settings) -> Settings:
    sent = [c for found in group for c in found.constellations]
    first = {c.family: c for c in reversed(sent)}  # their ring ratios differ by chance
    each = sorted((first[c.family] for c in sent), key=lambda c: -len(c.points))
    modulation = Modulation(tuple(each[:1] if len(set(each)) == 1 else each))
    return replace(known, modulation=modulation, n_tx=len(each))


def _link(sources: list[Separated], alone: list[Identified]) -> list[int]:
    """The sources that share the most promising waveform, with those that decode first."""

    def are_alike(a: int, b: int) -> bool:
        first, second = alone[a], alone[b]
        if first.period and second.period:
            shift = abs((first.settings.carrier or 0) - (second.settings.carrier or 0))
            is_apart = first.confirmed and second.confirmed and shift * first.period > SAME_CARRIER
            return abs(first.period / second.period - 1) < SAME_RATE and not is_apart
        # Where the separator has left transmitters mixed, their symbol rate's lines may cancel.
        return first.period == second.period or sources[a].band.is_like(sources[b].band)

    order = sorted(range(len(alone)), key=lambda k: (not alone[k].confirmed, not alone[k].period))
    groups = [[k for k in order if are_alike(lead, k)] for lead in order]
    return groups[0] if alone[order[0]].confirmed else max(groups, key=len)


def examine(
    excerpt: Excerpt, band: Occupied, sources: list[Separated], known: Settings
) -> tuple[Identified, list[Sender]]:
    """What decodes from the antennas themselves, and every sender."""
    if len(sources) < 2:
        found = identify(excerpt, band, known)
        return found, _senders(found, sources[0].band if sources else band)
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
