"""Parsed recordings on disk: one memory-mapped file each, shared by all processes.

A file is a checksum of all that follows, the header's length, a JSON header, and the arrays.
A changed source gets a new name, since Windows can neither replace nor delete a mapped file.
"""

import hashlib
import json
import mmap
import os
import re
import struct
import weakref
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from highd_env.data.recording import Carriageway, Recording, Row, Track
from highd_env.data.tags import Tagged, tags_of
from highd_env.errors import DataError
from highd_env.support.files import cache_folder, replacing

FORMAT = 3
_PREFIX = struct.Struct("<II")  # the checksum, and the length of the header
_CHECKSUM_BYTES = 4
_ALIGNMENT = 64  # bytes, of each array
_PIECE = 1 << 18  # bytes that are read at once
_OWN_NAME = re.compile(r"(\.partial-)?v\d+-[0-9a-f]{20}(-[0-9a-f]{8})?\.recording(\.lock)?")
_ARRAYS: dict[str, np.dtype] = {
    "markings": np.dtype("f8"),
    "tracks": Track.dtype,
    "rows": Row.dtype,
    "frame_start": np.dtype("i4"),
    "by_track": np.dtype("i4"),
    "tagged": Tagged.dtype,
}
_open: "weakref.WeakValueDictionary[str, Recording]" = weakref.WeakValueDictionary()


class CacheError(DataError):
    """The cache is at fault, and not the recording."""


def cached_files() -> list[Path]:
    """Return the finished files in the cache."""
    recordings = [path for path in _own_files() if path.suffix == ".recording"]
    return [path for path in recordings if not path.name.startswith(".partial-")]


def clear_cache() -> None:
    """Delete our files in the cache, and fail if any have to stay."""
    if kept := _delete(_own_files()):
        raise DataError(
            f"{len(kept)} files in {cache_folder()} are in use or read-only, and were kept. "
            "Close the programs that use them, and try again"
        )


def _delete(paths: Iterable[Path]) -> list[Path]:
    """Delete files, and return those that cannot be deleted."""
    kept = []
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except PermissionError:
            kept.append(path)
    return kept


def _own_files() -> list[Path]:
    """Return our files and no others, since the user may share the folder."""
    return sorted(path for path in cache_folder().glob("*") if _OWN_NAME.fullmatch(path.name))


@dataclass(frozen=True)
class CacheEntry:
    """The place of one recording. ``stamp`` is JSON that changes whenever the source does."""

    source: str
    stamp: list[object]
    build: Callable[[], Recording]

    @property
    def _name(self) -> str:
        """What the files of all editions of this source begin with."""
        digest = hashlib.sha256(os.fsencode(self.source)).hexdigest()
        return f"v{FORMAT}-{digest[:20]}"

    @property
    def path(self) -> Path:
        edition = zlib.crc32(json.dumps(self.stamp).encode())
        return cache_folder() / f"{self._name}-{edition:08x}.recording"

    def load(self) -> Recording | None:
        """Return the cached recording, or None if it is absent, stale or damaged."""
        try:
            status = self.path.stat()
            key = f"{self.path} {status.st_ino} {status.st_ctime_ns} {self.stamp}"
            recording = _open.get(key)
            if recording is None:
                recording = _read(self.path, self.stamp)
        except OSError:
            return None
        if recording is not None:
            _open[key] = recording
        return recording

    def rebuild(self) -> Recording:
        """Build and store the recording, delete its older editions, and return it as mapped."""
        from filelock import FileLock  # which a warm start does not need

        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(cache_folder() / f"{self._name}.recording.lock"):
                recording = self.load()  # another process may have been faster
                if recording is None:
                    _write(self.path, self.stamp, self.build())
                    editions = cache_folder().glob(f"*{self._name}*.recording")
                    _delete([path for path in editions if path != self.path])
                    recording = self.load()
        except DataError:
            raise
        except OSError as error:
            raise CacheError(
                f"cannot write the cache in {self.path.parent}: {error.strerror}. "
                "Set HIGHD_CACHE to a writable folder"
            ) from None
        if recording is None:
            raise CacheError(f"{self.path} cannot be read back; set HIGHD_CACHE to another folder")
        return recording


def _write(path: Path, stamp: list[object], recording: Recording) -> None:
    roads = [replace(road, tagged=tags_of(road)) for road in recording.carriageways]
    header = {
        "stamp": stamp,
        "recording": {
            name: getattr(recording, name)
            for name in ("id", "location", "speed_limit", "digest", "period")
        },
        "carriageways": [_header_of(road) for road in roads],
    }
    text = json.dumps(header).encode()
    with replacing(path) as scratch:
        with scratch.open("wb") as file:
            file.write(_PREFIX.pack(0, len(text)) + text)
            for road in roads:
                for name in _ARRAYS:
                    file.write(bytes(_padding_after(file.tell())))
                    file.write(getattr(road, name).tobytes())
        checksum = _checksum(scratch)
        with scratch.open("r+b") as file:
            file.write(_PREFIX.pack(checksum, len(text)))


def _header_of(road: Carriageway) -> dict[str, float]:
    """Return where a carriageway ends, and the length of each of its arrays."""
    lengths = {name: len(getattr(road, name)) for name in _ARRAYS}
    return {"end": road.end, **lengths}


def _padding_after(offset: int) -> int:
    """Return the bytes from an offset to the next place at which an array may begin."""
    return -offset % _ALIGNMENT


def _checksum(path: Path) -> int:
    """Return a file's checksum. It is read in pieces, since the map would cost resident memory."""
    checksum = 0
    with path.open("rb") as file:
        file.seek(_CHECKSUM_BYTES)
        while piece := file.read(_PIECE):
            checksum = zlib.crc32(piece, checksum)
    return checksum


def _read(path: Path, stamp: list[object]) -> Recording | None:
    """Map a file, and return its recording, or None if it is damaged or has another stamp."""
    if path.stat().st_size <= _PREFIX.size:
        return None
    with path.open("rb") as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    checksum, header_size = _PREFIX.unpack_from(content)
    if checksum != _checksum(path) or not header_size:
        return None
    offset = _PREFIX.size + header_size
    header = json.loads(content[_PREFIX.size : offset])
    if header["stamp"] != stamp:
        return None
    carriageways = []
    for sizes in header["carriageways"]:
        arrays: dict[str, Any] = {}
        for name, dtype in _ARRAYS.items():
            offset += _padding_after(offset)
            arrays[name] = np.frombuffer(content, dtype, sizes[name], offset)
            offset += arrays[name].nbytes
        carriageways.append(Carriageway(**arrays, end=sizes["end"]))
    return Recording(**header["recording"], carriageways=tuple(carriageways))
