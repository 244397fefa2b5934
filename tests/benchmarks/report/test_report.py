"""The page, and its player in a real browser."""

import itertools
import json
import re
import shlex
import shutil

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from staging import highd

from benchmarks import evaluate, score
from benchmarks.report.charts import Axis
from benchmarks.report.player import Listed, make_player
from benchmarks.runner.episodes import EpisodeRunner
from benchmarks.runner.options import RunOptions
from benchmarks.runner.run import Run
from highd_env import decode_observation

BOLD, ATTACK = "<b>x</b>", "</script><img src=//example.invalid/x>"
QUIET = "gpu quic background-networking component-update sync"
FLAGS = ["--no-first-run", *(f"--disable-{feature}" for feature in QUIET.split())]


def hold(observation):
    return np.zeros(2)


def raises(observation):
    raise RuntimeError(ATTACK)


def player_of(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


@pytest.fixture(scope="module")
def scored(small_data, tmp_path_factory):
    out = tmp_path_factory.mktemp("scored")
    agents = {"idm": "idm", BOLD: hold, "broken": raises}
    return out, score(agents, data=small_data, scenes=16, out=out)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def page(browser, scored):
    """Whatever a test does with it, the page logs nothing and asks for nothing."""
    page, noises, address = browser.new_page(), [], (scored[0] / "report.html").as_uri()
    page.on("console", lambda message: noises.append(message.text))
    page.on("pageerror", lambda error: noises.append(error))
    page.on("request", lambda request: noises.append(request.url))
    page.goto(address)
    yield page
    page.close()
    assert noises == [address]


def choose(page, folder, agent):
    """Click an agent's first failed emergency, and return it."""
    episodes = player_of(folder)["episodes"]
    at = next(i for i, e in enumerate(episodes) if e["agent"] == agent and e["event"] != "calm")
    page.locator("#list tbody tr").nth(at).click()
    return episodes[at]


def places(page, selector):
    """(vehicles, 2) lon and lat of those that are drawn."""
    moves = page.locator(f"#roads {selector}:visible").evaluate_all(
        "nodes => nodes.map(node => node.transform.baseVal[0].matrix).map(m => [m.e, -m.f])"
    )
    return np.array(moves)


def test_a_click_plays_and_the_keys_jump(page, scored):
    episode = choose(page, scored[0], BOLD)
    assert page.locator("#roads b").all_inner_texts() == [BOLD, "scmpc", "witness"]
    page.wait_for_function("document.getElementById('time').valueAsNumber > 3")
    page.keyboard.press("Space")
    assert page.inner_text("#play") == "Play"

    rows = pd.read_csv(scored[0] / "episodes.csv")
    row = rows[(rows["agent"] == BOLD) & (rows["hazard"] == episode["hazard"])].iloc[0]
    page.keyboard.press("e")
    onset = float(episode["hazard"].partition("onset=")[2])
    assert int(page.input_value("#time")) == round(25 * onset)
    page.keyboard.press("ArrowRight")
    assert int(page.input_value("#time")) == round(25 * onset) + 5
    assert not page.locator(".agent .crash").is_visible()
    page.click("#contact")
    assert int(page.input_value("#time")) == round(25 * row["duration"])
    assert page.locator(".agent .crash").is_visible()
    page.keyboard.press("End")
    assert not page.locator(".witness .crash").is_visible()


def test_the_slider_puts_the_cars_where_the_environment_has_them(page, scored, small_data):
    episode = choose(page, scored[0], BOLD)
    env = gym.make("HighD-v0", data=small_data, hazard=episode["hazard"])
    env.reset(options={"episode_id": episode["episode_id"]})
    compared = 0
    for step in itertools.count(1):
        observation, _, crashed, _, info = env.step(np.zeros(2))
        if crashed:
            break
        if step % 6 == 0:
            page.fill("#time", str(5 * step))
            lon, speed, _, lat, *_ = info["ego_state"]
            assert places(page, ".agent .ego")[0] == pytest.approx([lon, lat], abs=0.011)
            assert page.inner_text("#plots b.agent") == f"{round(speed, 2):.1f}"
            drawn = places(page, ".agent .vehicle:not(.ego)")
            seen = decode_observation(observation)
            for other in seen.vehicles[seen.present][:, [0, 3]]:
                if -50 < other[0] < 120:
                    assert np.abs(drawn - [lon, 0] - other).max(axis=1).min() < 0.02
                    compared += 1
    assert compared >= 3


def test_the_table_sorts_and_filters(page):
    def column(number):
        return page.locator(f"#list tbody tr:visible > :nth-child({number})").all_inner_texts()

    for falling in (False, True):
        page.click("#list button[value=impact_speed]")
        speeds = [float(text) for text in column(5) if text != "-"]
        assert len(set(speeds)) > 2
        assert speeds == sorted(speeds, reverse=falling)
    everything = list(zip(column(1), column(3), column(4), strict=True))
    wanted = next(row for row in everything if row[0] == BOLD)
    for count, name in enumerate(("agent", "event", "outcome"), 1):
        page.select_option(f"[name={name}]", label=wanted[count - 1])
        assert len(column(1)) == sum(row[:count] == wanted[:count] for row in everything)


def test_names_and_errors_stay_text_and_a_phone_needs_no_sideways_scrolling(page, scored):
    page.set_viewport_size({"width": 360, "height": 740})
    choose(page, scored[0], BOLD)
    assert page.inner_text("#title").startswith(BOLD)
    choose(page, scored[0], "broken")
    assert "the event never began" in page.inner_text("#roads .agent")
    assert ATTACK in page.inner_text("#why")
    assert page.locator("img, b:text-is('x')").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_score_leads_with_its_ranking(page, scored):
    summary = scored[1]
    items = page.locator(".ranking li").all_inner_texts()
    for name, text in zip(summary["ranking"], items, strict=True):
        scores = summary["agents"][name]
        assert name in text.splitlines()[0]
        assert "{:.1f} to {:.1f}".format(*scores["score_interval"]) in text
    assert "broken is worse than idm" in items[-1]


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
    assert shlex.split(episodes[-1]["command"])[7:] == options.split()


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
