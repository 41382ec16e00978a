"""Decodes MIMO signals with no pilots and no channel knowledge.

The names in ``__all__`` are the public interface. The GNU Radio blocks are in
``gnuradio.blindmimo``.
"""

from .startup import explained_imports

with explained_imports():
    from . import paper
    from .analysis.analyze import analyze
    from .analysis.result import Analysis
    from .bits.differential import differential_decode, differential_encode
    from .bits.marker import Marker
    from .capture.capture import open_capture
    from .decoding.blind import decode
    from .decoding.known_channel import detect, soft_bits
    from .decoding.mismatch import MismatchWarning
    from .decoding.result import Result
    from .link import Link
    from .modulation import constellation
    from .ofdm.decode import decode_ofdm
    from .receiving.receiver import Receiver
    from .separation.separator import Separator, separate
    from .simulation.error_rate import symbol_error_rate
    from .simulation.fading import Fading
    from .simulation.trials import simulate
    from .sweeps.block_length import block_length_needed
    from .sweeps.sweep import sweep
    from .version import __version__ as __version__
    from .warning import CaptureWarning

__all__ = [
    "Analysis",
    "CaptureWarning",
    "Fading",
    "Link",
    "Marker",
    "MismatchWarning",
    "Receiver",
    "Result",
    "Separator",
    "analyze",
    "block_length_needed",
    "constellation",
    "decode",
    "decode_ofdm",
    "detect",
    "differential_decode",
    "differential_encode",
    "open_capture",
    "paper",
    "separate",
    "simulate",
    "soft_bits",
    "sweep",
    "symbol_error_rate",
]
