"""Decodes MIMO signals with no pilots and no channel knowledge.

The names in ``__all__`` are the public interface. The GNU Radio blocks are in
``gnuradio.blindmimo``.
"""

from . import paper
from .decoding.blind import decode
from .decoding.known_channel import detect, soft_bits
from .decoding.mismatch import MismatchWarning
from .decoding.result import Result
from .modulation import constellation
from .ofdm.decode import decode_ofdm
from .simulation.error_rate import symbol_error_rate
from .simulation.fading import Fading
from .simulation.trials import simulate

__version__ = "0.1.0"

__all__ = [
    "Fading",
    "MismatchWarning",
    "Result",
    "constellation",
    "decode",
    "decode_ofdm",
    "detect",
    "paper",
    "simulate",
    "soft_bits",
    "symbol_error_rate",
]
