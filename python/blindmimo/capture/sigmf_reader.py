"""SigMF recordings, collections and archives.

The sigmf package reads the metadata. The samples are streamed, because it would map or load
them whole, and would follow a name to anywhere.
"""

import hashlib
import json
import math
import re
from contextlib import suppress
from datetime import datetime
from functools import partial
from itertools import islice, pairwise
from pathlib import Path, PurePosixPath
from typing import Any

from .. import checks
from ..warning import warn
from .clock import is_time_jump, seconds_between
from .folders import Archive, Folder
from .sigmf_package import sigmf
from .track import Encoding, Track

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
NAMESPACE = "blindmimo"
LARGEST_METADATA = 1 << 24
LARGEST_CHECKSUMMED = 1 << 28
LARGEST_INDEX = 1 << 62
DATATYPE = re.compile(r"[cr](f32|f64|[iu](8|16|32))(_[lb]e)?")
# SigMF asks for "Z", but many writers give an offset, or no zone at all.
DATETIME = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d{1,18}))? ?(?:([+-]\d\d):?(\d\d)?|UTC)?Z?"
)
MOST_NEIGHBOURS = 1000  # metadata files in which a dataset's name is looked for


def _load_json(folder: Folder, name: str, section: str) -> dict[str, Any]:
    where, size = folder.describe(name), folder.size(name)
    if size is None:
        raise ValueError(f"{where} is missing; a SigMF recording needs its {META} and {DATA} files")
    if size > LARGEST_METADATA:
        raise ValueError(
            f"{where} has {size:,} bytes; the limit for metadata is {LARGEST_METADATA:,}"
        )
    with folder.open(name) as file:
        data = file.read(size)
    try:
        try:
            document = json.loads(data)
        except UnicodeDecodeError:  # an old code page, which can only matter in descriptions
            document = json.loads(data.decode("latin-1"))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{where} is not valid JSON: {error}") from None
    if not isinstance(document, dict) or not isinstance(document.get(section), dict):
        raise ValueError(f'{where} is not SigMF metadata: it has no "{section}" object')
    return document


def _sibling(folder: Folder, name: str, suffix: str) -> str:
    """`name` with another SigMF suffix, in either letter case."""
    stem = name[: name.lower().rindex(".sigmf-")]
    options = (stem + suffix, stem + suffix.upper())
    return next((option for option in options if folder.size(option) is not None), options[0])


def _time(stamp: Any) -> tuple[int, float, float] | None:
    """Whole seconds, the fraction, and its resolution."""
    parts = DATETIME.fullmatch(stamp.strip().upper()) if isinstance(stamp, str) else None
    if not parts:
        return None
    try:
        whole = datetime.fromisoformat(f"{parts[1]}{parts[3] or '+00'}:{parts[4] or '00'}")
    except ValueError:
        return None
    digits = parts[2] or ""
    return int(whole.timestamp()), float(f"0.{digits}"), 10.0 ** -len(digits)


class _Continuity:
    """SigMF takes captures for continuous unless they show otherwise.

    A capture may leave any field out, so each is compared with the last capture that had it.
    """

    def __init__(self, rate: float | None) -> None:
        self._rate = rate
        self._frequency: Any = None
        self._lead: int | None = None  # of the radio's count over the dataset's
        self._stamp: tuple[int, tuple[int, float, float]] | None = None  # and its sample

    def check(self, capture: dict[str, Any], is_first: bool) -> tuple[bool, int, float | None]:
        """Whether a gap comes before this capture, the samples known to be in it, and its Hz."""
        start, index = capture["core:sample_start"], capture.get("core:global_index")
        frequency, time = capture.get("core:frequency"), _time(capture.get("core:datetime"))
        is_gap, lost = None not in (frequency, self._frequency) and frequency != self._frequency, 0
        if index is not None:
            if not is_first:
                jump = index - start - (self._lead or 0)
                is_gap, lost = is_gap or jump != 0, max(jump, 0)
            self._lead = index - start
        elif time and self._stamp:
            then, old = self._stamp
            elapsed, slack = seconds_between(old[:2], time[:2]), min(old[2], time[2], 1e-3)
            is_gap |= not self._rate or is_time_jump(elapsed, start - then, self._rate, slack)
        if time:
            self._stamp = start, time
        elif self._stamp:  # the next time must allow for what was lost here
            self._stamp = self._stamp[0] - lost, self._stamp[1]
        self._frequency = self._frequency if frequency is None else frequency
        is_number = isinstance(self._frequency, int | float) and abs(self._frequency) <= 1e13
        return is_gap, lost, float(self._frequency) if is_number else None


def _lay_out(track: Track, info: dict[str, Any], captures: Any, size: int) -> None:
    def count(fields: dict[str, Any], key: str, most: int) -> int:
        return checks.whole_number(f"{track.name}: {key}", fields.get(key, 0), 0, most)

    if not isinstance(captures, list) or not all(isinstance(capture, dict) for capture in captures):
        raise ValueError(f'{track.name}: "captures" must be a list of objects')
    captures = [
        {**c, "core:sample_start": count(c, "core:sample_start", LARGEST_INDEX)}
        for c in captures or [{}]
    ]
    for capture in (c for c in captures if "core:global_index" in c):
        capture["core:global_index"] = count(capture, "core:global_index", 1 << 64)
    captures.sort(key=lambda capture: capture["core:sample_start"])
    stamps = [capture["core:datetime"] for capture in captures if "core:datetime" in capture]
    if len(stamps) > 1 and (unread := [stamp for stamp in stamps if _time(stamp) is None]):
        warn(
            f"{track.name}: core:datetime is {unread[0]!r:.60}, not a time such as "
            "2024-03-05T10:00:00.25Z, so gaps may be missed"
        )
    with suppress(ValueError):
        frequency = next((c["core:frequency"] for c in captures if "core:frequency" in c), None)
        track.center_frequency = checks.number("core:frequency", frequency, -1e13, 1e13)
    starts = [capture["core:sample_start"] for capture in captures]
    origin = min(count(info, "core:offset", LARGEST_INDEX), starts[0])
    if (starts[-1] - origin) * track.frame_size > 1000 * size:
        raise ValueError(
            f"{track.name}: a capture starts at sample {starts[-1]:,}, "
            f"far past the end of its {size:,} bytes of data"
        )
    if time := _time(captures[0].get("core:datetime")):
        track.start_time = (
            time[0] + time[1] - (starts[0] - origin) / (track.sample_rate or math.inf)
        )
        track.time_resolution = time[2]
    if any("core:global_index" in capture for capture in captures):
        track.first_index = captures[0].get("core:global_index", starts[0]) - (starts[0] - origin)
    clock = _Continuity(track.sample_rate)
    end, position = size - count(info, "core:trailing_bytes", size), 0
    lengths = [after - before for before, after in pairwise([origin, *starts[1:]])]
    for index, capture in enumerate(captures):
        position += count(capture, "core:header_bytes", size)
        stated = (
            lengths[index] * track.frame_size if index < len(lengths) else max(end - position, 0)
        )
        track.add(position, min(stated, max(end - position, 0)), *clock.check(capture, not index))
        position += stated
        if position > end:
            warn(
                f"{track.name}: the data end early; {len(captures) - 1 - index} of its captures "
                "are missing"
            )
            return


def _verify(track: Track, size: int, checksum: Any) -> None:
    if not isinstance(checksum, str) or size > LARGEST_CHECKSUMMED:
        return
    digest = hashlib.sha512()
    with track.open() as file:
        for start in range(0, size, 1 << 20):
            digest.update(file.read(min(1 << 20, size - start)))
    if digest.hexdigest() != checksum.lower():
        warn(f"{track.name}: the samples do not match core:sha512, so they were changed or damaged")


def _read_recording(folder: Folder, name: str) -> Track:
    where, document = folder.describe(name), _load_json(folder, name, "global")
    try:
        info = sigmf().SigMFFile({"global": document["global"]}).get_global_info()
    except RecursionError:
        raise ValueError(f"{where} is nested too deeply to be SigMF metadata") from None
    datatype = info.get("core:datatype")
    if not isinstance(datatype, str) or not DATATYPE.fullmatch(datatype.lower()):
        raise ValueError(
            f"{where}: core:datatype is {datatype!r}, not a SigMF type such as cf32_le"
        )
    types = sigmf().sigmffile.dtype_info(datatype.lower())
    dataset = info.get("core:dataset")
    data = _sibling(folder, name, DATA) if dataset is None else folder.beside(name, dataset)
    if (size := folder.size(data)) is None:
        raise ValueError(
            f"{folder.describe(data)} is missing; it holds the samples that {where} describes"
        )
    track = Track(
        where,
        partial(folder.open, data),
        [folder.path(name), folder.path(data)],
        Encoding(types["component_dtype"], types["is_complex"]),
        info.get("core:num_channels", 1),
        sample_rate=info.get("core:sample_rate"),
        settings={
            key.partition(":")[2]: value
            for key, value in info.items()
            if key.startswith(f"{NAMESPACE}:")
        },
    )
    if not isinstance(folder, Archive):  # in which seeking may be slow
        track.format_fix = "set its core:datatype to {}"
    _lay_out(track, info, document.get("captures", []), size)
    _verify(track, size, info.get("core:sha512"))
    return track


def _find_member(folder: Folder, collection: str, meta: Any) -> str:
    """Recording N lies beside the collection or, as in an archive, in the folder N."""
    beside = folder.beside(collection, meta)
    if folder.size(beside) is not None:
        return beside
    nested = f"{meta.removesuffix(META)}/{PurePosixPath(meta).name}"
    options = (folder.beside(referrer, nested) for referrer in (collection, "."))
    return next((option for option in options if folder.size(option) is not None), beside)


def _read_collection(folder: Folder, name: str) -> list[Track]:
    streams = _load_json(folder, name, "collection")["collection"].get("core:streams")
    if not isinstance(streams, list) or not 1 <= len(streams) <= checks.MAX_ANTENNAS:
        raise ValueError(
            f"{folder.describe(name)}: core:streams must list 1 to {checks.MAX_ANTENNAS} recordings"
        )
    tracks = []
    for stream in streams:
        # Version 1.0 has [name, hash] where later ones have an object.
        base = (
            stream.get("name")
            if isinstance(stream, dict)
            else stream[0]
            if isinstance(stream, list) and stream
            else stream
        )
        meta = base.removesuffix(META) + META if isinstance(base, str) else base
        tracks.append(_read_recording(folder, _find_member(folder, name, meta)))
        tracks[-1].files.append(folder.path(name))
    return tracks


def _read_archive(path: Path) -> list[Track]:
    archive = Archive(path)
    # macOS adds a hidden twin of each file.
    names = sorted(name for name in archive.members if not Path(name).name.startswith("._"))
    if collections := [name for name in names if name.lower().endswith(COLLECTION)]:
        return _read_collection(archive, collections[0])
    metas = [name for name in names if name.lower().endswith(META)]
    if not 1 <= len(metas) <= checks.MAX_ANTENNAS:
        raise ValueError(
            f"{path} holds {len(metas)} SigMF recordings; it needs 1 to {checks.MAX_ANTENNAS}"
        )
    if len(metas) > 1:
        warn(f"{path} has no collection file; taking its {len(metas)} recordings for antennas")
    return [_read_recording(archive, name) for name in metas]


def locate(path: Path) -> Path | None:
    """The SigMF file that `path` is, or is the bare name of."""
    if path.is_file():
        return path if path.name.lower().endswith((META, DATA, COLLECTION, *ARCHIVES)) else None
    options = (
        Path(f"{path}{case}")
        for suffix in (META, DATA, COLLECTION, *ARCHIVES)
        for case in (suffix, suffix.upper())
    )
    return next((option for option in options if option.is_file()), None)


def describing(dataset: Path) -> Path | None:
    """The metadata beside `dataset` that names it as its core:dataset, if there is any."""
    folder = Folder(dataset.parent)
    likely = [dataset.stem + META, dataset.name + META]
    others = sorted(path.name for path in islice(folder.root.glob(f"*{META}"), MOST_NEIGHBOURS))
    room = LARGEST_METADATA
    for name in dict.fromkeys(likely + others):
        with suppress(ValueError, OSError):  # that may be another recording's fault
            if (size := folder.size(name) or 0) <= room:
                room -= size
                named = _load_json(folder, name, "global")["global"].get("core:dataset")
                if isinstance(named, str) and PurePosixPath(named) == PurePosixPath(dataset.name):
                    return folder.path(name)
    return None


def read_sigmf(path: Path) -> list[Track]:
    name, folder = path.name.lower(), Folder(path.parent)
    if name.endswith(ARCHIVES):
        return _read_archive(path)
    if name.endswith(COLLECTION):
        return _read_collection(folder, path.name)
    return [
        _read_recording(
            folder, path.name if name.endswith(META) else _sibling(folder, path.name, META)
        )
    ]
