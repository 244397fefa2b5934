"""Files that a release stored must open in every later one. Never regenerate ``formats/v1``."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import evaluate
from controllers import make_policy
from highd_env import HighDEnv
from predictors import FilterParameters

V1 = Path(__file__).parent / "formats" / "v1"
ACTION = -0.095632, -0.486654  # what policy.npz did when it was stored


def test_a_stored_run_opens_whole_and_is_not_driven_again(tmp_path):
    out = Path(shutil.copytree(V1 / "results", tmp_path / "results"))
    summary = evaluate(["coast", "human"], data=V1 / "recording", episodes="all", out=out)
    stored = json.loads((V1 / "results/summary.json").read_text())
    for agent, scores in stored["agents"].items():
        for key in ("episodes", "collisions", "progress", "mean_return", "decision_ms_p50"):
            assert summary["agents"][agent][key] == scores[key]
    old = pd.read_csv(V1 / "results/episodes.csv")
    assert pd.read_csv(out / "episodes.csv")[old.columns].equals(old)


def test_a_stored_model_sees_what_it_saw_then():
    """Its weights are random, so any change to the observation's layout changes its action."""
    env = HighDEnv(V1 / "recording")
    observation, _ = env.reset(options={"episode_id": "01:1"})
    assert np.allclose(make_policy(str(V1 / "policy.npz"), env)(observation), ACTION, atol=1e-5)


def test_stored_filter_parameters_load():
    stored = json.loads((V1 / "filter.json").read_text())["parameters"]
    loaded = vars(FilterParameters.load(V1 / "filter.json"))
    assert all(np.array_equal(loaded[name], value) for name, value in stored.items())
