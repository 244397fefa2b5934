"""``report.html``: one file that needs no network."""

from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from benchmarks.report import charts, formats, worst
from benchmarks.report.player import make_player
from benchmarks.runner.episodes import HUMAN, Scene, Stage
from benchmarks.runner.plan import BATCH, Plan
from highd_env.config import EnvConfig
from highd_env.support.files import write_text

_HUMAN_SAMPLE = 300


def write_page(
    path: Path, template: str, summary: dict[str, Any], player: dict[str, Any], **context: Any
) -> None:
    """Fill in a template that extends ``base.html``. ``player`` is from ``make_player``."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = environment.get_template(template)
    write_text(path, page.render(summary=summary, player=player, f=formats, **context))


def write_report(
    path: Path, plan: Plan, summary: dict[str, Any], table: pd.DataFrame, *, trajectories: bool
) -> None:
    """The page of ``score`` or of ``evaluate``."""
    if plan.command == "score":
        episodes, context = worst.of_score(plan, summary, table), {}
    else:
        episodes, context = worst.of_evaluation(plan, table), _charts(plan, summary, table)
    player = make_player(plan.cast, episodes, trajectories=trajectories)
    write_page(path, f"{plan.command}.html", summary, player, **context)


def _charts(plan: Plan, summary: dict[str, Any], table: pd.DataFrame) -> dict[str, Any]:
    first = table[table["condition"] == plan.conditions[0].name]
    rows = {agent: first[first["agent"] == agent] for agent in summary["agents"]}
    if HUMAN not in rows:
        rows[HUMAN] = _recorded_drivers(plan)
    ttc, jerk = (
        {agent: np.asarray(own[column], float) for agent, own in rows.items()}
        for column in ("min_ttc", "rms_jerk_lon")
    )
    return {
        "safety": charts.safety_against_progress(summary),
        "distributions": charts.distributions(ttc, jerk),
        "severity": charts.severity(summary),
    }


def _recorded_drivers(plan: Plan) -> pd.DataFrame:
    """The yardstick of the distributions, for a run that did not ask for it."""
    scenes = [Scene(scene.episode_id) for scene in plan.conditions[0].scenes]
    stage = Stage(plan.cast.dataset, EnvConfig(), 0, BATCH)
    return pd.DataFrame(stage.drive_all(scenes[:: len(scenes) // _HUMAN_SAMPLE + 1], None))
