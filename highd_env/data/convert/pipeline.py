"""What all converters end in: periods of traffic become numbered recordings, all or none."""

import itertools
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from highd_env.data.dataset import SPLITS, split_of
from highd_env.data.recording import ELIGIBLE, FRAME_RATE, STATUSES, Carriageway, Recording
from highd_env.data.writer import require_no_recordings, write_recording
from highd_env.errors import DataError, InputError, MissingDataError


class Period(NamedTuple):
    """Traffic that was filmed in one go. Each section holds one or two carriageways."""

    name: str
    location: int
    speed_limit: float
    sections: list[tuple[Carriageway, ...]]
    draw: Callable[[Path], None] | None = None


class Report(NamedTuple):
    """A line about each period, and how much was skipped for each reason."""

    written: list[str]
    skipped: Counter[str]


def convert(
    sources: Sequence[Path], read: Callable[[Counter[str]], Iterable[Period]], out: Path
) -> Report:
    """Write the periods that ``read`` yields, one at a time. It counts what it skips."""
    _check_places(sources, out)
    written, skipped, statuses = list[str](), Counter[str](), Counter[int]()
    free_ids = {split: _ids_in(split) for split in SPLITS}
    existing = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=existing) as name:
        scratch = Path(name)
        for period in read(skipped):
            # Sections share their drivers, so they all go where recording n of highD would.
            ids = list(itertools.islice(free_ids[split_of(len(written) + 1)], len(period.sections)))
            written.append(_write(period, ids, scratch))
            statuses.update(_statuses(period))
            del period  # before the next one is read
        if not statuses[ELIGIBLE]:
            lack = (
                "no vehicle is eligible as an episode" if written else "no motorway traffic found"
            )
            reasons = [f"{count:,} {STATUSES[status]}" for status, count in statuses.items()]
            reasons += [f"skipped {count:,} {why}" for why, count in (+skipped).items()]
            raise DataError(f"{', '.join(map(str, sources))}: {lack}: {'; '.join(reasons)}")
        out.mkdir(parents=True, exist_ok=True)
        for file in sorted(scratch.iterdir()):
            file.replace(out / file.name)
    return Report(written, +skipped)


def _statuses(period: Period) -> list[int]:
    return [
        x for roads in period.sections for road in roads for x in road.tracks["status"].tolist()
    ]


def _check_places(sources: Sequence[Path], out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"out: {out} is a file; choose a new folder")
    require_no_recordings(out)
    for source in sources:
        if not source.exists():
            raise MissingDataError(f"{source} does not exist")
        inside = out.resolve().is_relative_to(source.resolve())
        if inside or (source.is_file() and out.resolve() == source.resolve().parent):
            raise InputError(f"out: {out} is in the folder of the source files; choose a new one")


def _ids_in(split: str) -> Iterable[int]:
    return (number for number in itertools.count(1) if split_of(number) == split)


def _write(period: Period, ids: list[int], folder: Path) -> str:
    for number, roads in zip(ids, period.sections, strict=True):
        recording = Recording(number, period.location, period.speed_limit, roads, period=ids[0])
        write_recording(recording, folder)
    if period.draw:
        period.draw(folder / f"{ids[0]:02d}_lanes.png")
    every = [road for roads in period.sections for road in roads]
    seconds = (max(len(road.frame_start) for road in every) - 2) / FRAME_RATE
    lanes = "+".join(str(road.lanes) for road in period.sections[0])
    vehicles = len({number for road in every for number in road.tracks["id"].tolist()})
    about = f"{period.name}, {seconds:.0f} s, {lanes} lanes, {vehicles:,} vehicles"
    if len(ids) == 1:
        return f"{ids[0]:02d}: {about}"
    return f"{ids[0]:02d} to {ids[-1]:02d}: {about}, {len(ids)} sections, all in {split_of(ids[0])}"
