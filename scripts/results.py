"""Regenerate the tables of docs/results.md. `make results` runs this on DLR's test traffic.

Usage: results.py SECTIONS UNCUT [--out DIR] [--page FILE], where the first two are conversions of
the same traffic, in sections and with `--section all`. A stopped run resumes.
"""

import argparse
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import evaluate, score
from benchmarks.prediction.scoring import score_predictors
from benchmarks.report.formats import interval, number, percent
from benchmarks.runner.episodes import EpisodeRunner
from controllers import make_policy
from highd_env.config import EnvConfig
from highd_env.data.dataset import load_dataset
from highd_env.data.recording import FRAME_RATE
from predictors import FilterParameters

SHIPPED = (
    "scmpc",
    "scmpc-cv",
    "scmpc-paper",
    "ppo+shield",
    "ppo",
    "idm",
    "coast",
    "random",
    "human",
)
MAIN = ("scmpc", "ppo+shield", "ppo", "idm")
NOISE = {"position": 0.3, "velocity": 0.3, "acceleration": 0.5}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def cells(scores: dict[str, Any]) -> list[str]:
    parts = (number(scores.get(key), 1) for key in ("calm", "emergencies"))
    return [number(scores.get("score"), 1), interval(scores.get("score_interval"), 1), *parts]


def score_tables(data: str, run: Any) -> dict[str, str]:
    real, made = (
        run(score, SHIPPED, name, data=x) for name, x in (("", data), ("-made", "builtin"))
    )
    car, made_car = (
        run(score, ["scmpc"], name, data=x, limits="car")["agents"]["scmpc"]
        for name, x in (("-car", data), ("-made-car", "builtin"))
    )
    rows = []
    for name in (*real["ranking"], "human"):
        own = real["agents"][name]
        verdict = own.get("versus_baseline", {}).get("verdict", "")
        rows.append((f"`{name}`", *cells(own), verdict, cells(made["agents"][name])[0]))
    rows.append(("`scmpc` with the car", *cells(car), "", cells(made_car)[0]))
    header = "Score", "95% interval", "Calm", "Emergencies"

    variants = {
        "Without escapes": make_policy("scmpc", EnvConfig(), escapes=False),
        "Without the projection": make_policy("scmpc", EnvConfig(), prediction="imm-no-projection"),
    }
    ablations = {
        "Whole": real["agents"]["scmpc"],
        "With constant-velocity prediction": real["agents"]["scmpc-cv"],
        **run(score, variants, "-ablation", data=data, timeout=np.inf)["agents"],
        "With sensor noise": run(score, ["scmpc"], "-noise", data=data, noise=NOISE)["agents"][
            "scmpc"
        ],
    }
    return {
        "score": table(("Agent", *header, "Against `scmpc`", "Built-in score"), rows),
        "ablation": table(("`scmpc`", *header), ((n, *cells(s)) for n, s in ablations.items())),
    }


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
    errors = score_predictors(load_dataset(data), FilterParameters.load())
    rows = (
        (f"`{name}`", *map(number, own["rmse"]), number(own["rmse"][-1] / errors["cv"]["rmse"][-1]))
        for name, own in errors.items()
    )
    return table(("RMSE (m)", "1 s", "2 s", "3 s", "4 s", "5 s", "Share of `cv` at 5 s"), rows)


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
    parser.add_argument("--page", type=Path, default=Path("docs/results.md"))
    arguments = parser.parse_args()

    def run(command: Any, agents: Any, suffix: str, **options: Any) -> Any:
        out = arguments.out / f"{command.__name__}{suffix}"
        return command(agents, workers=2, out=out, trajectories=False, **options)

    tables = score_tables(arguments.sections, run) | count_tables(arguments.sections, run)
    tables["prediction"] = prediction_table(arguments.sections)
    tables["open-road"] = open_road_table(arguments.sections, arguments.uncut)
    page = arguments.page.read_text(encoding="utf-8")
    for name, text in tables.items():
        page, found = re.subn(rf"(<!-- {name} -->\n)(\|.*\n)*", rf"\g<1>{text}\n", page)
        if not found:
            raise SystemExit(f"{arguments.page} has no place marked <!-- {name} -->")
    arguments.page.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
