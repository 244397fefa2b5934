"""``report.html``: one file that needs no network."""

import json
import re
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from benchmarks.report import charts, formats
from benchmarks.runner.journal import read_episodes
from benchmarks.support.folders import read_json
from controllers.registry import HUMAN
from highd_env.support.files import write_text

DISTRIBUTIONS = "min_ttc", "rms_jerk_lon"
_PLAYER, _FIRST_PAGE = "player.json", "report-original.html"
_NO_FILMS: dict[str, Any] = {"films": [], "trajectories": False}


def write_page(folder: Path, summary: dict[str, Any], player: dict[str, Any]) -> None:
    """``player`` is from ``make_player``. It is stored too, so that the page can be rebuilt."""
    write_text(folder / _PLAYER, json.dumps(player, separators=(",", ":")))
    _render(folder, summary, player)


def rebuild_page(folder: Path, summary: dict[str, Any], *, trajectories: bool) -> None:
    """From the folder's files alone: no agent drives."""
    if not (player := read_json(folder / _PLAYER)):  # release 0.2 had it only in the page
        page = folder / "report.html"
        found = page.exists() and re.search(r'id="data">(.*?)</script>', page.read_text("utf-8"))
        player = json.loads(found[1]) if found else {"episodes": []} | _NO_FILMS
        if page.exists() and not found:  # release 0.1 listed episodes that nothing else names
            page.replace(folder / _FIRST_PAGE)
        write_text(folder / _PLAYER, json.dumps(player))
    if not trajectories:
        player |= _NO_FILMS | {"episodes": [x | {"views": []} for x in player["episodes"]]}
    _render(folder, summary, player)


def _render(folder: Path, summary: dict[str, Any], player: dict[str, Any]) -> None:
    """Fill in the template of the summary's command."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    context = _charts(folder, summary, player) if summary["command"] == "evaluate" else {}
    if summary["command"] == "r157":
        cases = read_episodes(folder / "cases.csv").groupby("agent", observed=True)
        context["maps"] = {agent: charts.crash_maps(rows) for agent, rows in cases}
    page = environment.get_template(f"{summary['command']}.html")
    text = page.render(summary=summary, player=player, f=formats, **context)
    write_text(folder / "report.html", text)


def _charts(folder: Path, summary: dict[str, Any], player: dict[str, Any]) -> dict[str, Any]:
    table = read_episodes(folder / "episodes.csv")
    first = table[table["condition"] == next(iter(summary["conditions"]))]
    rows = {agent: first[first["agent"] == agent] for agent in summary["agents"]}
    rows |= {HUMAN: player["recorded_drivers"]} if "recorded_drivers" in player else {}
    ttc, jerk = (
        {agent: np.asarray(own[column], float) for agent, own in rows.items()}
        for column in DISTRIBUTIONS
    )
    return {
        "safety": charts.safety_against_progress(summary),
        "distributions": charts.distributions(ttc, jerk),
        "severity": charts.severity(summary),
    }
