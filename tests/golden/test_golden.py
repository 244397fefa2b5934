"""What the product does on the built-in traffic, pinned in the tables beside this file.

A failure means that results no longer compare with those of the last release. If that is meant,
delete the table: the test then writes it anew, and fails once more so that the change gets read.
The tables of the score may change only with its version.
"""

import io
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks import evaluate, score, stress
from benchmarks.metrics import calm, emergency
from highd_env.sim.state import TRACE

TRAFFIC = {"data": "builtin", "recordings": [3, 8, 13], "trajectories": False}
ROW = "agent episode_id hazard event outcome collision_type at_fault steps distance return"
DECISIONS = "rung_strict rung_slack rung_way_out rung_recovering rung_escape shield_steps"


def assert_pinned(name, table):
    path, text = Path(__file__).with_name(f"{name}.csv"), table.round(3).to_csv(index=False)
    if not path.exists():
        path.write_text(text)
        pytest.fail(f"wrote {path.name}")
    # Processors and libraries round the last bits differently.
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text)), pd.read_csv(path), atol=0.005)


def rows_of(command, agents, out, columns, **options):
    summary = command(agents, out=out, **TRAFFIC, **options)
    return summary, pd.read_csv(out / "episodes.csv")[columns.split()]


@pytest.mark.parametrize("limits", ["paper", "car"])
def test_the_scenes_of_an_exam(limits, tmp_path):
    columns = "episode_id hazard event outcome steps"
    _, rows = rows_of(score, {"holds": hold}, tmp_path, columns, scenes=100, limits=limits)
    assert_pinned(f"score_exam_{limits}", rows)


def hold(observations):
    return np.zeros((len(observations), 2))


hold.batched = True


def test_the_rows_and_scores_of_the_shipped_agents(tmp_path):
    agents = ["scmpc", "scmpc-paper", "idm", "ppo", "random+shield", "human"]
    columns = f"{ROW} {DECISIONS} calm gate pace quality conduct replaced"
    summary, rows = rows_of(score, agents, tmp_path, columns, scenes=30)
    assert_pinned("score_rows", rows)
    scores = pd.DataFrame(summary["agents"]).T[["score", "calm", "emergencies"]].astype(float)
    assert_pinned("score_totals", scores.assign(version=summary["score_version"]).reset_index())


CONDITIONS = {
    "replay": {},
    "lead_brake": {"hazard": "lead_brake:5"},
    "cut_in": {"hazard": "cut_in:1", "limits": "car"},
    "side_swipe": {"hazard": "side_swipe:1.5", "dt": 0.4},
    "stopped_vehicle": {"hazard": "stopped_vehicle:70"},
    "chain_brake": {"hazard": "chain_brake:7"},
    "pull_out": {"hazard": "pull_out:2"},
    "onboard": {"sensors": "onboard"},
    "surprise": {"hazard": "surprise", "noise": {"position": 0.3, "velocity": 0.2}},
}


@pytest.mark.parametrize("name", CONDITIONS)
def test_the_rows_of_an_evaluation(name, tmp_path):
    columns = f"{ROW} {DECISIONS} min_ttc rms_jerk_lon max_forced_braking"
    agents, options = ["scmpc", "idm", "coast+shield"], CONDITIONS[name]
    _, rows = rows_of(evaluate, agents, tmp_path, columns, episodes=8, **options)
    assert_pinned(f"evaluate_{name}", rows)


def test_the_verdicts_of_random_events(tmp_path):
    """The search's own course depends on the release of scipy."""
    options = {"budget": 40, "baseline": False, "method": "random"}
    _, rows = rows_of(stress, "idm", tmp_path, f"{ROW} harshness verdict clearance", **options)
    assert_pinned("stress_random", rows)


T = np.arange(301) / 25
EASING = -2.0 * ((T > 1) & (T < 3)) + 1.0 * ((T > 6) & (T < 10))
MADE_UP = {
    "steady": {},
    "dawdles": {"a_lon": -1.2 * (T < 3)},
    "brakes firmly": {"a_lon": -2.5 * ((T > 3) & (T < 4)) + 1.25 * ((T > 4) & (T < 6))},
    "brakes hard": {"a_lon": -4.0 * ((T > 3) & (T < 4.5))},
    "brakes for a reason": {"a_lon": -4.0 * ((T > 3) & (T < 4.5)), "braking_called_for": T > 2},
    "lurches": {"a_lon": 0.8 * np.sin(2 * T)},
    "speeds": {"a_lon": 1.0 * ((T > 5) & (T < 9))},
    "stays slow": {"dawdling": (T > 5) & (T < 5.4)},
    "closes in": {"gap": np.maximum(40 - 4 * T, 9), "leader_speed": 26 + 4 * (T > 7.75)},
    "inherits a short gap": {"gap": 10, "leader_speed": 30},
    "forces braking": {"forced_braking": 4.2 * (T > 6)},
    "weaves": {"lat": 1.8 + 0.8 * np.sin(1.1 * T)},
    "rides the line": {"lat": np.clip(1.8 + 0.6 * (T - 8), 1.8, 3.2)},
    "hops": {"lat": np.clip(1.8 + (T - 5), 1.8, 5.4)},
    "overtakes": {"lat": np.clip(1.8 + (T - 5), 1.8, 5.4), "gap": 90 - 5 * T, "leader_speed": 25},
    "eases off": {"a_lon": EASING},
    "eases off for a cause": {"a_lon": EASING, "cause_in_view": (T > 1) & (T < 6)},
    "crawls for a cause": {"a_lon": -3.5 * ((T > 1) & (T < 4)), "cause_in_view": T > 1},
    "parks": {"a_lon": -4.0 * ((T > 2) & (T < 9.5)), "dawdling": T > 4},
    "waits": {"a_lon": -4.0 * ((T > 2) & (T < 9.5)), "dawdling": T > 4, "gap": 30},
    "forces a full stop": {"forced_braking": 6.5 * (T > 6)},
}


def made_up(**columns):
    """12 s on lanes of 3.6 m, beside a recorded driver who holds 30 m/s."""
    trace = np.zeros(len(T), TRACE)
    for name, values in {"lat": 1.8, "gap": math.inf, "driver_lon": 30 * T, **columns}.items():
        trace[name] = values
    trace["v_lon"] = 30 + np.cumsum(trace["a_lon"]) / 25
    trace["lon"][1:] = np.cumsum(trace["v_lon"][1:]) / 25
    trace["v_lat"], trace["lane"] = np.gradient(trace["lat"], T), trace["lat"] // 3.6
    trace["overhang"] = np.abs(trace["lat"] % 3.6 - 1.8) - 0.8
    return trace


def test_the_calm_of_made_up_traces():
    rows = [
        {"trace": name} | calm.measure(made_up(**columns), 33.0, 30.0, completed=True)
        for name, columns in MADE_UP.items()
    ]
    assert_pinned("score_calm", pd.DataFrame(rows))


def test_the_conduct_of_made_up_traces():
    rows = [
        {"trace": name} | emergency.measure(made_up(**own), 2.0) for name, own in MADE_UP.items()
    ]
    assert_pinned("score_conduct", pd.DataFrame(rows))


def test_easing_off_is_free_for_a_visible_cause_and_only_then():
    names = "eases off", "eases off for a cause", "crawls for a cause"
    plain, excused, crawling = (
        calm.measure(made_up(**MADE_UP[name]), 33.0, 30.0, completed=True) for name in names
    )
    assert plain["calm"] < 0.5 < 0.99 < excused["calm"]
    assert (crawling["gate"], crawling["pace"]) == (1, 0)
