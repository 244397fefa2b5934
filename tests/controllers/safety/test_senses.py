import numpy as np
import pytest
from staging import car, ego, ending, staged_env, steps, stopping

from controllers import make_policy
from controllers.safety.memory import Memory
from controllers.safety.senses import sight_speed
from highd_env import decode_observation
from highd_env.config import EnvConfig
from highd_env.sim.layout import HEADER_SIZE


def full_throttle(observation):
    return np.array([1.0, 0.0])


@pytest.mark.parametrize("limits", ["paper", "car"])
@pytest.mark.parametrize("agent", ["scmpc", "coast+shield"])
def test_it_stops_for_what_comes_into_range(agent, limits):
    fast = sight_speed(EnvConfig(sensors="onboard", limits=limits)) + 6
    vehicles = ego(0, fast), car(0, 18 * fast, 0)
    env = staged_env(*vehicles, lanes=1, seconds=35, sensors="onboard", limits=limits)
    assert ending(env, make_policy(agent, env))[0] == "completed"
    unaware = make_policy(agent, EnvConfig(limits=limits))
    assert ending(env, unaware)[0] == "collision"


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("agent", ["scmpc", "test_senses:full_throttle+shield"])
def test_it_stops_behind_a_leader_that_does_its_worst(agent, seed):
    speed = 8 + 4 * seed
    leader = car(0, 8 + speed, speed, stopping(4, after=8))
    env = staged_env(
        ego(0, speed, desired_speed=speed + 6), leader, lanes=1, seconds=20, sensors="onboard"
    )
    assert ending(env, make_policy(agent, env), seed=seed)[0] == "completed"


def test_a_lost_vehicle_is_carried_on_for_two_seconds_and_never_doubled():
    env = staged_env(ego(0, 30), car(1, 40, 26))
    memory = Memory(EnvConfig(sensors="onboard"))
    for step, (observation, _, _) in enumerate(steps(env)):
        seen = decode_observation(observation)
        true, is_hidden = seen.vehicles[seen.present], 5 <= step < 10 or step >= 20
        known = memory(observation * (np.arange(176) < HEADER_SIZE) if is_hidden else observation)
        if step < 29:
            assert known.vehicles == pytest.approx(true, abs=1e-3)
        elif step > 30:
            assert not len(known.vehicles)
