"""The warning that readers and receivers both give."""

import warnings


class CaptureWarning(UserWarning):
    """Something is amiss with a recording, but it can be read."""


def warn(message: str) -> None:
    warnings.warn(message, CaptureWarning, stacklevel=2)
