"""What all converters end in: periods of traffic become numbered recordings, all or none."""

import itertools
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from highd_env.data.dataset import SPLITS, split_of
from highd_env.data.indices import last_frame_of
from highd_env.data.recording import ELIGIBLE, FRAME_RATE, STATUSES, Carriageway, Recording
from highd_env.data.writer import require_no_recordings, write_recording
from highd_env.errors import DataError, InputError, MissingDataError


class Period(NamedTuple):
    """Traffic that was filmed in one go."""

    name: str
    location: int
    speed_limit: float  # m/s, or infinite
    sections: list[tuple[Carriageway, ...]]  # each has one or two carriageways
    draw: Callable[[Path], None] | None = None  # saves a picture of the lanes

    @property
    def carriageways(self) -> list[Carriageway]:
        return list(itertools.chain.from_iterable(self.sections))


class Report(NamedTuple):
    """A line about each period, and how much was skipped for each reason."""

    written: list[str]
    skipped: Counter[str]


def convert(
    sources: Sequence[Path], read: Callable[[Counter[str]], Iterable[Period]], out: Path
) -> Report:
    """Write the periods that ``read`` yields, one at a time. ``read`` counts what it skips."""
    _check_places(sources, out)
    written: list[str] = []
    skipped: Counter[str] = Counter()
    statuses: Counter[int] = Counter()
    free_ids = {split: _ids_in(split) for split in SPLITS}
    # The scratch folder is on the same disk as ``out``, so that the files need only be renamed.
    existing = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=existing) as name:
        scratch = Path(name)
        for period in read(skipped):
            # Sections share their drivers, so they all go where recording n of highD would.
            split = split_of(len(written) + 1)
            ids = [next(free_ids[split]) for _ in period.sections]
            _write(period, ids, scratch)
            written.append(_describe(period, ids))
            statuses.update(_count_statuses(period))
            del period  # frees its memory before the next one is read
        report = Report(
            written, Counter({why: count for why, count in skipped.items() if count > 0})
        )
        if not statuses[ELIGIBLE]:
            raise DataError(_why_no_episodes(sources, report, statuses))
        out.mkdir(parents=True, exist_ok=True)
        for file in sorted(scratch.iterdir()):
            file.replace(out / file.name)
    return report


def _check_places(sources: Sequence[Path], out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"out: {out} is a file; choose a new folder")
    require_no_recordings(out)
    for source in sources:
        if not source.exists():
            raise MissingDataError(f"{source} does not exist")
        is_inside = out.resolve().is_relative_to(source.resolve())
        is_beside = source.is_file() and out.resolve() == source.resolve().parent
        if is_inside or is_beside:
            raise InputError(f"out: {out} is in the folder of the source files; choose a new one")


def _ids_in(split: str) -> Iterator[int]:
    return (number for number in itertools.count(1) if split_of(number) == split)


def _write(period: Period, ids: list[int], folder: Path) -> None:
    for number, roads in zip(ids, period.sections, strict=True):
        recording = Recording(number, period.location, period.speed_limit, roads, period=ids[0])
        write_recording(recording, folder)
    if period.draw:
        period.draw(folder / f"{ids[0]:02d}_lanes.png")


def _describe(period: Period, ids: list[int]) -> str:
    """Return the period's line in the report."""
    seconds = max(last_frame_of(road) for road in period.carriageways) / FRAME_RATE
    lanes = "+".join(str(road.lanes) for road in period.sections[0])
    vehicles = set()
    for road in period.carriageways:
        vehicles.update(road.tracks["id"].tolist())
    about = f"{period.name}, {seconds:.0f} s, {lanes} lanes, {len(vehicles):,} vehicles"
    if len(ids) == 1:
        return f"{ids[0]:02d}: {about}"
    return f"{ids[0]:02d} to {ids[-1]:02d}: {about}, {len(ids)} sections, all in {split_of(ids[0])}"


def _count_statuses(period: Period) -> Counter[int]:
    statuses: Counter[int] = Counter()
    for road in period.carriageways:
        statuses.update(road.tracks["status"].tolist())
    return statuses


def _why_no_episodes(sources: Sequence[Path], report: Report, statuses: Counter[int]) -> str:
    lack = "no vehicle is eligible as an episode" if report.written else "no motorway traffic found"
    reasons = [f"{count:,} {STATUSES[status]}" for status, count in statuses.items()]
    reasons += [f"skipped {count:,} {why}" for why, count in report.skipped.items()]
    return f"{', '.join(map(str, sources))}: {lack}: {'; '.join(reasons)}"
