"""The protocol: predict from every fifth frame, for vehicles with 2 s of history."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from highd_env.data.recording import FRAME_RATE, Carriageway, states_of
from highd_env.support.arrays import Array
from predictors import FilterParameters, Predictor

STRIDE = 5  # frames
DT = STRIDE / FRAME_RATE
HORIZONS = np.arange(1, 6)  # s
LANE_CHANGE_HORIZON = 3  # s
_HISTORY = 2 * FRAME_RATE
_TIMES = (HORIZONS[:, None] - [0.68, 0.36, 0.0]).ravel()  # three steps to each second


class Samples(NamedTuple):
    """A row for each vehicle and frame that is predicted from.

    Attributes:
        track, frame: (n,) which vehicle of the carriageway, and when.
        errors: (n, 5, 2) lon and lat at each horizon; NaN where the track has ended by then.
        lane_chances: (n, 3) the predicted probability of the own, left and right lane.
        next_lane: (n,) 1 or 2 if it crosses into the left or right lane within 3 s, 0 if it does
            not, and -1 if its track ends too early to tell.
        time_to_crossing: (n,) seconds until its next crossing, or infinite.
    """

    track: Array
    frame: Array
    errors: Array
    lane_chances: Array
    next_lane: Array
    time_to_crossing: Array


def new_predictor(method: str, parameters: FilterParameters | None) -> Predictor:
    return Predictor(DT, times=_TIMES, method=method, parameters=parameters)


class Clip:
    """A stretch of one carriageway, with what its vehicles went on to do."""

    def __init__(self, road: Carriageway, first_frame: int, last_frame: int) -> None:
        self._markings = road.markings
        frames = np.arange(first_frame + -first_frame % STRIDE, last_frame + 1, STRIDE)
        groups = [road.frame(frame) for frame in frames.tolist()]
        self._inputs = [(states_of(rows), _sizes(road, rows)) for rows in groups]
        track = np.concatenate([np.zeros(0, int), *(rows["track"] for rows in groups)])
        frame = np.repeat(frames, [len(rows) for rows in groups])
        tracks = road.tracks[track]
        self._scored = frame - np.maximum(tracks["first_frame"], first_frame) >= _HISTORY
        self._track, self._frame, tracks = (x[self._scored] for x in (track, frame, tracks))

        age = self._frame - tracks["first_frame"]
        at, left = tracks["start"] + age, tracks["frames"] - 1 - age
        path = np.stack([road.rows[axis][road.by_track] for axis in ("lon", "lat")], axis=-1)
        ahead = HORIZONS * FRAME_RATE
        self._truth = path[np.minimum(at[:, None] + ahead, len(path) - 1)].astype(float)
        self._truth[ahead > left[:, None]] = np.nan

        lanes = road.lane_of(path[:, 1])
        crossings = np.append(np.flatnonzero(np.diff(lanes)) + 1, len(path))
        crossing = crossings[np.searchsorted(crossings, at, side="right")]
        self._time_to_crossing = np.where(
            crossing - at <= left, (crossing - at) / FRAME_RATE, np.inf
        )
        side = np.where(lanes[np.minimum(crossing, len(path) - 1)] > lanes[at], 1, 2)
        stays = np.where(left >= LANE_CHANGE_HORIZON * FRAME_RATE, 0, -1)
        self._next_lane = np.where(self._time_to_crossing <= LANE_CHANGE_HORIZON, side, stays)

    def __len__(self) -> int:
        return len(self._track)

    def run(self, predictor: Predictor) -> Samples:
        predictor.reset()
        positions, chances = [np.zeros((0, len(HORIZONS), 2))], [np.zeros((0, 6))]
        for states, sizes in self._inputs:
            prediction = predictor.update(states, sizes, self._markings)
            positions.append(prediction.fused[:, 2::3])
            chances.append(prediction.probabilities)
        return Samples(
            self._track,
            self._frame,
            np.concatenate(positions)[self._scored] - self._truth,
            np.concatenate(chances)[self._scored].reshape(-1, 2, 3).sum(axis=1),
            self._next_lane,
            self._time_to_crossing,
        )


def spans_of(road: Carriageway, seconds: float = np.inf) -> Iterator[tuple[int, int]]:
    """Cut a carriageway into first and last frames, at most ``seconds`` apart."""
    first, last = int(road.tracks["first_frame"][0]), len(road.frame_start) - 2
    length = int(min(seconds * FRAME_RATE, last - first + 1))
    for start in range(first, last + 1, length):
        yield start, min(start + length - 1, last)


def _sizes(road: Carriageway, rows: Array) -> Array:
    tracks = road.tracks[rows["track"]]
    return np.column_stack([tracks["length"], tracks["width"]])
