"""``evaluate`` with several egos."""

import shlex

import numpy as np
import pandas as pd
import pytest
from staging import highd, player_of

from benchmarks import compare, evaluate, score
from controllers import make_policy
from highd_env import InputError, decode_observation, parallel_env

pytestmark = pytest.mark.slow  # several egos need a kernel of their own


class Steady:
    """Fails if it is shown another vehicle than the one that it began with."""

    def reset(self):
        self.length = None

    def __call__(self, observation):
        length = decode_observation(observation).ego_size[0]
        assert self.length in (None, length)
        self.length = length
        return np.zeros(2)


def stateful(observation):
    return np.zeros(2)


stateful.reset = lambda: None


@pytest.fixture
def options(small_data, tmp_path):
    return {"data": small_data, "traffic": "reactive", "episodes": 3, "egos": 3, "out": tmp_path}


def test_each_ego_has_a_row_that_parallel_env_repeats(options, tmp_path):
    summary = evaluate(["idm", "human"], traces=True, **options)
    table = pd.read_csv(tmp_path / "episodes.csv")
    assert summary["agents"]["idm"]["episodes"] == 9
    assert list(table["ego"]) == [0, 1, 2] * 6
    assert (table.groupby("episode_id")["cluster"].nunique() == 1).all()
    assert summary["agents"]["human"]["progress"] == pytest.approx(1)
    assert (
        len(pd.read_parquet(tmp_path / "traces.parquet").groupby(["agent", "episode_id", "ego"]))
        == 18
    )
    assert compare(tmp_path)["differences"][0]["progress"] is not None

    env = parallel_env(3, data=options["data"], traffic="reactive")
    rows = table[3:6]
    first = rows.iloc[0]
    observations, infos = env.reset(int(first["seed"]), {"episode_id": first["episode_id"]})
    assert [info["episode_id"] for info in infos.values()] == list(rows["vehicle"])
    policies = {agent: make_policy("idm", env) for agent in env.agents}
    returns = dict.fromkeys(env.agents, 0.0)
    while env.agents:
        actions = {agent: policies[agent](observations[agent]) for agent in env.agents}
        observations, rewards, *_ = env.step(actions)
        for agent, reward in rewards.items():
            returns[agent] += reward
    assert list(returns.values()) == pytest.approx(list(rows["return"]), abs=1e-4)

    player = player_of(tmp_path)
    for episode in player["episodes"]:
        assert episode["note"] is None  # which would say that the film is of another drive
        film = player["films"][episode["views"][0]["film"]]
        assert sum(other.get("ego", False) for other in film["others"]) == 2


@pytest.mark.parametrize("agent", [Steady(), f"{__name__}:Steady"])
def test_the_copies_of_an_agent_share_no_state(options, agent):
    summary = evaluate({"mine": agent}, trajectories=False, **options)
    assert summary["agents"]["mine"]["agent_errors"] == 0


def test_one_object_as_the_agent_and_as_the_others_is_copied_too(options):
    agent = Steady()
    summary = evaluate(agent, others=agent, trajectories=False, **options)
    assert (summary["agents"]["Steady"]["agent_errors"], summary["notes"]) == (0, [])


def test_a_function_with_state_is_refused(options):
    with pytest.raises(InputError, match="whose state all egos would share"):
        evaluate(stateful, **options)


def test_with_others_only_the_first_is_counted_and_their_errors_are_noted(options, tmp_path):
    summary = evaluate("idm", others=lambda observation: 1 / 0, trajectories=False, **options)
    assert list(pd.read_csv(tmp_path / "episodes.csv")["ego"]) == [0] * 3
    assert summary["agents"]["idm"]["agent_errors"] == 0
    assert "in 3 episodes the agent of another ego failed" in summary["notes"][0]


def test_a_run_with_several_egos_resumes(options, capsys):
    first = evaluate("idm", trajectories=False, **options)
    assert evaluate("idm", trajectories=False, **options) == first
    assert "Reusing 3 of 3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "arguments", "message"),
    [
        (evaluate, {"egos": 2, "hazard": "cut_in:1"}, "aimed at one ego"),
        (evaluate, {"egos": 2, "suite": True}, "aimed at one ego"),
        (evaluate, {"others": "idm"}, "needs egos of 2 or more"),
        (score, {"egos": 2}, "only evaluate drives several egos"),
    ],
)
def test_what_needs_a_single_ego_is_refused(small_data, command, arguments, message):
    with pytest.raises(InputError, match=message):
        command("coast", data=small_data, **arguments)


def test_the_command_works_with_workers_and_its_render_command_too(small_data, tmp_path):
    flags = "--egos", 3, "--others", "ppo", "--episodes", 2, "--workers", 2, "--out", "run"
    said = highd("evaluate", "idm", "--data", small_data, *flags, cwd=tmp_path, check=True).stdout
    assert "3 egos of which ppo drives all but the first" in said
    _, *words = shlex.split(player_of(tmp_path / "run")["episodes"][0]["command"])
    assert {"--egos", "--others"} <= set(words)
    highd(*words, cwd=tmp_path, check=True)


@pytest.mark.parametrize("name", ["dlr", "us101"])
def test_four_baselines_neither_collide_nor_dawdle(name, dlr, shared):
    data = dlr if name == "dlr" else shared(name)
    own = evaluate("scmpc", data=data, traffic="reactive", egos=4, episodes=500)["agents"]["scmpc"]
    assert (own["collisions"], own["failures"]) == (0, 0)
    assert own["progress"] >= 0.98
