"""Finding the three files of each recording in whatever the user points at."""

import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from highd_env.errors import DataError, MissingDataError

_GIB = 1024**3  # bytes
MAX_FILE_BYTES = 2 * _GIB
KINDS = ("recordingMeta", "tracksMeta", "tracks")
_KIND_OF = {kind.lower(): kind for kind in KINDS}
_NAME = re.compile(rf"(\d{{1,6}})_({'|'.join(KINDS)})\.csv", re.IGNORECASE)
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)


@dataclass(frozen=True)
class SourceFile:
    """A file on disk, or with ``member`` one inside a zip."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    @property
    def name(self) -> str:
        return PurePosixPath(self.member).name if self.member else self.path.name

    def stamp(self) -> list[int]:
        """Return numbers that change whenever the content may have."""
        try:
            status = self.path.stat()
        except OSError as error:
            raise DataError(f"{self}: cannot be read: {error.strerror}") from None
        # The ctime catches copies that keep the mtime.
        return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]

    def read(self) -> bytes:
        """Return the whole content, or raise a ``DataError``."""
        try:
            if self.member is None:
                self._require_size(self.path.stat().st_size)
                return self.path.read_bytes()
            with zipfile.ZipFile(self.path) as archive:
                self._require_size(archive.getinfo(self.member).file_size)
                return archive.read(self.member)
        except DataError:
            raise
        except (OSError, *_ZIP_FAULTS) as error:
            raise DataError(f"{self}: cannot be read: {error}") from None

    def _require_size(self, size: int) -> None:
        if size > MAX_FILE_BYTES:
            raise DataError(f"{self}: {size / _GIB:.1f} GiB is over the limit of 2 GiB per file")


@dataclass(frozen=True)
class RecordingFiles:
    """The files that were found for one recording, by their kind."""

    id: int
    found: dict[str, list[SourceFile]]

    def __getitem__(self, kind: str) -> SourceFile:
        """Return the file of a kind, and fail unless there is exactly one."""
        if kind not in self.found:
            neighbour = next(iter(self.found.values()))[0]
            raise MissingDataError(f"{self.id:02d}_{kind}.csv is missing beside {neighbour}")
        file, *others = self.found[kind]
        if others:
            raise DataError(f"{file} and {others[0]} are both recording {self.id}; keep one")
        return file


def find_recordings(path: Path) -> dict[int, RecordingFiles]:
    """Return the recordings in a folder or a zip, or that of one file, by id."""
    try:
        files = _candidates(path)
    except DataError:
        raise
    except OSError as error:
        raise DataError(f"data: cannot read {path}: {error.strerror}") from None
    recordings: dict[int, RecordingFiles] = {}
    for file in files:
        number, kind = _number_and_kind(file.name)
        recording = recordings.setdefault(number, RecordingFiles(number, {}))
        recording.found.setdefault(kind, []).append(file)
    if not recordings:
        raise MissingDataError(
            f"data: {path} holds no highD files such as 01_tracks.csv. "
            "For DLR-HT, NGSIM or another table of trajectories, run `highd convert` first"
        )
    return dict(sorted(recordings.items()))


def _is_highd_name(name: str) -> bool:
    return _NAME.fullmatch(PurePosixPath(name).name) is not None


def _number_and_kind(name: str) -> tuple[int, str]:
    """Return (1, "tracks") for "01_tracks.csv", in whichever case it is written."""
    number, kind = PurePosixPath(name).stem.split("_")
    return int(number), _KIND_OF[kind.lower()]


def _candidates(path: Path) -> list[SourceFile]:
    """Return the files with highD's names that a path stands for."""
    if not path.exists():
        raise MissingDataError(f"data: {path} does not exist")
    if path.is_dir():
        return files_in_folder(path)
    if path.suffix.lower() == ".zip":
        return [SourceFile(path, name) for name in names_in_zip(path) if _is_highd_name(name)]
    if not _is_highd_name(path.name):
        return []
    number, _ = path.name.split("_")
    return [file for file in files_in_folder(path.parent) if file.name.startswith(f"{number}_")]


def names_in_zip(path: Path) -> list[str]:
    """Return the paths of a zip's members."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except _ZIP_FAULTS as error:
        raise DataError(f"{path}: not a whole zip file ({error}); download it again") from None


def files_in_folder(folder: Path) -> list[SourceFile]:
    """Return highD's files in a folder, or else where unpacking the download puts them."""
    for place in (folder, folder / "data", *sorted(folder.glob("[hH]igh[dD]*/data"))):
        entries = sorted(place.iterdir()) if place.is_dir() else []
        if files := [SourceFile(entry) for entry in entries if _is_highd_name(entry.name)]:
            return files
    return []
