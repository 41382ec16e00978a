"""The GNU Radio blocks. They only buffer, and mind ports and tags; the library does the maths."""

try:
    from gnuradio import gr  # noqa: F401
except ImportError as error:
    raise ImportError(
        "the blocks need GNU Radio 3.10, which this Python cannot import. Install it (on Debian "
        "or Ubuntu: sudo apt install gnuradio) and use its Python, or a venv made from that "
        "with --system-site-packages. `import blindmimo` works without it."
    ) from error

from .blind_decoder import blind_decoder
from .channel import channel_source, fading_channel
from .error_rate import error_rate
from .reference_decoder import reference_decoder

__all__ = ["blind_decoder", "channel_source", "error_rate", "fading_channel", "reference_decoder"]
