"""A run says when its figures mislead, and its rows can be repeated."""

import json
import warnings
from collections import deque
from functools import partial

import gymnasium as gym
import pandas as pd
import pytest
from staging import highd, steps

from benchmarks import evaluate, r157, score, stress
from benchmarks.collect.run import Collection
from benchmarks.report.terminal import print_summary
from benchmarks.runner.journal import read_episodes
from benchmarks.runner.options import RunOptions
from controllers import make_policy
from highd_env import HighDEnv

ABLATION = """
import gymnasium as gym
from controllers import make_policy
same = make_policy("scmpc", gym.make("HighD-v0", data={data!r}))
"""


@pytest.fixture
def run(small_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return {"data": small_data, "trajectories": False}


@pytest.mark.slow
def test_a_modules_policy_for_another_vehicle_is_named_everywhere(small_data, tmp_path):
    (tmp_path / "ablation.py").write_text(ABLATION.format(data=str(small_data)))
    flags = f"--data {small_data} --limits car --sensors onboard --episodes 1 --no-trajectories"
    done = highd("evaluate", "ablation:same", *flags.split(), "--out", "out", cwd=tmp_path)
    notes = json.loads((tmp_path / "out/summary.json").read_text())["notes"]
    assert notes == [
        "ablation:same was made with limits=paper, but this run has car",
        "ablation:same was made with sensors=exact, but this run has onboard",
    ]
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    for text in done.stdout, done.stderr, page:
        assert [text.count(note) for note in notes] == [1, 1]


class Holder:
    def __init__(self, policy):
        self.parts = {"driver": policy}

    def __call__(self, observation):
        return self.parts["driver"](observation)


class Slotted:
    __slots__ = ("drivers",)

    def __init__(self, policy):
        self.drivers = deque([policy])

    def __call__(self, observation):
        return self.drivers[0](observation)


def in_a_closure(policy):
    return lambda observation: policy(observation)


def as_it_is(policy):
    return policy


@pytest.mark.parametrize("hold", [as_it_is, in_a_closure, Holder, Slotted, partial])
@pytest.mark.parametrize("name", ["scmpc", "idm", "coast", "random", "idm+shield"])
def test_each_of_our_policies_knows_its_configuration_wherever_it_is_held(run, name, hold):
    agent = hold(make_policy(name, HighDEnv(run["data"], dt=0.4)))
    with pytest.warns(UserWarning, match="dt=0.4"):
        notes = evaluate({"mine": agent}, **run, episodes=1)["notes"]
    assert notes == ["mine was made with dt=0.4, but this run has 0.2"]


def test_traffic_hazards_and_rewards_are_no_difference(run):
    agent = make_policy("idm+shield", HighDEnv(run["data"], limits="car", reward={"crash": 1}))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        summary = evaluate(agent, **run, episodes=1, limits="car", hazard="lead_brake:3")
    assert summary["notes"] == []


def test_a_models_training_is_in_the_notes(run):
    with pytest.warns(UserWarning, match="trained with dt=0.2"):
        notes = evaluate("ppo", **run, episodes=1, dt=0.4)["notes"]
    assert notes == ["ppo was trained with dt=0.2, but this run has 0.4"]


def test_a_policy_for_another_kind_of_action_is_translated_or_named(run):
    made = make_policy("idm", HighDEnv(run["data"], action="acceleration"))
    agents = {"ours": made, "hidden": in_a_closure(made)}
    right = evaluate(agents, **run, episodes=2, action="acceleration")
    assert right["notes"] == []
    with pytest.warns(UserWarning, match="action=acceleration"):
        other = evaluate(agents, **run, episodes=2)
    assert other["notes"] == ["hidden was made with action=acceleration, but this run has jerk"]
    assert other["agents"]["ours"]["mean_return"] == right["agents"]["hidden"]["mean_return"]


def broken(observation):
    raise RuntimeError("no weights")


COMMANDS = {
    "score": lambda **run: score([broken, "idm", "coast"], scenes=4, **run),
    "evaluate": lambda **run: evaluate([broken, "idm", "coast"], episodes=2, **run),
    "stress": lambda **run: stress(broken, budget=6, baseline=False, method="random", **run),
    "r157": lambda **run: r157([broken, "idm"], grids="deceleration", cases=2),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_an_agent_that_always_fails_is_named_first_and_gets_no_verdict(run, command, capsys):
    summary = COMMANDS[command](**run)
    assert summary["failed_agents"] == ["broken"]
    assert "versus_baseline" not in summary["agents"]["broken"]
    assert "broken" not in summary.get("ranking", [])
    if command in ("score", "evaluate"):
        assert summary["baseline"] == "idm"
        assert "versus_baseline" in summary["agents"]["coast"]
    capsys.readouterr()
    print_summary(summary)
    first, *rest = capsys.readouterr().out.splitlines()
    assert first == summary["notes"][0]
    assert "broken failed with an error in every episode" in first
    assert "RuntimeError: no weights" in first
    assert not [line for line in rest if "broken" in line]


def test_a_run_of_nothing_but_failing_agents_is_printed_and_has_a_page(run, capsys):
    agents = {"one": broken, "two": broken}
    for summary in score(agents, scenes=4, **run, out="a"), evaluate(agents, **run, out="b"):
        assert "versus_baseline" not in summary["agents"]["two"]
        print_summary(summary)
        assert capsys.readouterr().out.splitlines() == summary["notes"]


def collect(agent, episodes, out, **options):
    Collection(agent, RunOptions(**options), episodes).complete(out)


SEEDED_RUNS = {
    "evaluate": partial(evaluate, episodes=3),
    "a hazard": partial(evaluate, episodes=3, hazard="stopped_vehicle:90", seed=5),
    "a large seed": partial(evaluate, episodes=3, seed=2**40 + 1),
    "surprise": partial(evaluate, episodes=3, hazard="surprise"),
    "score": partial(score, scenes=4, seed=1),
    "stress": partial(stress, budget=3, baseline=False, method="random"),
    "collect": partial(collect, episodes=3),
}


@pytest.mark.parametrize("name", SEEDED_RUNS)
def test_a_rows_seed_and_hazard_repeat_it_with_on_board_sensors(run, name):
    SEEDED_RUNS[name]("idm", **run, sensors="onboard", out="out")
    for row in pd.read_csv("out/episodes.csv", keep_default_na=False).itertuples():
        env = gym.make("HighD-v0", data=run["data"], sensors="onboard", hazard=row.hazard or None)
        start = {"seed": int(row.seed), "options": {"episode_id": row.episode_id}}
        first = env.reset(**start)[1]
        infos = [info for _, _, info in steps(env, make_policy("idm", env), **start)]
        assert len(infos) == row.steps
        distance = infos[-1]["ego_state"][0] - first["ego_state"][0]
        assert distance == pytest.approx(row.distance, abs=1e-4)


def test_rows_that_were_stored_without_a_seed_get_theirs(run, tmp_path):
    evaluate("idm", **run, episodes=3, seed=7, out="out")
    table = (tmp_path / "out/episodes.csv").read_text()
    task = json.loads((tmp_path / "out/journal.jsonl").read_text())
    for row in task["rows"]:
        del row["seed"]
    (tmp_path / "out/journal.jsonl").write_text(json.dumps(task) + "\n")
    evaluate("idm", **run, episodes=3, seed=7, out="out")
    assert (tmp_path / "out/episodes.csv").read_text() == table


def test_replaced_events_are_counted_in_the_terminal(run, capsys):
    summary = evaluate("coast", **run, episodes=12, hazard="pull_out:2,onset=2", out="out")
    replaced = pd.read_csv("out/episodes.csv")["replaced"].sum()
    assert 0 < replaced == summary["agents"]["coast"]["replaced"]
    print_summary(summary)
    assert f"coast: in {replaced} of 12 episodes the event had no room" in capsys.readouterr().out


def test_every_tag_of_a_score_has_the_documented_keys(run):
    tags = score("idm", **run, scenes=6)["agents"]["idm"]["by_tag"].values()
    figures = ["score", "calm", "emergencies"]
    keys = {"scenes", "clearly_worse", *figures, *(f"{name}_interval" for name in figures)}
    assert all(tag.keys() == keys for tag in tags)
    assert any(tag["score"] is None for tag in tags)


@pytest.mark.filterwarnings("error")
def test_a_long_table_whose_column_is_empty_only_at_its_end_is_read_without_a_warning(tmp_path):
    others = ",".join(f"metric_{number}" for number in range(60))
    numbers = ",".join("0" * 60)
    rows = [f"idm,True,{numbers}"] * 20_000 + [f"human,,{numbers}"] * 20_000
    (tmp_path / "episodes.csv").write_text("\n".join([f"agent,replaced,{others}", *rows]))
    assert read_episodes(tmp_path / "episodes.csv")["replaced"].sum() == 20_000
