"""The GNU Radio blocks of gr-blindmimo, and the public names of its library."""

import blindmimo as _library
from blindmimo import *  # noqa: F403
from blindmimo import blocks as _blocks
from blindmimo.blocks import *  # noqa: F403

__version__ = _library.__version__
__all__ = [*_library.__all__, *_blocks.__all__]
