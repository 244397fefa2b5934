"""``highd inspect``: what a data set holds."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.support.plotting import literal, new_figure
from highd_env.data.dataset import Dataset, split_of
from highd_env.data.indices import frames_of_rows
from highd_env.data.recording import FRAME_RATE, STATUSES, Recording
from highd_env.data.tags import MOMENTS, TAGS, tags_of
from highd_env.support.arrays import Array

_PLOTTED_SECONDS = 90


class Overview(NamedTuple):
    """The figures of one recording."""

    id: int
    split: str
    seconds: float
    lanes: list[int]  # of each carriageway
    speed_limit: float  # m/s, or infinite
    car_speeds: Array  # m/s: each car's mean
    truck_speeds: Array  # m/s: each truck's mean
    lane_changers: int  # vehicles
    statuses: Counter[str]  # how many vehicles have each of STATUSES


def overview(recording: Recording) -> Overview:
    """Return the figures of a recording, over both its carriageways."""
    roads = recording.carriageways
    tracks = np.concatenate([road.tracks for road in roads])
    sums = np.concatenate([np.bincount(road.rows["track"], road.rows["v_lon"]) for road in roads])
    speeds = sums / tracks["frames"]
    frames = (tracks["first_frame"] + tracks["frames"]).max() - tracks["first_frame"].min()
    return Overview(
        id=recording.id,
        split=split_of(recording.id),
        seconds=frames / FRAME_RATE,
        lanes=[road.lanes for road in roads],
        speed_limit=recording.speed_limit,
        car_speeds=speeds[tracks["truck"] == 0],
        truck_speeds=speeds[tracks["truck"] == 1],
        lane_changers=sum(tags_of(road)["lane_change"].sum() for road in roads),
        statuses=Counter(STATUSES[status] for status in tracks["status"]),
    )


def episode_table(dataset: Dataset) -> pd.DataFrame:
    """Return a row for each episode. A moment's cells are empty unless the episode has its tag."""
    tagged = dataset.tagged
    roads = [road for _, road in dataset.carriageways]
    columns: dict[str, Any] = {"episode_id": dataset.episode_ids}
    for tag in TAGS:
        columns[tag] = tagged[tag].astype(int)
    columns["first_frame"] = [
        roads[episode.road].tracks["first_frame"][episode.track] for episode in dataset.episodes
    ]
    parts = [pd.DataFrame(columns)]
    for index, tag in enumerate(MOMENTS):
        moments = pd.DataFrame(tagged["moments"][:, index])[tagged[tag]]
        has_other = moments["gap"].notna()
        moments["other_id"] = moments["other_id"].astype("Int64").where(has_other)
        parts.append(moments.add_prefix(f"{tag}_"))
    return pd.concat(parts, axis=1)


def plot_overview(dataset: Dataset, overviews: list[Overview], path: Path) -> None:
    """Save a picture of all speeds, and of the lanes and the flow of the fullest carriageway."""
    figure, (speeds, lanes, flow) = new_figure(1, 3, size=(13, 4), width_ratios=[1, 1, 1.6])
    figure.suptitle(literal(dataset.label))
    cars = np.concatenate([each.car_speeds for each in overviews])
    trucks = np.concatenate([each.truck_speeds for each in overviews])
    speeds.hist([cars, trucks], bins=40, stacked=True, label=["cars", "trucks"])
    speeds.set(title="All recordings", xlabel="mean speed (m/s)", ylabel="vehicles")
    speeds.legend()

    recording, road = max(dataset.carriageways, key=lambda pair: len(pair[1].rows))
    lanes.hist(road.rows["lat"], bins=120, orientation="horizontal")
    for marking in road.markings:
        lanes.axhline(marking, color="black", linestyle="--", linewidth=0.8)
    title = f"Recording {recording.id:02d}, the fullest"
    lanes.set(title=title, xlabel="frames", ylabel="distance from the right edge (m)")

    frames = frames_of_rows(road)
    times = (frames - frames[0]) / FRAME_RATE
    is_shown = (times < _PLOTTED_SECONDS) & (road.lane_of(road.rows["lat"]) == road.lanes - 1)
    shown = road.rows[is_shown]
    dots = flow.scatter(times[is_shown], shown["lon"], c=shown["v_lon"], s=1)
    figure.colorbar(dots, label="speed (m/s)")
    flow.set(title="Its leftmost lane", xlabel="time (s)", ylabel="position (m)")
    figure.savefig(path)
