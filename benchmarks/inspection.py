"""``highd inspect``: what a data set holds."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.support.plotting import literal, new_figure
from highd_env.data.dataset import Dataset, split_of
from highd_env.data.recording import FRAME_RATE, STATUSES, Recording
from highd_env.data.tags import MOMENTS, TAGS, tags_of
from highd_env.support.arrays import Array

_PLOTTED_SECONDS = 90


class Overview(NamedTuple):
    """One recording. Speeds are each vehicle's mean (m/s); ``statuses`` counts ``STATUSES``."""

    id: int
    split: str
    seconds: float
    lanes: list[int]
    speed_limit: float
    car_speeds: Array
    truck_speeds: Array
    lane_changers: int
    statuses: Counter[str]


def overview(recording: Recording) -> Overview:
    roads = recording.carriageways
    tracks = np.concatenate([road.tracks for road in roads])
    sums = np.concatenate([np.bincount(road.rows["track"], road.rows["v_lon"]) for road in roads])
    speeds = sums / tracks["frames"]
    frames = (tracks["first_frame"] + tracks["frames"]).max() - tracks["first_frame"].min()
    return Overview(
        recording.id,
        split_of(recording.id),
        frames / FRAME_RATE,
        [road.lanes for road in roads],
        recording.speed_limit,
        speeds[tracks["truck"] == 0],
        speeds[tracks["truck"] == 1],
        sum(tags_of(road)["lane_change"].sum() for road in roads),
        Counter(STATUSES[status] for status in tracks["status"]),
    )


def episode_table(dataset: Dataset) -> pd.DataFrame:
    """A row for each episode. A moment's cells are empty unless the episode has its tag."""
    tagged, roads = dataset.tagged, [road for _, road in dataset.carriageways]
    starts = [roads[x["road"]].tracks["first_frame"][x["track"]] for x in dataset.episodes]
    flags = {tag: tagged[tag].astype(int) for tag in TAGS}
    parts = [pd.DataFrame({"episode_id": dataset.episode_ids, **flags, "first_frame": starts})]
    for tag, moments in zip(MOMENTS, tagged["moments"].T, strict=True):
        own = pd.DataFrame(moments)[tagged[tag]]
        own["other_id"] = own["other_id"].astype("Int64").where(own["gap"].notna())
        parts.append(own.add_prefix(f"{tag}_"))
    return pd.concat(parts, axis=1)


def plot_overview(dataset: Dataset, overviews: list[Overview], path: Path) -> None:
    figure, (speeds, lanes, flow) = new_figure(1, 3, size=(13, 4), width_ratios=[1, 1, 1.6])
    figure.suptitle(literal(dataset.label))
    by_class = [
        np.concatenate([getattr(o, f"{kind}_speeds") for o in overviews])
        for kind in ("car", "truck")
    ]
    speeds.hist(by_class, bins=40, stacked=True, label=["cars", "trucks"])
    speeds.set(title="All recordings", xlabel="mean speed (m/s)", ylabel="vehicles")
    speeds.legend()

    recording, road = max(dataset.carriageways, key=lambda pair: len(pair[1].rows))
    lanes.hist(road.rows["lat"], bins=120, orientation="horizontal")
    for marking in road.markings:
        lanes.axhline(marking, color="black", linestyle="--", linewidth=0.8)
    title = f"Recording {recording.id:02d}, the fullest"
    lanes.set(title=title, xlabel="frames", ylabel="distance from the right edge (m)")

    first = road.tracks["first_frame"][0]
    starts = road.frame_start[first : first + _PLOTTED_SECONDS * FRAME_RATE]
    rows = road.rows[starts[0] : starts[-1]]
    times = np.repeat(np.arange(len(starts) - 1), np.diff(starts)) / FRAME_RATE
    shown = road.lane_of(rows["lat"]) == road.lanes - 1
    dots = flow.scatter(times[shown], rows["lon"][shown], c=rows["v_lon"][shown], s=1)
    figure.colorbar(dots, label="speed (m/s)")
    flow.set(title="Its leftmost lane", xlabel="time (s)", ylabel="position (m)")
    figure.savefig(path)
