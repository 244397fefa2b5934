"""Scenarios as data: mistakes, families, and the library."""

import copy
import dataclasses
import math
import pickle

import numpy as np
import pytest
from staging import steps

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
    Vehicle,
    family,
    library,
)
from highd_env.sim import kernel

FINE = Vehicle(1, 50, 20)


def scenario(*vehicles, **fields):
    defaults = {"road": Road(2), "ego": Ego(0, 30), "duration": 10}
    return Scenario(vehicles=vehicles, **defaults | fields)


@pytest.mark.parametrize(
    ("vehicle", "message"),
    [
        (Vehicle(2, 90, 20), "lane 2 does not exist, since the road has lanes 0 to 1"),
        (Vehicle(-1, 90, 20), "lane -1 does not exist"),
        (Vehicle(1, 54, 20), r"overlaps vehicles\[0\]"),
        (Vehicle(0.4, 3, 20), "overlaps ego"),
        (Vehicle(0, math.nan, 20), "lon must be"),
        (Vehicle(0, 90, 120), "speed must be .* m/s"),
        (Vehicle(0, 90, "20"), "speed must be"),
        (Vehicle(0, 90, 20, width=0), "width must be"),
        (Vehicle(0, 90, 20, headway=-1), "headway must be"),
        (Vehicle(0, 90, 20, steps=ChangeLane(1)), "steps must be a list"),
        (Vehicle(0, 90, 20, steps=[After(1)]), r"steps\[0\]: .*ChangeLane or a ChangeSpeed"),
        (Vehicle(0, 90, 20, steps=[ChangeLane(3)]), r"steps\[0\]: lane 3 does not exist"),
        (Vehicle(0, 90, 20, steps=[ChangeLane(1, when=2)]), "when must be After"),
        (Vehicle(0, 90, 20, steps=[ChangeLane(1, 3, GapBelow(-1))]), "the gap must be"),
        (Vehicle(0, 90, 20, steps=[ChangeSpeed(0, -3)]), "rate must be"),
        (Vehicle.along([0, 0], [90, 91], [2, 2]), "times must be"),
        (Vehicle.along([0, 1], [90, 91, 92], [2, 2]), "lon must have a value for each"),
        (Vehicle.along([0, 1], [90, 91], [2, "left"]), "lat must be finite"),
        (Vehicle.along([0, 1], [90, 70], [2, 2]), "lon must not fall"),
        (Vehicle.along([11, 12], [90, 99], [2, 2]), "after the scenario's end"),
        (Vehicle.along([-1, 1], [-20, 22], [2, 2]), "overlaps ego"),
        (Vehicle.along([0, 1], [90, 9000], [2, 2]), "its path reaches 8910 m/s"),
        (Vehicle("1", 90, 20), "a lane must be a number"),
        (Ego(0, 20, 90), "must be a Vehicle"),
    ],
)
def test_a_mistake_names_its_vehicle(vehicle, message):
    with pytest.raises(InputError, match=rf"vehicles\[1\].*{message}"):
        scenario(FINE, vehicle)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"ego": Ego(2, 30)}, "ego: lane 2 does not exist"),
        ({"ego": Ego(-0.45, 30)}, "ego: it starts off the road"),
        ({"ego": FINE}, "ego must be an Ego"),
        ({"road": 2}, "road must be a Road"),
        ({"road": Road(0)}, "road.lanes"),
        ({"road": Road(2, [3.5])}, "road.lane_width"),
        ({"road": Road(2, "3.5")}, "road.lane_width .* not '3.5'"),
        ({"road": Road(2, ends={2: 90})}, "road.ends: lane 2 does not exist"),
        ({"road": Road(2, ends={0: 90, 1: 200})}, "at least one lane must go on"),
        ({"road": Road(3, ends={1: 900})}, "Only an outer lane"),
        ({"road": Road(2, ends={1: 40})}, r"vehicles\[0\]: it starts in lane 1, beyond"),
        ({"road": Road(2, ends={1: 90})}, r"vehicles\[0\]: it would drive through the end"),
        ({"duration": 0}, "duration"),
        ({"cue": 3}, "cue must be After"),
    ],
)
def test_other_mistakes_name_their_field(fields, message):
    with pytest.raises(InputError, match=message):
        scenario(FINE, **fields)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenarios": []}, "must not be empty"),
        ({"scenarios": [scenario(), None]}, r"scenarios\[1\] must be a Scenario"),
        ({"scenarios": library.cut_out}, r"cut_out.sample\(100\)"),
        ({"scenarios": "cut_out"}, "must be a Scenario or a list"),
        ({"data": "builtin"}, "data is for recordings"),
        ({"split": "test"}, "split is for recordings"),
        ({"traffic": "reactive"}, "neither a hazard nor reactive"),
        ({"hazard": "cut_in:2"}, "neither a hazard nor reactive"),
    ],
)
def test_the_environment_refuses_what_does_not_go_with_scenarios(arguments, message):
    with pytest.raises(InputError, match=message):
        HighDEnv(**{"scenarios": scenario()} | arguments)


@pytest.mark.parametrize(
    ("vehicle", "message"),
    [
        (Vehicle(0, 50, 20, steps=[ChangeSpeed(25, 1)]), "through the end"),
        (Vehicle(1, 150, 30, steps=[ChangeLane(0)]), "lane 0, which has ended"),
        (Vehicle.along([0, 6], [40, 190], [1.9, 1.9]), "beyond that lane's end"),
    ],
)
def test_a_vehicle_that_is_sure_to_be_beyond_its_lanes_end(vehicle, message):
    scenario(vehicle)
    with pytest.raises(InputError, match=rf"vehicles\[0\].*{message}"):
        scenario(vehicle, road=Road(2, ends={0: 100}))


def test_a_path_that_stops_neither_reverses_nor_creeps_on():
    states = Vehicle.along([0, 2, 4, 6], [60, 100, 110, 110], [5.6] * 4).states(750)
    assert states[:, 1].min() >= 0
    assert states[-1, 0] == pytest.approx(110)


def test_a_family_pickles_and_needs_its_brackets():
    assert pickle.loads(pickle.dumps(library.on_ramp)) is library.on_ramp
    with pytest.raises(InputError, match="ranges by name"):
        family(scenario)


def test_another_scenarios_snapshot_and_episode_are_refused():
    one, other = (HighDEnv(scenarios=scenario(Vehicle(1, 50, speed))) for speed in (20, 21))
    one.reset()
    with pytest.raises(InputError, match="other data"):
        other.restore(one.snapshot())
    with pytest.raises(InputError, match="have only 01:1"):
        one.reset(options={"episode_id": "01:2"})


def test_a_scenario_is_frozen_data():
    changes = [ChangeLane(0)]
    path = Vehicle.along(np.arange(3), [90, 99, 108], [2, 2, 2])
    made = scenario(Vehicle(1, 50, 20, steps=changes), path, road=Road(2, ends={1: 900}))
    changes.clear()
    assert made.vehicles[0].steps == (ChangeLane(0),)
    assert {made, pickle.loads(pickle.dumps(made)), copy.deepcopy(made)} == {made}
    with pytest.raises(dataclasses.FrozenInstanceError):
        made.duration = 3


def test_a_new_scenario_compiles_nothing():
    HighDEnv(scenarios=scenario()).reset()
    known = len(kernel.run.overloads)
    others = [library.on_ramp.sample(1)[0], scenario(Vehicle.along([0, 1], [9, 40], [6, 6]))]
    list(steps(HighDEnv(scenarios=others)))
    assert len(kernel.run.overloads) == known


@family(gap=(10, 60), lane=range(2))
def following(gap, lane, speed=20):
    """A car is ahead."""
    return scenario(Vehicle(lane, gap, speed)) if gap > 20 else None


def test_a_family_stays_callable_and_samples_evenly_where_it_makes_sense():
    assert following(30, lane=1) == scenario(Vehicle(1, 30, 20))
    assert (following.__name__, following.__doc__) == ("following", "A car is ahead.")
    sample = following.sample(2000, seed=1)
    assert len(sample) == 2000
    assert sample[:5] == following.sample(5, seed=1) != following.sample(5, seed=2)
    gaps = [each.vehicles[0].lon for each in sample]
    assert np.percentile(gaps, [0, 25, 50, 100]) == pytest.approx([20, 30, 40, 60], abs=1.5)
    assert {each.vehicles[0].lane for each in sample} == {0, 1}


@pytest.mark.parametrize(
    ("ranges", "function", "message"),
    [
        ({"gap": (9, 3)}, lambda gap: None, "the range of gap"),
        ({"gap": 5}, lambda gap: None, "the range of gap"),
        ({"gaps": (1, 3)}, lambda gap: None, "do not fit"),
        ({"gap": (1, 3)}, lambda gap: None, "returns None"),
        ({"gap": (1, 3)}, lambda gap: gap, "must return a Scenario"),
        ({"gap": (2, 2)}, lambda gap: scenario(Vehicle(0, gap, 9)), r"\(gap=2\): vehicles\[0\]"),
    ],
)
def test_a_faulty_family_is_named(ranges, function, message):
    with pytest.raises(InputError, match=message):
        family(**ranges)(function).sample(3)


@pytest.mark.parametrize("own", library.FAMILIES, ids=lambda own: own.name)
def test_the_librarys_vehicles_keep_apart_and_move_as_cars_can(own):
    assert own.name in library.__all__
    env = HighDEnv(scenarios=own.sample(6), dt=0.4)
    for episode_id in env.episode_ids:
        for _ in steps(env, make_policy("idm", env), options={"episode_id": episode_id}):
            scene = env.scene()
            states, sizes = scene.states[1:], scene.sizes[1:]
            centres = states[:, [0, 3]]
            overlaps = (abs(centres[:, None] - centres) < (sizes[:, None] + sizes) / 2).all(axis=2)
            assert overlaps.sum() == len(states)  # each with itself
            assert (np.hypot(states[:, 2], states[:, 5]) < 8.5).all()
            assert (abs(states[:, 4]) <= math.tan(math.radians(30)) * states[:, 1]).all()
