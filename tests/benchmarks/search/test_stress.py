import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from staging import car, ending, highd, recorded

from benchmarks import stress
from benchmarks.analysis import witness
from benchmarks.runner.episodes import EpisodeRunner, Scene
from benchmarks.search.trial import Trial
from controllers import make_policy
from highd_env import InputError
from highd_env.config import EnvConfig
from highd_env.data.dataset import load_dataset
from highd_env.sim.hazards.catalogue import KINDS, parse_hazard

RUN = {"agent": "idm", "budget": 150, "baseline": False}


def rows_in(folder):
    table = pd.read_csv(folder / "episodes.csv")
    return table.drop(columns=[name for name in table if name.startswith("decision_ms")])


@pytest.fixture(scope="module")
def found(small_data, tmp_path_factory):
    out = tmp_path_factory.mktemp("stress")
    return stress(**RUN, data=small_data, out=out), out


def test_the_budget_is_spent_on_events_within_the_ranges(found):
    summary, out = found
    rows = rows_in(out)
    assert len(rows) == summary["agents"]["idm"]["episodes"] == 150
    assert set(rows["condition"]) == {"find", "soften"}
    for event, harshness in zip(map(parse_hazard, rows["hazard"]), rows["harshness"], strict=True):
        severity, detail = KINDS[event.name].severity, KINDS[event.name].detail
        assert 0 <= harshness <= 1
        assert 2 <= event.onset <= 8
        assert min(detail.mild, detail.severe) <= event.detail <= max(detail.mild, detail.severe)
        if event.name != "stopped_vehicle":  # whose distance goes with the speed
            expected = np.interp(harshness, (0, 1), (severity.mild, severity.severe))
            assert event.severity == pytest.approx(expected, abs=0.006)


def test_the_cases_are_the_mildest_crashes_of_their_scenes_in_order(found):
    summary, out = found
    cases, rows = pd.DataFrame(summary["cases"]), rows_in(out).query("verdict == 'case'")
    assert cases["harshness"].is_monotonic_increasing
    assert cases["episode_id"].nunique() == summary["agents"]["idm"]["scenes"] >= 10
    assert cases["event"].nunique() >= 3
    keys = ["episode_id", "event"]
    assert (
        cases.set_index(keys)["harshness"]
        .sort_index()
        .equals(rows.groupby(keys)["harshness"].min())
    )
    assert len(rows) > len(cases)  # some were softened


def test_every_case_repeats_in_gym_under_any_seed(found, small_data):
    for seed, case in enumerate(found[0]["cases"]):
        env = gym.make("HighD-v0", data=small_data, hazard=case["hazard"])
        options = {"episode_id": case["episode_id"]}
        outcome = ending(env, make_policy("idm", env), seed=100 + seed, options=options)
        assert outcome[:2] == (case["outcome"], case["collision_type"])


def test_every_case_has_a_witness_from_the_agents_own_state(found, small_data):
    config = EnvConfig(traffic="reactive")
    runner = EpisodeRunner(load_dataset(small_data), config, seed=9)
    for case in found[0]["cases"]:
        steps = runner.steps(case["episode_id"], make_policy("idm", config), case["hazard"])
        cause = parse_hazard(case["hazard"]).onset - 4 * (case["event"] == "pull_out")
        for _ in range(round((cause + 0.4) / 0.2) + 1):
            next(steps)
        manoeuvre = witness.Evasion(**{k: v for k, v in case["witness"].items() if v is not None})
        list(witness.perform(runner.simulator, np.array([True]), manoeuvre))
        assert runner.simulator.view().outcome == "completed"


@pytest.mark.parametrize(
    ("hazard", "action", "verdict"),
    [
        ("stopped_vehicle:150,offset=0,onset=2", [0, 0], "case"),
        ("stopped_vehicle:22,offset=0,onset=2", [0, 0], "unavoidable"),
        ("stopped_vehicle:400,offset=0,onset=2", [-1, 0], "survived"),
        ("stopped_vehicle:150,offset=0,onset=4", [0, -1], "void"),  # off the road before it
        ("pull_out:2,onset=4", [0, 0], "void"),  # there is no lane on the right
    ],
)
def test_the_verdicts_on_an_empty_road(hazard, action, verdict):
    config = EnvConfig(traffic="reactive")
    trial = Trial("find", config, "mine", [Scene("01:1", hazard)])
    runner = EpisodeRunner(recorded(car(0, 0, 35)), config, 0)
    assert trial.run(runner, make_policy(lambda _: action, config))[0]["verdict"] == verdict


@pytest.mark.slow
def test_a_stopped_search_goes_on_with_two_workers_to_the_same_result(found, small_data, tmp_path):
    summary, whole = found
    (tmp_path / "run.json").write_bytes((whole / "run.json").read_bytes())
    lines = (whole / "journal.jsonl").read_bytes().splitlines(keepends=True)
    (tmp_path / "journal.jsonl").write_bytes(b"".join(lines[:5]) + lines[5][:40])
    command = ("idm", "--budget", 150, "--no-baseline", "--workers", 2, "--data", small_data)
    shown = highd("stress", *command, "--out", tmp_path, check=True).stdout
    assert "no failure rate" in shown
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    assert rows_in(tmp_path).equals(rows_in(whole))
    assert (tmp_path / "journal.jsonl").read_bytes().count(b"\n") == len(lines)


def test_the_report_sets_the_agent_beside_the_baseline(small_data, tmp_path):
    summary = stress({"<b>x</b>": lambda _: [0, 0]}, budget=7, data=small_data, out=tmp_path)
    assert [each["episodes"] for each in summary["agents"].values()] == [7, 7]
    assert set(rows_in(tmp_path / "baseline")["agent"]) == {summary["baseline"]} == {"scmpc"}
    page = (tmp_path / "report.html").read_text()
    assert "no failure rate" in page
    assert page.count('class="scale baseline"') == len(KINDS)
    assert '"role":"witness"' in page
    assert "<b>x</b>" not in page


def test_the_search_finds_more_scenes_than_random_draws(found, small_data):
    drawn = stress(**RUN, data=small_data, method="random")
    assert 0 < drawn["agents"]["idm"]["scenes"] < found[0]["agents"]["idm"]["scenes"]


def test_a_search_of_a_changed_agent_is_not_resumed(small_data, tmp_path):
    push = [0.0, 0.0]
    run = {"agent": lambda _: push, "budget": 2, "baseline": False, "trajectories": False}
    stress(**run, data=small_data, out=tmp_path / "run")
    push[0] = -0.5
    for name in "run", "new":
        stress(**run, data=small_data, out=tmp_path / name)
    first, again, fresh = (
        pd.read_csv(tmp_path / name / "episodes.csv")["distance"].tolist()
        for name in ("run/earlier/1", "run", "new")
    )
    assert again == fresh != first


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"agent": "human"}, "cannot be stressed"),
        ({"agent": ["idm", "coast"]}, "takes one"),
        ({"budget": 0}, "budget must be"),
        ({"method": "best"}, "method must be"),
        ({"hazard": "cut_in:1"}, "sets its own"),
    ],
)
def test_a_mistake_is_named(small_data, mistake, message):
    with pytest.raises(InputError, match=message):
        stress(**RUN | mistake, data=small_data)
