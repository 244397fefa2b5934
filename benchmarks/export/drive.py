"""A drive as a table of every vehicle at every step, and writing that out."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.runner.agents import AgentSet
from benchmarks.runner.single import choose_episode, moments
from benchmarks.support.folders import make_folder
from highd_env.interface.true_scene import TrueScene, read_scene
from highd_env.support.arrays import Array
from highd_env.support.files import write_text

_SLOWEST = 2.0  # m/s: the direction of anything slower says little about a heading


def export_drive(agents: AgentSet, episode_id: str | None, out: Path, *, free_ego: bool) -> str:
    """Write an ``.xosc`` file with its ``.xodr``, or else a table. Returns what it shows."""
    episode_id, (name,) = choose_episode(agents, episode_id), agents.specs
    make_folder(out.parent, agents.dataset)
    steps = []
    for simulator, ending in moments(agents, name, episode_id):  # noqa: B007
        view = simulator.view()
        steps.append(_step(scene := read_scene(view), view.present["truck"]))
    table = pd.concat(steps, ignore_index=True).round(4)
    hazard = f" with {view.event}" if view.event.name else ""
    about = f"{name} in episode {episode_id} of {agents.dataset.label}{hazard}: {ending}"
    if out.suffix.lower() == ".csv":
        write_text(out, table.to_csv(index=False, lineterminator="\n"))
    else:
        from benchmarks.export.openscenario import write_scenario

        write_scenario(out, table, scene, agents.config.limits, about, free_ego=free_ego)
    return about


def _step(scene: TrueScene, trucks: Array) -> pd.DataFrame:
    x, vx, ax, y, vy, ay = scene.states.T
    return pd.DataFrame(
        {"time": scene.time, "id": scene.ids, "ego": (np.arange(len(x)) == 0).astype(int)}
        | {"x": x, "y": y, "heading": np.arctan2(vy, np.maximum(vx, _SLOWEST))}
        | {"vx": vx, "vy": vy, "ax": ax, "ay": ay}
        | {"length": scene.sizes[:, 0], "width": scene.sizes[:, 1], "truck": trucks.astype(int)}
    )
