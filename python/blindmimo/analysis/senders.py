"""Who sends in one band: each source by itself, and then those of one waveform together."""

from dataclasses import replace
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


def _senders(found: Identified, band: Occupied, source: Separated | None = None) -> list[Sender]:
    if not found.confirmed:
        return [Sender(band, None, 0, source)]
    return [Sender(band, found, k, source) for k in range(found.settings.n_tx or 1)]


def _share_waveform(first: Identified, second: Identified) -> bool:
    if not first.period or not second.period:
        return first.period == second.period
    shift = (first.settings.carrier or 0) - (second.settings.carrier or 0)
    is_apart = first.confirmed and second.confirmed and abs(shift) * first.period > SAME_CARRIER
    return abs(first.period / second.period - 1) < SAME_RATE and not is_apart


def _together(group: list[Identified], known: Settings, is_alone: bool) -> Settings:
    """For the antennas. Beside other waveforms, the spectrum there would mislead a search."""
    sent = [c for found in group for c in found.constellations]
    first = {c.family: c for c in reversed(sent)}  # their ring ratios differ by chance
    each = sorted((first[c.family] for c in sent), key=lambda c: -len(c.points))
    modulation = Modulation(tuple(each[:1] if len(set(each)) == 1 else each))
    return replace(known if is_alone else group[0].settings, modulation=modulation, n_tx=len(each))


def examine(
    excerpt: Excerpt, band: Occupied, sources: list[Separated], known: Settings
) -> tuple[Identified, list[Sender]]:
    """What decodes from the antennas themselves, and every sender."""
    if len(sources) < 2:
        found = identify(excerpt, band, known)
        return found, _senders(found, sources[0].band if sources else band)
    alone = [identify(s.excerpt, s.band, replace(known, n_tx=None)) for s in sources[:MOST_NAMED]]
    each = [_senders(found, s.band, s) for found, s in zip(alone, sources, strict=False)]
    each += [[Sender(s.band, None, 0, s)] for s in sources[MOST_NAMED:]]
    groups = [[k for k, other in enumerate(alone) if _share_waveform(one, other)] for one in alone]
    members = max(
        groups,
        key=lambda ks: (any(alone[k].confirmed for k in ks), bool(alone[ks[0]].period), len(ks)),
    )
    group, is_alone = [alone[k] for k in members], len(members) == len(sources)
    if all(found.confirmed for found in group):
        found = identify(excerpt, band, _together(group, known, is_alone))
    elif is_alone or (len(group) > 1 and group[0].period):
        # Joint detection decodes transmitters that no beam parts.
        found = identify(excerpt, band, known)
        jointly = _senders(found, sources[members[0]].band)
        if found.confirmed and len(jointly) > sum(each.confirmed for each in group):
            # Those beyond its count are unknown, or OFDM's echoes, which pass for sources.
            for rank, k in enumerate(members):
                is_left = rank >= len(jointly) and not found.settings.is_ofdm
                each[k] = [Sender(sources[k].band, None, 0, sources[k])] * is_left
            each[members[0]] = jointly
    else:
        found = alone[members[0]]._replace(band=band)
    return found, [sender for senders in each for sender in senders]
