"""The GNU Radio blocks. They only buffer, and mind ports and tags; the library does the maths."""

try:
    from gnuradio import gr  # noqa: F401
except ImportError as error:
    raise ImportError(
        "the blocks need GNU Radio 3.10, which this Python cannot import. Install it (on Debian "
        "or Ubuntu: sudo apt install gnuradio) and use its Python, or a venv made from that "
        "with --system-site-packages. `import blindmimo` works without it."
    ) from error

from .ambiguity import ambiguity_encoder, ambiguity_resolver
from .antenna_sync import antenna_sync
from .blind_decoder import blind_decoder
from .capture_source import capture_source
from .channel import channel_source, fading_channel
from .constellation_demodulator import constellation_demodulator
from .error_rate import error_rate
from .link_receiver import link_receiver
from .link_transmitter import link_transmitter
from .marker_sync import marker_sync
from .ofdm_decoder import ofdm_decoder
from .ofdm_receiver import ofdm_receiver
from .receiver import receiver
from .reference_decoder import reference_decoder
from .separator import separator
from .status import status

__all__ = [
    "ambiguity_encoder",
    "ambiguity_resolver",
    "antenna_sync",
    "blind_decoder",
    "capture_source",
    "channel_source",
    "constellation_demodulator",
    "error_rate",
    "fading_channel",
    "link_receiver",
    "link_transmitter",
    "marker_sync",
    "ofdm_decoder",
    "ofdm_receiver",
    "receiver",
    "reference_decoder",
    "separator",
    "status",
]
