"""``highd convert dlr``: DLR Highway Traffic (DLR-HT), a preset of the table converter."""

import math
import re
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from highd_env.data.convert.pipeline import Period, Report, convert
from highd_env.data.convert.table import Excerpt, read_periods
from highd_env.data.convert.table_rows import Layout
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


def convert_dlr(sources: Sequence[Path], out: Path, excerpt: Excerpt) -> Report:
    """A source is DLR's zip, its folder, a trajectory file, or the wheel of DLR's ``tasi``."""

    def read(skipped: Counter[str]) -> Iterator[Period]:
        with tempfile.TemporaryDirectory() as scratch:
            files = []
            for source in sources:
                if not (found := _trajectory_files(source, Path(scratch))):
                    raise MissingDataError(f"{source} holds no trajectories_*.csv of DLR-HT")
                files += found
            files.sort(key=lambda file: file.name)  # the names hold the times
            yield from read_periods(files, _LAYOUT, excerpt, LOCATION, math.inf, skipped)

    return convert(sources, read, out)


def _trajectory_files(source: Path, scratch: Path) -> list[SourceFile]:
    if source.is_dir():
        paths = sorted(source.rglob("*"))
        if files := [SourceFile(path) for path in paths if _TRAJECTORIES.fullmatch(path.name)]:
            return files
        downloads = [path for path in paths if _DOWNLOAD.fullmatch(path.name)]
    elif source.suffix.lower() in (".zip", ".whl") or zipfile.is_zipfile(source):
        members = [SourceFile(source, name) for name in names_in_zip(source)]
        if files := [member for member in members if _TRAJECTORIES.fullmatch(member.name)]:
            return files
        downloads = [
            _unpack(inner, scratch) for inner in members if _DOWNLOAD.fullmatch(inner.name)
        ]
    else:
        return [SourceFile(source)]
    return [file for download in downloads for file in _trajectory_files(download, scratch)]


def _unpack(member: SourceFile, scratch: Path) -> Path:
    path = Path(tempfile.mkdtemp(dir=scratch)) / member.name
    path.write_bytes(member.read())
    return path
