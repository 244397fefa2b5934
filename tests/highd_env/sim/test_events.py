"""Events with a cause in view, their calm twins, and actors that are ordinary until they act."""

import numpy as np
import pytest
from staging import MIDDLE, RIGHT, car, lane_of, recorded, recorded_env, steps, track

from controllers import make_policy
from highd_env import HighDEnv, InputError
from highd_env.scenarios import ChangeLane
from highd_env.sim.hazards.catalogue import KINDS, parse_hazard

PULL_OUT = "pull_out:2,closing=7,onset=5"


def brake(observation):
    return np.array([-1.0, 0.0])


def history(env, policy=lambda _: np.zeros(2), **reset):
    """(steps, vehicles, 6) the true states, in an order that follows the first step's lon."""
    scenes = [env.scene().states for _ in steps(env, policy, **reset)]
    return np.array(scenes)[:, np.argsort(scenes[0][:, 0])]


def test_in_a_chain_the_leader_brakes_late_and_harder_and_stays_clear():
    env = recorded_env(car(0, 0, 30), lanes=1, hazard="chain_brake:7,delay=1.6,onset=2", dt=0.04)
    _, leader, first = history(env, make_policy("scmpc", env)).swapaxes(0, 1)
    began = [0.04 * (each[:, 2] < 0).argmax() for each in (first, leader)]
    assert began == pytest.approx([2.0, 3.6], abs=0.05)
    assert np.median(leader[105:150, 2]) == pytest.approx(-7)
    assert -7 < first[:, 2].min() < -4
    assert 0.3 < (leader[:, 2] > -6.9)[90:].argmin() * 0.04 < 0.7  # its braking ramps up
    assert (first[:, 0] - leader[:, 0]).min() > 4 + 1
    assert first[-1, 1] == leader[-1, 1] == 0


def test_a_car_pulls_out_before_the_truck_and_its_twin_waits():
    drives = []
    for hazard in (PULL_OUT, f"calm:{PULL_OUT}"):
        env = recorded_env(car(1, 0, 36), hazard=hazard)
        gentle = iter([0.0] * 24 + [-1.0] * 4 + [0.0] * 99)
        drives.append(history(env, lambda _, jerks=gentle: np.array([next(jerks), 0])))
    event, twin = drives
    assert np.array_equal(event[:25], twin[:25])
    ego, neighbour, truck = event[23]
    assert neighbour[1] - truck[1] == pytest.approx(7, abs=0.1)
    assert 2.5 < (truck[0] - neighbour[0] - 10) / 7 - 0.2 < 3.5
    assert (neighbour[0] - ego[0] - 4) / (ego[1] - neighbour[1]) - 0.2 == pytest.approx(2, abs=0.05)
    assert event[36, 1, 3] > 3.3
    assert twin[-1, 1, 3] == pytest.approx(RIGHT, abs=0.3)
    assert twin[-1, 1, 1] == pytest.approx(twin[-1, 2, 1], abs=1)
    assert (twin[:, 2, 0] - twin[:, 1, 0]).min() > 10 + 1


@pytest.mark.parametrize("hazard", ["chain_brake:6", "pull_out:2"])
def test_without_an_onset_neither_depends_on_the_agent(hazard):
    env = recorded_env(car(1, 0, 33), hazard=hazard)
    holding, braking = (history(env, *policy)[:22, 1:] for policy in ((), (brake,)))
    assert np.array_equal(holding, braking)
    with pytest.raises(InputError, match="can host pull_out"):
        recorded_env(car(0, 0, 33), hazard="pull_out:2")


@pytest.mark.parametrize("kind", KINDS)
def test_only_a_standing_vehicle_comes_late_and_a_string_fixes_the_scene(kind, small_data):
    hazard, added = f"{kind}:{KINDS[kind].severity.mild},onset=4", 0
    env, twin = (HighDEnv(small_data, hazard=each) for each in (hazard, f"calm:{hazard}"))
    for episode in env.episode_ids[::4]:
        first, reseeded, calm = (
            [each.scene() for _ in steps(each, seed=seed, options={"episode_id": episode})]
            for each, seed in ((env, 0), (env, 1), (twin, 2))
        )
        moving = [((x.ids < 0) & (x.states[:, 1] > 0)).sum() for x in first]
        added += moving[0]
        assert max(moving) <= (first[0].ids < 0).sum()
        assert np.array_equal(first[-1].states, reseeded[-1].states)
        assert all(
            np.array_equal(a.states, b.states) for a, b in zip(first[:20], calm, strict=False)
        )
        view = env._simulator.view()
        assert view.age <= 100 or view.actor != -1  # no event vanishes
    assert (added > 0) == (kind != "stopped_vehicle")


def test_an_actor_wanders_as_the_recorded_drivers_do():
    driver, t = track(car(0, 0, 30), seconds=30), np.arange(751) / 25
    driver.states[:, 3:] += 0.2 * np.column_stack([np.sin(t), np.cos(t), -np.sin(t)])
    env = HighDEnv(recorded(driver), hazard="lead_brake:3,drop=0.5,onset=6")
    leader = history(env, make_policy("idm", env))[:, 1]
    for part in (leader[:30], leader[leader[:, 2] < -2]):
        assert part[:, 4].std() == pytest.approx(0.14, abs=0.04)
    assert leader[:, 1].min() > 15 - 0.3  # it does not overshoot its final speed


@pytest.mark.parametrize(("speed", "share"), [(0.7, 0.9), (1.35, 0.7), (2.0, 0.5)])
def test_a_replacement_is_as_harsh_as_the_event(speed, share):
    """No neighbour is added for a driver who changes lane. From 30 m/s, a stop takes 136.5 m."""
    driver = car(0, 0, 30, ChangeLane(1, 3))
    env = recorded_env(driver, hazard=f"side_swipe:{speed},onset=4")
    scenes = [env.scene() for _ in steps(env)]
    assert env._simulator.view().replaced
    assert scenes[20].states[1, 0] - scenes[19].states[0, 0] - 4.3 == pytest.approx(share * 136.5)


@pytest.mark.parametrize(
    ("hazard", "lanes", "expected"),
    [
        ("cut_in:1,onset=2", 2, {"event": "cut_in", "replaced": False}),
        ("cut_in:1,onset=2", 1, {"event": "stopped_vehicle", "replaced": True}),
        ("calm:cut_in:1,onset=2", 1, {"event": "calm", "replaced": False}),
        (None, 1, {}),
    ],
)
def test_the_last_info_says_which_event_was_played(hazard, lanes, expected):
    scene = {"lanes": lanes, "hazard": hazard}
    driver = car(lane_of(MIDDLE if lanes == 2 else RIGHT), 0, 30)
    *earlier, (_, _, info) = steps(recorded_env(driver, **scene))
    assert {key: info[key] for key in ("event", "replaced") if key in info} == expected
    assert not any("replaced" in each for _, _, each in earlier)
    *_, (_, _, numeric) = steps(recorded_env(driver, **scene, info="numeric"))
    assert numeric["replaced"] == expected.get("replaced", False)


def test_on_a_single_lane_a_prompt_stop_survives_the_replacement():
    env = recorded_env(car(0, 0, 30), lanes=1, hazard="cut_in:0.3,onset=2")
    jerks = iter([0.0] * 12 + [-1.0] * 99)
    *_, (_, _, info) = steps(env, lambda _: np.array([next(jerks), 0]))
    assert info["outcome"] == "completed"
    assert np.ptp(env.scene().states[:, 0]) - 4.3 == pytest.approx(1, abs=0.3)


def test_a_twin_is_named_calm_and_keeps_its_string():
    event = parse_hazard(f"calm:{PULL_OUT}")
    assert (event.name, str(event), event.is_staged) == ("calm", f"calm:{PULL_OUT}", False)
    with pytest.raises(InputError, match="hazard must be"):
        parse_hazard("calm:surprise")


@pytest.mark.slow
def test_in_surprises_hardly_anyone_comes_from_nowhere_or_brakes_on_rails(dlr):
    env, appears, on_rails = HighDEnv(dlr, hazard="surprise"), set(), set()
    policy = make_policy("idm", env)
    for seed in range(400):
        env.reset(seed=seed)
        known = set(env._simulator.view().vehicles["track"])
        for _ in steps(env, policy, seed=seed):
            ego, *others = env._simulator.view().vehicles
            for other in others:
                if abs(other["lon"] - ego["lon"]) < 100 and other["v_lon"] > 0:
                    appears |= {seed} if other["track"] not in known else set()
                    on_rails |= {seed} if other["a_lon"] < -1 and other["v_lat"] == 0 else set()
                known.add(other["track"])
    assert len(appears | on_rails) <= 0.05 * 400
