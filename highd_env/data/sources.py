"""Finding the three files of each recording in whatever the user points at."""

import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from highd_env.errors import DataError, MissingDataError

MAX_FILE_BYTES = 2 * 1024**3
KINDS = ("recordingMeta", "tracksMeta", "tracks")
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
        """Changes whenever the content may have. The ctime catches copies that keep the mtime."""
        try:
            status = self.path.stat()
        except OSError as error:
            raise DataError(f"{self}: cannot be read: {error.strerror}") from None
        return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]

    def read(self) -> bytes:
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
            raise DataError(f"{self}: {size / 1024**3:.1f} GiB is over the limit of 2 GiB per file")


@dataclass(frozen=True)
class RecordingFiles:
    id: int
    found: dict[str, list[SourceFile]]

    def __getitem__(self, kind: str) -> SourceFile:
        if kind not in self.found:
            neighbour = next(iter(self.found.values()))[0]
            raise MissingDataError(f"{self.id:02d}_{kind}.csv is missing beside {neighbour}")
        file, *others = self.found[kind]
        if others:
            raise DataError(f"{file} and {others[0]} are both recording {self.id}; keep one")
        return file


def find_recordings(path: Path) -> dict[int, RecordingFiles]:
    """The recordings in a folder, a zip, or that of one file, by id."""
    try:
        files = _candidates(path)
    except DataError:
        raise
    except OSError as error:
        raise DataError(f"data: cannot read {path}: {error.strerror}") from None
    recordings: dict[int, RecordingFiles] = {}
    for file in files:
        number, kind = _parse_name(file.name) or (0, "")
        found = recordings.setdefault(number, RecordingFiles(number, {})).found
        found.setdefault(kind, []).append(file)
    if not recordings:
        raise MissingDataError(
            f"data: {path} holds no highD files such as 01_tracks.csv. "
            "For DLR-HT, NGSIM or another table of trajectories, run `highd convert` first"
        )
    return dict(sorted(recordings.items()))


def _parse_name(name: str) -> tuple[int, str] | None:
    match = _NAME.fullmatch(PurePosixPath(name).name)
    if match is None:
        return None
    return int(match[1]), next(kind for kind in KINDS if kind.lower() == match[2].lower())


def _candidates(path: Path) -> list[SourceFile]:
    if not path.exists():
        raise MissingDataError(f"data: {path} does not exist")
    if path.is_dir():
        return files_in_folder(path)
    if path.suffix.lower() == ".zip":
        return [SourceFile(path, name) for name in names_in_zip(path) if _parse_name(name)]
    if _parse_name(path.name) is None:
        return []
    number = path.name.partition("_")[0]
    return [
        file for file in files_in_folder(path.parent) if file.path.name.startswith(f"{number}_")
    ]


def names_in_zip(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except _ZIP_FAULTS as error:
        raise DataError(f"{path}: not a whole zip file ({error}); download it again") from None


def files_in_folder(folder: Path) -> list[SourceFile]:
    """Look in the folder, then where unpacking the download puts the files."""
    for place in (folder, folder / "data", *sorted(folder.glob("[hH]igh[dD]*/data"))):
        entries = sorted(place.iterdir()) if place.is_dir() else []
        if files := [SourceFile(entry) for entry in entries if _parse_name(entry.name)]:
            return files
    return []
