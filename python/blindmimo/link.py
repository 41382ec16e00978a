"""A whole link: its format, and the receiver for uncoordinated senders."""

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .access.receiver import AccessReceiver
from .bits.link import Delivery, LinkFormat, deliver
from .receiving.config import ReceiverConfig
from .warning import warn


class Link(LinkFormat):
    """Packets with a CRC, scrambled, perhaps coded, in blocks that begin with a `Marker`.

    Args:
        n_tx: the streams of one sender.
        fec: "none", or "conv" for the rate-1/2 convolutional code with K = 7.
        uncoordinated: each of the n_tx streams is a sender of its own, with one antenna, and an
            id in their packets tells them apart. `listen` hears them whenever they send;
            `decode` and `receive` need them all to be sending, on one block timing.
        marker_len: in vectors; by default the least that is robust. The receiver trains on the
            marker, so a longer one helps at low SNR.

    Attributes:
        marker: for `Receiver`, to find the blocks by.
    """

    def listen(
        self,
        samples: ArrayLike,
        *,
        sps: float = 1,
        rolloff: float = 0.35,
        pulse: str = "rrc",
        carrier: float = 0.0,
        effort: str = "balanced",
    ) -> Delivery:
        """From a radio's (n_rx, count) samples, in which uncoordinated senders come and go.

        `n_tx` is the most that send at once. The options are as for `Receiver`.
        """
        if not self._uncoordinated:
            raise ValueError(
                "listen is for uncoordinated senders: set uncoordinated=True at both ends, "
                "or find the blocks with Receiver(marker=link.marker)"
            )
        rows = checks.matrices("samples", samples, "n_rx, count")
        config = ReceiverConfig(
            rows.shape[-2],
            self.n_tx,
            self.modulation,
            sps=sps,
            rolloff=rolloff,
            pulse=pulse,
            carrier=carrier,
            dtype="complex" if np.iscomplexobj(rows) else "float",
            effort=effort,
            uncoordinated=self,
        )
        receiver = AccessReceiver(config, warn)
        return deliver(each.raw for each in receiver.feed(rows) + receiver.finish())
