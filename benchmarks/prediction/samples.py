"""The protocol: predict from every fifth frame, for vehicles with 2 s of history."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from highd_env.data.indices import LAT, last_frame_of
from highd_env.data.recording import FRAME_RATE, Carriageway, Row, states_of
from highd_env.support.arrays import Array
from highd_env.support.records import Floats, Record, Records
from predictors import FilterParameters, Prediction, Predictor
from predictors.predictor import Method

STRIDE = 5  # frames
DT = STRIDE / FRAME_RATE  # s
HORIZONS = np.arange(1, 6)  # s
LANE_CHANGE_HORIZON = 3  # s
INTENT_HORIZON = 6  # s
_STEADY = 0.2  # m/s sideways
_HISTORY = 2 * FRAME_RATE  # frames

# A predictor takes three steps to each horizon, which lie so many seconds before it.
_STEPS = (0.68, 0.36, 0.0)
_TIMES = (HORIZONS[:, None] - _STEPS).ravel()
_AT_HORIZONS = slice(len(_STEPS) - 1, None, len(_STEPS))

# The lane that a vehicle goes on in. The first three are also the columns of ``lane_chances``.
OWN, LEFT, RIGHT = LANES = range(3)
UNKNOWN = -1  # its track ends too early to tell


class Sample(Record):
    """A prediction for one vehicle from one frame, and what the vehicle went on to do."""

    track: int  # its index in the carriageway's tracks
    frame: int  # from which it is predicted
    errors: Annotated[Floats, len(HORIZONS), 2]  # m in lon and lat; NaN once the track has ended
    modes: int  # how many of the predicted paths have a chance above 0
    min_ade: float  # m: the least mean error of any of them over 5 s; NaN if the track is shorter
    min_fde: float  # m: the least error of any of them after 5 s, likewise
    lane_chances: Annotated[Floats, len(LANES)]  # the predicted probability of each
    next_lane: int  # the lane that it crosses into within 3 s, or OWN, or UNKNOWN
    later_lane: int  # the same within 6 s, but UNKNOWN for any track that ends before that
    is_waiting: bool  # it has a lane on its left, and neither moves sideways nor crosses within 3 s
    time_to_crossing: float  # s until its next crossing, or infinite


def overtaking(samples: Records[Sample]) -> tuple[Array, Array]:
    """Return for those who are waiting the chance of the left lane, and whether they take it."""
    counts = samples["is_waiting"] & (samples["later_lane"] != UNKNOWN)
    return samples["lane_chances"][counts, LEFT], samples["later_lane"][counts] == LEFT


def new_predictor(method: Method, parameters: FilterParameters | None) -> Predictor:
    """Return a predictor with the protocol's rate and times."""
    return Predictor(DT, times=_TIMES, method=method, parameters=parameters)


class Clip:
    """A stretch of one carriageway, with what its vehicles went on to do.

    All are predicted, but with a mask of ``selected`` tracks only those are scored.
    """

    def __init__(
        self, road: Carriageway, first_frame: int, last_frame: int, selected: Array | None = None
    ) -> None:
        self._markings = road.markings
        self._inputs = []
        tracks: list[int] = []
        frames: list[int] = []
        for frame in frames_of(first_frame, last_frame):
            rows = road.frame(frame)
            self._inputs.append((states_of(rows), sizes_of(road, rows)))
            tracks += rows["track"].tolist()
            frames += [frame] * len(rows)
        seen = Sample.zeros(len(tracks))
        seen["track"] = tracks
        seen["frame"] = frames

        seen_since = np.maximum(road.tracks["first_frame"][seen["track"]], first_frame)
        self._is_scored = seen["frame"] - seen_since >= _HISTORY
        if selected is not None:
            self._is_scored &= selected[seen["track"]]
        self._samples = seen[self._is_scored]
        _note_lane_changes(self._samples, road)
        ahead = np.round(_TIMES * FRAME_RATE).astype(int)
        self._truth = future_of(road, self._samples["track"], self._samples["frame"], ahead)

    def __len__(self) -> int:
        return len(self._samples)

    def run(self, predictor: Predictor, *, by_mode: bool = False) -> Records[Sample]:
        """Return the samples of the scored vehicles, with this predictor's errors and chances.

        The fields about its modes, which take time, are filled in only ``by_mode``.
        """
        predictor.reset()
        samples = self._samples.copy()
        if not self._inputs:
            return samples
        positions = []
        chances = []
        seen = 0  # vehicles in the frames so far
        noted = 0  # of those, the scored ones
        for states, sizes in self._inputs:
            prediction = predictor.update(states, sizes, self._markings)
            positions.append(prediction.fused[:, _AT_HORIZONS])
            if callable(predictor.method):
                chances.append(_chances_by_end(prediction, self._markings))
            else:
                chances.append(_chances_by_mode(prediction))
            if by_mode:
                scored = np.flatnonzero(self._is_scored[seen : seen + len(states)])
                own = slice(noted, noted + len(scored))
                _note_best_modes(samples[own], prediction, scored, self._truth[own])
                seen += len(states)
                noted += len(scored)
        truth = self._truth[:, _AT_HORIZONS]
        samples["errors"] = np.concatenate(positions)[self._is_scored] - truth
        samples["lane_chances"] = np.concatenate(chances)[self._is_scored]
        return samples


def _note_best_modes(
    samples: Records[Sample], prediction: Prediction, vehicles: Array, truth: Array
) -> None:
    """Fill in the fields about the modes of some ``vehicles``, whose ``truth`` is (n, steps, 2)."""
    is_offered = prediction.probabilities[vehicles] > 0
    offsets = prediction.paths[vehicles] - truth[:, None]
    errors = np.where(is_offered[..., None], np.hypot(offsets[..., 0], offsets[..., 1]), np.inf)
    samples["modes"] = is_offered.sum(axis=1)
    samples["min_ade"] = errors.mean(axis=2).min(axis=1)
    samples["min_fde"] = errors[:, :, -1].min(axis=1)


def _note_lane_changes(samples: Records[Sample], road: Carriageway) -> None:
    """Fill in the fields about the lane that each sample's vehicle goes on in."""
    tracks = road.tracks[samples["track"]]
    age = samples["frame"] - tracks["first_frame"]
    frames_left = tracks["frames"] - 1 - age

    # These rows go track by track, so a crossing beyond ``frames_left`` is another vehicle's.
    lanes = road.lane_of(road.rows["lat"][road.by_track])
    now = tracks["start"] + age
    crossings = np.append(np.flatnonzero(np.diff(lanes)) + 1, len(lanes))
    crossing = crossings[np.searchsorted(crossings, now, side="right")]
    seconds = np.where(crossing - now <= frames_left, (crossing - now) / FRAME_RATE, np.inf)
    new_lane = lanes[np.minimum(crossing, len(lanes) - 1)]
    side = np.where(new_lane > lanes[now], LEFT, RIGHT)
    samples["time_to_crossing"] = seconds

    otherwise = np.where(frames_left >= LANE_CHANGE_HORIZON * FRAME_RATE, OWN, UNKNOWN)
    samples["next_lane"] = np.where(seconds <= LANE_CHANGE_HORIZON, side, otherwise)
    later = np.where(seconds <= INTENT_HORIZON, side, OWN)
    samples["later_lane"] = np.where(frames_left >= INTENT_HORIZON * FRAME_RATE, later, UNKNOWN)

    is_steady = abs(road.rows["v_lat"][road.by_track[now]]) < _STEADY
    has_left_lane = lanes[now] < road.lanes - 1
    samples["is_waiting"] = is_steady & has_left_lane & (samples["next_lane"] == OWN)


def _chances_by_mode(prediction: Prediction) -> Array:
    """Return (vehicles, 3) the chance of each lane. Our modes are two kinds, each for all three."""
    return prediction.probabilities.reshape(-1, 2, len(LANES)).sum(axis=1)


def _chances_by_end(prediction: Prediction, markings: Array) -> Array:
    """Return (vehicles, 3) the chance of each lane. A user's mode counts for where it ends."""
    lane_now = np.digitize(prediction.states[:, None, LAT], markings)
    lane_at_end = np.digitize(prediction.paths[:, :, -1, 1], markings)
    ends_in = {
        OWN: lane_at_end == lane_now,
        LEFT: lane_at_end > lane_now,
        RIGHT: lane_at_end < lane_now,
    }
    chances = [np.where(ends_in[lane], prediction.probabilities, 0).sum(axis=1) for lane in LANES]
    return np.column_stack(chances)


def frames_of(first: int, last: int) -> range:
    """Return the frames of a span that are predicted from: the multiples of ``STRIDE``."""
    return range(math.ceil(first / STRIDE) * STRIDE, last + 1, STRIDE)


def whole_span_of(road: Carriageway) -> tuple[int, int]:
    """Return the first and the last frame with a vehicle."""
    return int(road.tracks["first_frame"][0]), last_frame_of(road)


def spans_of(road: Carriageway, seconds: float) -> Iterator[tuple[int, int]]:
    """Cut a carriageway into first and last frames, at most ``seconds`` apart."""
    first, last = whole_span_of(road)
    length = int(seconds * FRAME_RATE)
    for start in range(first, last + 1, length):
        yield start, min(start + length - 1, last)


def future_of(road: Carriageway, track: Array, frame: Array | int, ahead: Array) -> Array:
    """Return (tracks, steps, 2) lon and lat so many frames ``ahead``, or NaN past a track's end."""
    tracks = road.tracks[track]
    ages = (frame - tracks["first_frame"])[:, None] + ahead
    lengths = tracks["frames"][:, None]
    rows = road.rows[road.by_track[tracks["start"][:, None] + np.minimum(ages, lengths - 1)]]
    future = np.stack([rows["lon"], rows["lat"]], axis=-1).astype(float)
    future[ages >= lengths] = np.nan
    return future


def sizes_of(road: Carriageway, rows: Records[Row]) -> Array:
    """Return (rows, 2) the lengths and widths (m) of the vehicles in these rows."""
    tracks = road.tracks[rows["track"]]
    return np.column_stack([tracks["length"], tracks["width"]])
