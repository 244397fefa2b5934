"""The simulator's own loops over a batch, which would be slow in Python."""

from highd_env.data.recording import FRAME_TIME
from highd_env.models.bodies import EGO
from highd_env.models.kinematics import hold_within
from highd_env.models.steering import accelerate, swerve
from highd_env.sim.kernel import LEAVE_ALONE, STEP
from highd_env.sim.settings import Settings
from highd_env.sim.state import Car
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Records


@compiled
def order_steps(
    due: Array, done: Array, rewards: Array, returns: Array, running: Array, orders: Array
) -> bool:
    """Add the last step's ``rewards`` to the ``returns``, and fill in the next step's ``orders``.

    Those take it that are ``due`` and not ``done``. ``running`` gets their mask, and the result is
    whether there are any.
    """
    is_any_running = False
    for index in range(len(due)):
        if orders[index] == STEP:
            returns[index] += rewards[index]
        running[index] = due[index] and not done[index]
        orders[index] = STEP if running[index] else LEAVE_ALONE
        is_any_running |= running[index]
    return is_any_running


@compiled
def steer_at_the_limits(
    all_settings: Records[Settings],
    all_cars: Records[Car],
    chosen: Array,
    targets: Array,
    pedal: float,
    actions: Array,
) -> None:
    """Fill in the ``actions`` that ``Simulator.steer`` describes."""
    for index in range(len(chosen)):
        if not chosen[index]:
            continue
        settings = all_settings[index]
        limits = settings.limits
        ego = all_cars[index, EGO]
        settings.recorded_driver = False
        settings.delay = 0
        hold_within(limits, ego)  # a recorded driver may hand over a state beyond them
        dt = settings.frames_per_step * FRAME_TIME
        wanted = pedal * (limits.accel_lon if pedal > 0 else limits.braking)
        actions[index, 0] = accelerate(limits, ego, wanted, dt) / limits.jerk_lon
        actions[index, 1] = swerve(limits, ego, targets[index], dt) / limits.jerk_lat
