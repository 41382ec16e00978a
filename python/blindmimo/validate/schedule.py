"""When a lock is audited. An audit costs as much as 25 good blocks, so not every block has one."""

from collections.abc import Callable

import numpy as np

from ..decoding.decoded_blocks import DecodedBlocks
from ..decoding.per_stream import has_beams
from ..decoding.result import STATUS_CODES, Decisions
from ..frontend.history import History
from ..model import dead_antennas
from .audit import FAILED, SHORTEST, Finding

USUAL_GAP, LEAST_GAP = 1 << 19, 400  # symbols from one audit to the next
LOST = 2  # failed blocks in a row, after which the decoder has searched afresh
STEADY_NOISE = 0.4, 1.4  # of the last audit's; chance stays well within that


def _apply(finding: Finding, decisions: Decisions, block: int) -> None:
    assert finding.status and decisions.sound is not None
    decisions.sound[block] = (
        decisions[[block]].stream_ok[0] & ~np.array(finding.streams) & has_beams(decisions)
    )
    if decisions.plausible[block]:
        decisions.codes[block] = STATUS_CODES[finding.status]


class ModelMismatchTest:
    """Audits one lock: when it is acquired, and whenever its statistics change.

    Attributes:
        is_clean: whether no audit has found anything.
    """

    def __init__(self, history: History, audit: Callable[[DecodedBlocks], Finding]) -> None:
        self._history, self._audit, self._finding = history, audit, Finding()
        self._since, self._failed = USUAL_GAP, 0  # symbols, and blocks in a row
        self.is_clean = True
        self._stood = 0  # symbols for which audits have found a fault
        self._audited = 0.0, 0  # that block's noise, and its count of streams that were ok

    def check(self, decoded: DecodedBlocks) -> list[Finding]:
        """The latest finding for each block. The streams that it names are no longer ok."""
        decisions, findings = decoded.decisions, []
        if decisions.sound is None:
            decisions.sound = np.zeros(decisions.indices.shape[:2], bool)
        noises = decisions.real_noise_var
        if decoded.is_equalised:  # which scales its output's noise to one
            noises = noises / (np.square(decisions.real_channel).sum(axis=(1, 2)) + 1e-300)
        if self._is_unchanged(decisions, noises.tolist()):
            self._since += len(decisions) * decisions.length
            return [self._finding] * len(decisions)
        counts = (decisions.stream_ok | decisions.plausible[:, None]).sum(axis=1)
        for block, (noise, count) in enumerate(zip(noises.tolist(), counts.tolist(), strict=True)):
            self._since += decisions.length
            if count and decisions.length >= SHORTEST and self._is_due(noise, count):
                self._run_audit(decoded.part(slice(block, block + 1)))
                self._audited = noise, count
            self._failed = 0 if count else self._failed + 1
            if count and self._finding.status:
                _apply(self._finding, decisions, block)
            is_whole = count == decisions.model.n_tx
            findings.append(self._finding if is_whole else FAILED)
        return findings

    def _is_unchanged(self, decisions: Decisions, noises: list[float]) -> bool:
        """Spares a good signal the loop."""
        (low, high), (last, count) = STEADY_NOISE, self._audited
        is_well = self._finding == Finding() and not self._failed and count == decisions.model.n_tx
        is_early = self._since + len(decisions) * decisions.length < USUAL_GAP
        is_steady = low * last < min(noises) and max(noises) < high * last
        return bool(is_well and is_early and is_steady and not decisions.codes.any())

    def _lacks_antennas(self, block: DecodedBlocks) -> bool:
        model, (first, last) = block.decisions.model, block.instants[0, [0, -1]]
        powers = self._history.window(round(first), round(last)).var(axis=1)
        return dead_antennas(powers).sum() > max(model.n_rx - model.n_tx, 0)

    def _run_audit(self, block: DecodedBlocks) -> None:
        finding = self._audit(block)
        # The block in which something breaks cannot tell the cause, and `Health` names antennas.
        is_breaking = self._audited[1] and not self._finding.status
        if finding.message and (is_breaking or self._lacks_antennas(block)):
            finding = finding._replace(message=None)
        self._stood = (self._stood + self._since % USUAL_GAP) * (finding != Finding())
        self._finding, self._since = finding, 0
        self.is_clean &= finding == Finding()

    def _is_due(self, noise: float, count: int) -> bool:
        (low, high), (last, last_count) = STEADY_NOISE, self._audited
        if self._failed >= LOST or count > last_count or not low * last < noise < high * last:
            return self._since >= LEAST_GAP
        if self._finding == Finding():
            return self._since >= USUAL_GAP
        # A fault may end with no sign, so it is checked again, more rarely the longer it stands.
        return self._since >= max(
            LEAST_GAP, self._stood // 8 if self._finding.status else 3 * self._stood
        )
