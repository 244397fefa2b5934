"""``highd convert table``: motorway trajectories in world coordinates, with no map."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from highd_env.data.convert.joining import join_tracks
from highd_env.data.convert.picture import draw_lanes
from highd_env.data.convert.pipeline import Period, Report, convert
from highd_env.data.convert.straighten import SMOOTHING, cut, straighten
from highd_env.data.convert.survey import SHORTEST_STRETCH, NoMotorwayError
from highd_env.data.convert.table_rows import REFERENCES, Layout, read_samples
from highd_env.data.convert.tracks import FASTEST, PAUSE, split_tracks
from highd_env.data.recording import FRAME_RATE
from highd_env.data.sources import SourceFile
from highd_env.errors import DataError, InputError, require_number
from highd_env.support.arrays import Array
from highd_env.support.progress import progress_bar

_LONGEST_GAP = 5.0  # s within one id's track
_SURVEY_TIME = 120.0  # s: a shorter excerpt takes its lanes from the traffic around it too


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
    tables = [SourceFile(path) for path in files]
    read = partial(read_periods, tables, layout, excerpt, 0, speed_limit or math.inf)
    return convert(files, read, out)


def read_periods(
    files: Sequence[SourceFile],
    layout: Layout,
    excerpt: Excerpt,
    location: int,
    speed_limit: float,
    skipped: Counter[str],
) -> Iterator[Period]:
    """A period for each file, and one more after each pause in it. One file is held at a time."""
    files, ahead = list(dict.fromkeys(files)), REFERENCES[layout.reference]
    origin, latest, failure, converted = None, -math.inf, None, False
    with progress_bar("Converting files", len(files)) as advance:
        for file in files:
            samples = read_samples(str(file), file.read(), layout, skipped)
            origin = samples["time"].min() if origin is None else origin
            latest = max(latest, samples["time"].max() - origin)
            for part, start, end in _parts(samples, *excerpt.times(origin), skipped):
                pieces = split_tracks(part, ("id",), _LONGEST_GAP, skipped)
                tracks = [track for track in join_tracks(pieces, SMOOTHING) if track.usable]
                try:
                    found = straighten(tracks, start, ahead, excerpt.section, skipped)
                except NoMotorwayError as error:
                    failure = failure or f"{file}: no motorway found: {error}"
                    skipped[f"period of {file.name} ({error})"] += 1
                    continue
                if sections := cut(found, math.ceil((end - start) * FRAME_RATE - 1e-3)):
                    name, converted = f"{file.name}, {len(pieces) - len(tracks)} joins", True
                    yield Period(name, location, speed_limit, sections, partial(draw_lanes, found))
            advance(1)
    if not converted:
        raise DataError(
            failure or f"no traffic from --start to --end; the data ends at {latest:.0f} s"
        )


def _parts(
    samples: Array, start: float, end: float, skipped: Counter[str]
) -> Iterator[tuple[Array, float, float]]:
    """The samples that each period needs, and the times from and before which it lasts."""
    time = samples["time"]
    start, end = start - 1e-5, end - 1e-5  # times since 1970 are not exact
    wanted = (time >= start) & (time < end)
    skipped["rows outside --start and --end"] += int((~wanted).sum())
    times = np.unique(time[wanted])
    for run in np.split(times, np.flatnonzero(np.diff(times) > PAUSE) + 1) if len(times) else ():
        spare = np.clip((_SURVEY_TIME - np.ptp(run)) / 2, 0, PAUSE)
        needed = (time >= run[0] - spare) & (time <= run[-1] + spare)
        yield samples[needed], run[0], min(end + 1e-5, run[-1] + 1 / FRAME_RATE)
