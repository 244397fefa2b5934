"""Signs that a table converts, but into other traffic than it holds."""

import warnings
from collections.abc import Sequence

import numpy as np

from highd_env.data.convert.straighten import Straightened
from highd_env.data.convert.table_rows import SEVERAL_RUNS
from highd_env.data.convert.tracks import Track
from highd_env.data.indices import LAT, V_LON, frames_of_rows
from highd_env.data.recording import Carriageway, Vehicle
from highd_env.data.tags import JAM_SPEED
from highd_env.errors import DataError
from highd_env.support.arrays import Array

_OVERLAP = 1.0  # m between the centres of vehicles that overlap
_OVERLAP_WARNED = 0.03  # share of the vehicles
_OVERLAP_WARNED_COUNT = 2  # vehicles, where that is more
_OVERLAP_REFUSED = 0.1  # share of the vehicles
_OVERLAP_REFUSED_COUNT = 4  # vehicles, where that is more

_MIRROR = "If y points the other way, or traffic keeps left, convert again with --y-down switched"
_CLEARLY_FASTER = 2.0  # m/s between the median speeds of two lanes
_JAMMED_SHARE = 0.25  # of a lane's vehicles, below the speed of a jam
_SIGNIFICANCE = 0.01

_LANE_CHANGE = 2.5  # m sideways
_INSTANT = 2.5  # m/s sideways; drivers keep below 1.5


def check_overlap(place: str, sections: list[tuple[Carriageway, ...]]) -> None:
    """Warn or fail if many vehicles are inside others.

    Noise makes real vehicles touch, but it seldom puts one in the middle of another.
    """
    overlapping: set[int] = set()
    every: set[int] = set()
    for roads in sections:
        for road in roads:
            overlapping.update(_overlapping_ids(road))
            every.update(road.tracks["id"].tolist())
    count = len(overlapping)
    message = f"{place}: {count:,} of {len(every):,} vehicles overlap another. {SEVERAL_RUNS}"
    if count > max(_OVERLAP_REFUSED * len(every), _OVERLAP_REFUSED_COUNT):
        raise DataError(message)
    if count > max(_OVERLAP_WARNED * len(every), _OVERLAP_WARNED_COUNT):
        warnings.warn(message, stacklevel=1)


def _overlapping_ids(road: Carriageway) -> list[int]:
    """Return the ids of the vehicles that overlap the next one along the road."""
    ids = road.tracks["id"][road.rows["track"]]
    distances = np.hypot(np.diff(road.rows["lon"]), np.diff(road.rows["lat"]))
    overlaps = (distances < _OVERLAP) & (np.diff(frames_of_rows(road)) == 0)
    return [*ids[:-1][overlaps].tolist(), *ids[1:][overlaps].tolist()]


def check_sides(place: str, found: list[Straightened]) -> None:
    """Warn if the traffic seems to keep left. Oncoming traffic shows that best, and else speeds."""
    oncoming = found[0].road.offset_of_oncoming(found[1].road) if len(found) == 2 else None
    if oncoming is not None:
        if oncoming < 0:
            sign = "oncoming traffic is on the right, so the fast lane will be too"
            warnings.warn(f"{place}: {sign}. {_MIRROR}", stacklevel=1)
        return
    for side in found:
        speeds = speeds_by_lane(side.vehicles, side.road.markings)
        if is_fastest_on_the_right(speeds):
            sign = (
                f"the right lane is the fastest, at {np.median(speeds[0]):.0f} m/s against "
                f"{np.median(speeds[-1]):.0f} m/s in the left one"
            )
            warnings.warn(f"{place}: {sign}. {_MIRROR}", stacklevel=1)
            return


def speeds_by_lane(vehicles: Sequence[Vehicle], markings: Array) -> list[Array]:
    """Return for each lane, from the right, the mean speeds of those who mostly drive in it."""
    speeds = np.array([vehicle.states[:, V_LON].mean() for vehicle in vehicles])
    places = np.array([np.median(vehicle.states[:, LAT]) for vehicle in vehicles])
    lanes = np.searchsorted(markings, places) - 1
    return [speeds[lanes == lane] for lane in range(len(markings) - 1)]


def is_fastest_on_the_right(speeds: list[Array]) -> bool:
    """Return whether the right lane is clearly faster than the left, and none is faster still.

    In a jam any lane may be the fastest, and among few vehicles chance may decide.
    """
    right, left = speeds[0], speeds[-1]
    if not len(right) or not len(left):
        return False
    used = [lane for lane in speeds if len(lane)]
    if min(np.quantile(lane, _JAMMED_SHARE) for lane in used) < JAM_SPEED:
        return False
    if np.median(right) < np.median(left) + _CLEARLY_FASTER:
        return False
    if max(np.median(lane) for lane in used) > np.median(right) + _CLEARLY_FASTER:
        return False
    from scipy.stats import mannwhitneyu  # slow to import, and seldom needed

    return bool(mannwhitneyu(right, left, alternative="greater").pvalue < _SIGNIFICANCE)


def check_lane_changes(place: str, found: list[Straightened]) -> None:
    """Warn if most lane changes are jumps, as a simulator makes them. A tracker makes a few."""
    tracks = [track for side in found for track in side.tracks]
    changing = [track for track in tracks if np.ptp(track.samples["y"]) > _LANE_CHANGE]
    jumping = [track for track in changing if _jumps_sideways(track)]
    if len(jumping) > len(changing) / 2:
        warnings.warn(
            f"{place}: {len(jumping):,} of the {len(changing):,} vehicles that change lane do so "
            "from one row to the next, which becomes a violent swerve. If this is SUMO's output, "
            "run it with --step-length 0.1 --lanechange.duration 4",
            stacklevel=1,
        )


def _jumps_sideways(track: Track) -> bool:
    steps = np.abs(np.diff(track.samples["y"]))
    speeds = steps / np.diff(track.samples["time"])
    return bool(((steps > _LANE_CHANGE) & (speeds > _INSTANT)).any())
