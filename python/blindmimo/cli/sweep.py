"""`blindmimo sweep`."""

import logging
from pathlib import Path
from typing import Any

import click

from .. import checks
from ..sweeps.journal import Journal
from ..sweeps.running import run
from ..sweeps.sweep import USUAL_BLOCKS, plan, tasks_of
from ..sweeps.table import Rows, as_csv, make_row
from ..sweeps.tasks import Point
from .channels import channel_options, fading_of
from .options import FILE, MODULATION_HELP, Numbers
from .outputs import Outputs
from .terminal import progress, say


def _points(o: dict[str, Any], has_tx: bool) -> list[Point]:
    n_tx = o["tx"] if has_tx or "," not in o["modulation"] else None
    shaping = {name: o[name] for name in ("k_factor", "rx_correlation", "tx_correlation", "memory")}
    fading = fading_of(o, **shaping)
    return plan(
        o["modulation"], n_tx, o["rx"], o["dtype"], o["snr"], o["block_len"], o["receivers"], fading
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
@click.option("--k-factor", default=0.0, help="The power of a line of sight over the rest.")
@click.option("--rx-correlation", default=0.0, help="Between neighbouring antennas.")
@click.option("--tx-correlation", default=0.0, help="Between neighbouring transmitters.")
@click.option("--memory", default=0.0, help="The channel's correlation from block to block.")
@channel_options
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
      ilsp, ilse                 iterative least squares, blind; ilsp:starts=100
      alamouti                   for --tx 2, at the same bits a vector and power
      alamouti-differential      the same, with no channel knowledge
      mine:detect                detect(y) in mine.py, from samples (blocks, rx, k)
                                 to symbols (blocks, tx, k). It is also given each
                                 parameter that it names of channel, noise_var,
                                 modulation, n_tx and rng

    The numbers are the same however the work is spread. To resume, repeat the command.
    """
    from ..figures import as_image  # Matplotlib is slow to import
    from ..sweeps import paper as papers

    source = click.get_current_context().get_parameter_source
    given = {name for name in shape if source(name) != click.core.ParameterSource.DEFAULT}
    if paper and given:
        raise ValueError(
            "--paper sets the signals and receivers by itself; leave those options out"
        )
    experiments = (
        papers.experiments() if paper else {"": (_points(shape, "tx" in given), USUAL_BLOCKS)}
    )
    tasks = {
        name: tasks_of(dict.fromkeys(points, blocks or usual), seed)
        for name, (points, usual) in experiments.items()
    }
    every = [task for own in tasks.values() for task in own]
    if scheduler:
        logging.disable(logging.ERROR)  # Dask's tracebacks; the sweep says what went wrong

    stem = str(output / "paper") if paper else str(output).removesuffix(".csv")
    if paper:
        output.mkdir(parents=True, exist_ok=True)
    with Journal(Path(f"{stem}.resume")) as journal:
        if any(task.key in journal.tallies for task in every):
            say(f"resuming from {journal.path}")
        try:
            with progress(sum(task.blocks for task in every), " blocks") as bar:
                totals = {
                    name: run(own, journal, checks.thread_count(jobs), scheduler, bar.update)
                    for name, own in tasks.items()
                }
        except BaseException:
            if journal.tallies:
                say(f"the finished work is kept in {journal.path}; repeat the command to go on")
            raise
        rows = {
            name: Rows(make_row(point, tally, seed) for point, tally in own.items())
            for name, own in totals.items()
        }
        if paper:
            files = {output / name: data for name, data in papers.files(rows).items()}
        else:
            own = rows[""]
            files = {Path(f"{stem}.csv"): as_csv(own), Path(f"{stem}.png"): as_image(own.plot())}
            click.echo(str(own))
        with Outputs(filter(None, [shape["channels"], shape["taps"]])) as outputs:
            for path, data in files.items():
                outputs.open(path).write(data)
        if journal.finish(every):
            say(f"{journal.path} stays, as it holds another sweep's unfinished work")
    outputs.tell(f"wrote {', '.join(map(str, files))}")
