"""The frames of a KrakenSDR's Heimdall firmware."""

from pathlib import Path

from .track import Track

SYNC_WORD = (0x2BF7B95A).to_bytes(4, "little")


def has_header(head: bytes) -> bool:
    return head.startswith(SYNC_WORD)


def frame_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("*.iqf"))


def read_frames(paths: list[Path]) -> list[Track]:
    raise ValueError(f"{paths[0]} holds Heimdall frames, which cannot be read")
