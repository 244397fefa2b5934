"""Which episodes a page lists, and what its player is given to show."""

import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from staging import highd, player_of

from benchmarks import evaluate, score
from benchmarks.report import stories
from benchmarks.report.charts import Axis
from benchmarks.report.player import Listed, make_player
from benchmarks.report.selection import crashes_first
from benchmarks.runner.episodes import EpisodeRunner
from benchmarks.runner.options import RunOptions
from benchmarks.runner.run import Run


def test_an_evaluation_lists_no_close_call_in_place_of_a_crash(small_data, tmp_path):
    options = {"hazard": "lead_brake:6", "episodes": 14, "trajectories": False}
    summary = evaluate("coast", data=small_data, out=tmp_path, **options)
    crashes = summary["agents"]["coast"]["collisions"]
    assert crashes > 10
    assert [each["outcome"] for each in player_of(tmp_path)["episodes"]] == ["collision"] * 10
    assert f"10 of {crashes} crashes" in (tmp_path / "report.html").read_text()


def test_crashes_come_before_all_else_and_their_kinds_take_turns():
    table = pd.DataFrame(
        [
            ("completed", "comfort"),
            ("agent_error", "cut_in"),
            ("collision", "cut_in"),
            ("collision", "cut_in"),
            ("off_road", "pull_out"),
        ],
        columns=["outcome", "rule"],
    )
    assert crashes_first(table, "rule").index.tolist() == [2, 4, 3, 1, 0]
    is_minor = pd.Series([False, False, True, False, False])
    assert crashes_first(table, "rule", is_minor).index.tolist() == [3, 4, 2, 1, 0]


def test_a_crash_from_behind_says_why_it_is_at_fault(small_data, tmp_path):
    options = {"episodes": 10, "trajectories": False}
    evaluate({"stops": lambda _: [-1, 0]}, data=small_data, out=tmp_path, **options)
    first = player_of(tmp_path)["episodes"][0]
    speed = f"{first['impact_speed']:.1f} m/s"
    assert first["why"].startswith(f"was hit from behind at a relative speed of {speed}, at fault")
    assert "slowed needlessly" in first["why"]
    row = {"outcome": "collision", "collision_type": "rear", "impact_speed": 1, "at_fault": False}
    assert stories.ending_with_fault(row).endswith("m/s, not at fault")


def test_a_calm_scene_names_the_rule_that_cost_its_points(small_data, tmp_path):
    score({"stops": lambda _: np.array([-1.0, 0.0])}, data=small_data, scenes=4, out=tmp_path)
    reasons = [e["why"] for e in player_of(tmp_path)["episodes"] if e["event"] == "calm"]
    assert any("100 to hard braking that nothing called for" in why for why in reasons)


def test_a_run_can_be_written_again_without_trajectories(small_data, tmp_path, capsys):
    run = {"data": small_data, "episodes": 3, "out": tmp_path}
    evaluate("idm", **run)
    assert player_of(tmp_path)["films"]
    assert "licence forbids" in (tmp_path / "report.html").read_text(encoding="utf-8")
    evaluate("idm", trajectories=False, **run)
    assert "Reusing 3 of 3" in capsys.readouterr().err
    assert player_of(tmp_path)["films"] == []
    assert all(episode["command"] for episode in player_of(tmp_path)["episodes"])


def test_only_a_drive_that_differs_is_flagged(small_data, tmp_path):
    generator = np.random.default_rng(0)
    agents = {"dice": lambda _: generator.uniform(-1, 1, 2), "idm": "idm"}
    noise = {"position": 0.5, "velocity": 0.25, "acceleration": 0.0}
    settings = {"hazard": "surprise", "limits": "car", "noise": noise, "dt": 0.08}
    evaluate(agents, data=small_data, episodes=3, out=tmp_path, **settings)
    episodes = player_of(tmp_path)["episodes"]
    flagged = ["not the drive that was counted" in (episode["note"] or "") for episode in episodes]
    assert flagged == [True] * 3 + [False] * 3
    options = "--hazard surprise --dt 0.08 --limits car --noise 0.5,0.25,0"
    assert shlex.split(episodes[-1]["command"])[7:-1] == [*options.split(), "--out"]


@pytest.mark.slow
def test_a_page_is_rebuilt_without_its_agent(small_data, tmp_path):
    evaluate({"gone": lambda _: [0, 0]}, data=small_data, episodes=3, out=tmp_path)
    page = (tmp_path / "report.html").read_bytes()
    (tmp_path / "player.json").unlink()  # as in a run of release 0.2
    assert "gone" in highd("report", tmp_path, "--no-trajectories", check=True).stdout
    assert player_of(tmp_path)["films"] == []
    highd("report", tmp_path, check=True)
    assert (tmp_path / "report.html").read_bytes() == page
    assert "holds no run" in highd("report", tmp_path / "none").stderr
    (tmp_path / "summary.json").unlink()
    assert "unfinished" in highd("report", tmp_path).stderr


def listed(small_data, agent, **changes):
    """A run of ``agent``, and one episode of it with a mild event."""
    run = Run({"mine": agent}, RunOptions(data=small_data, traffic="reactive"))
    scene = "01:21", "stopped_vehicle:250,onset=2"
    row = EpisodeRunner(run.dataset, run.config, 0).drive(
        scene[0], run.agents.policy("mine"), scene[1]
    )
    return run, [Listed("mine", *scene, row | changes, run.config)]


def test_the_witness_can_take_over_from_the_agent(small_data):
    def paths(witness_from):
        idm = listed(small_data, "idm")
        player = make_player(*idm, witness_from=witness_from)
        agent, _, witness = (player["films"][v["film"]] for v in player["episodes"][0]["views"])
        assert witness["outcome"] == "completed"
        return [
            film["ego"]["v_lon"][: round(25 * agent["onset"]) + 10] for film in (agent, witness)
        ]

    assert np.array_equal(*paths("agent"))
    assert not np.array_equal(*paths("driver"))


def test_an_agent_that_hung_is_not_called_again(small_data):
    calls = []

    def counting(observation):
        calls.append(1)
        return np.zeros(2)

    hung = listed(small_data, counting, outcome="agent_error", error="no action in 60 s")
    calls.clear()
    (episode,) = make_player(*hung)["episodes"]
    assert (calls, episode["views"]) == ([], [])
    assert "no film" in episode["note"]


@given(st.lists(st.floats(-1e4, 1e4), min_size=1))
def test_an_axis_covers_its_values_with_a_few_ticks(values):
    axis = Axis(values, 0, 100)
    assert 2 <= len(set(axis.ticks)) <= 8
    assert all(0 <= axis(value) <= 100 for value in values)
