"""Which recorded vehicles several egos take over together, and when.

A company is a row of numbers: the frame at which its scene starts, and then each ego's track.
Each episode has at most one, whose first ego takes over the episode's own vehicle.
"""

import math

from highd_env.data.dataset import Episode
from highd_env.data.recording import ELIGIBLE, FRAME_RATE, MIN_EPISODE_FRAMES
from highd_env.sim.layout import RANGE
from highd_env.sim.road import Road, frame_rows, recorded_row, row_of, track_of
from highd_env.sim.state import NO_TRACK
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Records

Companies = Array | None  # (episodes, 1 + egos)
START, FIRST_TRACK = range(2)  # the columns of a company
NO_START = -1  # of an episode that has too few vehicles around it

_FRAMES_APART = FRAME_RATE // 5  # between two starts that are tried
_PRICE_OF_WAITING = 10.0 / FRAME_RATE  # m by which a group must be tighter, for each frame later


@compiled
def find_companies(roads: Records[Road], episodes: Records[Episode], companies: Array) -> None:
    """Fill in each episode's company: its nearest neighbours, at an early and crowded moment."""
    for index in range(len(episodes)):
        road = roads[episodes[index].road]
        company = companies[index]
        company[FIRST_TRACK] = episodes[index].track
        company[START] = _best_start(road, company[FIRST_TRACK:])
        if company[START] != NO_START:
            _gather(road, company[START], company[FIRST_TRACK:])


@compiled
def _best_start(road: Road, tracks: Array) -> int:
    """Return the frame at which the first of ``tracks`` is best surrounded, or ``NO_START``."""
    first_frame = track_of(road, tracks[0]).first_frame
    best = NO_START
    least_cost = math.inf
    frame = first_frame
    while has_time_left(road, tracks[0], frame):
        waiting = _PRICE_OF_WAITING * (frame - first_frame)
        if waiting >= least_cost:
            break
        reach = _gather(road, frame, tracks)
        if reach <= RANGE and reach + waiting < least_cost:
            best = frame
            least_cost = reach + waiting
        frame += _FRAMES_APART
    return best


@compiled
def _gather(road: Road, frame: int, tracks: Array) -> float:
    """Fill in all ``tracks`` but the first, by distance, and return that of the last (m)."""
    lon = recorded_row(road, tracks[0], frame).lon
    begin, end = frame_rows(road, frame)
    last = (0.0, NO_TRACK)  # the distance and the track of the one before, which breaks ties
    for number in range(1, len(tracks)):
        nearest = (math.inf, NO_TRACK)
        for index in range(begin, end):
            row = row_of(road, index)
            rank = (float(abs(row.lon - lon)), int(row.track))
            is_other = row.track != tracks[0] and track_of(road, row.track).status == ELIGIBLE
            if last < rank < nearest and is_other and has_time_left(road, row.track, frame):
                nearest = rank
        last = nearest
        _, tracks[number] = nearest
    reach, _ = last
    return reach


@compiled
def has_time_left(road: Road, track: int, frame: int) -> bool:
    """Return whether a track goes on from a frame for as long as the shortest episode does."""
    own = track_of(road, track)
    return own.first_frame + own.frames - frame >= MIN_EPISODE_FRAMES
