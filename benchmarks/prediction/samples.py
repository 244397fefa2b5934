"""The protocol: predict from every fifth frame, for vehicles with 2 s of history."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from highd_env.data.recording import FRAME_RATE, Carriageway, states_of
from highd_env.support.arrays import Array
from predictors import FilterParameters, Prediction, Predictor
from predictors.predictor import Method

STRIDE = 5  # frames
DT = STRIDE / FRAME_RATE
HORIZONS = np.arange(1, 6)  # s
LANE_CHANGE_HORIZON, INTENT_HORIZON = 3, 6  # s
_STEADY = 0.2  # m/s sideways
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
        later_lane: (n,) the same within 6 s, and -1 for any track that ends before that.
        is_waiting: (n,) whether it has a lane on its left, and neither moves sideways nor crosses
            within 3 s.
        time_to_crossing: (n,) seconds until its next crossing, or infinite.
    """

    track: Array
    frame: Array
    errors: Array
    lane_chances: Array
    next_lane: Array
    later_lane: Array
    is_waiting: Array
    time_to_crossing: Array

    def overtaking(self) -> tuple[Array, Array]:
        """Of those who are waiting: the chance of the left lane, and whether they cross into it."""
        rows = self.is_waiting & (self.later_lane >= 0)
        return self.lane_chances[rows, 1], self.later_lane[rows] == 1


def new_predictor(method: Method, parameters: FilterParameters | None) -> Predictor:
    return Predictor(DT, times=_TIMES, method=method, parameters=parameters)


class Clip:
    """A stretch of one carriageway, with what its vehicles went on to do.

    All are predicted, but with a mask of ``selected`` tracks only those are scored.
    """

    def __init__(
        self, road: Carriageway, first_frame: int, last_frame: int, selected: Array | None = None
    ) -> None:
        self._markings = road.markings
        frames = frames_of(first_frame, last_frame)
        groups = [road.frame(frame) for frame in frames.tolist()]
        self._inputs = [(states_of(rows), sizes_of(road, rows)) for rows in groups]
        track = np.concatenate([np.zeros(0, int), *(rows["track"] for rows in groups)])
        frame = np.repeat(frames, [len(rows) for rows in groups])
        tracks = road.tracks[track]
        self._scored = frame - np.maximum(tracks["first_frame"], first_frame) >= _HISTORY
        if selected is not None:
            self._scored &= selected[track]
        self._track, self._frame, tracks = (x[self._scored] for x in (track, frame, tracks))

        age = self._frame - tracks["first_frame"]
        at, left = tracks["start"] + age, tracks["frames"] - 1 - age
        self._truth = future_of(road, self._track, self._frame, HORIZONS * FRAME_RATE)

        lanes = road.lane_of(road.rows["lat"][road.by_track])
        crossings = np.append(np.flatnonzero(np.diff(lanes)) + 1, len(lanes))
        crossing = crossings[np.searchsorted(crossings, at, side="right")]
        self._time_to_crossing = np.where(
            crossing - at <= left, (crossing - at) / FRAME_RATE, np.inf
        )
        side = np.where(lanes[np.minimum(crossing, len(lanes) - 1)] > lanes[at], 1, 2)
        stays = np.where(left >= LANE_CHANGE_HORIZON * FRAME_RATE, 0, -1)
        self._next_lane = np.where(self._time_to_crossing <= LANE_CHANGE_HORIZON, side, stays)
        later = side * (self._time_to_crossing <= INTENT_HORIZON)
        self._later_lane = np.where(left >= INTENT_HORIZON * FRAME_RATE, later, -1)
        is_steady = (abs(road.rows["v_lat"][road.by_track[at]]) < _STEADY) & (self._next_lane == 0)
        self._is_waiting = is_steady & (lanes[at] < len(road.markings) - 2)

    def __len__(self) -> int:
        return len(self._track)

    def run(self, predictor: Predictor) -> Samples:
        predictor.reset()
        positions, chances = [np.zeros((0, len(HORIZONS), 2))], [np.zeros((0, 3))]
        for states, sizes in self._inputs:
            prediction = predictor.update(states, sizes, self._markings)
            positions.append(prediction.fused[:, 2::3])
            chances.append(self._lane_chances(prediction, by_name=not callable(predictor.method)))
        return Samples(
            self._track,
            self._frame,
            np.concatenate(positions)[self._scored] - self._truth,
            np.concatenate(chances)[self._scored],
            self._next_lane,
            self._later_lane,
            self._is_waiting,
            self._time_to_crossing,
        )

    def _lane_chances(self, prediction: Prediction, by_name: bool) -> Array:
        """A user's modes have no names, so each counts for the lane in which it ends."""
        if by_name:
            return prediction.probabilities.reshape(-1, 2, 3).sum(axis=1)
        now, end = prediction.states[:, None, 3], prediction.paths[:, :, -1, 1]
        side = np.sign(np.digitize(end, self._markings) - np.digitize(now, self._markings))
        return np.column_stack(
            [(prediction.probabilities * (side == x)).sum(1) for x in (0, 1, -1)]
        )


def frames_of(first: int, last: int) -> Array:
    """Those of a span that are predicted from."""
    return np.arange(first + -first % STRIDE, last + 1, STRIDE)


def spans_of(road: Carriageway, seconds: float = np.inf) -> Iterator[tuple[int, int]]:
    """Cut a carriageway into first and last frames, at most ``seconds`` apart."""
    first, last = int(road.tracks["first_frame"][0]), len(road.frame_start) - 2
    length = int(min(seconds * FRAME_RATE, last - first + 1))
    for start in range(first, last + 1, length):
        yield start, min(start + length - 1, last)


def future_of(road: Carriageway, track: Array, frame: Array | int, ahead: Array) -> Array:
    """(tracks, steps, 2) lon and lat so many frames ``ahead``; NaN where a track has ended."""
    tracks = road.tracks[track]
    ages, ends = (frame - tracks["first_frame"])[:, None] + ahead, tracks["frames"][:, None]
    rows = road.rows[road.by_track[tracks["start"][:, None] + np.minimum(ages, ends - 1)]]
    future = np.stack([rows["lon"], rows["lat"]], axis=-1).astype(float)
    future[ages >= ends] = np.nan
    return future


def sizes_of(road: Carriageway, rows: Array) -> Array:
    tracks = road.tracks[rows["track"]]
    return np.column_stack([tracks["length"], tracks["width"]])
