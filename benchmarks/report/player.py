"""What the player needs: for each listed episode its words, its command and its films."""

import functools
import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from benchmarks.report import formats
from benchmarks.report.films import Film, FilmRecorder
from benchmarks.runner.agents import BASELINE
from benchmarks.runner.episodes import AGENT_ERROR
from benchmarks.runner.run import Run
from highd_env.config import EnvConfig
from highd_env.sim.hazards.catalogue import KINDS, parse_hazard
from highd_env.sim.hazards.kind import REACTION_TIME

_TOLERANCE = 0.03  # m, s or reward: a batch rounds differently from a single observation

Takeover = Literal["driver", "agent"]


class Listed(NamedTuple):
    """An episode in the player's table.

    Attributes:
        hazard: What it was driven with, or None for that of ``config``.
        row: What the run gave for it, with None where a value is missing.
        why: A sentence on what it cost, or on why it is listed.
        reference: The name under which the recorded driver is shown too, if it is.
    """

    agent: str
    episode_id: str
    hazard: str | None
    row: dict[str, Any]
    config: EnvConfig
    why: str = ""
    reference: str = ""


def make_player(
    run: Run, episodes: Sequence[Listed], witness_from: Takeover = "driver"
) -> dict[str, Any]:
    """The ``player`` of a page. The witness takes over from the recorded driver or the agent."""
    entries = [_entry(run, episode) for episode in episodes]
    films: list[Film] = []
    if trajectories := run.options.trajectories:
        agents, baseline = run.agents.with_baseline()
        recorder_for = functools.cache(lambda config: FilmRecorder(agents, config))
        for episode, entry in zip(episodes, entries, strict=True):
            entry |= _show(recorder_for(episode.config), episode, baseline, witness_from, films)
    return {"episodes": entries, "films": films, "trajectories": trajectories}


def _entry(run: Run, episode: Listed) -> dict[str, Any]:
    row = episode.row
    return {
        "agent": episode.agent,
        "episode_id": episode.episode_id,
        "event": row["event"] if row["event"] in KINDS else _ordered(row) or row["condition"],
        "hazard": row["hazard"] if ":" in (row["hazard"] or "") else None,
        "outcome": row["outcome"],
        "impact_speed": row.get("impact_speed"),
        "min_ttc": row.get("min_ttc"),
        "why": episode.why or formats.ending(row),
        "command": _render_command(run, episode),
        "views": [],
        "note": None,
    }


def _show(
    recorder: FilmRecorder, episode: Listed, baseline: str, leads: Takeover, films: list[Film]
) -> dict[str, Any]:
    """The views of an episode, which point into ``films``, and a note on what is amiss."""
    agent, episode_id, hazard, stored = episode[:4]
    if stored["outcome"] == AGENT_ERROR and stored["error_kind"] != "raised":
        return {"note": "There is no film, since the agent would hang or end its process again."}

    def view(role: str, name: str, words: str, film: Film) -> dict[str, Any]:
        if film not in films:  # agents share scenes, and so the other two films
            films.append(film)
        return {"role": role, "name": name, "words": words, "film": films.index(film)}

    views, notes = [], []
    try:
        film, row = recorder.drive(agent, episode_id, hazard)
        views.append(view("agent", agent, _story(row), film))
        if not _same(row, stored):
            notes.append(
                f"{agent} drove differently the second time, so it is random or keeps state. "
                "This film is not the drive that was counted."
            )
        if agent != baseline:
            film, row = recorder.drive(baseline, episode_id, hazard)
            views.append(view("baseline", BASELINE, _story(row), film))
        if episode.reference:
            film, row = recorder.drive(None, episode_id, hazard)
            views.append(view("witness", episode.reference, _story(row), film))
        if _ordered(stored) in KINDS:
            leader = agent if leads == "agent" else None
            whom = leader or "the recorded driver"
            start = f"takes over from {whom} {REACTION_TIME} s after the event's first sign"
            if escape := recorder.escape(leader, episode_id, hazard):
                words = f"{start}, then {formats.manoeuvre(escape[1].shift, escape[1].first)}"
                views.append(view("witness", "witness", words, escape[0]))
            else:
                notes.append(f"The witness, which {start}, finds no way out.")
    except (Exception, SystemExit) as failure:  # making an agent runs the user's code
        notes.append(f"Filming failed: {type(failure).__name__}: {failure}"[:300])
    return {"views": views, "note": " ".join(notes) or None}


def _ordered(row: dict[str, Any]) -> str | None:
    return parse_hazard(row["hazard"]).name


def _story(row: dict[str, Any]) -> str:
    """An event is aimed at the ego where it then is, so two drives may not meet the same kind."""
    if row["event"] == _ordered(row) and not row.get("replaced"):
        return formats.ending(row)
    played = f"was replaced by {row['event']}" if row["event"] in KINDS else "never began"
    return f"{formats.ending(row)} (here the event {played})"


def _same(row: dict[str, Any], stored: dict[str, Any]) -> bool:
    return row["outcome"] == stored["outcome"] and all(
        abs(row[name] - stored[name]) <= _TOLERANCE for name in ("distance", "duration", "return")
    )


def _render_command(run: Run, episode: Listed) -> str | None:
    """None where the command line cannot express the run."""
    spec, config, source = run.agents.specs[episode.agent], episode.config, run.dataset.source
    if spec.function is not None or source is None or (flags := run.options.flags()) is None:
        return None
    # Relative where that is shorter, so that a shared report gives away less of a machine.
    data = min(source, os.path.relpath(source), key=len) if Path(source).is_absolute() else source
    words = ["highd", "render", str(spec), "--episode", episode.episode_id, "--data", data]
    # Drawing an event uses up chance, and so changes the noise.
    is_noisy = "--noise" in flags or "--sensors" in flags
    hazard = episode.hazard or (config.hazard if is_noisy else episode.row["hazard"])
    words += ["--hazard", hazard] if hazard else ["--traffic", config.traffic]
    return shlex.join(words + flags)
