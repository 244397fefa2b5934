"""``highd convert table``: motorway trajectories in world coordinates, with no map."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from highd_env.data.convert.checks import check_lane_changes, check_overlap, check_sides
from highd_env.data.convert.joining import join_tracks
from highd_env.data.convert.picture import draw_lanes
from highd_env.data.convert.pipeline import Period, Report, convert
from highd_env.data.convert.straighten import SMOOTHING, cut, straighten
from highd_env.data.convert.survey import SHORTEST_STRETCH, NoMotorwayError
from highd_env.data.convert.table_layout import REFERENCES, Layout
from highd_env.data.convert.table_rows import read_runs
from highd_env.data.convert.tracks import FASTEST, FRAME_TOLERANCE, PAUSE, Sample, split_tracks
from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.data.sources import SourceFile
from highd_env.data.tables.table import NoRowsError
from highd_env.errors import DataError, InputError, require_number
from highd_env.support.digest import short_hash
from highd_env.support.progress import progress_bar
from highd_env.support.records import Records

_LONGEST_GAP = 5.0  # s within one id's track
_SURVEY_TIME = 120.0  # s: a shorter excerpt takes its lanes from the traffic around it too
_CLOCK_TOLERANCE = 1e-5  # s: times since 1970 are not exact


class TableRun(NamedTuple):
    """The samples of one file, or of one of the runs in it."""

    place: str  # what errors call it, with the whole path of its file
    name: str  # what the report calls it
    samples: Records[Sample]
    origin: float  # s: the time on its clock from which an excerpt counts


class _Clock(NamedTuple):
    """The times of a run in the files so far."""

    origin: float  # s
    latest: float  # s


class _Part(NamedTuple):
    """The samples that a period needs, which may begin before it and end after it."""

    samples: Records[Sample]
    start: float  # s
    end: float  # s


@dataclass(frozen=True)
class Excerpt:
    """What to keep of the traffic.

    Attributes:
        start, end: Seconds from each run's own start, or without runs from the first file's.
        section: Metres of road in a recording, which may be infinite.
    """

    start: float | None = None
    end: float | None = None
    section: float = 420.0

    def __post_init__(self) -> None:
        if self.start is not None:
            require_number("start", self.start, positive=False)
        if self.end is not None:
            require_number("end", self.end, positive=True)
        if self.start is not None and self.end is not None and self.end <= self.start:
            raise InputError(f"end must be after start, not {self.end:g}")
        if not self.section >= SHORTEST_STRETCH:
            raise InputError(
                f"section must be 'all' or at least {SHORTEST_STRETCH:g} m, not {self.section:g}"
            )

    def times(self, origin: float) -> tuple[float, float]:
        """Return the start and the end on a clock that shows ``origin`` at 0 s."""
        start = -math.inf if self.start is None else origin + self.start
        end = math.inf if self.end is None else origin + self.end
        return start, end


def convert_table(
    files: Sequence[Path],
    out: Path,
    layout: Layout,
    excerpt: Excerpt,
    speed_limit: float | None = None,
) -> Report:
    """Write the traffic in the files as recordings. ``speed_limit`` is in m/s."""
    if speed_limit is not None and not 0 < speed_limit <= FASTEST:
        raise InputError(f"speed-limit must be from 0 to {FASTEST:g} m/s, not {speed_limit:g}")

    def read(skipped: Counter[str]) -> Iterator[Period]:
        runs = runs_in([SourceFile(path) for path in files], layout, skipped)
        limit = math.inf if speed_limit is None else speed_limit
        ahead = REFERENCES[layout.reference]
        return read_periods(runs, excerpt, skipped, speed_limit=limit, ahead=ahead)

    return convert(files, read, out)


def runs_in(
    files: Sequence[SourceFile], layout: Layout, skipped: Counter[str]
) -> Iterator[TableRun]:
    """Yield the runs, with one file in memory at a time.

    A copy is left out, since it could land in another split.
    """
    seen = set()
    clocks: dict[str, _Clock] = {}
    with progress_bar("Converting files", len(files)) as advance:
        for file in files:
            try:
                runs = read_runs(file, layout, skipped)
            except NoRowsError:
                skipped[f"file with only a header: {file.name}"] += 1
                runs = {}
            for run, samples in runs.items():
                label = f", run {run}" if run else ""
                digest = short_hash(samples.tobytes())
                if digest in seen:
                    skipped[f"copy of other traffic: {file.name}{label}"] += 1
                    continue
                seen.add(digest)
                origin = _origin_of(run, samples, clocks)
                yield TableRun(f"{file}{label}", f"{file.name}{label}", samples, origin)
            advance(1)


def _origin_of(run: str, samples: Records[Sample], clocks: dict[str, _Clock]) -> float:
    """Return the time from which a run's excerpt counts, and note how far its clock has come.

    A run keeps its origin in a later file that goes on where it was. Files without runs all share
    the first one's.
    """
    first = samples["time"].min()
    origin = first
    if run in clocks:
        earlier = clocks[run]
        goes_on = earlier.origin <= first <= earlier.latest + PAUSE
        if goes_on or not run:
            origin = earlier.origin
    clocks[run] = _Clock(origin, samples["time"].max())
    return float(origin)


def read_periods(
    runs: Iterable[TableRun],
    excerpt: Excerpt,
    skipped: Counter[str],
    *,
    location: int = 0,
    speed_limit: float = math.inf,
    ahead: float = 0.0,
) -> Iterator[Period]:
    """Yield a period for each run, and one more after each pause in it.

    ``ahead`` is how far ahead of a vehicle's centre its samples are, in vehicle lengths.
    """
    run_ends = []
    failures = []
    found_any = False
    for run in runs:
        run_ends.append(run.samples["time"].max() - run.origin)
        for part in _parts(run, excerpt, skipped):
            pieces = split_tracks(part.samples, ("id",), _LONGEST_GAP, skipped)
            tracks = [track for track in join_tracks(pieces, SMOOTHING) if track.usable]
            try:
                found = straighten(tracks, part.start, ahead, excerpt.section, skipped)
            except NoMotorwayError as error:
                failures.append(f"{run.place}: no motorway found: {error}")
                skipped[f"period of {run.name} ({error})"] += 1
                continue
            frames = math.ceil((part.end - part.start) * FRAME_RATE - FRAME_TOLERANCE)
            sections = cut(found, frames)
            if not sections:
                continue
            check_overlap(run.place, sections)
            check_sides(run.place, found)
            check_lane_changes(run.place, found)
            found_any = True
            about = f"{run.name}, {len(pieces) - len(tracks)} joins"
            yield Period(about, location, speed_limit, sections, partial(draw_lanes, found))
    if found_any or not run_ends:
        return
    if failures:
        raise DataError(failures[0])
    raise DataError(f"no traffic from --start to --end; the data ends at {max(run_ends):.0f} s")


def _parts(run: TableRun, excerpt: Excerpt, skipped: Counter[str]) -> Iterator[_Part]:
    """Yield the excerpt of a run, cut at its pauses."""
    time = run.samples["time"]
    start, end = excerpt.times(run.origin)
    is_wanted = (time >= start - _CLOCK_TOLERANCE) & (time < end - _CLOCK_TOLERANCE)
    skipped["rows outside --start and --end"] += int((~is_wanted).sum())
    if not is_wanted.any():
        return
    times = np.unique(time[is_wanted])
    for own in np.split(times, np.flatnonzero(np.diff(times) > PAUSE) + 1):
        first, last = own[0], own[-1]
        spare = np.clip((_SURVEY_TIME - (last - first)) / 2, 0, PAUSE)
        is_needed = (time >= first - spare) & (time <= last + spare)
        yield _Part(run.samples[is_needed], first, min(end, last + FRAME_TIME))
