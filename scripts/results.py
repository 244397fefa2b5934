"""Regenerate the tables of docs/results.md and the README, as `make results` does.

Usage: results.py SECTIONS UNCUT [--out DIR] [--pages FILE...]. The first two are conversions of
the same traffic, in sections and with `--section all`. A stopped run resumes.
"""

import argparse
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import evaluate, r157, score
from benchmarks.prediction.scoring import score_predictors
from benchmarks.report.formats import interval, number, percent
from benchmarks.runner.episodes import EpisodeRunner
from controllers import make_policy
from highd_env.config import SENSORS, EnvConfig
from highd_env.data.dataset import load_dataset
from highd_env.data.recording import FRAME_RATE
from predictors import FilterParameters

PAGES = Path("docs/results.md"), Path("README.md")
SHIPPED = (
    "scmpc",
    "scmpc@cv",
    "scmpc@ca",
    "ppo+shield",
    "ppo",
    "idm",
    "scmpc-paper",
    "coast",
    "random",
    "human",
)
MAIN = ("scmpc", "ppo+shield", "ppo", "idm")
CAR = " with the car"
ABLATIONS: dict[str, dict[str, Any]] = {
    "Whole": {},
    "Without intent": {"filter": FilterParameters.load().without_intent()},
    "Without the contingency plan": {"contingency_threshold": 2.0},
    "Without the projection": {"prediction": "imm-no-projection"},
    "With the likeliest scenario only": {"scenario_threshold": 1.0, "contingency_threshold": 2.0},
    "Without the trend": {"filter": FilterParameters.load().without_trend()},
    "Without escapes": {"escapes": False},
}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def cells(scores: dict[str, Any]) -> list[str]:
    """The score with its interval, and its halves. A star marks one that is worse than scmpc's."""
    worse = scores.get("versus_baseline", {}).get("verdict") == "worse"
    ends = f" ({interval(scores['score_interval'], 1)})" if "score" in scores else ""
    halves = (number(scores.get(key), 1) for key in ("calm", "emergencies"))
    return [number(scores.get("score"), 1) + r"\*" * worse + ends, *halves]


def score_table(runs: Sequence[dict[str, Any]], names: Iterable[str]) -> str:
    """``runs`` has the agents under each of ``SENSORS``."""
    header = "Agent", "Exact sensors", "Calm", "Emergencies", "On-board", "Calm", "Emergencies"
    rows = (
        (f"`{name}`".replace(CAR + "`", "`" + CAR), *(x for own in runs for x in cells(own[name])))
        for name in names
    )
    return table(header, rows)


def score_tables(data: str, run: Any) -> dict[str, str]:
    real, made = [], []
    for sensors in SENSORS:
        paper = run(score, SHIPPED, f"-{sensors}", data=data, sensors=sensors)["agents"]
        car = run(score, ["scmpc"], f"-{sensors}-car", data=data, sensors=sensors, limits="car")
        real.append(paper | {"scmpc" + CAR: car["agents"]["scmpc"]})
        made.append(
            run(score, MAIN, f"-built-in-{sensors}", data="builtin", sensors=sensors)["agents"]
        )
    return {
        "score": score_table(real, real[0]),
        "headline": score_table(real, ("scmpc", "scmpc@cv", *MAIN[1:], "human")),
        "score-built-in": score_table(made, MAIN),
    }


def tag_table(run: Any) -> str:
    """On the built-in traffic, since the Autobahn has no jam."""
    scores = run(score, MAIN, "-built-in-exact", data="builtin", sensors="exact")["agents"]
    counts = run(evaluate, MAIN, "-tags", data="builtin", episodes="all")["agents"]

    def cell(name: str, tag: str) -> str:
        points, crashes = (agents[name]["by_tag"][tag] for agents in (scores, counts))
        marks = ["**" * bool(own["clearly_worse"]) for own in (points, crashes)]
        figures = number(points["score"], 1), f"{crashes['failures']} / {crashes['collisions']}"
        return ", ".join(f"{mark}{text}{mark}" for mark, text in zip(marks, figures, strict=True))

    rows = (
        (f"`{tag}`", f"{own['episodes']:,}", *(cell(name, tag) for name in MAIN))
        for tag, own in counts["scmpc"]["by_tag"].items()
    )
    return table(("Tag", "Episodes", *(f"`{name}`" for name in MAIN)), rows)


def regulation_table(run: Any) -> str:
    columns = [
        run(r157, MAIN, f"-{sensors}", cases=400, sensors=sensors)["agents"] for sensors in SENSORS
    ] + [run(r157, ["scmpc", "idm"], "-car", cases=400, limits="car")["agents"]]
    rows = [
        (
            f"`{name}`",
            *(
                "{avoidable} / {crashes}".format(**own[name]) if name in own else "-"
                for own in columns
            ),
        )
        for name in MAIN
    ]
    rows += [(x.upper(), columns[0]["scmpc"][f"{x}_crashes"], "", "") for x in ("cc", "fsm")]
    return table(("Agent", "Exact sensors", "On-board", "Exact, with the car"), rows)


def ablation_table(data: str, run: Any) -> str:
    rows = [[name] for name in ABLATIONS]
    for sensors in SENSORS:
        config = EnvConfig(sensors=sensors)
        variants = {name: make_policy("scmpc", config, **own) for name, own in ABLATIONS.items()}
        options = {"data": data, "sensors": sensors, "timeout": np.inf}
        agents = run(score, variants, f"-ablation-{sensors}", **options)["agents"]
        for row in rows:
            own = agents[row[0]]
            row += (
                number(own["score"], 1),
                number(own.get("versus_baseline", {}).get("p"), 3).replace("0.000", "< 0.001"),
            )
    return table(("`scmpc`", "Exact", "p", "On-board", "p"), rows)


def count_tables(data: str, run: Any) -> dict[str, str]:
    rows = []
    for label, options in (
        ("Autobahn", {"data": data}),
        ("Built-in", {"data": "builtin", "split": "test"}),
    ):
        agents = run(evaluate, [*MAIN, "human"], f"-{label}", episodes="all", **options)["agents"]
        for name, s in agents.items():
            counts = s["failures"], s["collisions"], number(s["progress"], 3)
            style = percent(s["comfortable"] / s["episodes"]), number(s["means"]["lane_changes"])
            rows.append((f"`{name}`", f"{label}, {s['episodes']:,}", *counts, *style))
    header = "Episodes", "Failures", "All collisions", "Progress", "Comfortable", "Lane changes"

    ladders = run(evaluate, MAIN, "-suite", data=data, episodes=120, suite=True)["conditions"]
    crashes = [
        (
            f"`{name}`",
            step["agents"]["scmpc"]["episodes"],
            *(s["collisions"] + s["off_road"] for s in step["agents"].values()),
        )
        for name, step in ladders.items()
        if ":" in name and step["agents"]
    ]
    return {
        "replay": table(("Agent", *header), rows),
        "suite": table(("Hazard", "Scenes", *(f"`{name}`" for name in MAIN)), crashes),
    }


def prediction_table(data: str) -> str:
    dataset, fitted = load_dataset(data), FilterParameters.load()
    errors = score_predictors(dataset, fitted)
    rows = {f"`{name}`": own for name, own in errors.items()}
    rows["`imm` without intent"] = score_predictors(dataset, fitted.without_intent())["imm"]
    return table(
        ("RMSE (m)", "1 s", "2 s", "3 s", "4 s", "5 s", "Intent skill"),
        (
            (name, *map(number, (*own["rmse"], own.get("intent", {}).get("skill"))))
            for name, own in rows.items()
        ),
    )


def open_road_table(sections: str, uncut: str) -> str:
    """Each guessed vehicle around a recorded driver, against the same vehicle on the uncut road."""
    whole = {v.id: v for _, road in load_dataset(uncut).carriageways for v in road.vehicles()}
    runner = EpisodeRunner(load_dataset(sections), EnvConfig(traffic="reactive"), 0)
    simulator, errors = runner.simulator, {seconds: [] for seconds in (-3, -1, 1, 3, 5)}
    for episode in simulator.episode_ids:
        for _ in runner.steps(episode, None):
            view = simulator.view()
            road, frame = (
                view.road,
                view.road.tracks["first_frame"][view.vehicles[0]["track"]] + view.age,
            )
            for car in view.vehicles[1:]:
                track = road.tracks[car["track"]]
                edge = min(max(frame, track["first_frame"]), car["final_frame"])
                seconds, true = round(5 * (frame - edge) / FRAME_RATE) / 5, whole.get(track["id"])
                if seconds not in errors or true is None or car["lon"] < -1e4:
                    continue
                ages = np.array([edge, frame]) - true.first_frame
                if ages.min() >= 0 and ages.max() < len(true.states):
                    seen = road.rows[road.by_track[track["start"] + edge - track["first_frame"]]]
                    guessed = [car[axis] - seen[axis] for axis in ("lon", "lat")]
                    errors[seconds].append(guessed - np.diff(true.states[ages][:, ::3], axis=0)[0])
    header = (f"{abs(s)} s {'before' if s < 0 else 'after'}" for s in errors)
    rms = np.array([np.sqrt(np.mean(np.square(own), axis=0)) for own in errors.values()])
    rows = (("Along", *map(number, rms[:, 0])), ("Across", *map(number, rms[:, 1])))
    return table(("RMSE (m)", *header), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections")
    parser.add_argument("uncut")
    parser.add_argument("--out", type=Path, default=Path("runs/results"))
    parser.add_argument("--pages", type=Path, nargs="+", default=PAGES)
    arguments = parser.parse_args()

    def run(command: Any, agents: Any, suffix: str, **options: Any) -> Any:
        out = arguments.out / f"{command.__name__}{suffix}"
        return command(agents, workers=2, out=out, trajectories=False, **options)

    tables = score_tables(arguments.sections, run) | count_tables(arguments.sections, run)
    tables["ablation"] = ablation_table(arguments.sections, run)
    tables["prediction"] = prediction_table(arguments.sections)
    tables["open-road"] = open_road_table(arguments.sections, arguments.uncut)
    tables |= {"tags": tag_table(run), "r157": regulation_table(run)}
    for path in arguments.pages:
        page = path.read_text(encoding="utf-8")
        page = re.sub(r"(<!-- (\S+) -->\n)(\|.*\n)*", lambda m: f"{m[1]}{tables[m[2]]}\n", page)
        path.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
