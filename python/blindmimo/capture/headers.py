"""Recognises a format by its first bytes."""

from . import file_meta, heimdall, matlab, sdriq, wav

HEAD_SIZE = file_meta.HEADER_SIZE
_TESTS = {
    "NumPy": lambda head: head.startswith(b"\x93NUMPY"),
    "WAV": wav.has_header,
    "MATLAB": matlab.has_header,
    "SDRangel": sdriq.has_header,
    "Heimdall": heimdall.has_header,
    "File Meta Sink": file_meta.has_header,
}


def header_kind(head: bytes) -> str | None:
    return next((kind for kind, test in _TESTS.items() if test(head)), None)
