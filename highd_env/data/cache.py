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

import numpy as np

from highd_env.data.recording import ROW, TRACK, Carriageway, Recording
from highd_env.data.tags import TAGGED, tags_of
from highd_env.errors import DataError
from highd_env.support.files import cache_folder, replacing

FORMAT = 3
_PREFIX = struct.Struct("<II")
_ALIGNMENT = 64
_OWN_NAME = re.compile(r"(\.partial-)?v\d+-[0-9a-f]{20}(-[0-9a-f]{8})?\.recording(\.lock)?")
_ARRAYS: dict[str, np.dtype] = {
    "markings": np.dtype("f8"),
    "tracks": TRACK,
    "rows": ROW,
    "frame_start": np.dtype("i4"),
    "by_track": np.dtype("i4"),
    "tagged": TAGGED,
}
_open: "weakref.WeakValueDictionary[str, Recording]" = weakref.WeakValueDictionary()


class CacheError(DataError):
    """The cache is at fault, and not the recording."""


def cached_files() -> list[Path]:
    return [path for path in _own_files() if path.suffix == ".recording" and path.name[0] != "."]


def clear_cache() -> None:
    if kept := _delete(_own_files()):
        raise DataError(
            f"{len(kept)} files in {cache_folder()} are in use or read-only, and were kept. "
            "Close the programs that use them, and try again"
        )


def _delete(paths: Iterable[Path]) -> list[Path]:
    """Returns those that cannot be deleted."""
    kept = []
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except PermissionError:
            kept.append(path)
    return kept


def _own_files() -> list[Path]:
    """Ours and no others: the folder may be one that the user shares."""
    return sorted(path for path in cache_folder().glob("*") if _OWN_NAME.fullmatch(path.name))


@dataclass(frozen=True)
class CacheEntry:
    """The place of one recording. ``stamp`` is JSON that changes whenever the source does."""

    source: str
    stamp: list[object]
    build: Callable[[], Recording]

    @property
    def _name(self) -> str:
        return f"v{FORMAT}-{hashlib.sha256(os.fsencode(self.source)).hexdigest()[:20]}"

    @property
    def path(self) -> Path:
        edition = zlib.crc32(json.dumps(self.stamp).encode())
        return cache_folder() / f"{self._name}-{edition:08x}.recording"

    def load(self) -> Recording | None:
        """The cached recording, or None if it is absent, stale or damaged."""
        try:
            status = self.path.stat()
            key = f"{self.path} {status.st_ino} {status.st_ctime_ns} {self.stamp}"
            if (recording := _open.get(key) or _read(self.path, self.stamp)) is not None:
                _open[key] = recording
        except OSError:
            return None
        return recording

    def rebuild(self) -> Recording:
        from filelock import FileLock

        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(cache_folder() / f"{self._name}.recording.lock"):
                if (recording := self.load()) is None:  # unless another process was faster
                    _write(self.path, self.stamp, self.build())
                    _delete(set(cache_folder().glob(f"*{self._name}*.recording")) - {self.path})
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
        "carriageways": [
            {"end": road.end, **{name: len(getattr(road, name)) for name in _ARRAYS}}
            for road in roads
        ],
    }
    text = json.dumps(header).encode()
    with replacing(path) as scratch:
        with scratch.open("wb") as file:
            file.write(_PREFIX.pack(0, len(text)) + text)
            for road in roads:
                for name in _ARRAYS:
                    file.write(bytes(-file.tell() % _ALIGNMENT))
                    file.write(getattr(road, name).tobytes())
        checksum = _checksum(scratch)
        with scratch.open("r+b") as file:
            file.write(_PREFIX.pack(checksum, len(text)))


def _checksum(path: Path) -> int:
    """Read in pieces, not through the map, so that checking costs no resident memory."""
    checksum = 0
    with path.open("rb") as file:
        file.seek(4)
        while piece := file.read(1 << 18):
            checksum = zlib.crc32(piece, checksum)
    return checksum


def _read(path: Path, stamp: list[object]) -> Recording | None:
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
        arrays = {}
        for name, dtype in _ARRAYS.items():
            offset += -offset % _ALIGNMENT
            arrays[name] = np.frombuffer(content, dtype, sizes[name], offset)
            offset += arrays[name].nbytes
        carriageways.append(Carriageway(**arrays, end=sizes["end"]))
    return Recording(**header["recording"], carriageways=tuple(carriageways))
