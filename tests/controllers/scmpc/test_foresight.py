import numpy as np
import pytest
from staging import MIDDLE, car, constant_velocity, ego, staged_env, steps

from controllers import make_policy
from highd_env.scenarios import After, ChangeLane, ChangeSpeed
from predictors import FilterParameters


def overtaking(seed, pulls_out, **settings):
    """The ego nears a slower car that closes on a truck. After 4 s the car pulls out, or waits."""
    rng = np.random.default_rng(seed)
    speed, slower, closing, reach, to_truck = rng.uniform(
        (33, 9, 5, 1.5, 2.5), (42, 15, 9, 2.5, 3.5)
    )
    lon, theirs = 4 + slower * (4 + reach), speed - slower
    truck = car(0, lon + 10 + closing * (4 + to_truck), theirs - closing, size=(16, 2.5))
    if pulls_out:
        neighbour = car(0, lon, theirs, ChangeLane(1, 3, After(4)))
    else:
        neighbour = car(0, lon, theirs, ChangeSpeed(theirs - closing, 2, After(4)))
    return staged_env(ego(1, speed), neighbour, truck, **settings)


def drive(env, agent, **options):
    """Whether it crashed, and the most speed that it gave up."""
    policy, speeds = make_policy(agent, env, **options), []
    for _, _, info in steps(env, policy):
        speeds.append(env.scene().states[0, 1])
        outcome = info.get("outcome")
    return outcome != "completed", speeds[0] - min(speeds)


@pytest.mark.parametrize("sensors", ["exact", "onboard"])
def test_it_keeps_a_way_out_at_a_small_price(sensors):
    pulls_out, waits = (
        np.array([drive(overtaking(seed, moves, sensors=sensors), "scmpc") for seed in range(20)])
        for moves in (True, False)
    )
    assert pulls_out[:, 0].mean() <= 0.1
    assert not waits[:, 0].any()
    assert waits[:, 1].mean() <= 7


def test_the_foresight_comes_from_the_prediction():
    blind = FilterParameters.load().without_intent()
    for agent, options in ("scmpc@cv", {}), ("scmpc", {"filter": blind}):
        assert sum(drive(overtaking(seed, True), agent, **options)[0] for seed in range(20)) >= 8


@pytest.mark.parametrize(("chance", "eases"), [(0.05, False), (0.18, True), (0.45, True)])
def test_a_users_unlikely_mode_gets_a_contingency_plan(chance, eases):
    def predict(history, times):
        paths = np.repeat(constant_velocity(history, times)[:, None], 2, axis=1)
        paths[:, 1, :, 1] = np.minimum(paths[:, 1, :, 1] + times, MIDDLE)
        return paths, np.tile([1 - chance, chance], (len(paths), 1))

    env = staged_env(ego(1, 35), car(0, 80, 23))
    crashed, given_up = drive(env, "scmpc", prediction=predict)
    assert not crashed
    assert 2 < given_up < 10 if eases else given_up < 0.1


@pytest.mark.slow
def test_the_reference_back_end_eases_off_alike():
    env = staged_env(ego(1, 35), car(0, 45, 23), car(0, 85, 16), seconds=1)
    fast, reference = (drive(env, "scmpc", backend=name)[1] for name in ("fast", "reference"))
    assert 0.5 < fast == pytest.approx(reference, abs=0.01)


@pytest.mark.parametrize(("behind", "changes"), [(150, False), (290, True)])
def test_it_does_not_pull_out_before_a_much_faster_follower(behind, changes):
    env = staged_env(ego(0, 28), car(0, 75, 21), car(1, -behind - 28, 42), seconds=4)
    policy = make_policy("scmpc", env)
    assert ("left" in [policy.decision.manoeuvre for _ in steps(env, policy)]) == changes
