import json
import re
import shlex
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from staging import highd, player_of

from benchmarks import sweep
from benchmarks.cli.app import app
from benchmarks.sweeps.choosing import choose, one_case, parse_grid
from controllers import make_policy
from highd_env import HighDEnv, InputError
from highd_env.scenarios import (
    After,
    ChangeLane,
    ChangeSpeed,
    Ego,
    GapBelow,
    Road,
    Scenario,
    TimeToCollisionBelow,
    Vehicle,
    family,
    library,
)


@family(gap=(20, 140), lanes=range(1, 3))
def standing_car(gap, lanes):
    """A car stands in the lane."""
    car = Vehicle(0, 204.5, 0)
    return Scenario(Road(lanes), Ego(0, 25), [car], duration=14, cue=GapBelow(gap))


SOME = [standing_car(50, 1), standing_car(120, 1)]


def cases_of(tmp_path, given, agents="coast", **options):
    sweep(given, agents, out=tmp_path, **{"trajectories": False} | options)
    return pd.read_csv(tmp_path / "cases.csv")


def test_the_verdicts_agree_with_the_stopping_distance(tmp_path):
    cases = cases_of(tmp_path, standing_car, grid={"gap": "10:130:31", "lanes": [1, 2]})
    assert " ".join(cases).startswith("agent family gap lanes crash avoidable brakes_suffice")
    assert cases["crash"].all()
    assert cases["cue_time"].tolist() == pytest.approx((200 - cases["gap"]) / 25, abs=0.041)
    # 0.4 s to react, 0.8 s in which the braking builds up to 4 m/s², and then the parabola.
    stop = 25 * 1.2 - 5 * 0.8**3 / 6 + (25 - 1.6) ** 2 / 8
    clear = cases[(cases["gap"] - stop).abs() > 1]  # which is one frame's distance
    assert clear["brakes_suffice"].equals((clear["gap"] > stop).astype(int))
    one_lane, two_lanes = (cases[cases["lanes"] == lanes] for lanes in (1, 2))
    assert one_lane["avoidable"].equals(one_lane["brakes_suffice"])
    assert two_lanes.query("gap > 60")["avoidable"].all()
    assert not two_lanes.query("gap < 35")["avoidable"].any()


def test_the_witness_starts_from_the_agents_own_state(tmp_path):
    agents = {"steady": lambda _: [0, 0], "hasty": lambda _: [1, 0]}
    cases = cases_of(tmp_path, SOME[1], agents).set_index("agent")
    assert cases["brakes_suffice"].to_dict() == {"steady": 1, "hasty": 0}
    assert cases["cue_time"]["hasty"] < cases["cue_time"]["steady"]


def test_the_cue_is_a_trigger_or_what_the_vehicle_last_began_or_the_start(tmp_path):
    def leader(*changes, lane=0, speed=25, cue=None):
        vehicles = [Vehicle(1, -50, 25, steps=[ChangeSpeed(9, 1, After(6))])]
        vehicles.append(Vehicle(lane, 84.5, speed, steps=changes))
        return Scenario(Road(2), Ego(0, 25), vehicles, 20, cue)

    t = np.arange(0, 15, 0.1)
    path = Vehicle.along(t, 60 + 25 * t - np.maximum(t - 3, 0) ** 3 / 20, np.full(len(t), 1.9))
    scenarios = {
        2.0: leader(ChangeSpeed(0, 4, After(2))),
        5.0: leader(ChangeSpeed(24, 1, After(1)), ChangeSpeed(0, 4, After(4))),
        3.0: leader(ChangeLane(0, 3, After(3)), lane=1, speed=15),
        0.0: leader(speed=15),
        1.52: leader(speed=15, cue=After(1.5)),
        4.0: leader(speed=15, cue=TimeToCollisionBelow(4.01)),
        0.001: leader(speed=15, cue=After(19)),  # which comes after the crash
        3.001: Scenario(Road(1), Ego(0, 25), [path], 20),
    }
    cases = cases_of(tmp_path, list(scenarios.values()))
    assert cases["cue_time"].tolist() == pytest.approx(list(scenarios), abs=0.02)


def test_parking_shows_in_the_progress_and_an_error_is_an_avoidable_crash():
    agents = {"parks": lambda _: [-1, 0], "fails": lambda _: 1 / 0}
    results = sweep(SOME[1], agents)["agents"]
    assert results["parks"]["crashes"] == 0
    stop = 25 * 0.8 - 5 * 0.8**3 / 6 + (25 - 1.6) ** 2 / 8
    assert results["parks"]["progress"] == pytest.approx(stop / (25 * 14), abs=1e-3)
    assert [results["fails"][key] for key in ("crashes", "avoidable", "agent_errors")] == [1, 1, 1]


def test_a_batched_agent_gets_the_verdicts_that_it_gets_alone(tmp_path):
    def weaving(observation):
        return np.stack([np.sin(40 * observation[..., 0]), 0 * observation[..., 0]], axis=-1)

    def together(observation):
        return weaving(observation)

    together.batched = True
    cases = cases_of(tmp_path, standing_car, [weaving, together], cases=12)
    one, other = (rows.drop(columns="agent").values for _, rows in cases.groupby("agent"))
    assert one.tolist() == other.tolist()
    assert 0 < cases["avoidable"].sum() < cases["crash"].sum()


def parameters_of(given, grid=None, count=None):
    chosen = choose(given, parse_grid(grid), count, seed=0)
    return [case.parameters for each in chosen for case in each.cases.values()]


def test_a_grid_crosses_its_values_and_the_rest_is_in_the_middle_or_drawn():
    crossed = parameters_of(standing_car, ["gap=0.1:0.3:3", "lanes=2,1"])
    assert crossed == [{"gap": gap, "lanes": n} for gap in (0.1, 0.2, 0.3) for n in (2, 1)]
    assert parameters_of(standing_car, "lanes=1") == [{"gap": 80, "lanes": 1}]
    drawn = parameters_of(standing_car, "lanes=1,2", 3)
    assert [each["gap"] for each in drawn[:3]] == [each["gap"] for each in drawn[3:]]
    assert len({each["gap"] for each in drawn}) == 3
    assert {each["speed"] for each in parameters_of("all,speed=25", count=2)} == {25}


def test_a_sweep_draws_what_sample_does_under_the_same_ids_in_any_company():
    (alone,) = choose("lost_load", {}, 4, seed=3)
    assert [case.scenario for case in alone.cases.values()] == library.lost_load.sample(4, seed=3)
    assert alone in choose("all", {}, 4, seed=3)
    assert one_case("all", "07:3", seed=3).scenarios == {(7, 3): alone.cases["07:3"].scenario}


def test_points_that_make_no_sense_are_left_out_with_a_note():
    @family(gap=(10, 60))
    def far(gap):
        return standing_car(gap, 1) if gap > 30 else None

    summary = sweep(far, "coast", grid={"gap": [10, 20, 40]})
    assert summary["agents"]["coast"]["cases"] == 1
    assert summary["notes"] == ["far has no scenario at 2 of the grid's points"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "cutout"}, "unknown family 'cutout'; choose from cut_out"),
        ({"family": "nowhere:family"}, "cannot be loaded"),
        ({"family": lambda gap: None}, "under @family"),
        ({"family": "cut_out,cut_out"}, "two have the name"),
        ({"family": "cut_out,speed=fast"}, "speed must be a finite number"),
        ({"family": family(crash=(0, 1))(lambda crash: SOME[0])}, "has a column 'crash'"),
        ({"grid": {"gaps": [1]}}, "unknown parameter 'gaps'; choose from gap, lanes"),
        ({"grid": {"gap": []}}, "no values"),
        ({"grid": "gap=1:2"}, "low:high:count"),
        ({"family": "cut_out,speed=30,speed=25"}, "speed is given twice"),
        ({"family": SOME, "grid": "index=-1"}, "index must be a whole number from 0"),
        ({"grid": 3}, "grid must map"),
        ({"grid": "gap"}, "must look like"),
        ({"grid": ["gap=1", "gap=2"]}, "twice"),
        ({"grid": "lanes=1.5"}, "whole number"),
        ({"grid": "gap=-1"}, r"standing_car\(gap=-1.0, lanes=2\): cue"),
        ({"cases": 0}, "cases"),
        ({"agents": "human"}, "never drove"),
        ({"data": "builtin"}, "data: sweep drives scenarios"),
        ({"hazard": "calm"}, "hazard"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        sweep(**{"family": standing_car, "agents": "coast"} | options)


def test_each_dot_plays_and_its_command_repeats_the_case(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid = {"gap": [30, 70, 120], "lanes": [2]}
    options = {"grid": grid, "sensors": "onboard", "trajectories": True}
    options |= {"delay": 0.2, "slots": 20, "limits": "paper,jerk_lon=6"}
    cases = cases_of(tmp_path / "run", "test_sweep:standing_car", {"=a$": "coast"}, **options)
    assert cases["agent"].eq("'=a$").all()
    assert (tmp_path / "run/maps.pdf").read_bytes().startswith(b"%PDF")
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert len(re.findall(r"<circle [^>]*data-place", page)) == 3

    player = player_of(tmp_path / "run")
    for episode in player["episodes"]:
        row = cases.set_index("episode_id").loc[episode["episode_id"]]
        films = {view["role"]: player["films"][view["film"]] for view in episode["views"]}
        assert films["agent"]["cause"] == row["cue_time"]
        assert ("witness" in films) == row["avoidable"]
        assert "witness" not in films or films["witness"]["outcome"] == "completed"
    assert "--limits paper,jerk_lon=6 --delay 0.2 --slots 20" in episode["command"]
    app(shlex.split(episode["command"])[1:], standalone_mode=False)
    assert f"in episode {episode['episode_id']}: collision" in capsys.readouterr().out


def test_a_row_can_be_driven_again_in_the_environment(tmp_path):
    cases_of(tmp_path, SOME, "idm", sensors="onboard")
    row = pd.read_csv(tmp_path / "episodes.csv").iloc[1]
    env = HighDEnv(scenarios=SOME, sensors="onboard")
    policy = make_policy("idm", env)
    observation, info = env.reset(seed=int(row["seed"]), options={"episode_id": row["episode_id"]})
    while "outcome" not in info:
        observation, *_, info = env.step(policy(observation))
    assert info["ego_state"][0] == pytest.approx(row["distance"], abs=1e-3)


def test_most_of_the_librarys_cases_are_dangerous_and_avoidable():
    families = sweep("all", "coast", cases=25)["agents"]["coast"]["families"]
    assert list(families) == [each.name for each in library.FAMILIES]
    for name, counts in families.items():
        assert counts["avoidable"] >= (8 if name == "random_manoeuvres" else 18), name


@pytest.mark.slow
def test_the_command_has_workers_resumes_and_opens_again(tmp_path):
    command = "sweep", "on_ramp,lane_drop", "idm", "ppo", "--cases", 3, "--out"
    first = highd(*command, tmp_path / "one", check=True).stdout
    highd(*command, tmp_path / "two", "--workers", 2, check=True)
    tables = [(tmp_path / name / "cases.csv").read_text() for name in ("one", "two")]
    assert tables[0] == tables[1]
    assert "Reusing 12 of 12" in highd(*command, tmp_path / "one", check=True).stderr
    assert highd("report", tmp_path / "one").stdout.startswith(first.partition("Report:")[0])
    films = json.loads((tmp_path / "one/player.json").read_text())["films"]
    assert {film["ends"].index(None) for film in films} == {0, 1}


def test_collect_and_a_table_take_scenarios(tmp_path):
    named = ["--scenarios", "on_ramp,length=200"]
    command = ["collect", "idm", *named, "--episodes", "2", "--out", str(tmp_path / "run")]
    app(command, standalone_mode=False)
    with np.load(tmp_path / "run/transitions.npz") as stored:
        assert set(stored["episode_ids"]) == {"08:1", "08:2"}
    app(["export", "coast", *named, "--out", str(tmp_path / "a.csv")], standalone_mode=False)
    table = pd.read_csv(tmp_path / "a.csv")
    ends = table[table["lane_end"] == 1]
    assert len(ends) == table["time"].nunique()
    assert set(ends["x"] - ends["length"] / 2) == {200}


def test_export_takes_a_case_of_the_regulation(tmp_path):
    command = ["export", "coast", "--scenarios", "r157", "--out", str(tmp_path / "a.csv")]
    with pytest.raises(InputError, match="needs the id of a case"):
        app(command, standalone_mode=False)
    app([*command, "--episode", "01:7483"], standalone_mode=False)
    start = pd.read_csv(tmp_path / "a.csv").query("time == 0")
    assert (3.6 * start["vx"]).tolist() == pytest.approx([50, 20], abs=1e-3)


@pytest.mark.extras
@pytest.mark.parametrize(("name", "ended"), [("on_ramp", "-2"), ("lane_drop", "-1")])
def test_an_exported_road_loses_the_lane(name, ended, tmp_path):
    pytest.importorskip("scenariogeneration", reason="needs the export extra")

    out = tmp_path / "a.xosc"
    command = ["export", "idm", "--scenarios", f"{name},length=250", "--out", str(out)]
    app(command, standalone_mode=False)
    road = ElementTree.parse(out.with_suffix(".xodr"))
    before, after = road.findall(".//laneSection")
    assert float(road.find(".//geometry").get("x")) + float(after.get("s")) == pytest.approx(250)
    driven = [
        {lane.get("id") for lane in each.findall(".//lane[@type='driving']")}
        for each in (before, after)
    ]
    assert driven == [{"-1", "-2"}, {"-1", "-2"} - {ended}]
