"""Scenarios against closed forms."""

import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from staging import ending, steps

from highd_env import HighDEnv, decode_observation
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
    library,
)

FRAME = 0.04  # s


def env_of(*vehicles, road=None, ego=None, duration=10, **options):
    scenario = Scenario(road or Road(3), ego or Ego(0, 30), vehicles, duration)
    return HighDEnv(scenarios=scenario, **{"dt": FRAME} | options)


def film(env):
    """Return (frames, vehicles, 6) the states from the reset on, with the ego holding its speed."""
    env.reset()
    first = env.scene().states
    return np.array([first, *(env.scene().states for _ in steps(env))])


def test_a_braking_leader_is_hit_when_the_parabola_says():
    leader = Vehicle(0, 44.5, 30, steps=[ChangeSpeed(0, 5, After(1))])
    env = env_of(leader, dt=0.2)
    assert ending(env) == ("collision", "front", True)
    contact = 1 + math.sqrt(2 * 40 / 5)
    assert contact <= env.scene().time <= contact + FRAME + 1e-9


def test_a_change_of_speed_ends_exactly_where_it_should():
    states = film(env_of(Vehicle(1, 7, 30, steps=[ChangeSpeed(13, 3, After(1))])))[-1, 1]
    braking = 17 / 3  # s
    assert states[:3] == pytest.approx([7 + 30 + 21.5 * braking + 13 * (9 - braking), 13, 0])


@pytest.mark.parametrize(
    ("lon", "speed", "trigger", "fires"),
    [
        (100, 20, After(2.01), 2.04),
        (100, 20, GapBelow(30), 6.56),  # (95.5 - 30) / 10, at the next frame
        (-100, 40, GapBelow(30), 6.56),
        (100, 20, TimeToCollisionBelow(4), 5.56),
        (-100, 40, TimeToCollisionBelow(4), 5.56),
        (2, 30, TimeToCollisionBelow(1), 0),
        (100, 35, TimeToCollisionBelow(100), None),
    ],
)
def test_a_trigger_fires_at_its_moment_whatever_the_lanes(lon, speed, trigger, fires):
    env = env_of(Vehicle(2, lon, speed, steps=[ChangeSpeed(0, 1, trigger)]), dt=1.0)
    lost_speed = speed - film(env)[-1, 1, 1]
    assert lost_speed == pytest.approx(0 if fires is None else 10 - fires)


def test_a_step_waits_from_when_the_one_before_began():
    changes = [ChangeLane(1, 3, After(1)), ChangeSpeed(0, 1, After(2)), ChangeLane(2, 2)]
    states = film(env_of(Vehicle(2, 50, 30, steps=changes)))[:, 1]
    assert states[-1, 1] == pytest.approx(30 - 7)
    assert states[:, 3].min() > 5.625  # it turned back before it had arrived
    assert states[125, 3:] == pytest.approx([9.375, 0, 0])


def test_a_lane_change_is_the_quintic():
    lat = film(env_of(Vehicle(2, 50, 30, steps=[ChangeLane(0.5, 4)])))[:101, 1, 3]
    t = np.linspace(0, 1, 101)
    assert lat == pytest.approx(9.375 - 5.625 * (10 * t**3 - 15 * t**4 + 6 * t**5), abs=1e-9)


waits = st.builds(After, st.floats(0, 3))
any_step = st.builds(ChangeLane, st.floats(1, 2), st.floats(1.5, 5), waits) | st.builds(
    ChangeSpeed, st.floats(0, 40), st.floats(0.1, 9), waits
)


@settings(max_examples=40)
@given(st.lists(any_step, max_size=5), st.none() | st.floats(0.3, 2))
def test_speeds_and_accelerations_agree_with_positions(changes, headway):
    vehicles = Vehicle(1, 100, 25, steps=changes, headway=headway), Vehicle(1, 220, 10)
    states = film(env_of(*vehicles, ego=Ego(0, 0)))[:, 1]
    means = (states[1:] + states[:-1]) / 2
    slopes = np.diff(states, axis=0) / FRAME
    assert slopes[:, [0, 3]] == pytest.approx(means[:, [1, 4]], abs=0.05)
    assert slopes[:, 4] == pytest.approx(means[:, 5], abs=0.3)
    is_steady = states[1:, 2] != 0  # a frame in which a change ends shows its end
    assert slopes[is_steady, 1] == pytest.approx(states[1:, 2][is_steady])
    assert states[:, 1].min() >= 0


def test_a_follower_settles_at_idms_gap_behind_the_ego_and_one_without_a_headway_does_not():
    options = {"ego": Ego(0, 20), "duration": 90, "dt": 1.0}
    ego, follower = film(env_of(Vehicle(0, -90, 30, headway=1.5), **options))[-1]
    assert (ego[0] - follower[0] - 4.5, follower[1]) == pytest.approx((2 + 1.5 * 20, 20), abs=0.01)
    assert ending(env_of(Vehicle(0, -90, 30), **options))[:2] == ("collision", "rear")


def test_a_follower_regains_its_speed_when_its_leader_has_gone():
    leader = Vehicle(1, 60, 15, steps=[ChangeLane(2, 3, After(10))])
    speeds = film(env_of(Vehicle(1, 0, 25, headway=1), leader, duration=30))[:, 1, 1]
    assert speeds.min() < 16
    assert speeds[-1] == 25


def test_a_path_is_followed_and_then_continued():
    t = np.arange(0, 6.01, 0.25)
    path = Vehicle.along(t, 40 + 30 * t + 0.5 * t**2, 5.6 + np.sin(t))
    states = film(env_of(path))[:, 1]
    t = np.arange(151) * FRAME
    exact = [40 + 30 * t + 0.5 * t**2, 30 + t, 1 + 0 * t, 5.6 + np.sin(t), np.cos(t), -np.sin(t)]
    assert states[:151] == pytest.approx(np.column_stack(exact), abs=0.04)
    assert states[-1] == pytest.approx([238 + 4 * 36, 36, 0, 5.6 + np.sin(6), 0, 0], abs=1e-3)


def test_a_path_of_a_few_corners_neither_reverses_nor_swings_out():
    path = Vehicle.along([0, 2, 4, 10], [50, 90, 100, 100], [5.6, 5.6, 9.4, 9.4])
    states = film(env_of(path))[:, 1]
    assert states[:, 1].min() >= 0
    assert (states[:, 3].min(), states[:, 3].max()) == pytest.approx((5.6, 9.4))


def test_the_scene_keeps_the_order_and_the_places():
    vehicles = [
        Vehicle(1, 900, 20, length=12),
        Vehicle.along([0, 1], [500, 520], [9, 9]),
        Vehicle(2, -40, 20),
        Vehicle.along([0, 1], [-90, -70], [9, 9]),
    ]
    env = env_of(*vehicles, road=Road(3, speed_limit=25, ends={0: 2000}), ego=Ego(0, 20, -7, 33))
    observation, info = env.reset()
    scene = env.scene()
    assert scene.ids.tolist() == [0, 1, 2, 3, 4]
    assert scene.states[:, 0].tolist() == [-7, 900, 500, -40, -90]
    assert (info["ego_state"][0], scene.speed_limit) == (-7, 25)
    assert decode_observation(observation).desired_speed == pytest.approx(33)


@pytest.mark.parametrize("lane", [0, 2])
def test_a_lanes_end_is_seen_as_an_obstacle_and_hitting_it_is_off_road(lane):
    env = env_of(road=Road(3, ends={lane: 200}), ego=Ego(lane, 30))
    seen = decode_observation(env.reset()[0])
    (length, width), (lon, speed, _, lat, _, _) = seen.sizes[0], seen.vehicles[0]
    expected = 200, 0, 3.75 * (lane + 0.5), 3.75
    assert (lon - length / 2, speed, lat, width) == pytest.approx(expected, abs=1e-3)
    assert ending(env) == ("off_road", None, False)
    assert env.scene().time == pytest.approx(FRAME * math.ceil((200 - 2.25) / 30 / FRAME))


@pytest.mark.parametrize(("lane", "side", "edge"), [(0, "right", 3.75), (2, "left", 7.5)])
def test_beyond_its_end_a_lane_is_gone(lane, side, edge):
    env = env_of(road=Road(3, ends={lane: 60}), ego=Ego(1, 30))
    for observation, _, info in steps(env):
        has_ended = info["ego_state"][0] >= 60
        width = getattr(decode_observation(observation).lanes, side).width
        assert width == pytest.approx(0 if has_ended else 3.75, abs=1e-4)
        assert len(env.scene().markings) == (3 if has_ended else 4)
    assert info["outcome"] == "completed"

    towards = lane - 1
    *_, (_, _, info) = steps(env, lambda _: [0, 0.02 * towards])
    assert info["outcome"] == "off_road"
    assert info["ego_state"][3] == pytest.approx(edge - towards * (0.9 - 0.5), abs=0.06)


def test_a_follower_stops_before_the_end_of_its_lane():
    env = env_of(Vehicle(2, 0, 25, headway=1), road=Road(3, ends={2: 200}), duration=60, dt=1.0)
    assert film(env)[-1, 1, :2] == pytest.approx([200 - 2 - 2.25, 0], abs=0.2)


def test_a_picture_shows_the_end():
    def grass_in(road):
        env = env_of(road=road, render_mode="rgb_array")
        env.reset()
        picture = env.render()
        return (picture == picture[-1, 0]).all(axis=2).sum()

    lane_beyond_the_end = (1200 - 7 * (45 + 50)) * 7 * 3.75  # pixels
    more = grass_in(Road(3, ends={2: 50})) - grass_in(Road(3))
    assert more == pytest.approx(lane_beyond_the_end, rel=0.1)


@pytest.mark.parametrize(
    "options",
    [{}, {"sensors": "onboard", "limits": "car"}, {"action": "discrete", "dt": 0.4}],
    ids=["default", "onboard", "discrete"],
)
def test_a_vector_equals_single_environments_and_snapshots_go_back(options):
    scenarios = [family.sample(1, seed=3)[0] for family in library.FAMILIES]
    envs = gym.make_vec("HighD-v0", 3, scenarios=scenarios, autoreset_mode="SameStep", **options)
    assert envs.episode_ids == [f"01:{number}" for number in range(1, 11)]
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(150)]
    if "action" not in options:
        actions = [action * [1, 0.02] for action in actions]
    together = [envs.reset(seed=5)[0]] + [envs.step(action)[0] for action in actions[:20]]
    state = pickle.dumps(envs.snapshot())
    together += [envs.step(action)[0] for action in actions[20:]]

    copy = pickle.loads(pickle.dumps(envs))
    copy.restore(pickle.loads(state))
    assert np.array_equal([copy.step(action)[0] for action in actions[20:]], together[21:])
    for index in range(3):
        env = gym.make("HighD-v0", scenarios=scenarios, **options)
        observation, _ = env.reset(seed=5 + index)
        for action, batch in zip(actions, together, strict=False):
            assert np.array_equal(observation, batch[index])
            observation, _, terminated, truncated, _ = env.step(action[index])
            if terminated or truncated:
                observation, _ = env.reset()
