"""A drive as a table of every vehicle at every step, and writing that out."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.export.aftermath import aftermath
from benchmarks.runner.agents import AgentSet
from benchmarks.runner.single import SingleDrive, choose_episode
from benchmarks.support.folders import make_folder
from benchmarks.support.text import printable
from highd_env.interface.true_scene import read_scene
from highd_env.sim.view import EpisodeView, is_lane_end
from highd_env.support.files import write_text

_SLOWEST = 2.0  # m/s: the direction of anything slower says little about a heading


def export_drive(agents: AgentSet, episode_id: str | None, out: Path, *, free_ego: bool) -> str:
    """Write an ``.xosc`` file with its ``.xodr``, or else a table. Return what it shows."""
    (name,) = agents.specs
    episode_id = choose_episode(agents, episode_id)
    is_table = out.suffix.lower() == ".csv"
    if not is_table:
        from benchmarks.export import openscenario  # it needs the export extra

        openscenario.require_free_road(out)
    make_folder(out.parent, agents.dataset)
    agents.warn_of_mismatches()
    drive = SingleDrive(agents, name, episode_id)
    table = _table_of(drive)

    view = drive.simulator.view()
    hazard = f" with {view.event}" if view.event.name else ""
    about = printable(
        f"{name} in episode {episode_id} of {agents.dataset.label}{hazard}: {drive.story()}"
    )
    if is_table:
        write_text(out, _with_lane_ends(table, view).to_csv(index=False, lineterminator="\n"))
    else:
        limits = agents.config.limits
        openscenario.write_scenario(out, table, view, limits, about, free_ego=free_ego)
    return about


def _table_of(drive: SingleDrive) -> pd.DataFrame:
    """Drive, and return the ego's rows until its drive ends and the others' for the episode."""
    simulator = drive.simulator
    steps = [_rows_of(simulator.view()) for _ in drive.steps()]
    steps.append(_rows_of(simulator.view()))
    if simulator.view().outcome != "completed":
        for _ in aftermath(simulator):
            rows = _rows_of(simulator.view())
            steps.append(rows[rows["ego"] == 0])
    return pd.concat(steps, ignore_index=True).round(4)


def _with_lane_ends(table: pd.DataFrame, view: EpisodeView) -> pd.DataFrame:
    """Return the table with a standing obstacle at each lane's end, as the agent has seen it."""
    if not view.road.lane_ends:
        return table
    parts = [table.assign(lane_end=0)]
    for number, end in enumerate(view.vehicles[is_lane_end(view.vehicles)], 1):
        place = {"id": -number, "x": end.lon, "y": end.lat, "lane_end": 1}
        size = {"length": end.length, "width": end.width}
        rows = dict.fromkeys(table, 0) | {"time": table["time"].unique()} | place | size
        parts.append(pd.DataFrame(rows))
    return pd.concat(parts).sort_values("time", kind="stable").round(4)


def _rows_of(view: EpisodeView) -> pd.DataFrame:
    scene = read_scene(view)
    x, vx, ax, y, vy, ay = scene.states.T
    is_ego = np.arange(len(scene.ids)) == 0
    return pd.DataFrame(
        {
            "time": scene.time,
            "id": scene.ids,
            "ego": is_ego.astype(int),
            "x": x,
            "y": y,
            "heading": np.arctan2(vy, np.maximum(vx, _SLOWEST)),
            "vx": vx,
            "vy": vy,
            "ax": ax,
            "ay": ay,
            "length": scene.sizes[:, 0],
            "width": scene.sizes[:, 1],
            "truck": view.present["truck"].astype(int),
        }
    )
