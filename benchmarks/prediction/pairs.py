"""Pairs of history and future, to train a predictor on."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.prediction.samples import DT, frames_of, future_of, sizes_of, whole_span_of
from highd_env.config import SensorNoise
from highd_env.data.dataset import DataArgument, RecordingsArgument, load_dataset
from highd_env.data.recording import FRAME_RATE, Carriageway, states_of
from highd_env.data.tags import TagsArgument
from highd_env.support.arrays import Array
from predictors import History
from predictors.custom import Recorder
from predictors.predictor import checked_times
from predictors.tracking import Tracker


def prediction_pairs(
    data: DataArgument = None,
    *,
    recordings: RecordingsArgument = None,
    split: str = "train",
    tags: TagsArgument = None,
    times: ArrayLike | None = None,
) -> Iterator[tuple[History, Array]]:
    """Yield what a predictor is given and what it should return, for each carriageway and 0.2 s.

    The second is (vehicles, steps, 2) lon and lat at ``times``, and NaN where a track has ended.
    The default ``times`` are 0.4 to 6 s in steps of 0.4. The other arguments are ``HighD-v0``'s.
    With ``tags``, the other vehicles stay in the history as traffic, but their future is NaN.
    """
    ahead = np.round(checked_times(times) * FRAME_RATE).astype(int)
    dataset = load_dataset(data, recordings, split, tags)
    # This is no generator itself, so that a wrong argument fails at the call.
    roads = [road for _, road in dataset.carriageways]
    return chain.from_iterable(_pairs_of(road, dataset.is_selected(road), ahead) for road in roads)


def _pairs_of(road: Carriageway, selected: Array, ahead: Array) -> Iterator[tuple[History, Array]]:
    """Yield the pairs of the frames that have any of the ``selected`` (tracks,)."""
    tracker = Tracker(DT, SensorNoise())
    recorder = Recorder(DT)
    for frame in frames_of(*whole_span_of(road)):
        rows = road.frame(frame)
        states = states_of(rows)
        sizes = sizes_of(road, rows).astype(float)
        tracker.follow(states, sizes, 0.0)
        history = recorder.add(states, sizes, road.markings, tracker.previous, 0.0)
        is_selected = selected[rows["track"]]
        if is_selected.any():
            future = future_of(road, rows["track"], frame, ahead)
            future[~is_selected] = np.nan
            yield history, future
