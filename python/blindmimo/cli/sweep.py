"""`blindmimo sweep`."""

from itertools import product
from pathlib import Path
from typing import Any

import click

from .. import checks
from ..modulation import get_modulation, needs_complex
from ..simulation.fading import LOWEST_SNR_DB
from ..sweeps.receivers import Contender
from ..sweeps.running import Journal, run
from ..sweeps.table import Row, as_csv, make_row
from ..sweeps.tasks import Point
from .options import FILE, MODULATION_HELP, Numbers
from .outputs import Outputs
from .terminal import progress, say

MOST_BLOCKS = 20_000_000  # over all points


def _points(
    modulation: str,
    tx: int,
    rx: int | None,
    dtype: str | None,
    snr: Any,
    block_len: Any,
    receivers: str,
) -> list[Point]:
    sent = get_modulation(modulation)
    dtype = "complex" if needs_complex(sent, dtype) else "float"
    names = list(dict.fromkeys(name.strip() for name in receivers.split(",")))
    checks.whole_number("the number of points", len(names) * len(snr) * len(block_len), 1, 10_000)
    points = [
        Point(sent.name, tx, tx if rx is None else rx, dtype, k, level, name)
        for name, k, level in product(names, block_len, snr)
    ]
    for point in points:
        checks.number("--snr", point.snr_db, LOWEST_SNR_DB)
        Contender.parse(point.receiver, tx).check(point.model, point.block_len)
    return list(dict.fromkeys(points))


def _print(rows: list[Row]) -> None:
    width = max(len("receiver"), *(len(row["receiver"]) for row in rows))
    click.echo(
        f"{'receiver':<{width}} {'k':>6} {'SNR':>6} {'error rate':>11} {'95% interval':>22} "
        f"{'no errors':>10} {'ok':>7}"
    )
    for r in rows:
        interval = f"{r['error_low']:.2e} to {r['error_high']:.2e}"
        click.echo(
            f"{r['receiver']:<{width}} {r['block_len']:>6} {r['snr_db']:>6g} "
            f"{r['error_rate']:>11.3e} {interval:>22} {r['success']:>10.1%} {r['ok_share']:>7.1%}"
        )


@click.command()
@click.option(
    "-o",
    "--output",
    type=FILE,
    default="sweep",
    metavar="NAME",
    help="Writes NAME.csv and NAME.png; with --paper, a folder.",
)
@click.option("--modulation", default="bpsk", help=MODULATION_HELP)
@click.option("--tx", default=4, help="Transmitters; or as many as there are modulations.")
@click.option("--rx", type=int, help="Antennas; by default, as many as transmitters.")
@click.option(
    "--dtype",
    type=click.Choice(["float", "complex"]),
    help="Of the channel; real for PAM by default.",
)
@click.option("--snr", type=Numbers(float), default="5..25/5", help="In dB; inf is no noise.")
@click.option(
    "--block-len",
    type=Numbers(int),
    default="400",
    help="With more lengths than SNRs, the plot is of success against k.",
)
@click.option("--receivers", default="blind,zf,mmse,ml", help="See above.")
@click.option(
    "--blocks", type=click.IntRange(1), help="At each point: 1,000, or as many as the paper ran."
)
@click.option("--paper", is_flag=True, help="Run all of the paper's experiments.")
@click.option("--seed", type=click.IntRange(0), default=0)
@click.option(
    "--jobs", type=click.IntRange(1, 1024), help="Processes; one for each core by default."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
def sweep(
    output: Path,
    blocks: int | None,
    paper: bool,
    seed: int,
    jobs: int | None,
    scheduler: str | None,
    **shape: Any,
) -> None:
    """Compares receivers over SNRs and block lengths, on the same simulated blocks.

    \b
    Receivers:
      blind, blind:effort=best   ours
      parallelepiped             the fit alone, with its own margin, and rounding
      paper, paper-vertex        the paper's Algorithms 1 and 2, told the noise
      paper:margin=2             with another c than 3
      paper:noise=estimated      not told the noise; join options with colons
      zf, mmse, ml               with the true channel; widely linear for real
                                 symbols on a complex channel
      zf-textbook, mmse-textbook the same, never widely linear
      ml:error=0.01              with an error of 1% of the channel's power
      ml:noise-error=0.01        with an error of 1% of the noise, as in the paper
      ml:pilots=8                with a channel estimated from 8 pilot vectors
      ml:pilots-em=8             the same, refined by soft EM on the data

    The numbers are the same however the work is spread. To resume, repeat the command.
    """
    from ..sweeps import paper as papers  # Matplotlib is slow to import
    from ..sweeps.plots import as_image, plot_sweep

    source = click.get_current_context().get_parameter_source
    if paper and any(source(name) != click.core.ParameterSource.DEFAULT for name in shape):
        raise ValueError(
            "--paper sets the signals and receivers by itself; leave those options out"
        )
    if "," in shape["modulation"] and source("tx") == click.core.ParameterSource.DEFAULT:
        shape["tx"] = get_modulation(shape["modulation"]).transmitter_count(None)
    experiments = papers.experiments() if paper else {"": (_points(**shape), 1000)}
    total = sum(len(points) * (blocks or usual) for points, usual in experiments.values())
    checks.whole_number("the blocks of all points together", total, 1, MOST_BLOCKS)
    tasks = {
        name: [task for point in points for task in point.tasks(blocks or usual, seed)]
        for name, (points, usual) in experiments.items()
    }

    stem = str(output / "paper") if paper else str(output).removesuffix(".csv")
    if paper:
        output.mkdir(parents=True, exist_ok=True)
    journal = Journal(Path(f"{stem}.resume"))
    journal.path.touch()  # a folder that cannot be written should fail now, not after the work
    if journal.tallies:
        say(f"resuming from {journal.path}")
    try:
        with progress(total, " blocks") as bar:
            totals = {
                name: run(own, journal, checks.thread_count(jobs), scheduler, bar.update)
                for name, own in tasks.items()
            }
    except KeyboardInterrupt:
        say(f"the finished work is kept in {journal.path}; repeat the command to go on")
        raise
    rows = {
        name: [make_row(point, tally, seed) for point, tally in own.items()]
        for name, own in totals.items()
    }

    if paper:
        files = {output / name: data for name, data in papers.files(rows).items()}
    else:
        files = {
            Path(f"{stem}.csv"): as_csv(rows[""]),
            Path(f"{stem}.png"): as_image(plot_sweep(rows[""])),
        }
        _print(rows[""])
    with Outputs() as outputs:
        for path, data in files.items():
            outputs.open(path).write(data)
    journal.path.unlink()
    outputs.tell(f"wrote {', '.join(map(str, files))}")
