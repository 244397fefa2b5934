"""``report.html``: one file that needs no network."""

import json
import re
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from benchmarks.report import charts, formats, selection
from benchmarks.report.commands import with_own_file
from benchmarks.report.crash_maps import crash_maps, write_maps
from benchmarks.runner.journal import read_episodes
from benchmarks.support.folders import read_json
from controllers.registry import HUMAN
from highd_env.support.files import write_text

DISTRIBUTIONS = ("min_ttc", "rms_jerk_lon")  # the columns that an evaluation's page draws
_PAGE = "report.html"
_PLAYER = "player.json"
_MAPS = "maps.pdf"
_ORIGINAL_PAGE = "report-original.html"


def write_page(folder: Path, summary: dict[str, Any], player: dict[str, Any]) -> None:
    """Write the page, and store ``player``, which is from ``make_player``, to rebuild it from."""
    write_text(folder / _PLAYER, json.dumps(player, separators=(",", ":")))
    _render(folder, summary, player)


def rebuild_page(folder: Path, summary: dict[str, Any], *, trajectories: bool) -> None:
    """Write the page again from the folder's files alone. No agent drives."""
    player = read_json(folder / _PLAYER)
    if not player:
        player = _player_in_page(folder)
        write_text(folder / _PLAYER, json.dumps(player))
    for episode in player["episodes"]:
        if episode["command"]:  # those of release 0.3 and before name no file
            command = episode["command"]
            episode["command"] = with_own_file(command, episode["agent"], episode["episode_id"])
        if not trajectories:
            episode["views"] = []
    if not trajectories:
        player |= {"films": [], "trajectories": False}
    _render(folder, summary, player)


def _player_in_page(folder: Path) -> dict[str, Any]:
    """Return the player of a run of release 0.2, which has it only in its page.

    A page without one is from release 0.1. It is kept, since nothing else names its episodes.
    """
    page = folder / _PAGE
    if page.exists():
        found = re.search(r'id="data">(.*?)</script>', page.read_text("utf-8"))
        if found:
            return dict(json.loads(found[1]))
        page.replace(folder / _ORIGINAL_PAGE)
    return {"episodes": [], "films": [], "trajectories": False}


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
    failed = summary.get("failed_agents", [])  # those with an error in every episode
    judged = [agent for agent in summary["agents"] if agent not in failed]
    context = {
        "summary": summary,
        "player": player,
        "f": formats,
        "failed": failed,
        "judged": judged,
        "selection": selection.describe(summary, player["episodes"]),
    }
    if summary["command"] == "evaluate" and judged:
        context |= _evaluation_charts(folder, summary, player, judged)
    if summary["command"] in ("r157", "sweep") and judged:
        context["maps"] = _maps(folder, summary, player, judged)
        write_maps(folder / _MAPS, context["maps"], summary["data"]["label"])
    text = environment.get_template(f"{summary['command']}.html").render(context)
    # A user's text may hold a lone surrogate, which UTF-8 cannot.
    write_text(folder / _PAGE, text.encode("utf-8", "backslashreplace").decode())


def _evaluation_charts(
    folder: Path, summary: dict[str, Any], player: dict[str, Any], agents: list[str]
) -> dict[str, list[charts.Chart]]:
    table = read_episodes(folder / "episodes.csv")
    first_condition = table[table["condition"] == next(iter(summary["conditions"]))]
    columns = {agent: first_condition[first_condition["agent"] == agent] for agent in agents}
    if "recorded_drivers" in player:
        columns[HUMAN] = player["recorded_drivers"]
    ttc = {agent: np.asarray(own["min_ttc"], float) for agent, own in columns.items()}
    jerk = {agent: np.asarray(own["rms_jerk_lon"], float) for agent, own in columns.items()}
    return {
        "safety": charts.safety_against_progress(summary, agents),
        "distributions": charts.distributions(ttc, jerk),
        "severity": charts.severity(summary, agents),
    }


def _maps(
    folder: Path, summary: dict[str, Any], player: dict[str, Any], agents: list[str]
) -> dict[str, list[charts.Chart]]:
    """Return each agent's maps of where it crashes."""
    cases = read_episodes(folder / "cases.csv")
    maps = {}
    for agent in agents:
        places = {}
        for place, episode in enumerate(player["episodes"]):
            if episode["agent"] == agent and episode["views"]:
                places[episode["episode_id"]] = place
        maps[agent] = crash_maps(summary, cases[cases["agent"] == agent], places)
    return maps
