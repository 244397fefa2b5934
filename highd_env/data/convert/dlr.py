"""``highd convert dlr``: DLR Highway Traffic (DLR-HT), a preset of the table converter."""

import re
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from highd_env.data.convert.pipeline import Period, Report, convert
from highd_env.data.convert.table import Excerpt, TableRun, read_periods, runs_in
from highd_env.data.convert.table_layout import Layout
from highd_env.data.sources import SourceFile, names_in_zip
from highd_env.errors import MissingDataError

CREDIT = (
    "DLR Highway Traffic is by the German Aerospace Center (DLR), doi:10.5281/zenodo.14012005. "
    "Its licence is reported as CC BY-NC-SA 4.0: non-commercial use only."
)
LOCATION = 200
_LAYOUT = Layout(
    {
        "id": "id",
        "time": "timestamp",
        "x": "center_easting",
        "y": "center_northing",
        "length": "dimension_length",
        "width": "dimension_width",
    }
)
_TRAJECTORIES = re.compile(r"trajectories_.*\.csv", re.IGNORECASE)
_DOWNLOAD = re.compile(r"DLR-Highway.*\.zip|tasi-.*\.whl", re.IGNORECASE)
_URBAN = re.compile(r"DLR.(Urban|UT\b)", re.IGNORECASE)  # a junction, in files of the same names
_DATE_AND_TIME = re.compile(r"\d{6}-\d{6}")
_VERSION = re.compile(r"v(\d+)\D(\d+)\D(\d+)")
_SHARED_TIME = 1.0  # s by which files that follow each other may overlap


def convert_dlr(sources: Sequence[Path], out: Path, excerpt: Excerpt) -> Report:
    """Write DLR's traffic as recordings.

    A source is DLR's zip, its folder, a trajectory file, or the wheel of DLR's ``tasi``.
    """

    def read(skipped: Counter[str]) -> Iterator[Period]:
        with tempfile.TemporaryDirectory() as scratch:
            files = []
            for source in sources:
                found = _trajectory_files(source, Path(scratch))
                if not found:
                    raise MissingDataError(f"{source} holds no trajectories_*.csv of DLR-HT")
                files += found
            distinct = _newest_of_each(files)
            skipped["files that are there twice"] += len(files) - len(distinct)
            runs = _without_shared_times(runs_in(distinct, _LAYOUT, skipped), skipped)
            yield from read_periods(runs, excerpt, skipped, location=LOCATION)

    return convert(sources, read, out)


def _newest_of_each(files: list[SourceFile]) -> list[SourceFile]:
    """Return the files by name, with only the newest version of each."""
    newest = {}
    for file in sorted(files, key=_version):
        newest[_identity(file)] = file
    return [newest[identity] for identity in sorted(newest)]


def _identity(file: SourceFile) -> tuple[str, str]:
    """Return what two copies of a file share. Only DLR's own names say what is in a file."""
    if _DATE_AND_TIME.search(file.name):
        return file.name, ""
    return file.name, str(file)


def _version(file: SourceFile) -> list[int]:
    """Return the last version in a file's path, such as [1, 1, 0], or [] if there is none."""
    found = _VERSION.findall(str(file))
    return [int(number) for number in found[-1]] if found else []


def _without_shared_times(runs: Iterable[TableRun], skipped: Counter[str]) -> Iterator[TableRun]:
    """Yield the runs without the times that an earlier one had: there is one road and one clock."""
    spans: list[tuple[float, float]] = []
    for run in runs:
        time = run.samples["time"]
        is_new = np.ones(len(time), bool)
        for first, last in spans:
            shared = min(last, time.max()) - max(first, time.min())
            if shared > _SHARED_TIME:
                is_new &= (time < first) | (time > last)
        spans.append((time.min(), time.max()))
        skipped["rows whose time is in another file"] += int((~is_new).sum())
        if is_new.any():
            yield run._replace(samples=run.samples[is_new])


def _trajectory_files(source: Path, scratch: Path) -> list[SourceFile]:
    """Return the trajectory files in a source, and in the downloads inside it."""
    if source.is_dir():
        files, downloads = _search_folder(source)
    elif source.suffix.lower() in (".zip", ".whl") or zipfile.is_zipfile(source):
        files, downloads = _search_zip(source, scratch)
    else:
        return [SourceFile(source)]
    nested = []
    for download in downloads:
        nested += _trajectory_files(download, scratch)
    return nested + files


def _search_folder(folder: Path) -> tuple[list[SourceFile], list[Path]]:
    """Return the trajectory files and the downloads in a folder."""
    paths = sorted(folder.rglob("*"))
    paths = [path for path in paths if not _URBAN.search(str(path.relative_to(folder)))]
    files = [SourceFile(path) for path in paths if _TRAJECTORIES.fullmatch(path.name)]
    downloads = [path for path in paths if _DOWNLOAD.fullmatch(path.name)]
    if files:  # then a broken download beside them does no harm
        downloads = [path for path in downloads if zipfile.is_zipfile(path)]
    return files, downloads


def _search_zip(path: Path, scratch: Path) -> tuple[list[SourceFile], list[Path]]:
    """Return the trajectory files in a zip, and the downloads in it, which are unpacked."""
    members = [SourceFile(path, name) for name in names_in_zip(path) if not _URBAN.search(name)]
    files = [member for member in members if _TRAJECTORIES.fullmatch(member.name)]
    downloads = [member for member in members if _DOWNLOAD.fullmatch(member.name)]
    return files, [_unpack(download, scratch) for download in downloads]


def _unpack(member: SourceFile, scratch: Path) -> Path:
    path = Path(tempfile.mkdtemp(dir=scratch)) / member.name
    path.write_bytes(member.read())
    return path
