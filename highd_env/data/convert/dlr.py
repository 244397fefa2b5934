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
_SHARED_TIME = 1.0  # s by which files that follow each other may overlap


def convert_dlr(sources: Sequence[Path], out: Path, excerpt: Excerpt) -> Report:
    """A source is DLR's zip, its folder, a trajectory file, or the wheel of DLR's ``tasi``."""

    def read(skipped: Counter[str]) -> Iterator[Period]:
        with tempfile.TemporaryDirectory() as scratch:
            files = []
            for source in sources:
                if not (found := _trajectory_files(source, Path(scratch))):
                    raise MissingDataError(f"{source} holds no trajectories_*.csv of DLR-HT")
                files += found
            newest = {_identity(file): file for file in sorted(files, key=_version)}
            skipped["files that are there twice"] += len(files) - len(newest)
            runs = runs_in([newest[key] for key in sorted(newest)], _LAYOUT, skipped)
            yield from read_periods(_once(runs, skipped), excerpt, skipped, location=LOCATION)

    return convert(sources, read, out)


def _identity(file: SourceFile) -> tuple[str, str]:
    """DLR's names hold the times. Other names say nothing of what is in a file."""
    return file.name, "" if re.search(r"\d{6}-\d{6}", file.name) else str(file)


def _version(file: SourceFile) -> list[int]:
    found = re.findall(r"v(\d+)\D(\d+)\D(\d+)", str(file))
    return [int(number) for number in found[-1]] if found else []


def _once(runs: Iterable[TableRun], skipped: Counter[str]) -> Iterator[TableRun]:
    """There is one road and one clock, so a time that two files have is the same traffic."""
    spans: list[tuple[float, float]] = []
    for run in runs:
        time, new = run.samples["time"], np.ones(len(run.samples), bool)
        for first, last in spans:
            if min(last, time.max()) - max(first, time.min()) > _SHARED_TIME:
                new &= (time < first) | (time > last)
        spans.append((time.min(), time.max()))
        skipped["rows whose time is in another file"] += int((~new).sum())
        if new.any():
            yield run._replace(samples=run.samples[new])


def _trajectory_files(source: Path, scratch: Path) -> list[SourceFile]:
    if source.is_dir():
        paths = [
            x for x in sorted(source.rglob("*")) if not _URBAN.search(str(x.relative_to(source)))
        ]
        files = [SourceFile(path) for path in paths if _TRAJECTORIES.fullmatch(path.name)]
        downloads = [path for path in paths if _DOWNLOAD.fullmatch(path.name)]
        downloads = [path for path in downloads if not files or zipfile.is_zipfile(path)]
    elif source.suffix.lower() in (".zip", ".whl") or zipfile.is_zipfile(source):
        members = [
            SourceFile(source, name) for name in names_in_zip(source) if not _URBAN.search(name)
        ]
        files = [member for member in members if _TRAJECTORIES.fullmatch(member.name)]
        downloads = [
            _unpack(inner, scratch) for inner in members if _DOWNLOAD.fullmatch(inner.name)
        ]
    else:
        return [SourceFile(source)]
    return [file for each in downloads for file in _trajectory_files(each, scratch)] + files


def _unpack(member: SourceFile, scratch: Path) -> Path:
    path = Path(tempfile.mkdtemp(dir=scratch)) / member.name
    path.write_bytes(member.read())
    return path
