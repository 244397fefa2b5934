"""The on-board sensors, against plain geometry and FilterPy."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from staging import (
    RIGHT,
    car,
    ego,
    on_path,
    recorded_env,
    staged_env,
    steps,
    stopping,
    track,
)

from highd_env import HighDEnv, InputError, decode_observation
from highd_env.scenarios import After, ChangeLane
from highd_env.sim.sensors import sight
from highd_env.sim.state import Car, SceneState

TRUCK = 16, 2.5
BUILTIN = {"data": "builtin", "recordings": [3, 8], "sensors": "onboard"}


def onboard(*vehicles, **settings):
    return staged_env(*vehicles, lanes=3, sensors="onboard", **settings)


def listed(observation):
    seen = decode_observation(observation)
    return seen.vehicles[seen.present]


def meets(corner, box):
    """Whether a line from the origin meets a box, by clipping it to each pair of sides."""
    with np.errstate(divide="ignore"):
        shares = np.sort(box / corner[:, None], axis=1)
    return max(shares[:, 0].max(), 0) < min(shares[:, 1].min(), 1)


def test_sight_is_that_of_plain_geometry():
    generator, verdicts = np.random.default_rng(0), []
    for _ in range(25):
        spots = generator.permutation(
            [(x, y) for x in range(-6, 13) for y in range(-2, 3) if x or y]
        )
        cars = Car.zeros(generator.integers(2, 50))
        centres = spots[: len(cars)] * (19, 3.7) + generator.uniform(-0.55, 0.55, (len(cars), 2))
        centres[0], cars["truck"] = 0, generator.random(len(cars)) < 0.2
        sizes = np.where(cars["truck"][:, None], TRUCK, (4.5, 1.8))
        (cars["lon"], cars["lat"]), (cars["length"], cars["width"]) = centres.T, sizes.T
        record = sight.Sight.filled()
        sight.look(record, SceneState.filled(count=len(cars)), cars[0], cars)
        found = {
            record["vehicle"][at] for at in range(record["count"]) if sight.is_seen(record, at)
        }

        boxes = np.stack([centres - sizes / 2, centres + sizes / 2], axis=-1)
        for index, box in enumerate(boxes[1:], 1):
            others = [at for at in range(1, len(cars)) if at != index]
            cover = min(
                sum(1 + cars["truck"][at] for at in others if meets(np.array([x, y]), boxes[at]))
                for x in box[0]
                for y in box[1]
            )
            in_range = box[0, 0] - boxes[0, 0, 1] <= 200 and boxes[0, 0, 0] - box[0, 1] <= 100
            verdicts.append(in_range and cover < 2)
            assert (index in found) == verdicts[-1]
    assert 0.3 < np.mean(verdicts) < 0.8


@pytest.mark.parametrize(
    ("others", "visible"),
    [
        ([car(0, 30, 20), car(0, 60, 20), car(0, 90, 20)], [30, 60]),
        ([car(0, 30, 20, size=TRUCK), car(0, 60, 20), car(2, 60, 20)], [30, 60]),
        (
            [car(0, 200, 20), car(2, 210, 20), car(0, -100, 20), car(2, -110, 20)],
            [-100, 200],
        ),
    ],
)
def test_the_observation_has_what_is_in_sight_from_the_reset_on(others, visible):
    env = onboard(ego(0, 20), *others)
    for observation in (env.reset(seed=0)[0], *(step[0] for step in steps(env))):
        assert sorted(listed(observation)[:, 0]) == pytest.approx(visible, abs=1.5)


def textbook_filter(jerk, rows, first, spread):
    own, dt = KalmanFilter(3, rows), 0.08
    own.F, own.H = np.array([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]]), np.eye(3)[:rows]
    pushes = np.array([dt**3 / 6, dt**2 / 2, dt])
    own.Q, own.x, own.P = jerk**2 * np.outer(pushes, pushes), np.array(first), np.diag(spread) ** 2
    return own


def test_the_tracker_is_filterpys_filter_on_late_measurements():
    other = on_path(car(1, 80, 22, stopping(3, after=2), ChangeLane(0, 4, After(1))), start=2)
    env, taken, believed = onboard(ego(0, 20), other, dt=0.04), {}, {}
    sensors = env._simulator.sensors[0]
    for age, (observation, _, info) in enumerate(steps(env), 1):
        if age == 50:
            first = sensors["along"][:3, 0].copy(), sensors["across"][:3, 0].copy()
        elif age % 2 == 0:
            taken[age] = [
                sensors[name][age // 2 % 2, 0] for name in ("lon", "v_lon", "lat", "range")
            ]
        if len(listed(observation)):
            believed[age] = listed(observation)[0] + np.eye(6)[0] * info["ego_state"][0]
    assert min(believed) == 55
    distance = np.hypot(40, 3.6)
    along = textbook_filter(4.0, 2, first[0], [0.1 + 0.0015 * distance, 0.15, 1.0])
    across = textbook_filter(2.75, 1, first[1], [0.1 + 0.003 * distance, 0.5, 0.5])
    for age in range(52, 200, 2):
        lon, speed, lat, distance = taken[age]
        along.predict(), across.predict()
        along.update([lon, speed], np.diag([0.1 + 0.0015 * distance, 0.15]) ** 2)
        across.update([lat], (0.1 + 0.003 * distance) ** 2)
        for late in (3, 4):
            t = 0.04 * late
            carry = np.array([[1, t, t**2 / 2], [0, 1, t], [0, 0, 1]])
            expected = [*carry @ along.x, *carry @ across.x]
            assert believed[age + late] == pytest.approx(expected, abs=1e-3)


def test_the_noise_has_its_stated_size():
    env, raw, states = (
        onboard(ego(0, 20), car(0, 50, 20), seconds=200, dt=0.08),
        [],
        [],
    )
    for step, (observation, _, info) in enumerate(steps(env), 1):
        sensors = env._simulator.sensors[0]
        raw.append([sensors[name][step % 2, 0] for name in ("lon", "v_lon", "lat")])
        raw[-1][0] -= info["ego_state"][0]
        states.append(listed(observation)[0])
    assert np.std(raw, axis=0) == pytest.approx([0.175, 0.15, 0.25], rel=0.05)
    assert np.abs(np.corrcoef(np.transpose(raw)) - np.eye(3)).max() < 0.07
    assert np.mean(states, axis=0) == pytest.approx([50, 20, 0, RIGHT, 0, 0], abs=0.03)
    assert np.std(states, axis=0)[[2, 5]] == pytest.approx([0.3, 0.3], abs=0.04)


def test_a_track_is_listed_and_dropped_on_time_and_braking_shows_late():
    def history(*changes):
        other = track(car(0, 90, 20, *changes), start=2, seconds=4)
        env = recorded_env(car(0, 0, 20), other, lanes=3, sensors="onboard", dt=0.04)
        return [listed(step[0]) for step in steps(env)]

    steady, braking = history(), history(stopping(8, after=1.96))
    times = 0.04 * (1 + np.flatnonzero(list(map(len, steady))))
    assert (times[0], times[-1]) == pytest.approx((2.2, 6.6))
    differs = [not np.array_equal(*pair) for pair in zip(steady, braking, strict=True)]
    assert 0.04 * (1 + differs.index(True)) == pytest.approx(4.0 + 0.12)


def test_what_is_believed_does_not_depend_on_the_step():
    vehicles = ego(0, 20), car(1, 50, 22, ChangeLane(0, 4, After(3))), car(2, -30, 25)
    fine, coarse = ([step[0] for step in steps(onboard(*vehicles, dt=dt))] for dt in (0.04, 0.6))
    assert np.allclose(fine[14::15], coarse, atol=1e-5)


def test_only_the_neighbours_change_and_a_vector_agrees_with_single_environments():
    settings = BUILTIN | {"hazard": "surprise"}
    envs = gym.make_vec("HighD-v0", num_envs=3, autoreset_mode="SameStep", **settings)
    together = [envs.reset(seed=5)[0]] + [envs.step(np.zeros((3, 2)))[0] for _ in range(150)]
    for index in range(3):
        env, exact = HighDEnv(**settings), HighDEnv(**settings | {"sensors": "exact"})
        observation, truth = (each.reset(seed=5 + index)[0] for each in (env, exact))
        for batch in together:
            assert np.array_equal(batch[index], observation)
            assert np.array_equal(observation[:16], truth[:16])
            (observation, *rest, _), (truth, *same, _) = (x.step(np.zeros(2)) for x in (env, exact))
            assert rest == same
            if any(rest[1:]):
                observation, truth = env.reset()[0], exact.reset()[0]
        assert not np.array_equal(observation, truth)


def test_a_snapshot_holds_the_tracker_and_configure_switches_it():
    env, other = HighDEnv(**BUILTIN), HighDEnv(**BUILTIN | {"sensors": "exact"})
    first, exact = env.reset(seed=1)[0], other.reset(seed=1)[0]
    env.step(np.zeros(2))
    state, later = pickle.dumps(env.snapshot()), [env.step(np.zeros(2))[0] for _ in range(5)]
    other.restore(pickle.loads(state))
    assert np.array_equal([other.step(np.zeros(2))[0] for _ in range(5)], later)
    env.configure(sensors="exact"), other.configure(sensors="onboard")
    assert np.array_equal(env.reset(seed=1)[0], exact)
    assert np.array_equal(other.reset(seed=1)[0], first)
    with pytest.raises(InputError, match=r"sensors.*onboard"):
        env.configure(sensors="radar")
