"""Two radios on one frequency, as the antennas hear them and as they come out. Draws a picture.

The receiver is given the samples and nothing else.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import blindmimo

# Their own clocks and carriers, echoes, and an 8-bit receiver with DC.
AIR = """--modulation 16qam,8psk --rx 3 --snr 27 --sps 4.3 --blocks 30 --offsets 0.004,-0.0015
    --skews 0,2.4 --tx-ppm 0,30 --delay-spread 0.4 --phase-noise 0.002 --dc 0.1 --format cu8"""
SHOWN = 4000  # points


def record(folder: Path, seed: int) -> np.ndarray:
    words = [*AIR.split(), "--seed", str(seed), "-o", "take"]
    command = [sys.executable, "-m", "blindmimo", "simulate", *words]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    with blindmimo.open_capture(folder / "take") as capture:
        return capture.read()


def draw(panels: dict[str, np.ndarray], antennas: int, path: Path) -> None:
    figure = Figure(figsize=(2 * len(panels), 2.6), layout="constrained")
    before, after = figure.subfigures(1, 2, width_ratios=[antennas, len(panels) - antennas])
    before.suptitle("Before: two transmitters, echoes, no common clock")
    after.suptitle("After: no pilots, no settings")
    axes = [*before.subplots(1, antennas), *after.subplots(1, len(panels) - antennas)]
    for index, (axis, (name, points)) in enumerate(zip(axes, panels.items(), strict=True)):
        points = points[len(points) // 3 :][:SHOWN] / np.std(points)
        colour, reach = ("0.35", 2.6) if index < antennas else ("tab:blue", 1.4)
        axis.plot(points.real, points.imag, ".", markersize=1.5, alpha=0.5, color=colour)
        axis.set(xlim=(-reach, reach), ylim=(-reach, reach), xticks=[], yticks=[], xlabel=name)
        axis.set_aspect("equal")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", type=Path, default=Path("before_and_after.png"))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        samples = record(Path(folder), options.seed)

    found = blindmimo.analyze(samples)
    print(found)
    if not found.confirmed:
        sys.exit("This draw of the channel does not decode; try another --seed.")
    receiver = blindmimo.Receiver(
        len(samples),
        found.n_tx,
        list(found.modulations),
        sps=found.sps,
        rolloff=found.rolloff,
        carrier=found.center,
    )
    stretches = receiver.feed(samples) + receiver.finish()
    separated = np.hstack([stretch.equalised() for stretch in stretches])
    ok = np.concatenate([stretch.result.ok for stretch in stretches])

    panels = {f"antenna {index}": row[:: round(found.sps)] for index, row in enumerate(samples)}
    for index, (name, row) in enumerate(zip(found.modulations, separated, strict=True)):
        panels[f"transmitter {index}: {name.upper()}"] = row
    draw(panels, len(samples), options.picture)
    print(f"{ok.sum()} of {len(ok)} blocks are ok. The picture is {options.picture}")


if __name__ == "__main__":
    main()
