"""The open road, aimed events, and the car."""

import numpy as np
import pytest
from cheats import CHEATS, Follower
from hypothesis import given, settings
from hypothesis import strategies as st
from staging import car, ending, lane_of, recorded, recorded_env, steps, still, track

from benchmarks.runner.episodes import EpisodeRunner
from controllers import make_policy
from highd_env import SLOTS, HighDEnv, decode_observation
from highd_env.config import EnvConfig
from highd_env.data.dataset import load_dataset
from highd_env.scenarios import After, ChangeLane

pushes = st.sampled_from([-1.0, 0.0, 1.0]) | st.floats(-1, 1)


def vehicles(runner):
    return runner.simulator.view().vehicles.copy()


def test_vehicles_are_there_before_and_after_their_tracks_but_not_in_replay():
    traffic = (
        car(0, 0, 20),
        track(car(0, 50, 22), seconds=2),
        track(car(1, 0, 19), start=2, seconds=3),
    )
    for mode, expected in ("reactive", [50 + 2 * 12, -38 - 12]), ("replay", [0, 0]):
        *_, (observation, _, _) = steps(recorded_env(*traffic, traffic=mode))
        slots = [SLOTS.index("leader"), SLOTS.index("left_behind_1")]
        assert decode_observation(observation).vehicles[slots, 0] == pytest.approx(
            expected, abs=0.1
        )


def test_a_track_that_is_found_again_does_not_appear_on_a_braking_ego():
    lost, found = track(car(0, -30, 20), seconds=1), track(car(0, 90, 20), start=6, seconds=6)
    pedal = iter([-1.0] * 3 + [0.0] * 7 + [1.0] * 3 + [0.0] * 99)
    env = recorded_env(car(0, 0, 20), lost, found, traffic="reactive")
    assert ending(env, lambda _: [next(pedal), 0])[0] == "completed"


@pytest.mark.parametrize("source", ["dlr", "us101"])
@pytest.mark.parametrize("hazard", [None, "surprise", "cut_in:2", "lead_brake:3"])
def test_nobody_appears_or_vanishes_near_the_ego_and_actors_overlap_nobody(
    request, shared, source, hazard
):
    data = request.getfixturevalue("dlr") if source == "dlr" else shared(source)
    runner = EpisodeRunner(load_dataset(data), EnvConfig(traffic="reactive", hazard=hazard), 0)
    hosts, odd = runner.simulator.episode_ids[runner.simulator.hosts], set()
    chosen = [*hosts[:: len(hosts) // 40], *({"02:29", "16:24"} & set(hosts))]
    for episode in chosen:
        before = None
        for _ in runner.steps(episode, Follower() if hazard else CHEATS["stops"]()):
            cars = vehicles(runner)
            now = dict(zip(cars["track"].tolist(), cars["lon"] - cars["lon"][0], strict=True))
            changed = now.keys() ^ (before or now).keys()
            odd |= {episode for track in changed if abs((before | now)[track]) < 20}
            before = now
            for actor in cars[cars["staged"]]:
                along = abs(cars["lon"] - actor["lon"]) < (cars["length"] + actor["length"]) / 2
                across = abs(cars["lat"] - actor["lat"]) < (cars["width"] + actor["width"]) / 2
                assert (along & across).sum() == 1
    assert len(odd) <= 0.01 * len(chosen)


def test_guessed_vehicles_never_block_the_recorded_driver_in_a_jam():
    runner = EpisodeRunner(load_dataset("builtin", 13), EnvConfig(traffic="reactive"), 0)
    outcomes = {runner.drive(episode, None)["outcome"] for episode in runner.simulator.episode_ids}
    assert outcomes == {"completed"}


def test_a_drawn_events_string_repeats_its_scene_under_any_seed(small_data):
    surprise, kinds = HighDEnv(small_data, hazard="surprise"), set()
    for seed in range(30):
        log = list(steps(surprise, Follower(), seed=seed))
        event, options = surprise._simulator.view().event, {"episode_id": log[0][2]["episode_id"]}
        env = HighDEnv(small_data, hazard=str(event))
        again = [o for o, _, _ in steps(env, Follower(), seed=99, options=options)]
        assert np.array_equal(again, [o for o, _, _ in log])
        kinds.add(event.name)
    assert kinds >= {"calm", "lead_brake", "cut_in", "side_swipe", "stopped_vehicle", "chain_brake"}


@pytest.mark.parametrize("hazard", ["lead_brake:8", "cut_in:0.8", "stopped_vehicle:70"])
@pytest.mark.parametrize("driver", ["hops lanes", "drives astride a line", "hugs the outer line"])
def test_an_event_finds_the_ego_wherever_it_has_gone(hazard, driver):
    class Blind(CHEATS[driver]):
        def pedal(self, seen, wanted):
            return 0.0

    env = recorded_env(car(0, 0, 30), car(0, 400, 30), hazard=f"{hazard},onset=7")
    assert ending(env, Blind())[0] == "collision"


def test_a_recorded_neighbour_plays_the_side_swipe():
    config = EnvConfig(hazard="side_swipe:1.5,onset=2")
    runner = EpisodeRunner(recorded(car(0, 0, 30), car(1, 3, 29.5)), config, 0)
    row = runner.drive("01:1", make_policy("coast", config))
    assert (row["event"], row["collision_type"], row["at_fault"]) == ("side_swipe", "side", False)
    assert len(vehicles(runner)) == 2


@pytest.mark.parametrize("hazard", ["lead_brake:2", "stopped_vehicle:200", "cut_in:3", "calm"])
def test_a_scenes_length_does_not_depend_on_the_agent(hazard):
    env = recorded_env(car(0, 0, 20), car(0, 70 + 200 * (hazard[0] != "l"), 20), hazard=hazard)
    drivers = Follower(), CHEATS["nudges the throttle"](), CHEATS["stops"]()
    logs = [list(steps(env, driver)) for driver in drivers]
    assert {(len(log), log[-1][2]["outcome"]) for log in logs} == {(len(logs[0]), "completed")}


@pytest.mark.parametrize(
    ("driver", "ahead", "at_fault"),
    [
        ("stops", (), True),
        ("stops gently", (), True),
        ("brakes blindly", (), True),
        (None, (car(0, 75, 0),), False),
    ],
)
def test_a_blow_from_behind_is_the_egos_fault_if_it_slowed_for_nothing(driver, ahead, at_fault):
    env = recorded_env(car(0, 0, 20), car(0, -25, 20), *ahead)
    policy = CHEATS[driver]() if driver else Follower()
    assert ending(env, policy) == ("collision", "rear", at_fault)


@pytest.mark.parametrize("onset", [0, 1.5])
def test_speeding_up_never_excuses_a_cut_in(onset):
    other = car(1, 32 + 8 * onset, 12, ChangeLane(0, 3, After(onset)))
    env = recorded_env(car(0, 0, 20), other)
    assert ending(env, still)[2]
    assert ending(env, lambda _: [0.5, 0])[::2] == ("collision", True)


@settings(max_examples=40)
@given(st.floats(0, 30), st.lists(st.tuples(pushes, pushes), min_size=1, max_size=8))
def test_the_car_keeps_its_limits_at_every_frame(speed, actions):
    config = EnvConfig(limits="car")
    runner = EpisodeRunner(
        recorded(track(car(lane_of(41.4), 0, speed), seconds=6), lanes=23), config, 0
    )
    held = iter(np.repeat(actions, 30 // len(actions) + 1, axis=0))
    runner.drive("01:1", make_policy(lambda _: next(held), config))
    trace = runner.simulator.view().trace
    assert -8 <= trace["a_lon"].min() <= trace["a_lon"].max() <= 3
    assert np.abs(trace["a_lat"]).max() <= 6
    assert np.hypot(trace["a_lon"], trace["a_lat"]).max() <= 8.5 + 1e-9
    assert (np.abs(trace["v_lat"]) <= np.tan(np.pi / 6) * trace["v_lon"] + 1e-9).all()


def test_the_car_stops_in_the_distance_of_the_closed_form():
    *_, (_, _, info) = steps(recorded_env(car(0, 0, 36), limits="car"), lambda _: [-1, 0])
    ramp = 8 / 15
    expected = 36 * ramp - 15 * ramp**3 / 6 + (36 - 4 * ramp) ** 2 / 16
    assert info["ego_state"][0] == pytest.approx(expected, abs=1e-6)
