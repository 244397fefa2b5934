"""The report of the regulation's cases."""

from collections import Counter
from pathlib import Path
from typing import Any

from benchmarks.regulation.drivers import FSM
from benchmarks.regulation.staging import case_of, shown_model, stage
from benchmarks.report import formats
from benchmarks.report.page import write_page
from benchmarks.report.player import Listed, make_player
from benchmarks.runner.conditions import ConditionRun

_LISTED = 8  # crashes of each agent


def write_report(run: ConditionRun, folder: Path, summary: dict[str, Any]) -> None:
    crashes = sorted((row for row in run.journal if row["crash"]), key=_references_lost)
    listed = [
        Listed(agent, row["episode_id"], None, row, run.config, _why(row), _reference(row))
        for agent in run.agents.specs
        for row in _taking_turns([row for row in crashes if row["agent"] == agent])
    ]
    if listed:
        run.dataset = run.agents.dataset = stage(each.episode_id for each in listed)
    write_page(folder, summary, make_player(run, listed))


def _references_lost(row: dict[str, Any]) -> tuple[int, float]:
    lost = row["cc_crash"] + row["fsm_crash"] + row["cc_crash_hidden"] / 2
    return lost, -(row["impact_speed"] or 0)


def _taking_turns(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The first few, with those that a reference avoids before others, and each grid in turn."""
    seen, places = Counter[str](), list[tuple[int, int, int]]()
    for row in rows:
        places.append((row["cc_crash"] and row["fsm_crash"], seen[row["grid"]], len(places)))
        seen[row["grid"]] += 1
    return [rows[index] for *_, index in sorted(places)[:_LISTED]]


def _reference(row: dict[str, Any]) -> str:
    return "FSM" if shown_model(case_of(row["episode_id"])) == FSM else "CC"


def _why(row: dict[str, Any]) -> str:
    if row["other_kmh"]:
        case = "a car at {other_kmh} km/h cuts in at {vy_mps:g} m/s, {dx0_m} m ahead"
    elif row["dx0_f_m"]:
        case = "the leader moves out at {vy_mps:g} m/s, {dx0_f_m} m short of a standing car"
    else:
        case = "the leader brakes at {decel_g:g} g"
    cc, fsm = ("crashes" if row[f"{model}_crash"] else "avoids it" for model in ("cc", "fsm"))
    cc = "counts as clear, but would crash if driven on" if row["cc_crash_hidden"] else cc
    return (
        f"At {row['ego_kmh']} km/h, {case.format(**row)}. The agent {formats.ending(row)}. "
        f"CC {cc}, and FSM {fsm}"
    )
