"""An ablation: how often EM finds the channel from each initialiser alone, and from both."""

from argparse import Namespace

from blindmimo.decoding.decoder import Decoder
from common import Rows, name_of, print_tables
from validation import is_wrong, make_case

CASES = [("bpsk", 4, 20), ("qpsk", 2, 20), ("qpsk", 4, 20), ("16qam", 2, 25), ("8pam", 3, 45)]
LENGTHS = (16, 32, 100, 400)
CHOICES = ("ica", "parallelepiped", "both", "all")


def ablation_rows(options: Namespace) -> Rows:
    for modulation, n, snr_db in CASES:
        cells = []
        for length in LENGTHS:
            draw = {"block_len": length, "blocks": options.blocks, "seed": options.seed}
            case = make_case(modulation, n, n, False, snr_db, **draw)
            decoders = (Decoder(case.model, threads=None, initializers=each) for each in CHOICES)
            shares = (1 - is_wrong(case, decoder(case.y)).mean() for decoder in decoders)
            cells.append(" / ".join(f"{100 * share:.0f}" for share in shares))
        yield [f"{name_of(modulation, n)}, {snr_db} dB", *cells]


TABLES = {
    "ablation": (
        "Blocks found, in %: from ICA / the parallelepiped / both / the whole search",
        " | ".join(["case", *(f"k = {length}" for length in LENGTHS)]),
        ablation_rows,
    )
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, blocks=1000)
