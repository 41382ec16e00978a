"""Whether the Receiver's verdicts and LLRs can be trusted, stream by stream and burst by burst."""

import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

from blindmimo.decoding.decoder import EFFORTS
from common import Rows, print_tables

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from air import on_air
from burst_scenes import (
    FOREIGN,
    beside_foreign,
    bit_errors,
    ok_symbols,
    receive,
    sequence,
    stream_verdicts,
)

NOISY = {
    "2x2 QPSK, rms 0.5, 8 dB": {"rms": 0.5, "snr_db": 8},
    "2x2 QPSK, rms 1, 10 dB": {"rms": 1, "snr_db": 10},
    "2x2 QPSK, half a symbol apart, 10 dB": {"skews": [0, 0.5], "snr_db": 10},
    "2 on 4 QPSK, noise at +8 dB, 8 dB": {"n_rx": 4, "jammer": "noise", "snr_db": 8},
    "2 on 3 16QAM, rms 0.5, 16 dB": {"modulation": "16qam", "n_rx": 3, "rms": 0.5, "snr_db": 16},
}


def foreign_rows(options: Namespace) -> Rows:
    for name in FOREIGN:
        draws = (beside_foreign(name, [options.seed, draw]) for draw in range(options.draws))
        own, errors, other = np.transpose([stream_verdicts(receive(y)[0], x) for y, x in draws])
        passed = np.sum((own > 0.9) & (errors < 0.002) & (other < 0.05))
        yield [name, f"{passed} of {options.draws}", f"{own.mean():.1%}", f"{other.mean():.1%}"]


def sequence_rows(options: Namespace) -> Rows:
    for effort in EFFORTS:
        differences = []
        for draw in range(options.draws // 4):
            _, bursts = sequence(1000 * options.seed + draw, 12)
            edges = np.cumsum([0] + [each.shape[1] for each in bursts])
            together = ok_symbols(receive(np.hstack(bursts), effort=effort)[0], edges)
            alone = [ok_symbols(receive(y, effort=effort)[0], [-np.inf, np.inf]) for y in bursts]
            differences += list(np.abs(together - np.ravel(alone)))
        yield [effort, len(differences), np.sum(np.array(differences) > 800)]


def llr_rows(options: Namespace) -> Rows:
    for name, air in NOISY.items():
        modulation, counts = air.get("modulation", "qpsk"), []
        for draw in range(options.draws):
            y, sent = on_air([options.seed, draw], count=4000, **air)
            equalised = [s for s in receive(y, 2, modulation)[0] if s.present is not None]
            counts.append(bit_errors(equalised, sent, modulation))
        predicted, counted = np.transpose(counts)
        each = predicted[counted >= 50] / counted[counted >= 50]
        yield [
            name,
            f"{predicted.sum() / counted.sum():.2f}",
            f"{each.min():.2f} to {each.max():.2f}",
        ]


TABLES = {
    "foreign": (
        "A QPSK sender beside another signal, told two of QPSK",
        "the other | draws that pass | the sender is ok | the other is ok",
        foreign_rows,
    ),
    "sequences": (
        "Bursts that are judged otherwise in a sequence than alone",
        "effort | bursts | differ by over two blocks",
        sequence_rows,
    ),
    "llrs": (
        "Bit errors that the LLRs predict, over those that there are",
        "signal | all draws | single draws with 50 errors or more",
        llr_rows,
    ),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, draws=20)
