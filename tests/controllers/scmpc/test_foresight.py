import numpy as np
from staging import MIDDLE, RIGHT, car, staged_env, steps

from controllers import make_policy


def overtaking(seed, pulls_out, **settings):
    """The ego nears a slower car that closes on a truck. After 4 s the car pulls out, or waits."""
    rng = np.random.default_rng(seed)
    speed, slower, closing, reach, to_truck = rng.uniform(
        (33, 9, 5, 1.5, 2.5), (42, 15, 9, 2.5, 3.5)
    )
    lon, theirs = 4 + slower * (4 + reach), speed - slower
    truck = car(3, lon + 10 + closing * (4 + to_truck), theirs - closing, size=(16, 2.5))
    if pulls_out:
        neighbour = car(2, lon, theirs, RIGHT, move=(4, 3, MIDDLE))
    else:
        neighbour = car(2, lon, theirs, accel=lambda t: -2.0 * (4 <= t < 4 + closing / 2))
    return staged_env(car(1, 0, speed, MIDDLE), neighbour, truck, **settings)


def drive(env, agent, **options):
    """Whether it crashed, and the most speed that it gave up."""
    policy, speeds = make_policy(agent, env, **options), []
    for _, _, info in steps(env, policy):
        speeds.append(env.scene().states[0, 1])
        outcome = info.get("outcome")
    return outcome != "completed", speeds[0] - min(speeds)
