import dataclasses
import itertools
import json
import math
import pickle

import numpy as np
import pytest
from staging import (
    MIDDLE,
    car,
    ego,
    ending,
    lane_of,
    on_path,
    speeding_up,
    staged_env,
    steps,
)

from benchmarks import evaluate
from controllers import make_policy
from controllers.safety.records import vehicles_of
from controllers.safety.worst_case import overshoot
from controllers.scmpc.planner import Manoeuvre
from controllers.scmpc.reference import ReferenceBackend
from highd_env import HighDEnv, InputError, Limits, SensorNoise, decode_observation
from highd_env.config import EnvConfig
from highd_env.scenarios import After, ChangeLane

TRUCK = (15, 2.5)


def decisions(env, policy=None, **reset):
    policy = policy or make_policy("scmpc", env)
    return [(policy.decision, info) for _, _, info in steps(env, policy, **reset)]


def phases(log):
    return [name for name, _ in itertools.groupby(decision.manoeuvre for decision, _ in log)]


class BothBackends:
    """Solves with the fast back end, and checks some problems against the reference."""

    def __init__(self, fast, reference):
        self.fast, self.reference, self.calls, self.checked = fast, reference, 0, []

    def __getattr__(self, axis):
        def solve(manoeuvre, problem):
            ours = getattr(self.fast, axis)(manoeuvre, problem)
            self.calls += 1
            binding = ours and ours.jerks[0] > getattr(problem, "highest_jerk", math.inf) - 1e-6
            kind = (
                "slack" if not getattr(problem, "strict", True) else "binding" if binding else axis
            )
            if self.calls % 41 == 0 or (kind != axis and self.checked.count(kind) < 40):
                theirs = getattr(self.reference, axis)(manoeuvre, problem)
                assert (ours is None) == (theirs is None)
                if ours and binding and kind == "slack":
                    # Without a headway the limit binds at rest, which the linear plan only samples.
                    ego = vehicles_of(np.array([[*problem.state, 0, 0, 0]]), np.ones((1, 2)))[0]
                    over = overshoot(problem.rules, ego, problem.stop_limits, theirs.jerks[0])
                    assert theirs.jerks[0] > ours.jerks[0] - 1e-3
                    assert over < 4 * 0.2**2 / 8 + 1e-3 or theirs.jerks[0] < ours.jerks[0] + 1e-3
                    self.checked.append(kind)
                elif ours:
                    assert ours.jerks[0] == pytest.approx(theirs.jerks[0], abs=1e-3)
                    assert ours.cost == pytest.approx(theirs.cost, rel=1e-3, abs=1e-3)
                    self.checked.append(kind)
            return ours

        return self.fast.reset if axis == "reset" else solve


@pytest.mark.parametrize("source", ["builtin", "us101"])
@pytest.mark.slow
def test_both_back_ends_give_the_same_first_input(shared, source):
    env = (
        HighDEnv(recordings=13, hazard="cut_in:1")
        if source == "builtin"
        else HighDEnv(shared(source))
    )
    policy = make_policy("scmpc", env)
    planner = policy._planner
    reference = ReferenceBackend(planner.rules, policy.settings, planner.grid)
    planner.backend = both = BothBackends(planner.backend, reference)
    for seed in range(50):
        decisions(env, policy, seed=seed)
    assert set(both.checked) >= {"lateral", "longitudinal", "binding"}
    assert "slack" in both.checked or source == "us101"
    assert len(both.checked) > 100


def test_the_whole_reference_controller_drives_like_the_fast_one():
    env = staged_env(ego(0, 25), car(0, 45, 20), car(1, -9, 27), seconds=3)
    fast, slow = (
        decisions(env, make_policy("scmpc", env, backend=b)) for b in ("fast", "reference")
    )
    assert np.allclose([d.jerk for d, _ in fast], [d.jerk for d, _ in slow], atol=1e-3)


def test_it_overtakes_a_slow_truck_in_one_decisive_change():
    log = decisions(staged_env(ego(0, 32), car(0, 110, 22, size=TRUCK), seconds=20))
    assert phases(log) == ["keep", "left", "keep"]
    assert log[-1][1]["ego_state"][[1, 3]] == pytest.approx([32, MIDDLE], abs=0.2)
    assert log[-1][1]["ego_state"][0] > 110 + 22 * 20


def test_it_aborts_when_the_gap_closes():
    vehicles = ego(0, 28), car(0, 70, 20, size=TRUCK)
    start = [d.manoeuvre for d, _ in decisions(staged_env(*vehicles))].index("left") * 0.2
    racer = on_path(car(1, 28 * start - 25, 42), start=start + 0.4)
    log = decisions(staged_env(*vehicles, racer))
    assert phases(log)[:3] == ["keep", "left", "abort"]
    assert log[-1][1]["outcome"] == "completed"


def test_it_starts_no_lane_change_at_walking_pace():
    log = decisions(staged_env(ego(0, 1.5, desired_speed=13.5), car(0, 7, 1.5)))
    assert phases(log) == ["keep"]
    assert list(log[-1][0].costs) == ["keep"]


def test_it_starts_no_lane_change_while_it_brakes_hard():
    log = decisions(staged_env(ego(0, 25), car(0, 110, 0)))
    braking = [d for d, _ in log[11:] if d.prediction.states[0, 2] < -1.2]
    assert len(braking) > 10
    assert {name for decision in braking for name in decision.costs} == {"keep"}


def test_it_does_not_pull_out_where_it_would_have_to_race_a_follower():
    own = ego(0, 10, desired_speed=25)
    log = decisions(staged_env(own, car(0, 16, 10), car(1, -90, 22), seconds=20))
    start = next(d for d, _ in log if d.manoeuvre == "left")
    assert (start.prediction.states[1:, 0] > 0).all()  # only once it has gone by


def test_a_first_lane_change_can_be_made_to_wait_for_a_distance():
    env = staged_env(ego(0, 8, desired_speed=20), car(0, 14, 8))
    log = decisions(env, make_policy("scmpc", env, change_distance=60))
    assert 60 < next(info["ego_state"][0] for d, info in log if d.manoeuvre == "left") < 65


def test_it_regains_its_desired_speed_and_the_papers_variant_does_not():
    env = staged_env(ego(0, 20, desired_speed=28))
    speeds = [
        decisions(env, make_policy(a, env))[-1][1]["ego_state"][1] for a in ("scmpc", "scmpc-paper")
    ]
    assert speeds == pytest.approx([28, 20], abs=0.2)


def test_it_slows_for_a_cut_in_before_it_arrives():
    env = staged_env(ego(0, 28), car(1, 45, 20, ChangeLane(0, 6, After(0.5))))
    log = decisions(env, make_policy("scmpc", env, change_speed=99))
    assert log[10][1]["ego_state"][2] < -0.5  # at 2.2 s it is still wholly in its own lane
    assert log[-1][1]["outcome"] == "completed"


def test_each_rung_of_the_ladder_is_reached_in_turn():
    def rungs(*others, lanes=1, **options):
        env = staged_env(ego(0, 20), *others, lanes=lanes)
        return [d.rung for d, _ in decisions(env, make_policy("scmpc", env, **options))]

    assert set(rungs(car(0, 60, 20))) == {"strict"}
    tailgating = rungs(car(0, 9, 23))
    assert (tailgating[0], tailgating[-1]) == ("slack", "strict")
    assert rungs(car(0, 9, 19))[0] == "recovering"
    assert rungs(car(0, 40, 0), lanes=2)[0] == "escape"
    assert set(rungs(car(0, 30, 0), escapes=False)) == {"full_braking"}
    late = rungs(on_path(car(0, 65, 0), start=2), escapes=False)
    assert late[9:12] == ["strict", "stored_plan", "stored_plan"]


def test_a_failing_solver_ends_in_a_stop_and_not_in_an_exception(monkeypatch):
    env = staged_env(ego(0, 20), car(0, 90, 0), lanes=1)
    policy = make_policy("scmpc", env)
    monkeypatch.setattr(policy._planner.backend, "longitudinal", lambda *_: None)
    assert ending(env, policy)[0] == "completed"


def test_a_decision_can_be_inspected():
    env = staged_env(ego(0, 25), car(0, 40, 22), car(1, 0, 25))
    decision = decisions(env)[15][0]
    assert decision.costs["left"] == math.inf > decision.costs["keep"]
    assert sum(scenario.probability for scenario in decision.scenarios) == pytest.approx(1)
    assert np.allclose(decision.nominal_plan[0], decision.worst_case_plan[0], atol=1e-6)
    assert decision.worst_case_plan[-1, 1] == 0


def test_a_pickled_decision_is_whole_and_leaves_its_planner_behind():
    decision = decisions(staged_env(ego(1, 25)))[15][0]
    stored = pickle.dumps(decision)
    assert b"Planner" not in stored
    copy = pickle.loads(stored)
    assert json.loads(json.dumps(copy.costs)) == decision.costs
    assert dataclasses.asdict(decision)["costs"] == decision.costs
    assert dataclasses.replace(decision, costs={"keep": 1.0}).costs == {"keep": 1.0}
    assert decision.costs["keep"] < decision.costs["right"] < math.inf
    assert np.array_equal(copy.worst_case_plan, decision.worst_case_plan)


def test_the_reference_back_end_pickles_too():
    policy = pickle.loads(pickle.dumps(make_policy("scmpc", EnvConfig(), backend="reference")))
    assert policy.action == "jerk"


@pytest.mark.parametrize("agent", ["scmpc", "idm", "random", "ppo+shield"])
def test_a_reused_or_pickled_policy_equals_a_fresh_one(small_data, agent):
    env = HighDEnv(small_data)
    used = make_policy(agent, env)
    list(steps(env, used, seed=1))
    runs = [
        [observation for observation, _, _ in steps(env, policy, seed=2)]
        for policy in (used, pickle.loads(pickle.dumps(used)), make_policy(agent, env))
    ]
    assert np.array_equal(runs[0], runs[2])
    assert np.array_equal(runs[1], runs[2])


@pytest.mark.parametrize(
    "settings",
    [
        {"dt": 0.12},
        {"dt": 1.0},
        {"limits": Limits(jerk_lon=3, jerk_lat=2, accel_lon=3, accel_lat=2)},
        {"noise": SensorNoise(position=0.2, velocity=0.2, acceleration=0.3)},
    ],
)
def test_it_follows_the_environments_configuration(small_data, settings):
    scores = evaluate("scmpc", data=small_data, episodes=15, hazard="lead_brake:3", **settings)
    assert scores["agents"]["scmpc"]["failures"] == 0


@pytest.mark.parametrize("agent", ["scmpc", "idm", "coast", "random", "ppo+shield"])
def test_a_batch_of_observations_is_refused(agent):
    env = staged_env(ego(0, 20))
    with pytest.raises(InputError, match="one observation"):
        make_policy(agent, env)(np.stack([env.reset()[0]] * 2))


def test_bad_options_are_named():
    env = staged_env(ego(0, 20))
    for agent, options, message in (
        ("scmcp", {}, "unknown agent 'scmcp'"),
        ("human", {}, "only the benchmark"),
        ("scmpc", {"backend": "osqp"}, "backend must be"),
        ("scmpc", {"headway": -1}, "headway must be"),
        ("scmpc", {"lon_weights": (1, 2)}, "lon_weights must be 3 numbers"),
        ("scmpc", {"worst_case": "no"}, "worst_case must be"),
        ("scmpc", {"filter": "mine.json"}, "filter must come from"),
        ("scmpc", {"steps": 60}, "steps must be at most"),
        ("idm", {"backend": "fast"}, "no option backend"),
        ("gone.zip", {}, r"gone\.zip does not exist"),
        ("no_such_module:policy", {}, "No module named"),
        ("math:pi", {}, "not callable"),
    ):
        with pytest.raises(InputError, match=message):
            make_policy(agent, env, **options)


@pytest.mark.parametrize(("name", "episodes"), [("us101", "all"), ("sumo", 150)])
@pytest.mark.slow
def test_the_baselines_targets_on_shared_traffic(shared, name, episodes):
    for traffic, share in ("replay", 0.01), ("reactive", 0.0025):
        summary = evaluate("scmpc", data=shared(name), episodes=episodes, traffic=traffic)
        scores = summary["agents"]["scmpc"]
        assert scores["failures"] == 0
        assert scores["collisions"] <= share * scores["episodes"]
        assert scores["progress"] >= 0.98


def test_each_switch_that_follows_patience_can_be_set_alone():
    def first(vehicles, **options):
        env = staged_env(*vehicles, lanes=2)
        return decisions(env, make_policy("scmpc", env, change_speed=99, **options))[0][0]

    close = ego(0, 20), car(0, 9, 19)
    changing = (on_path(car(0, 0, 30, ChangeLane(1, 5)), start=-1.5),)
    cramped = ego(0, 20), car(0, 14, 20)
    for off, on in ({"patience": 0}, {}), ({}, {"patience": 0}):
        assert first(close, **on, recovers=True).rung == "recovering"
        assert first(close, **off, recovers=False).rung != "recovering"
        assert first(changing, **on, adopts_change=True).manoeuvre == "left"
        assert first(changing, **off, adopts_change=False).manoeuvre == "keep"
    sharp = {"patience": 0, "comfort_weight": 50}
    assert (
        first(cramped, **sharp).jerk[0] < first(cramped, **sharp, smooths_jerk=True).jerk[0] == -3.6
    )


def test_costs_that_were_not_needed_are_worked_out_when_read_and_would_have_lost(small_data):
    env, skipped = HighDEnv(small_data), 0
    lazy, eager = make_policy("scmpc", env), make_policy("scmpc", env)
    eager._planner.least_cost = lambda *_: -math.inf
    for seed in range(4):
        (observation, info), decisions = env.reset(seed=seed), []
        lazy.reset(), eager.reset()
        while "outcome" not in info:
            action = lazy(observation)
            assert action == pytest.approx(eager(observation), abs=1e-5)
            decisions.append((lazy.decision, eager.decision))
            observation, *_, info = env.step(action)
        for ours, theirs in decisions:
            skipped += any(map(callable, vars(ours)["costs"].values()))
            assert pickle.loads(pickle.dumps(ours)).costs == pytest.approx(theirs.costs, abs=1e-5)
    assert skipped > 20


def test_the_lower_bound_is_the_solvers_cost_where_nothing_binds():
    env = staged_env(on_path(car(lane_of(2.1), 0, 30, speeding_up(0.1))))
    policy, (observation, _) = make_policy("scmpc", env), env.reset()
    seen = decode_observation(observation)
    situation = policy._planner.assess(seen, policy._predictor(seen))
    for name, lane in ("keep", seen.lanes.own), ("left", seen.lanes.left):
        plan = policy._planner.plan(situation, Manoeuvre(name, lane), "strict", starting=True)
        assert policy._planner.least_cost(situation, plan.manoeuvre) == pytest.approx(plan.cost)
