"""``highd convert table``: motorway trajectories in world coordinates, with no map."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from highd_env.data.convert.joining import join_tracks
from highd_env.data.convert.picture import draw_lanes
from highd_env.data.convert.pipeline import Period, Report, convert
from highd_env.data.convert.straighten import SMOOTHING, cut, straighten
from highd_env.data.convert.survey import SHORTEST_STRETCH, NoMotorwayError
from highd_env.data.convert.table_rows import REFERENCES, SEVERAL_RUNS, Layout, read_runs
from highd_env.data.convert.tracks import FASTEST, PAUSE, split_tracks
from highd_env.data.recording import FRAME_RATE, Carriageway
from highd_env.data.sources import SourceFile
from highd_env.data.tables import NoRowsError
from highd_env.errors import DataError, InputError, require_number
from highd_env.support.arrays import Array
from highd_env.support.digest import short_hash
from highd_env.support.progress import progress_bar

_LONGEST_GAP = 5.0  # s within one id's track
_SURVEY_TIME = 120.0  # s: a shorter excerpt takes its lanes from the traffic around it too
_INSIDE = 1.0  # m between the centres of vehicles that overlap
_OVERLAP_NAMED, _OVERLAP_REFUSED = 0.03, 0.1  # shares of the vehicles


class TableRun(NamedTuple):
    """``SAMPLE`` records on one clock. ``place`` has the whole path of their file."""

    place: str
    name: str
    samples: Array


@dataclass(frozen=True)
class Excerpt:
    """What to keep: seconds from the first file's start, in sections of so many metres."""

    start: float | None = None
    end: float | None = None
    section: float = 420.0

    def __post_init__(self) -> None:
        for name in ("start", "end"):
            if getattr(self, name) is not None:
                require_number(name, getattr(self, name), positive=name == "end")
        if self.end is not None and self.end <= (self.start or 0):
            raise InputError(f"end must be after start, not {self.end:g}")
        if not self.section >= SHORTEST_STRETCH:
            raise InputError(
                f"section must be 'all' or at least {SHORTEST_STRETCH:g} m, not {self.section:g}"
            )

    def times(self, origin: float) -> tuple[float, float]:
        start = -math.inf if self.start is None else self.start
        return origin + start, origin + (self.end or math.inf)


def convert_table(
    files: Sequence[Path],
    out: Path,
    layout: Layout,
    excerpt: Excerpt,
    speed_limit: float | None = None,
) -> Report:
    """``speed_limit`` is in m/s."""
    if speed_limit is not None and not 0 < speed_limit <= FASTEST:
        raise InputError(f"speed-limit must be from 0 to {FASTEST:g} m/s, not {speed_limit:g}")

    def read(skipped: Counter[str]) -> Iterator[Period]:
        runs = runs_in([SourceFile(path) for path in files], layout, skipped)
        ahead = REFERENCES[layout.reference]
        return read_periods(runs, excerpt, 0, speed_limit or math.inf, ahead, skipped)

    return convert(files, read, out)


def runs_in(
    files: Sequence[SourceFile], layout: Layout, skipped: Counter[str]
) -> Iterator[TableRun]:
    """One file is held at a time. A copy is left out, since it could land in another split."""
    seen = set()
    with progress_bar("Converting files", len(files)) as advance:
        for file in files:
            try:
                runs = read_runs(str(file), file.read(), layout, skipped)
            except NoRowsError:
                skipped[f"file with only a header: {file.name}"] += 1
                runs = {}
            for run, samples in runs.items():
                label, digest = f", run {run}" * bool(run), short_hash(samples.tobytes())
                if digest in seen:
                    skipped[f"copy of other traffic: {file.name}{label}"] += 1
                else:
                    seen.add(digest)
                    yield TableRun(f"{file}{label}", f"{file.name}{label}", samples)
            advance(1)


def read_periods(
    runs: Iterable[TableRun],
    excerpt: Excerpt,
    location: int,
    speed_limit: float,
    ahead: float,
    skipped: Counter[str],
) -> Iterator[Period]:
    """A period for each run, and one more after each pause in it."""
    origin, latest, failure, converted = None, -math.inf, None, False
    for place, name, samples in runs:
        origin = samples["time"].min() if origin is None else origin
        latest = max(latest, samples["time"].max() - origin)
        for part, start, end in _parts(samples, *excerpt.times(origin), skipped):
            pieces = split_tracks(part, ("id",), _LONGEST_GAP, skipped)
            tracks = [track for track in join_tracks(pieces, SMOOTHING) if track.usable]
            try:
                found = straighten(tracks, start, ahead, excerpt.section, skipped)
            except NoMotorwayError as error:
                failure = failure or f"{place}: no motorway found: {error}"
                skipped[f"period of {name} ({error})"] += 1
                continue
            if sections := cut(found, math.ceil((end - start) * FRAME_RATE - 1e-3)):
                _check_overlap(place, sections)
                about, converted = f"{name}, {len(pieces) - len(tracks)} joins", True
                yield Period(about, location, speed_limit, sections, partial(draw_lanes, found))
    if origin is not None and not converted:
        raise DataError(
            failure or f"no traffic from --start to --end; the data ends at {latest:.0f} s"
        )


def _check_overlap(place: str, sections: list[tuple[Carriageway, ...]]) -> None:
    """Noise makes real vehicles touch, but it seldom puts one in the middle of another."""
    inside, every = set[int](), set[int]()
    for road in (road for roads in sections for road in roads):
        ids = road.tracks["id"][road.rows["track"]]
        near = np.hypot(np.diff(road.rows["lon"]), np.diff(road.rows["lat"])) < _INSIDE
        near &= ~np.isin(np.arange(1, len(ids)), road.frame_start)
        inside.update(ids[:-1][near].tolist(), ids[1:][near].tolist())
        every.update(road.tracks["id"].tolist())
    found = f"{place}: {len(inside):,} of {len(every):,} vehicles overlap another. {SEVERAL_RUNS}"
    if len(inside) > max(_OVERLAP_REFUSED * len(every), 4):
        raise DataError(found)
    if len(inside) > max(_OVERLAP_NAMED * len(every), 2):
        warnings.warn(found, stacklevel=1)


def _parts(
    samples: Array, start: float, end: float, skipped: Counter[str]
) -> Iterator[tuple[Array, float, float]]:
    """The samples that each period needs, and the times from and before which it lasts."""
    time = samples["time"]
    start, end = start - 1e-5, end - 1e-5  # times since 1970 are not exact
    wanted = (time >= start) & (time < end)
    skipped["rows outside --start and --end"] += int((~wanted).sum())
    times = np.unique(time[wanted])
    for own in np.split(times, np.flatnonzero(np.diff(times) > PAUSE) + 1) if len(times) else ():
        spare = np.clip((_SURVEY_TIME - np.ptp(own)) / 2, 0, PAUSE)
        needed = (time >= own[0] - spare) & (time <= own[-1] + spare)
        yield samples[needed], own[0], min(end + 1e-5, own[-1] + 1 / FRAME_RATE)
