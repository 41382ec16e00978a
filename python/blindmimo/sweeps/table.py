"""A sweep's results as rows, with 95% confidence intervals."""

import csv
import io
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .tasks import Point, Tally

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Z = 1.96
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # to a spreadsheet
Row = dict[str, Any]


def wilson(successes: float, trials: float) -> tuple[float, float]:
    middle = (successes + Z**2 / 2) / (trials + Z**2)
    reach = Z * math.sqrt(max(successes * (1 - successes / trials), 0) + Z**2 / 4) / (trials + Z**2)
    return max(middle - reach, 0.0) * (successes > 0), min(middle + reach, 1.0)


def _rate(errors: int, squares: int, count: int, linked: int) -> tuple[float, float, float]:
    """With its interval, for `count` symbols or bits of which up to `linked` share one chance.

    Errors come in clumps, one for each bad channel. So a clump counts as one trial.
    """
    if not count:
        return math.nan, math.nan, math.nan
    clump = squares / errors if errors else linked
    return errors / count, *wilson(errors / clump, count / clump)


def make_row(point: Point, tally: Tally, seed: int) -> Row:
    contender, blocks = point.contender, tally.blocks
    payload = contender.payload(point.model, point.block_len)
    symbols, bits = payload.symbols, payload.bits
    linked = min(point.piece_blocks, blocks) if point.channels.links_blocks else 1
    of_symbols = _rate(tally.errors, tally.squared_errors, blocks * symbols, linked * symbols)
    of_bits = _rate(
        tally.bit_errors, tally.squared_bit_errors, tally.bit_blocks * bits, linked * bits
    )
    of_blocks = tally.exact / blocks, *wilson(tally.exact / linked, blocks / linked)
    return {
        **point.columns,
        "seed": seed,
        "blocks": blocks,
        "errors": tally.errors,
        **dict(zip(("error_rate", "error_low", "error_high"), of_symbols, strict=True)),
        **dict(zip(("success", "success_low", "success_high"), of_blocks, strict=True)),
        "ok_share": tally.ok / blocks,
        **dict(zip(("bit_error_rate", "bit_error_low", "bit_error_high"), of_bits, strict=True)),
        "told": contender.told,
        "sends": payload.modulation.name,
        "channel": point.channels.name,
    }


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def _line(cells: Iterable[Any]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(cells)  # only with its own line ending does it quote a lone CR
    return text.getvalue().removesuffix("\r\n") + "\n"


def as_csv(rows: list[Row]) -> bytes:
    lines = [_line(rows[0]), *(_line(map(_cell, row.values())) for row in rows)]
    return "".join(lines).encode(errors="backslashreplace")


def _printed(row: Row) -> list[str]:
    def rate(name: str) -> str:
        value, low, high = (row[f"{name}_{part}"] for part in ("rate", "low", "high"))
        return "" if math.isnan(value) else f"{value:.2e} ({low:.1e} to {high:.1e})"

    exact = f"{row['success']:.1%} ({row['success_low']:.0%} to {row['success_high']:.0%})"
    name = row["receiver"] if row["receiver"].isprintable() else repr(row["receiver"])
    point = [name, row["told"], str(row["block_len"]), f"{row['snr_db']:g}"]
    return [*point, rate("error"), rate("bit_error"), exact, f"{row['ok_share']:.1%}"]


class Rows(list[Row]):
    """A dictionary for each point of a sweep. `str()` gives them as a table."""

    def __repr__(self) -> str:
        receivers = ", ".join(dict.fromkeys(row["receiver"] for row in self))
        return f"<Rows: {len(self):,} points of {receivers:.200}>"

    def __str__(self) -> str:
        names = "receiver", "told", "k", "SNR", "symbol errors", "bit errors", "exact blocks", "ok"
        lines = [list(names), *map(_printed, self)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        sides = "<<>>>>>>"
        return "\n".join("  ".join(map("{:{}{}}".format, line, sides, widths)) for line in lines)

    def plot(self, bits: bool | None = None) -> "Figure":
        """Error rates against SNR, or exact blocks against k if there are more lengths than SNRs.

        The errors are of `bits`, by default if the receivers' symbols differ.
        """
        from .plots import plot_sweep  # Matplotlib is slow to import

        return plot_sweep(self, len({row["sends"] for row in self}) > 1 if bits is None else bits)
