"""Reactive traffic and hazards."""

import numpy as np
import pytest
from staging import (
    RIGHT,
    car,
    ending,
    recorded,
    recorded_env,
    speeding_up,
    steps,
    stopping,
    track,
)

from benchmarks.runner.episodes import EpisodeRunner
from controllers import make_policy
from highd_env import SLOTS, HighDEnv, InputError, decode_observation
from highd_env.config import EnvConfig
from highd_env.data.dataset import load_dataset
from highd_env.scenarios import After, ChangeLane
from highd_env.sim.hazards.catalogue import Event
from highd_env.sim.simulator import Simulator


def brake(observation):
    return np.array([-1.0, 0.0])


def positions(simulator):
    cars = simulator.view().vehicles
    return dict(zip(cars["track"].tolist(), cars["lon"].tolist(), strict=True))


def slot_history(env, slot, policy, **reset):
    """(steps, 6) states, with the ego's position added so that ``lon`` is fixed to the road."""
    rows = []
    for observation, _, info in steps(env, policy, **reset):
        seen = decode_observation(observation)
        if seen.present[SLOTS.index(slot)]:
            rows.append(seen.vehicles[SLOTS.index(slot)] + [info["ego_state"][0], 0, 0, 0, 0, 0])
    return np.array(rows)


@pytest.mark.parametrize("source", ["builtin", "us101"])
def test_around_the_recorded_driver_reactive_traffic_is_the_replay(shared, source):
    dataset = load_dataset(source, [8, 13]) if source == "builtin" else load_dataset(shared(source))
    replay, reactive = (
        EpisodeRunner(dataset, EnvConfig(traffic=t), 0) for t in ("replay", "reactive")
    )
    moved = seen = 0
    for episode in replay.simulator.episode_ids[::3]:
        for _ in zip(replay.steps(episode, None), reactive.steps(episode, None), strict=True):
            recorded, driven = (positions(runner.simulator) for runner in (replay, reactive))
            moved += sum(abs(driven[track] - lon) > 0.2 for track, lon in recorded.items())
            seen += len(recorded)
        assert reactive.row["outcome"] == "completed"
    assert moved < 0.002 * seen  # only for a vehicle whose leader drives on beyond the view


def test_a_queue_brakes_within_its_limits_and_a_bystander_is_untouched():
    vehicles = car(0, 0, 25), car(0, -25, 25), car(0, -50, 25), car(1, -30, 25)
    assert ending(recorded_env(*vehicles), brake) == ("collision", "rear", True)
    env = recorded_env(*vehicles, traffic="reactive")
    assert ending(env, brake)[0] == "completed"
    follower = slot_history(env, "behind", brake)
    assert follower[:, 2].min() >= -8
    assert follower[-1, 1] < 0.3
    queue = env._simulator.view().vehicles
    in_lane = np.sort(queue["lon"][queue["lat"] < 3.6])
    assert len(in_lane) == 3
    assert (np.diff(in_lane) > 4.5).all()
    assert queue["lon"][queue["lat"] > 3.6] == pytest.approx([20 + 12 * 25])


def test_a_follower_catches_up_with_its_recording():
    env = recorded_env(
        track(car(0, 0, 20), seconds=60), track(car(0, -20, 20), seconds=60), traffic="reactive"
    )
    jerks = iter(
        [-0.5] * 5 + [0.5] * 10 + [-0.5] * 5 + [0.5] * 5 + [-0.5] * 10 + [0.5] * 5 + [0] * 300
    )
    follower = slot_history(env, "behind", lambda _: np.array([next(jerks), 0]))
    assert follower[:, 1].min() < 19.5
    assert np.abs(np.diff(follower[:, 2])).max() < 2
    assert follower[-1, :2] == pytest.approx([1200, 20], abs=0.01)


def test_a_lane_change_into_the_ego_is_put_off_until_there_is_room():
    driver = track(car(0, 0, 21, stopping(1, after=0.04)), seconds=35)
    neighbour = track(car(1, 3, 20, ChangeLane(0, 4, After(3))), seconds=35)
    assert ending(recorded_env(driver, neighbour))[:2] == ("collision", "side")
    env = recorded_env(driver, neighbour, traffic="reactive")
    assert ending(env)[0] == "completed"
    merged = slot_history(env, "behind", lambda _: np.zeros(2))
    assert 0 < len(merged) < 5 * 25  # not before the ego is clear, 10 s on
    assert merged[-1, 3] == pytest.approx(RIGHT, abs=0.05)


def test_newcomers_queue_behind_an_ego_that_stands_at_the_entry():
    vehicles = car(0, 0, 3, speeding_up(2)), track(car(0, 0, 15), start=5, seconds=7)
    assert ending(recorded_env(*vehicles), brake) == ("collision", "appeared", False)
    assert ending(recorded_env(*vehicles, traffic="reactive"), brake)[0] == "completed"


def test_the_leader_brakes_to_a_stop_and_the_episode_outlasts_the_recording():
    env = recorded_env(
        track(car(0, 0, 24), seconds=5),
        track(car(0, 80, 24), seconds=5),
        lanes=1,
        hazard="lead_brake:3",
    )
    leader = slot_history(env, "leader", make_policy("idm", env))
    assert np.median(leader[leader[:, 2] < 0, 2]) == pytest.approx(-3)
    assert leader[-1, 1] == pytest.approx(0, abs=1e-4)
    assert 80 + 24 + 96 < leader[-1, 0] < 80 + 48 + 96 + 3
    assert ending(env) == ("collision", "front", True)


def test_a_hazard_depends_on_the_seed_and_not_on_the_agent():
    env = recorded_env(car(0, 0, 24), car(0, 80, 24), lanes=1, hazard="lead_brake:3")
    idm = make_policy("idm", env)
    first, braking, reseeded = (
        slot_history(env, "leader", policy, seed=seed)[:25]
        for policy, seed in ((idm, 0), (brake, 0), (idm, 1))
    )
    assert np.allclose(first, braking, atol=1e-3)
    assert not np.allclose(first, reseeded, atol=1e-3)


@pytest.mark.parametrize("seconds", [0.5, 1, 3])
def test_a_cut_in_enters_the_path_at_the_stated_time_to_collision(seconds):
    runner = EpisodeRunner(
        recorded(car(0, 0, 30)), EnvConfig(hazard=f"cut_in:{seconds}", dt=0.04), 0
    )
    policy = make_policy(lambda _: np.zeros(2), EnvConfig())
    frames = [runner.simulator.view().trace[-1].copy() for _ in runner.steps("01:1", policy)]
    entry = next(frame for frame in frames if np.isfinite(frame["gap"]))
    assert entry["gap"] / (entry["v_lon"] - entry["leader_speed"]) == pytest.approx(
        seconds, abs=0.05
    )
    assert runner.row["collision_type"] == "front"  # braking as it began to move would have done


def test_a_stopped_vehicle_stands_at_the_stated_gap():
    env = recorded_env(car(0, 0, 20), hazard="stopped_vehicle:120")
    seen = decode_observation(env.reset(seed=0)[0])
    gap = seen.vehicles[0, 0] - (seen.sizes[0, 0] + seen.ego_size[0]) / 2
    assert (gap, seen.vehicles[0, 1]) == pytest.approx((120, 0), abs=1e-3)
    assert ending(env, brake)[0] == "completed"


@pytest.mark.parametrize("hazard", ["cut_in:0.5", "stopped_vehicle:50", "lead_brake:4"])
def test_no_vehicle_that_has_been_seen_jumps(small_data, hazard):
    env = HighDEnv(small_data, hazard=hazard, dt=0.04)
    simulator = env._simulator

    for episode in env.episode_ids:
        env.reset(seed=0, options={"episode_id": episode})
        for _ in range(10):
            before = positions(simulator)
            env.step([-1, 0])
            assert all(
                0 <= lon - before.get(track, lon) < 2.5
                for track, lon in positions(simulator).items()
            )


def test_scenes_that_cannot_host_a_hazard_are_left_out(small_data):
    everything, hosts = (HighDEnv(small_data, hazard=h) for h in (None, "lead_brake:3"))
    left_out = set(everything.episode_ids) - set(hosts.episode_ids)
    assert left_out
    with pytest.raises(InputError, match="cannot host lead_brake:3"):
        hosts.reset(options={"episode_id": min(left_out)})
    with pytest.raises(InputError, match="can host cut_in:2"):
        recorded_env(car(0, 0, 20), lanes=1, hazard="cut_in:2")


def test_an_unknown_kind_of_event_is_an_error():
    config = EnvConfig(traffic="reactive")
    simulator = Simulator(recorded(car(0, 0, 20)), config.settings())
    with pytest.raises(InputError, match="code of an event"):
        simulator.order_event(0, Event(99, 1.0, 1.0, 2.0))
    with pytest.raises(ValueError, match="no kind of event"):
        simulator.reset_to(np.ones(1, bool), config.settings(hazard=Event(99, 1.0, 1.0, 2.0)))
