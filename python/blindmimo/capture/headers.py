"""The table of formats: how each is recognised, and how it is read or else converted."""

import re
import shlex
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from . import blue, file_meta, heimdall, matlab, raw, sdriq, sigmf_reader, text, vita49, wav, ziq
from .arrays import read_npy
from .npz import read_npz
from .track import Encoding, Track

HEAD_SIZE = 1 << 20  # four of the longest VITA-49 packets. The other tests need 4 KiB at most


class Source(NamedTuple):
    """A file, and what the user said of it."""

    path: Path
    head: bytes
    form: str | None
    channels: int | None
    variable: str | None

    @property
    def stated(self) -> Encoding | None:
        return raw.FORMATS.get(self.form or "")


class Format(NamedTuple):
    name: str
    read: Callable[[Source], list[Track]]
    has_header: Callable[[bytes], object] = lambda head: False
    claims: Callable[[Source], object] = lambda source: False  # by its name, or a file beside it


def _magic(pattern: bytes) -> Callable[[bytes], object]:
    """Of four bytes or more, so that samples do not match by chance."""
    return re.compile(pattern, re.DOTALL).match


def _suffix(*suffixes: str) -> Callable[[Source], bool]:
    return lambda source: source.path.suffix.lower() in suffixes


def _is_gzip(head: bytes) -> bool:
    """Its magic number is too short to go by."""
    with suppress(zlib.error):
        return bool(zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(head[:4096], 4096))
    return False


def _unread(name: str, has_header: Callable[[bytes], object], fix: str) -> Format:
    def refuse(source: Source) -> list[Track]:
        how = fix.format(shlex.quote(str(source.path)))
        raise ValueError(f"{source.path} is in the {name} format, which is not read; {how}")

    return Format(name, refuse, has_header)


def _mat(s: Source) -> list[Track]:
    return matlab.read_mat(s.path, s.channels, s.variable)


def _sdriq(s: Source) -> list[Track]:
    return [sdriq.read_sdriq(s.path, s.head)]


_UNPACK = "unpack it, and name the recording inside"
_TO_WAV = "convert it with: ffmpeg -i {} -c:a pcm_f32le -rf64 auto take.wav"
_TO_NPY = "read the samples with %s, and save them with numpy.save"
_UDP = (
    "take out the payloads of its UDP packets, such as VITA-49's, with: "
    "tshark -r {} -Y udp -T fields -e udp.payload | xxd -r -p > take.vrt"
)

# The first that fits is taken. What a file says of itself counts for more than its name.
FORMATS = [
    Format("NumPy", lambda s: read_npy(s.path, s.channels), _magic(rb"\x93NUMPY")),
    Format(
        "WAV",
        lambda s: [wav.read_wav(s.path, wav.WAV_FORMATS.get(s.form or ""), s.stated)],
        wav.has_header,
    ),
    Format("MATLAB", _mat, matlab.has_header),
    Format("SDRangel", _sdriq, sdriq.has_header),
    Format("Heimdall", lambda s: heimdall.read_frames([s.path]), heimdall.has_header),
    Format(
        "File Meta Sink",
        lambda s: [file_meta.read_file_meta(s.path, True, s.stated, s.channels)],
        file_meta.has_header,
    ),
    # Their headers may not tell.
    Format("MATLAB", _mat, claims=_suffix(".mat")),
    Format("SDRangel", _sdriq, claims=_suffix(".sdriq")),
    Format(
        "NumPy",
        lambda s: read_npz(s.path, s.channels, s.variable),
        claims=lambda s: _suffix(".npz")(s) and s.head.startswith(b"PK"),
    ),
    # Metadata beside a file may say where the samples lie in any of the formats below.
    Format(
        "File Meta Sink",
        lambda s: [file_meta.read_file_meta(s.path, False, s.stated, s.channels)],
        claims=lambda s: file_meta.detached_header(s.path).is_file(),
    ),
    Format(
        "SigMF",
        lambda s: sigmf_reader.read_sigmf(sigmf_reader.describing(s.path) or s.path),
        claims=lambda s: sigmf_reader.describing(s.path),
    ),
    Format("Midas BLUE", lambda s: [blue.read_blue(s.path, s.head)], blue.has_header),
    Format("SatDump ZIQ", lambda s: [ziq.read_ziq(s.path, s.head)], ziq.has_header),
    _unread("SatDump ZIQ2", _magic(rb"ZIQ2"), "have SatDump write cf32, cs16 or cs8"),
    _unread("rtl_tcp", _magic(rb"RTL0\0\0\0"), "drop its header with: tail -c +13 {} > take.cu8"),
    _unread("pcap", _magic(rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1|\xa1\xb2(\xc3\xd4|\x3c\x4d)"), _UDP),
    _unread("pcapng", _magic(rb"\n\r\r\n.{4}(\x4d\x3c\x2b\x1a|\x1a\x2b\x3c\x4d)"), _UDP),
    _unread("gzip", _is_gzip, "unpack it with: gzip -dk {}"),
    _unread("bzip2", _magic(rb"BZh[1-9]1AY&SY"), "unpack it with: bzip2 -dk {}"),
    _unread("xz", _magic(rb"\xfd7zXZ\0"), "unpack it with: xz -dk {}"),
    _unread("Zstandard", _magic(rb"\x28\xb5\x2f\xfd"), "unpack it with: zstd -d {}"),
    _unread("LZ4", _magic(rb"\x04\x22\x4d\x18"), "unpack it with: lz4 -d {}"),
    _unread("zip", _magic(rb"PK\x03\x04"), f"{_UNPACK}; save a spreadsheet as CSV"),
    _unread("7z", _magic(rb"7z\xbc\xaf\x27\x1c"), _UNPACK),
    _unread("RAR", _magic(rb"Rar!\x1a\x07"), _UNPACK),
    _unread("tar", _magic(rb".{257}ustar(\x0000|  \0)"), _UNPACK),
    _unread("FLAC", _magic(rb"fLaC[\0\x80]"), _TO_WAV),
    _unread("Ogg", _magic(rb"OggS\0"), _TO_WAV),
    _unread("MP3", _magic(rb"ID3[\x02-\x04]\0"), _TO_WAV),
    _unread("MP4", _magic(rb"\0\0\0.ftyp"), _TO_WAV),
    _unread("AIFF", _magic(rb"FORM.{4}AIF[FC]"), _TO_WAV),
    _unread("Sun AU", _magic(rb"\.snd\0\0"), _TO_WAV),
    _unread("CAF", _magic(rb"caff\x00\x01"), _TO_WAV),
    _unread("Wave64", _magic(rb"riff\x2e\x91\xcf\x11"), _TO_WAV),
    _unread("big-endian WAV", _magic(rb"RIFX.{4}WAVE"), _TO_WAV),
    _unread("HDF5", _magic(re.escape(matlab.HDF5_MAGIC)), _TO_NPY % "h5py or digital_rf"),
    _unread("TDMS", _magic(rb"TDSm.\0\0\0"), _TO_NPY % "npTDMS"),
    _unread("Rohde & Schwarz waveform", _magic(rb"\{TYPE: ?SM"), _TO_NPY % "RsWaveform"),
    _unread("Tektronix SIQ", _magic(rb"RSASIQHT"), "record it as .siqh and .siqd, which is raw"),
    Format("VITA-49", lambda s: vita49.read_vita49(s.path, s.head, s.stated), vita49.has_header),
    Format(
        "text",
        lambda s: [text.read_text(s.path, s.head, s.stated, s.channels)],
        text.is_text,
        lambda s: _suffix(".csv", ".tsv", ".txt")(s) and text.is_printable(s.head),
    ),
]


def format_of(source: Source) -> Format | None:
    return next((row for row in FORMATS if row.has_header(source.head) or row.claims(source)), None)


def header_kind(head: bytes) -> str | None:
    return next((row.name for row in FORMATS if row.has_header(head)), None)
