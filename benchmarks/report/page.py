"""``report.html``: one file that needs no network."""

import os
import shlex
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from benchmarks.evaluation.episode import HUMAN, Stage
from benchmarks.evaluation.plan import Plan
from benchmarks.evaluation.summary import events
from benchmarks.report import charts, formats
from highd_env.config import EnvConfig
from highd_env.files import write_text

_WORST_PER_AGENT = 5
_HUMAN_SAMPLE = 1000


def write_report(path: Path, plan: Plan, summary: dict[str, Any], table: pd.DataFrame) -> None:
    if plan.command == "score":
        return
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    first = plan.conditions[0]
    rows = table.loc[table["condition"] == first.name, ["agent", "min_ttc", "rms_jerk_lon"]]
    if HUMAN not in summary["agents"]:
        rows = pd.concat([rows, _recorded_drivers(plan)])
    page = environment.get_template("page.html").render(
        summary=summary,
        first=first.name,
        ranking=sorted(summary["agents"].items(), key=_rank),
        safety=charts.safety_against_progress(summary),
        distributions=charts.distributions(summary, rows),
        severity=charts.severity(summary),
        worst=_worst_episodes(plan, table),
        f=formats,
    )
    write_text(path, page)


def _rank(item: tuple[str, dict[str, Any]]) -> tuple[float, ...]:
    scores = item[1]
    return scores["failures"], scores["collisions"], -scores["mean_return"]


def _recorded_drivers(plan: Plan) -> pd.DataFrame:
    """The yardstick of the distributions, for a run that did not ask for it."""
    stage, ids = (
        Stage(plan.cast.dataset, EnvConfig(), 0),
        [scene.episode_id for scene in plan.conditions[0].scenes],
    )
    rows = (stage.drive(episode, None) for episode in ids[:: len(ids) // _HUMAN_SAMPLE + 1])
    values = [(HUMAN, row["min_ttc"], row["rms_jerk_lon"]) for row in rows]
    return pd.DataFrame(values, columns=["agent", "min_ttc", "rms_jerk_lon"])


def _worst_episodes(plan: Plan, table: pd.DataFrame) -> list[dict[str, Any]]:
    """Each agent's failures, then its other collisions, then its closest calls."""
    flags = events(table)
    keys = table[["agent", "condition", "impact_speed", "min_ttc"]].assign(
        failed=flags["failures"], collided=flags["collisions"]
    )
    order = ["failed", "collided", "impact_speed", "min_ttc"]
    keys = keys.sort_values(order, ascending=[False, False, False, True], kind="stable")
    if len(plan.conditions) > 1:
        # In a suite, the mildest condition in which an agent fails says the most about it.
        keys = keys.drop_duplicates(["agent", "condition"]).sort_index()
        keys = keys.sort_values(order[:2], ascending=False, kind="stable")
    worst = []
    for agent in plan.cast.agents:
        for index in keys.index[keys["agent"] == agent][:_WORST_PER_AGENT]:
            row = {
                key: None if pd.isna(value) else value for key, value in table.loc[index].items()
            }
            worst.append(row | {"command": _replay_command(plan, row)})
    return worst


def _replay_command(plan: Plan, row: dict[str, Any]) -> str | None:
    """None where the command line cannot express the run."""
    cast, config, condition = plan.cast, plan.conditions[0].config, row["condition"]
    agent, default = cast.agents[row["agent"]], EnvConfig()
    plain = (config.limits, config.noise) == (default.limits, default.noise)
    if not isinstance(agent, str) or not plain or cast.dataset.source is None:
        return None
    source = cast.dataset.source
    # Relative where that is shorter, so that a shared report gives away less of a machine.
    data = min(source, os.path.relpath(source), key=len) if Path(source).is_absolute() else source
    words = ["highd", "render", agent, "--episode", row["episode_id"], "--data", data]
    words += ["--hazard" if ":" in condition else "--traffic", condition]
    for flag, value, usual in (
        ("--seed", cast.seed, 0),
        ("--dt", config.dt, default.dt),
        ("--backend", cast.scmpc_options["backend"], "fast"),
        ("--filter", cast.filter_file, None),
    ):
        words += [flag, str(value)] if value != usual else []
    return shlex.join(words)
