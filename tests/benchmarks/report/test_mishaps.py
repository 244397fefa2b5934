"""What the page says, and what a run keeps, when an agent or the report itself goes wrong."""

import html
import re

import gymnasium as gym
import pandas as pd
import pytest
from staging import player_of, steps

from benchmarks import evaluate, r157, score, stress
from benchmarks.regulation.scenarios import stage
from benchmarks.report import page
from controllers import make_policy
from highd_env import HighDEnv

ODD_TEXT = "a\rb\ud800"


def raises(observation):
    raise RuntimeError(ODD_TEXT)


def coasts(observation):
    return [0, 0]


@pytest.fixture
def run(small_data, tmp_path):
    """Return a function that runs a command on a few episodes."""
    sizes = {
        score: {"data": small_data, "scenes": 4},
        evaluate: {"data": small_data, "episodes": 3},
        stress: {"data": small_data, "budget": 3, "baseline": False},
        r157: {"grids": "deceleration", "cases": 3},
    }
    return lambda command, agents, **more: command(agents, out=tmp_path, **sizes[command] | more)


def words_in(folder):
    """Return the page's text, without its scripts and styles."""
    text = (folder / "report.html").read_text(encoding="utf-8")
    text = re.sub(r"<(head|script)\b.*?</\1>", "", text, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", text)).split())


@pytest.mark.parametrize("command", [score, evaluate, stress, r157])
def test_an_agent_that_always_fails_is_said_first_and_gets_no_verdict(command, run, tmp_path):
    run(command, {ODD_TEXT: raises})
    words = words_in(tmp_path)
    assert words.index(r"a\rb\ud800 failed with an error in every episode") < words.index("Seed")
    verdicts = ("loses most", "no avoidable crash", "none found", "Left of 100", "crashes in")
    assert [verdict for verdict in verdicts if verdict in words] == []


@pytest.mark.parametrize("command", [score, evaluate, r157])
def test_the_others_keep_their_figures_beside_an_agent_that_always_fails(command, run, tmp_path):
    run(command, {"broken": raises, "idm": "idm"}, trajectories=False)
    details = words_in(tmp_path).partition("Trajectories were left out")[2]
    assert "idm" in details
    assert "broken" not in details


def test_the_page_names_a_policy_that_was_made_for_another_vehicle(run, small_data, tmp_path):
    policy = make_policy("idm", gym.make("HighD-v0", data=small_data))
    with pytest.warns(UserWarning, match="limits"):
        run(evaluate, {"same": policy}, limits="car", trajectories=False)
    header = words_in(tmp_path).partition("Counts:")[0]
    assert re.search("same .*limits", header)


@pytest.mark.parametrize("command", [stress, r157])
@pytest.mark.parametrize("mishap", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_an_interrupted_report_loses_no_driving(command, mishap, run, tmp_path, monkeypatch):
    def interrupted(path, text):
        raise mishap

    with monkeypatch.context() as patch, pytest.raises(type(mishap)):
        patch.setattr(page, "write_text", interrupted)
        run(command, coasts)
    journal = (tmp_path / "journal.jsonl").read_bytes()
    summary = run(command, coasts)
    assert any("resumed: 3 episodes" in note for note in summary["notes"])
    assert (tmp_path / "journal.jsonl").read_bytes() == journal
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("command", [stress, r157])
def test_the_seed_of_a_row_repeats_it_with_on_board_sensors(command, run, small_data, tmp_path):
    run(command, "idm", sensors="onboard", seed=5, trajectories=False)
    rows = pd.read_csv(tmp_path / "episodes.csv")
    if command is r157:
        assert pd.read_csv(tmp_path / "cases.csv")["seed"].equals(rows["seed"])
    for row in rows.to_dict("records"):
        if command is r157:
            env = HighDEnv(stage([row["episode_id"]]), sensors="onboard")
        else:
            env = HighDEnv(small_data, hazard=row["hazard"], sensors="onboard")
        reset = {"seed": row["seed"], "options": {"episode_id": row["episode_id"]}}
        rewards = [reward for _, reward, _ in steps(env, make_policy("idm", env), **reset)]
        assert sum(rewards) == pytest.approx(row["return"], abs=2e-4)


@pytest.mark.parametrize("hazard", [None, "cut_in:1"])
def test_a_film_with_on_board_sensors_has_what_was_believed(hazard, small_data, tmp_path):
    evaluate("idm", data=small_data, episodes=1, hazard=hazard, sensors="onboard", out=tmp_path)
    player = player_of(tmp_path)
    (episode,) = player["episodes"]
    assert "failed" not in (episode["note"] or "")
    assert player["films"][episode["views"][0]["film"]]["believed"]
