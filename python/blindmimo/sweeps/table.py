"""A sweep's results as rows, with 95% confidence intervals."""

import csv
import io
import math
from dataclasses import asdict
from typing import Any

from .tasks import Point, Tally

Z = 1.96
Row = dict[str, Any]


def wilson(successes: float, trials: float) -> tuple[float, float]:
    middle = (successes + Z**2 / 2) / (trials + Z**2)
    reach = Z * math.sqrt(max(successes * (1 - successes / trials), 0) + Z**2 / 4) / (trials + Z**2)
    return max(middle - reach, 0.0) * (successes > 0), min(middle + reach, 1.0)


def _error_interval(tally: Tally, per_block: int) -> tuple[float, float]:
    """Errors come in clumps, one for each bad channel. So a clump counts as one trial."""
    clump = tally.squared_errors / tally.errors if tally.errors else per_block
    return wilson(tally.errors / clump, tally.blocks * per_block / clump)


def make_row(point: Point, tally: Tally, seed: int) -> Row:
    per_block = point.n_tx * point.block_len
    error_low, error_high = _error_interval(tally, per_block)
    success_low, success_high = wilson(tally.exact, tally.blocks)
    return {
        **asdict(point),
        "seed": seed,
        "blocks": tally.blocks,
        "errors": tally.errors,
        "error_rate": tally.errors / (tally.blocks * per_block),
        "error_low": error_low,
        "error_high": error_high,
        "success": tally.exact / tally.blocks,
        "success_low": success_low,
        "success_high": success_high,
        "ok_share": tally.ok / tally.blocks,
    }


def as_csv(rows: list[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(
        {key: f"{value:.6g}" if isinstance(value, float) else value for key, value in row.items()}
        for row in rows
    )
    return text.getvalue().encode()
