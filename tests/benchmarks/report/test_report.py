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
from staging import player_of

from benchmarks import r157, score, stress
from benchmarks.report.page import rebuild_page, write_page
from highd_env import decode_observation

BOLD, ATTACK = "<b>x</b>", "</script><img src=//example.invalid/x>"
LAPTOP = {"width": 1280, "height": 720}
PHONE = {"width": 390, "height": 664}
QUIET = "gpu quic background-networking component-update sync"
FLAGS = ["--no-first-run", *(f"--disable-{feature}" for feature in QUIET.split())]


def hold(observation):
    return np.zeros(2)


def raises(observation):
    raise RuntimeError(ATTACK)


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


@pytest.fixture(scope="module")
def stressed(small_data, tmp_path_factory):
    out = tmp_path_factory.mktemp("stressed")
    return out, stress("idm", budget=60, baseline=False, data=small_data, out=out)


@pytest.fixture
def open_page(browser):
    """Whatever a test does with a run's page, it logs nothing and asks for nothing."""
    pages, addresses, noises = [], [], []

    def opened(folder, size=LAPTOP):
        page = browser.new_page(viewport=size, has_touch=size == PHONE)
        page.on("console", lambda message: noises.append(message.text))
        page.on("pageerror", lambda error: noises.append(error))
        page.on("request", lambda request: noises.append(request.url))
        pages.append(page)
        addresses.append((folder / "report.html").as_uri())
        page.goto(addresses[-1])
        return page

    yield opened
    for page in pages:
        page.close()
    assert noises == addresses


@pytest.fixture
def page(open_page, scored):
    return open_page(scored[0])


def is_on_screen(page, selector):
    box = page.locator(selector).bounding_box()
    return 0 <= box["y"] <= page.viewport_size["height"] - box["height"]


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


def test_the_space_bar_plays_on_a_fresh_page(page):
    before = page.input_value("#time")
    page.keyboard.press("Space")
    page.wait_for_function(f"document.getElementById('time').value != {before}")
    assert is_on_screen(page, "#roads .agent svg")


def test_the_list_is_filtered_by_a_tag_which_is_explained(page, scored):
    table = pd.read_csv(scored[0] / "episodes.csv")
    tags_of = dict(zip(table["episode_id"], table["tags"].str.split(","), strict=True))
    ids = page.locator("#list tbody tr:visible > :nth-child(2)")
    listed = ids.all_inner_texts()
    with_truck = [each for each in listed if "truck" in tags_of[each]]
    assert 0 < len(with_truck) < len(listed)
    page.select_option("[name=tags]", "truck")
    assert ids.all_inner_texts() == with_truck
    assert page.inner_text("#tag-meaning") == "The ego takes over a truck."
    assert "The ego takes over a truck." in page.inner_text("#tags")


def test_a_filter_that_matches_nothing_says_so(page):
    assert not page.is_visible("#no-match")
    page.select_option("[name=agent]", "broken")
    assert page.inner_text("#matches").startswith("10 of ")
    assert not page.is_visible("#no-match")
    page.select_option("[name=outcome]", "collision")
    assert page.is_visible("#no-match")


def test_a_tap_on_a_phone_shows_the_agents_road_and_the_legend(open_page, stressed):
    page = open_page(stressed[0], PHONE)
    page.locator("#list tbody tr").last.tap()
    assert page.locator("#player").bounding_box()["height"] > PHONE["height"]
    assert is_on_screen(page, "#roads .agent svg")
    assert "plays the event" in page.inner_text("#colours")
    assert page.is_visible("#colours")


def test_the_list_without_trajectories_fits_a_phone(open_page, stressed, tmp_path):
    out = shutil.copytree(stressed[0], tmp_path / "run")
    rebuild_page(out, stressed[1], trajectories=False)
    page = open_page(out, PHONE)
    assert page.locator(".tall").evaluate("box => box.scrollWidth") < PHONE["width"]
    assert "highd render idm" in page.inner_text("#list tbody tr")


def test_the_cause_is_marked_before_the_witness_acts(open_page, stressed):
    page = open_page(stressed[0])
    page.select_option("[name=event]", "pull_out")
    page.locator("#list tbody tr:visible").first.click()
    onset = float(page.inner_text("#title em").partition("onset=")[2])
    cause = onset - 4
    page.click("#cause")
    assert int(page.input_value("#time")) == round(25 * cause)
    assert page.inner_text("#roads .agent .phase") == "the cause shows"
    assert f"the cause shows at {cause:.1f} s: a car" in page.inner_text("#colours")
    assert f"from idm at {cause + 0.4:.1f} s" in page.inner_text("#roads .witness")
    page.click("#onset")
    assert page.inner_text("#roads .agent .phase") == "the event has begun"


def test_a_search_lists_its_harshness_and_how_many_cases_it_has(open_page, stressed):
    page = open_page(stressed[0])
    cases = stressed[1]["cases"]
    harshness = {case["hazard"]: case["harshness"] for case in cases}
    expected = [f"{harshness[e['hazard']]:.2f}" for e in player_of(stressed[0])["episodes"]]
    assert page.locator("#list th:nth-child(4)").inner_text() == "Harshness"
    assert page.locator("#list td:nth-child(4)").all_inner_texts() == expected
    assert f"{len(expected)} of {len(cases)} cases" in page.inner_text("#selection")


def test_a_dot_on_a_map_names_its_case_and_plays_a_crash(open_page, tmp_path):
    r157("coast", grids="cut_in_low", cases=8, out=tmp_path)
    cases = pd.read_csv(tmp_path / "cases.csv", index_col="episode_id")
    page = open_page(tmp_path, PHONE)
    for dots, crash in ((".clear circle", 0), (".avoidable circle", 1)):
        page.locator(dots).last.tap()
        words = page.inner_text("#maps output")
        episode_id = re.match(r"Case (\S+)\.", words)[1]
        case = cases.loc[episode_id]
        assert case["crash"] == crash
        assert f"cuts in at {case['vy_mps']:g} m/s, {case['dx0_m']:g} m ahead" in words
        assert page.inner_text("#play") == ("Pause" if crash else "Play")
    assert page.inner_text("#title").startswith(f"coast in {episode_id}")
    assert is_on_screen(page, "#roads .agent svg")


def test_a_carriage_return_or_a_lone_surrogate_breaks_no_page(open_page, scored, tmp_path):
    text = json.dumps([scored[1], player_of(scored[0])])
    summary, player = json.loads(text.replace("broken", r"a\rb\ud800"))
    write_page(tmp_path, summary, player)
    page = open_page(tmp_path)
    page.select_option("[name=agent]", index=3)
    assert page.locator("#list tbody tr:visible").count() == 10
    assert "\\ud800" in page.inner_text("#selection")


def test_a_score_lists_crashes_first_and_says_of_how_many(page, scored):
    rows = pd.read_csv(scored[0] / "episodes.csv")
    episodes = player_of(scored[0])["episodes"]
    for agent in ("idm", BOLD):
        crashes = (rows[rows["agent"] == agent]["outcome"] != "completed").sum()
        shown = min(crashes, 10)
        outcomes = [each["outcome"] for each in episodes if each["agent"] == agent]
        assert len(outcomes) >= shown > 0
        assert "completed" not in outcomes[:shown]
        assert f"{agent}: {shown} of {crashes} crashes" in page.inner_text("#selection")
    assert "broken: 10 of 16 errors" in page.inner_text("#selection")


def test_each_render_command_has_a_file_of_its_own_also_in_an_old_run(stressed, tmp_path):
    def files(folder):
        commands = [shlex.split(each["command"]) for each in player_of(folder)["episodes"]]
        return [words[words.index("--out") + 1] for words in commands]

    assert len(set(files(stressed[0]))) == len(files(stressed[0])) > 5
    old = shutil.copytree(stressed[0], tmp_path / "old")
    text = (old / "player.json").read_text()
    (old / "player.json").write_text(re.sub(r" --out \S+mp4", "", text))
    rebuild_page(old, stressed[1], trajectories=True)
    assert files(old) == files(stressed[0])


def test_the_score_leads_with_its_ranking(page, scored):
    summary = scored[1]
    *items, unranked = page.locator(".ranking li").all_inner_texts()
    for name, text in zip(summary["ranking"], items, strict=True):
        scores = summary["agents"][name]
        assert name in text.splitlines()[0]
        assert "{:.1f} to {:.1f}".format(*scores["score_interval"]) in text
    assert f"{BOLD} is worse than idm" in items[-1]
    assert unranked.startswith("broken")
    assert not re.search(r"\d", unranked)
