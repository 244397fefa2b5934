"""Recursive feasibility: a strictly feasible start stays strictly feasible, and free of contact."""

from dataclasses import replace

import pytest
from hypothesis import Phase, example, given, reject, settings
from hypothesis import strategies as st
from staging import RIGHT, car, speeding_up, staged_env, stopping

from controllers import make_policy
from controllers.safety.records import rules_of
from controllers.safety.worst_case import stopping_plan
from highd_env.config import EnvConfig
from highd_env.scenarios import Vehicle

SECONDS = 24
# A leader's acceleration in each 1.52 s, as a share of its limit. After the last it brakes fully.
antics = st.lists(st.sampled_from([-1.0, 0.0, 0.5]) | st.floats(-1, 0.5), max_size=6)
leaders = st.tuples(st.floats(0, 1), st.floats(0, 50), antics)
starts = st.tuples(st.floats(0, 50), st.floats(-4, 3))


def leader(lane, ego_speed, own, braking, nearness, speed, shares):
    """Placed between the least gap that could be feasible and 40 m more, within sight."""
    gap = max(
        0.55 * ego_speed + ego_speed**2 / (2 * own) - speed**2 / (2 * braking), 0.4 * ego_speed
    )
    gap = min(gap + 1 + 40 * nearness**2, 295)
    changes = []
    for share in [*shares, -1]:
        change = speeding_up if share > 0 else stopping
        changes.append(change(max(braking * abs(share), 1e-9), after=1.52 if changes else 0))
    return car(lane, 4 + gap, speed, *changes)


def drive(agent, dt, start, *ahead, limits="paper", delay=0.0, allows=True, **options):
    """Assert the guarantee, and return the manoeuvres that were made."""
    own = 8 if limits == "car" else 4
    braking = 3 if agent == "scmpc-paper" else own
    speed, acceleration = start
    desired = min(speed + 5, 50)
    along = [(0, speed, acceleration), (desired, desired, 0)]
    driver = Vehicle.along([0, 1], along, [RIGHT, RIGHT], length=4, width=2)
    others = [leader(lane, speed, own, braking, *spec) for lane, spec in enumerate(ahead)]
    others = [replace(other, lon=min(other.lon + 1.3 * speed * delay, 299)) for other in others]
    setup = {"lanes": len(ahead), "seconds": SECONDS, "dt": dt, "limits": limits}
    env = staged_env(driver, *others, delay=delay, **setup)
    policy = make_policy(agent, env if allows else replace(env.config, delay=0), **options)
    observation, _ = env.reset()
    manoeuvres, done = [], False
    while not done:
        action, decision = policy(observation), policy.decision
        if not manoeuvres and decision.rung != "strict":
            reject()
        starts_change = decision.manoeuvre != "keep" and manoeuvres[-1:] == ["keep"]
        if starts_change and (decision.prediction.states[1:, 0] < 0).any():
            break  # merging ahead of someone is outside the guarantee
        assert decision.rung == "strict"
        manoeuvres.append(decision.manoeuvre)
        observation, _, terminated, done, _ = env.step(action)
        assert not terminated
    return manoeuvres


@pytest.mark.parametrize(
    ("agent", "limits"), [("scmpc", "paper"), ("scmpc", "car"), ("scmpc-paper", "paper")]
)
@pytest.mark.parametrize("dt", [0.04, 0.2, 0.4, 0.6, 1.0])
def test_behind_any_leader_within_its_limit(agent, limits, dt):
    @settings(max_examples=12 if dt < 0.1 else 50)
    @given(starts, st.lists(leaders, min_size=1, max_size=2))
    @example((50, 0), [(0.5, 50, [0.0])])
    @example((0, 0), [(0.1, 0, [0.5, -1, 0.5])])
    def check(start, ahead):
        drive(agent, dt, start, *ahead, limits=limits)

    check()


@pytest.mark.parametrize("limits", ["paper", "car"])
@pytest.mark.parametrize(("dt", "delay"), [(0.2, 0.04), (0.2, 0.2), (0.4, 0.28), (0.2, 1.0)])
def test_under_a_known_delay(limits, dt, delay):
    @settings(max_examples=40)
    @given(starts, st.lists(leaders, min_size=1, max_size=2))
    @example((0, 0), [(0.1, 0, [0.5, -1, 0.5])])
    def check(start, ahead):
        drive("scmpc", dt, start, *ahead, limits=limits, delay=delay)

    check()


@pytest.mark.parametrize("dt", [0.04, 0.2, 0.4])
@pytest.mark.parametrize("calm", [2, 3])
def test_both_leaders_brake_to_a_stop_during_the_lane_change(dt, calm):
    manoeuvres = drive("scmpc", dt, (25, 0), (0.5, 20, [0.0] * calm), (0.9, 30, [0.0] * calm))
    assert manoeuvres[round(1.5 * calm / dt) + 1] == "left"


NO_WORST_CASE = {"worst_case": False, "escapes": False, "keeps_way_back": False}


@pytest.mark.parametrize(
    ("dt", "lacking"),
    [*((dt, NO_WORST_CASE) for dt in (0.04, 0.2, 0.4)), (0.2, {"delay": 0.2, "allows": False})],
)
def test_without_the_worst_case_plan_or_the_allowance_the_same_property_fails(dt, lacking):
    @settings(max_examples=50, phases=[Phase.generate], report_multiple_bugs=False)
    @given(starts, leaders)
    def check(start, ahead):
        drive("scmpc", dt, start, ahead, **lacking)

    with pytest.raises(AssertionError):
        check()


@pytest.mark.parametrize(("speed", "distance"), [(34.8, 167.65), (25.07, 87.57)])
def test_stopping_takes_longer_than_the_papers_horizon(speed, distance):
    """The distances are the least for a smooth stop on the paper's grid, from Cases 1 and 2."""
    rule = rules_of(EnvConfig(dt=0.4), 3, 0, 0)
    acceleration = 0.27 if speed > 30 else -0.29
    plan = stopping_plan(rule, speed, acceleration, -5.0)
    assert len(plan) > 15
    assert distance - 0.3 < plan[-1, 0] <= distance
