"""The Link Receiver block."""

from collections.abc import Iterable
from copy import deepcopy
from functools import partial
from typing import Any

from gnuradio import blocks

from .. import checks
from ..bits.packets import Loss
from ..link import Link
from ..modulation import Modulation
from ..receiving.config import ReceiverConfig
from ..receiving.deframer import Deframer
from ..receiving.shortcut import Intact
from .access_intake import AccessIntake
from .monitor import Glimpse, glimpse_of
from .packet_intake import PacketIntake
from .radio_intake import RadioReceiver, carrier_in_cycles, usual_effort


class _Deframing(PacketIntake):
    def begin_stream(self) -> None:
        super().begin_stream()
        config = self.receiver.config
        # A lambda, as a copy of the deframer would copy a method's block too.
        self._deframer = Deframer(
            config.link, checks.thread_count(config.threads), lambda text: self._warn(text)
        )

    def end_stream(self) -> None:
        super().end_stream()
        self._deframer.finish()

    def close_input(self) -> None:
        super().close_input()
        if not self._is_new_run:
            self._deframer.finish()

    def watch(self, output: Any) -> None:
        if not isinstance(output, Intact):
            # In the marker's order, which `Intact` has too.
            marker, last = self.receiver.config.link.marker, output.decisions.indices[-1:]
            return self.monitor.note_blocks(output, marker.resolve_indices(last)[0][0].tolist())

        def latest(index: int) -> Glimpse:
            own = Modulation((self.receiver.model.constellations[index],))
            cfo = output.coarse_cfo + output.equaliser.cfos()[index]
            return glimpse_of(output.equaliser.symbols()[index], own, cfo)

        for index in range(self.receiver.model.n_tx):
            self.monitor.note(f"stream {index}", partial(latest, index), [1])

    def intact(self, received: Iterable[Any], is_early: bool) -> list[bytes]:
        deframer = deepcopy(self._deframer) if is_early else self._deframer
        return deframer.packets(received, self.receiver.config.effort)


class link_receiver(RadioReceiver):
    """From antenna streams to the bytes that a `link_transmitter` sent.

    The output carries the bytes of each intact packet, with a "packet" tag that gives their
    sender and offset; it may stay unconnected. Whole messages leave the "pdus" port, and the
    places of missing bytes the "losses" port. With `uncoordinated`, the "symbols" port gives a PDU
    of each decoded burst's separated symbols, for a constellation display.

    Args:
        fec, marker_len: as at the transmitter.
        uncoordinated: senders with one antenna each, which come and go; n_tx is the most at once.
        The others: as for `receiver`.
    """

    def __init__(
        self,
        n_rx: int = 2,
        n_tx: int = 2,
        modulation: Any = "qpsk",
        block_len: int = 400,
        dtype: str | None = None,
        *,
        fec: str = "none",
        uncoordinated: bool = False,
        sps: float = 1,
        rolloff: float = 0.35,
        pulse: str = "rrc",
        sample_rate: float = 0.0,
        carrier: float = 0.0,
        drift: bool | None = None,
        skip_silence: bool = True,
        effort: str = "balanced",
        threads: int = 1,
        seed: int = 0,
        equalizer: str | int = "auto",
        marker_len: int | None = None,
    ) -> None:
        link = Link(
            modulation,
            n_tx,
            block_len,
            fec=fec,
            uncoordinated=uncoordinated,
            marker_len=marker_len or None,
        )
        config = ReceiverConfig(
            n_rx=n_rx,
            n_tx=n_tx,
            modulation=link.modulation,
            block_len=block_len,
            dtype=dtype or ("complex" if link.modulation.is_complex else "float"),
            sps=sps,
            rolloff=rolloff,
            pulse=pulse,
            carrier=carrier_in_cycles(carrier, sample_rate),
            drift=drift,
            skip_silence=skip_silence,
            effort=usual_effort(effort),
            threads=threads,
            seed=seed,
            equalizer=equalizer,
            marker=link.marker,
            uncoordinated=link if uncoordinated else None,
            link=None if uncoordinated else link,
        )
        intake = (AccessIntake if uncoordinated else _Deframing)(sample_rate, config)
        super().__init__("link_receiver", intake, effort)
        # The null sink lets the output stay unconnected.
        self.connect(intake.outlet, blocks.null_sink(1))
        self._losses = intake.losses

    def losses(self) -> list[Loss]:
        """The latest thousand, each with `sender`, `offset` and `length`."""
        return list(self._losses)
