"""`decode --output-type bytes`: what went into GNU Radio's Constellation Modulators."""

from pathlib import Path
from typing import Any

import click

from ..bits.demapper import Demapper
from ..bits.stock import STOCK, StockConstellation
from ..capture.sigmf_reader import DATA, META
from ..decoding.decoded_blocks import DecodedBlocks
from .export import names_other_format
from .outputs import Outputs, is_device
from .setup import Setup


def hexadecimal(_: Any, __: Any, text: str | None) -> bytes:
    """The callback of --sync-word."""
    try:
        word = bytes.fromhex((text or "").lower().removeprefix("0x"))
    except ValueError:
        word = b""
    if text is not None and not word:
        raise click.BadParameter(f"{text!r} is not whole bytes in hexadecimal, such as 1acffc1d")
    return word


def _stock_types(setup: Setup, named: str | None) -> list[StockConstellation]:
    """Each transmitter's. The type that is named stands for all that have its points."""
    types = STOCK | ({STOCK[named].modulation: STOCK[named]} if named else {})
    sent = [each.name for each in setup.grid.for_transmitters(setup.n_tx)]
    if named and STOCK[named].modulation not in sent:
        raise ValueError(
            f"--constellation {named} is {STOCK[named].modulation}, but the modulation is "
            f"{setup.grid.name}: correct one of them"
        )
    if unknown := [name for name in sent if name not in types]:
        raise ValueError(
            f"GNU Radio's Constellation Object has no type for {unknown[0]}, so the numbers of its "
            "points are unknown: use --output-type bits, or give the modulator's own object to "
            "the Constellation Demodulator block"
        )
    return [types[name] for name in sent]


class StockBytes:
    """Each stream has a file. Those that share a pipe take turns, from sync word to sync word."""

    def __init__(
        self,
        outputs: Outputs,
        path: Path,
        setup: Setup,
        constellation: str | None,
        differential: bool,
        sync_word: bytes,
    ) -> None:
        if path.name.lower().endswith((META, DATA)) or names_other_format(path, "ru8"):
            raise ValueError(
                f"--output writes bytes as they are, which the name {path} belies; end it with .bin"
            )
        self._outputs, self._word, count = outputs, sync_word, setup.n_tx
        types = _stock_types(setup, constellation)
        try:
            self._demappers = [Demapper(each, differential, sync_word) for each in types]
        except ValueError as error:
            hint = "" if sync_word else ". If it is DQPSK already, add --constellation dqpsk"
            raise ValueError(str(error).replace("sync_word", "--sync-word") + hint) from None
        self._take_turns = count > 1 and is_device(path)
        if self._take_turns and not sync_word:
            raise ValueError(
                f"the bytes of {count} transmitters can share {path} only if sync words divide "
                "them: give --sync-word, or name a file"
            )
        self._paths = [path] * count
        if count > 1 and not self._take_turns:
            outputs.check(path)
            self._paths = [path.with_name(f"{path.stem}.{i}{path.suffix}") for i in range(count)]
        self._files = {each: outputs.open(each, live=True) for each in dict.fromkeys(self._paths)}
        self._held, self._counts = [bytearray() for _ in range(count)], [0] * count

    def add(self, decoded: DecodedBlocks) -> None:
        for stream, symbols in enumerate(decoded.symbols):
            held = self._held[stream]
            searched = max(len(held) - len(self._word), 0)
            held += self._demappers[stream].feed(symbols).tobytes()
            ready = max(held.rfind(self._word, searched), 0) if self._take_turns else len(held)
            self._write(stream, ready)

    def _write(self, stream: int, count: int) -> None:
        self._files[self._paths[stream]].write(self._held[stream][:count])
        del self._held[stream][:count]
        self._counts[stream] += count

    def finish(self, keep: bool) -> list[dict[str, Any]]:
        """Returns the file and the size of each stream. One with no bytes gets no file."""
        for stream, held in enumerate(self._held):
            self._write(stream, len(held))
        streams = [
            {"file": str(path), "bytes": count} if keep and count else {"file": None, "bytes": 0}
            for path, count in zip(self._paths, self._counts, strict=True)
        ]
        for path in self._files:
            if all(stream["file"] != str(path) for stream in streams):
                self._outputs.discard(path)
        return streams
