import cvxpy as cp
import numpy as np
import pytest
from staging import car, ego, staged_env

from controllers import make_policy
from highd_env import InputError


def decide(name="scmpc", **settings):
    env = staged_env(ego(0, 20, desired_speed=30), car(0, 155, 22), lanes=1)
    policy = make_policy(name, env, backend="reference", **settings)
    policy(env.reset(seed=0)[0])
    return policy.decision


def stays_back(plan):
    if plan.axis == "lat":
        return [], 0
    leader = plan.prediction.fused[1, :, 0]
    return [plan.position <= leader - 150], 0


def test_a_hooks_constraint_holds_in_the_plan():
    def least_distance(decision):
        return (decision.prediction.fused[1, :, 0] - decision.nominal_plan[:, 0]).min()

    def keeps_slow(plan):
        return [plan.speed <= 21] if plan.axis == "lon" else [], 0

    assert decide().nominal_plan[:, 1].max() > 23
    assert decide(hook=keeps_slow).nominal_plan[:, 1].max() == pytest.approx(21, abs=1e-5)
    assert least_distance(decide()) < 149
    hooked = decide(f"scmpc,hook={__name__}:stays_back")
    assert least_distance(hooked) == pytest.approx(150, abs=1e-4)


def test_a_hooks_cost_is_the_same_as_a_higher_weight():
    def more_for_acceleration(plan):
        shares = np.diff(plan.times, prepend=0) / 0.4
        return [], 3 * shares @ cp.square(plan.acceleration) if plan.axis == "lon" else 0

    hooked = decide(hook=more_for_acceleration).nominal_plan
    assert hooked == pytest.approx(decide(lon_weights=(1, 5, 2)).nominal_plan, abs=1e-4)
    assert abs(hooked - decide().nominal_plan).max() > 0.1


@pytest.mark.parametrize(
    ("hook", "message"),
    [
        (lambda plan: None, "must return a list of cvxpy constraints and a scalar cost"),
        (lambda plan: ([], plan.speed), "must return a list"),
        (lambda plan: ([], -cp.sum_squares(plan.speed)), "not convex"),
        (3, "hook must be a function"),
    ],
)
def test_a_wrong_hook_is_named(hook, message):
    with pytest.raises(InputError, match=message):
        decide(hook=hook)


def test_the_fast_back_end_does_not_pass_over_a_hook():
    with pytest.raises(InputError, match="hook needs backend=reference"):
        make_policy("scmpc", staged_env(ego(0, 20)), hook=stays_back)
