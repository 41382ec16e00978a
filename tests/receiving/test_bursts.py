"""Properties of the burst pipeline, over random sequences of unlike bursts."""

import numpy as np
import pytest

from air import SPS, gaussian, on_air
from blindmimo.decoding.decoder import EFFORTS
from blindmimo.demod import equalised, flat
from burst_scenes import burst, ok_symbols, receive, sequence

BLOCK = 400


def bursts_for(effort):
    return sequence(EFFORTS.index(effort), 5 if effort == "best" else 10)


def blocks_of(stretches):
    return [
        (start, symbols.tobytes(), status, stream_ok.tolist())
        for each in stretches
        for result in [each.result]
        for start, symbols, status, stream_ok in zip(
            each.start, result.symbols, result.status, result.stream_ok, strict=True
        )
    ]


@pytest.mark.parametrize("effort", EFFORTS)
def test_neither_slicing_nor_threads_change_the_output(effort):
    samples = np.hstack(bursts_for(effort)[1])
    cuts = np.sort(np.random.default_rng(0).integers(samples.shape[1], size=60))
    whole = blocks_of(receive(samples, effort=effort)[0])
    assert len(whole) > 8
    assert blocks_of(receive(samples, cuts=cuts, effort=effort, threads=3)[0]) == whole


@pytest.mark.parametrize("effort", EFFORTS)
def test_each_burst_is_judged_as_it_is_alone(effort):
    kinds, bursts = bursts_for(effort)
    edges = np.cumsum([0] + [each.shape[1] for each in bursts])
    together = ok_symbols(receive(np.hstack(bursts), effort=effort)[0], edges)
    for kind, samples, count in zip(kinds, bursts, together, strict=True):
        (alone,) = ok_symbols(receive(samples, effort=effort)[0], [-np.inf, np.inf])
        assert abs(count - alone) <= 2 * BLOCK, kind
        if kind in ("good", "echoes"):
            assert count >= 700, kind
        elif kind != "short":
            assert count == 0, kind


def test_a_finding_ends_with_its_burst():
    before, good = np.hstack([burst("its own echo", [1, k]) for k in range(4)]), burst("short", 2)
    stretches, said = receive(np.hstack([before, good]))
    assert said and not ok_symbols(stretches, [0, before.shape[1]]).any()
    (last,) = (each for each in stretches if each.start[0] > before.shape[1])
    assert last.result.ok.all() and last.soft_bits().all()


def test_every_lock_is_audited_once_while_it_holds(monkeypatch):
    audited = []

    def counting(audit):
        def counted(samples, block):
            audited.append((audit.__name__, block.start[0]))
            return audit(samples, block)

        return counted

    monkeypatch.setattr(flat, "audit_flat", counting(flat.audit_flat))
    monkeypatch.setattr(equalised, "audit_equalised", counting(equalised.audit_equalised))
    bursts = [burst("good", [3, k]) for k in range(25)] + [burst("echoes", 4)]
    receive(np.hstack(bursts))
    edges = np.cumsum([0] + [each.shape[1] for each in bursts])
    counts = np.histogram([start for _, start in audited], edges)[0]
    assert np.all(counts >= 1) and counts[:-1].sum() < 35
    assert audited[-1][0] == "audit_equalised"


def test_a_search_that_is_skipped_is_reported():
    changes = [on_air([5, k], count=3500, rms=1)[0][:, 160:-160] for k in range(5)]
    assert any(
        "skipped to save time" in text for text in receive(np.hstack(changes), effort="fast")[1]
    )


def test_a_burst_that_ends_with_a_block_of_one_failed_symbol_ends():
    rng = np.random.default_rng(6)
    samples = gaussian(rng, 2, 2) @ np.exp(2j * np.pi * rng.random((2, 2 * BLOCK + 1)))
    stretches, _ = receive(samples, sps=1, skip_silence=False)
    assert sum(each.symbols.shape[1] for each in stretches) == 2 * BLOCK + 1


@pytest.mark.parametrize("length", [8, 64, 512])
def test_garbage_costs_only_the_blocks_that_it_touches(length):
    samples = on_air(7, count=20_000, snr_db=25)[0].astype(np.complex64)
    garbage = np.random.default_rng(length).bytes(16 * length)
    samples[:, 40_000 : 40_000 + length] = np.frombuffer(garbage, np.complex64).reshape(2, -1)
    (count,) = ok_symbols(receive(samples)[0], [-np.inf, np.inf])
    assert count >= 20_000 - 2 * BLOCK - length // SPS
