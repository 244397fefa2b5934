"""Regenerate the tables of docs/results.md and the README, as `make results` does.

Usage: results.py SECTIONS UNCUT [--out DIR] [--pages FILE...]. The first two are conversions of
the same traffic, in sections and with `--section all`. A stopped run resumes.
"""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import compare, evaluate, r157, score, sweep
from benchmarks.analysis.statistics import LEVEL
from benchmarks.comparison.tables import cell
from benchmarks.prediction.scoring import score_predictors
from benchmarks.report.formats import crashes_beside_progress, interval, number, p_value, percent
from benchmarks.runner.episodes import EpisodeRunner
from benchmarks.support.markup import markdown
from controllers import make_policy
from highd_env.config import SENSORS, EnvConfig
from highd_env.data.dataset import load_dataset
from highd_env.data.recording import FRAME_RATE, STATE, Vehicle, states_of
from highd_env.models.bodies import FIRST_OTHER
from highd_env.sim.state import Car
from highd_env.sim.view import EpisodeView
from predictors import FilterParameters

PAGES = (Path("docs/results.md"), Path("README.md"))
SHIPPED = (
    "scmpc",
    "scmpc@cv",
    "scmpc@ca",
    "ppo+shield",
    "ppo",
    "rss",
    "idm",
    "scmpc-paper",
    "coast",
    "random",
    "human",
)
MAIN = ("scmpc", "ppo+shield", "ppo", "idm")
LATE = ("scmpc", "ppo+shield", "ppo")  # the agents that are also scored with a delay
ABLATIONS: dict[str, dict[str, Any]] = {
    "Whole": {},
    "Without intent": {"filter": FilterParameters.load().without_intent()},
    "Without the contingency plan": {"contingency_threshold": 2.0},
    "Without the projection": {"prediction": "imm-no-projection"},
    "With the likeliest scenario only": {"scenario_threshold": 1.0, "contingency_threshold": 2.0},
    "Without the trend": {"filter": FilterParameters.load().without_trend()},
    "Without the way back": {"keeps_way_back": False},
    "Without escapes": {"escapes": False},
}
OPEN_ROAD_SECONDS = (-3, -1, 1, 3, 5)  # before a track begins, or after it ends
POSITION = [STATE.index("lon"), STATE.index("lat")]

# Runs a command on some agents, in a folder that ends in a suffix, and returns its summary with
# that `folder`.
Run = Callable[..., dict[str, Any]]


def code(name: str) -> str:
    return f"`{name}`"


def score_cells(comparison: dict[str, Any]) -> dict[str, list[str]]:
    """Return each agent's score and halves. A star marks a score below the baseline's."""
    leads = comparison["differences"]
    worse = {lead["agent"] for lead in leads if lead["p"] < LEVEL and lead["score"] < 0}
    cells = {}
    for row in comparison["table"]:
        total = cell(comparison, row, "score", mark=r"\*" if row["agent"] in worse else "")
        cells[row["agent"]] = [total, number(row["calm"], 1), number(row["emergencies"], 1)]
    return cells


def score_rows(run: Run, agents: Sequence[str], label: str, **options: Any) -> dict[str, list[str]]:
    """Return each agent's row, with its cells under each of ``SENSORS``."""
    rows = {name: [code(name)] for name in agents}
    for sensors in SENSORS:
        scored = run(score, agents, f"{label}-{sensors}", sensors=sensors, **options)
        for name, cells in score_cells(compare(scored["folder"])).items():
            rows[name] += cells
    return rows


def score_tables(data: str, run: Run) -> dict[str, str]:
    header = ("Agent", "Exact sensors", "Calm", "Emergencies", "On-board", "Calm", "Emergencies")
    rows = score_rows(run, SHIPPED, "", data=data)
    _, *with_car = score_rows(run, ["scmpc"], "-car", data=data, limits="car")["scmpc"]
    delayed = score_rows(run, LATE, "-late", data=data, delay=0.2)
    built_in = score_rows(run, MAIN, "-built-in", data="builtin")
    headline = ("scmpc", "scmpc@cv", "ppo+shield", "ppo", "idm", "human")
    return {
        "score": markdown(header, [*rows.values(), ["`scmpc` with the car", *with_car]]),
        "headline": markdown(header, [rows[name] for name in headline]),
        "score-delay": markdown(header, delayed.values()),
        "score-built-in": markdown(header, built_in.values()),
    }


def tag_table(run: Run) -> str:
    """Return the results by tag. They are on the built-in traffic, as the Autobahn has no jam."""
    scores = run(score, MAIN, "-built-in-exact", data="builtin", sensors="exact")["agents"]
    counts = run(evaluate, MAIN, "-tags", data="builtin", episodes="all")["agents"]

    def marked(text: str, results: dict[str, Any]) -> str:
        return f"**{text}**" if results["clearly_worse"] else text

    rows = []
    for tag, of_baseline in counts["scmpc"]["by_tag"].items():
        row = [code(tag), f"{of_baseline['episodes']:,}"]
        for name in MAIN:
            scored = scores[name]["by_tag"][tag]
            counted = counts[name]["by_tag"][tag]
            points = marked(number(scored["score"], 1), scored)
            crashes = marked(f"{counted['failures']} / {counted['collisions']}", counted)
            row.append(f"{points}, {crashes}")
        rows.append(row)
    return markdown(("Tag", "Episodes", *map(code, MAIN)), rows)


def regulation_table(run: Run) -> str:
    runs = [run(r157, MAIN, f"-{sensors}", cases=400, sensors=sensors) for sensors in SENSORS]
    runs.append(run(r157, ["scmpc", "idm"], "-car", cases=400, limits="car"))
    rows = []
    for name in MAIN:
        row = [code(name)]
        for summary in runs:
            counts = summary["agents"].get(name)
            row.append(f"{counts['avoidable']} / {counts['crashes']}" if counts else "-")
        rows.append(row)
    references = runs[0]["agents"]["scmpc"]
    rows.append(["CC", references["cc_crashes"], "", ""])
    rows.append(["FSM", references["fsm_crashes"], "", ""])
    return markdown(("Agent", "Exact sensors", "On-board", "Exact, with the car"), rows)


def library_table(run: Run, sensors: str) -> str:
    def library(agents: Any, **options: Any) -> dict[str, Any]:
        return sweep("all", agents, **options)

    names = [*MAIN, "rss", "coast"]
    agents = run(library, names, f"-{sensors}", sensors=sensors, slots=32)["agents"]
    rows = []
    for family in agents["scmpc"]["families"]:
        cells = [crashes_beside_progress(own["families"][family]) for own in agents.values()]
        rows.append([code(family), *cells])
    rows.append(["All", *map(crashes_beside_progress, agents.values())])
    return markdown(("Family", *map(code, agents)), rows)


def ablation_table(data: str, run: Run) -> str:
    rows = {name: [name] for name in ABLATIONS}
    for sensors in SENSORS:
        config = EnvConfig(sensors=sensors)
        variants = {name: make_policy("scmpc", config, **own) for name, own in ABLATIONS.items()}
        options = {"data": data, "sensors": sensors, "timeout": np.inf}
        comparison = compare(run(score, variants, f"-ablation-{sensors}", **options)["folder"])
        p_values = {lead["agent"]: lead["p"] for lead in comparison["differences"]}
        for own in comparison["table"]:
            rows[own["agent"]] += [number(own["score"], 1), p_value(p_values.get(own["agent"]))]
    return markdown(("`scmpc`", "Exact", "p", "On-board", "p"), rows.values())


def test_traffic(data: str) -> dict[str, dict[str, str]]:
    """Return the options that choose each kind of held-out traffic, by its label."""
    return {"Autobahn": {"data": data}, "Built-in": {"data": "builtin", "split": "test"}}


def replay_table(data: str, run: Run) -> str:
    rows = []
    for label, options in test_traffic(data).items():
        agents = run(evaluate, [*MAIN, "human"], f"-{label}", episodes="all", **options)["agents"]
        for name, counts in agents.items():
            row = (
                code(name),
                f"{label}, {counts['episodes']:,}",
                counts["failures"],
                counts["collisions"],
                number(counts["progress"], 3),
                percent(counts["comfortable"] / counts["episodes"]),
                number(counts["means"]["lane_changes"]),
            )
            rows.append(row)
    header = ("Episodes", "Failures", "All collisions", "Progress", "Comfortable", "Lane changes")
    return markdown(("Agent", *header), rows)


def long_drives_table(uncut: str, run: Run) -> str:
    rows = {name: [code(name)] for name in (*MAIN, "rss")}
    for traffic in ("reactive", "replay"):
        options = {"data": uncut, "episodes": "all", "traffic": traffic}
        for name, counts in run(evaluate, list(rows), f"-uncut-{traffic}", **options)[
            "agents"
        ].items():
            rate = counts["rates"]["collisions"]
            per_1000_km = (
                f"{number(rate['per_1000_km'], 0)} ({interval(rate['per_1000_km_ci'], 0)})"
            )
            crashes = f"{counts['failures']} / {counts['collisions']}"
            rows[name] += [number(counts["distance_km"], 0), crashes, per_1000_km]
    each = ("Failures / collisions", "For each 1,000 km")
    return markdown(("Agent", "Reactive: km", *each, "Replay: km", *each), rows.values())


def egos_table(data: str, run: Run) -> str:
    rows = []
    for label, source in test_traffic(data).items():
        options = {"egos": 4, "traffic": "reactive", "episodes": 500, **source}
        for name, counts in run(evaluate, MAIN, f"-egos-{label}", **options)["agents"].items():
            crashes = counts["failures"], counts["collisions"]
            egos = f"{label}, {counts['episodes']:,}"
            rows.append((code(name), egos, *crashes, number(counts["progress"], 3)))
    return markdown(("Agent", "Egos", "Failures", "All collisions", "Progress"), rows)


def suite_table(data: str, run: Run) -> str:
    conditions = run(evaluate, MAIN, "-suite", data=data, episodes=120, suite=True)["conditions"]
    rows = []
    for name, condition in conditions.items():
        agents = condition["agents"]
        is_hazard = ":" in name
        if is_hazard and agents:
            crashes = [counts["collisions"] + counts["off_road"] for counts in agents.values()]
            rows.append((code(name), agents["scmpc"]["episodes"], *crashes))
    return markdown(("Hazard", "Scenes", *map(code, MAIN)), rows)


def prediction_table(data: str) -> str:
    dataset = load_dataset(data)
    fitted = FilterParameters.load()
    scores = {code(name): own for name, own in score_predictors(dataset, fitted).items()}
    scores["`imm` without intent"] = score_predictors(dataset, fitted.without_intent())["imm"]
    rows = []
    for label, own in scores.items():
        skill = own.get("intent", {}).get("skill")
        best_mode = own["modes"], number(own["min_ade"]), number(own["min_fde"])
        rmse = map(number, own["rmse"])
        rows.append((label, *rmse, number(skill), *best_mode, percent(own["miss_rate"])))
    header = ("RMSE (m)", "1 s", "2 s", "3 s", "4 s", "5 s", "Intent skill")
    return markdown((*header, "Modes", "minADE", "minFDE", "Misses"), rows)


def open_road_table(sections: str, uncut: str) -> str:
    """Return how far vehicles outside their tracks are from their places on the uncut road."""
    whole = {}
    for _, road in load_dataset(uncut).carriageways:
        whole |= {vehicle.id: vehicle for vehicle in road.vehicles()}
    runner = EpisodeRunner(load_dataset(sections), EnvConfig(traffic="reactive"), 0)
    errors: dict[float, list[Any]] = {seconds: [] for seconds in OPEN_ROAD_SECONDS}
    for episode in runner.simulator.episode_ids:
        for _ in runner.steps(episode, None):
            view = runner.simulator.view()
            for car in view.present[FIRST_OTHER:]:
                note_error(view, car, whole, errors)
    header = [f"{-time} s before" if time < 0 else f"{time} s after" for time in errors]
    rms = np.array([np.sqrt(np.mean(np.square(own), axis=0)) for own in errors.values()])
    rows = (("Along", *map(number, rms[:, 0])), ("Across", *map(number, rms[:, 1])))
    return markdown(("RMSE (m)", *header), rows)


def note_error(
    view: EpisodeView, car: Car, whole: dict[int, Vehicle], errors: dict[float, list[Any]]
) -> None:
    """Add the error in a vehicle's move since its track's edge, if that time is in ``errors``."""
    track = view.road.tracks[car.track]
    frame = view.first_frame + view.age
    edge = min(max(frame, track.first_frame), car.final_frame)
    seconds = round(5 * (frame - edge) / FRAME_RATE) / 5  # to the nearest step
    true = whole.get(track.id)
    if seconds not in errors or true is None:
        return
    ages = np.array([edge, frame]) - true.first_frame
    if ages.min() < 0 or ages.max() >= len(true.states):
        return
    at_edge = view.road.rows[view.road.by_track[track.start + edge - track.first_frame]]
    guessed_move = (states_of(car) - states_of(at_edge))[POSITION]
    true_then, true_now = true.states[ages][:, POSITION]
    errors[seconds].append(guessed_move - (true_now - true_then))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections")
    parser.add_argument("uncut")
    parser.add_argument("--out", type=Path, default=Path("runs/results"))
    parser.add_argument("--pages", type=Path, nargs="+", default=PAGES)
    arguments = parser.parse_args()

    def run(command: Any, agents: Any, suffix: str, **options: Any) -> Any:
        out = arguments.out / f"{command.__name__}{suffix}"
        return command(agents, workers=2, out=out, trajectories=False, **options) | {"folder": out}

    data = arguments.sections
    tables = {
        **score_tables(data, run),
        "replay": replay_table(data, run),
        "long-drives": long_drives_table(arguments.uncut, run),
        "egos": egos_table(data, run),
        "suite": suite_table(data, run),
        "ablation": ablation_table(data, run),
        "prediction": prediction_table(data),
        "open-road": open_road_table(data, arguments.uncut),
        "tags": tag_table(run),
        "r157": regulation_table(run),
        **{f"library-{sensors}": library_table(run, sensors) for sensors in SENSORS},
    }

    def replacement(match: re.Match[str]) -> str:
        return f"{match['marker']}{tables[match['name']]}\n"

    marked_table = r"(?P<marker><!-- (?P<name>\S+) -->\n)(\|.*\n)*"
    for path in arguments.pages:
        page = re.sub(marked_table, replacement, path.read_text(encoding="utf-8"))
        path.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
