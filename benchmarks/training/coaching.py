"""The reward of training: the environment's, less a few costs that only the simulator knows."""

from highd_env.arrays import Array, Record
from highd_env.data.recording import FRAME_TIME
from highd_env.jit import compiled
from highd_env.sim.contact import find_contact
from highd_env.sim.fault import is_braking_called_for
from highd_env.sim.geometry import side_gap
from highd_env.sim.state import COLLISION, OFF_ROAD

_SCALE = 0.1  # brings values to order one, so that they do not swamp the policy's gradient
_FIRM_BRAKING, _NEEDLESS_BRAKING_COST = 1.2, 2.0  # m/s²; per second and m/s² beyond that
_SPEEDING_COST = 0.4  # per second and m/s over the desired speed
_OVERLAP_COST, _IMPACT_COST, _OFF_ROAD_COST = 12.0, 1.0, 15.0  # per m, per m/s, once


@compiled
def coach(envs: Array, cars: Array, results: Array, rewards: Array) -> None:
    """Fill in ``rewards`` (envs,) for the step that has just been taken."""
    for index in range(len(envs)):
        env, own, result = envs[index], cars[index], results[index]
        habits = _bad_habits(env, own[0]) * result.frames * FRAME_TIME
        rewards[index] = _SCALE * (result.reward - habits - _severity(env, own, result))


@compiled
def _bad_habits(env: Record, ego: Record) -> float:
    needless = 0.0 if is_braking_called_for(env) else max(-ego.a_lon - _FIRM_BRAKING, 0.0)
    speeding = max(ego.v_lon - env.desired_speed, 0.0)
    return _NEEDLESS_BRAKING_COST * needless + _SPEEDING_COST * speeding


@compiled
def _severity(env: Record, cars: Array, result: Record) -> float:
    """A nearer miss costs less, which shows the way to an escape that chance would not find."""
    if result.outcome != COLLISION:
        return _OFF_ROAD_COST * (result.outcome == OFF_ROAD)
    overlap = -side_gap(cars[0], cars[find_contact(env, cars)])
    return _OVERLAP_COST * overlap + _IMPACT_COST * result.impact_speed
