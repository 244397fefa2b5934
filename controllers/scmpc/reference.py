"""The reference back end: the problems as the paper writes them, in cvxpy, solved by Clarabel."""

import warnings
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from controllers.safety.records import Rules
from controllers.safety.worst_case import hardest_jerk
from controllers.scmpc.hook import PlanVariables, added_terms
from controllers.scmpc.problems import (
    JERK_TOLERANCE,
    UNBOUNDED,
    Across,
    AcrossProblem,
    Along,
    AlongProblem,
    Grid,
    Solution,
)
from controllers.scmpc.settings import SCMPCSettings
from highd_env.support.arrays import Array


class _Variables:
    """States and jerks under the jerk model and its limits, over steps that last ``t`` seconds."""

    def __init__(
        self, start: Array, t: Array, jerk_limit: float, least_accel: float, most_accel: float
    ) -> None:
        self.states = cp.Variable((len(t) + 1, 3))
        self.jerk = cp.Variable(len(t))
        # The position, speed and acceleration after each step, and before it.
        self.p, self.v, self.a = (self.states[1:, entry] for entry in range(3))
        p, v, a = (self.states[:-1, entry] for entry in range(3))
        times = cp.multiply
        self.constraints = [
            self.states[0] == start,
            self.p == p + times(t, v) + times(t**2 / 2, a) + times(t**3 / 6, self.jerk),
            self.v == v + times(t, a) + times(t**2 / 2, self.jerk),
            self.a == a + times(t, self.jerk),
            self.a >= least_accel,
            self.a <= most_accel,
            cp.abs(self.jerk) <= jerk_limit,
        ]


class ReferenceBackend:
    """States each problem anew, with its states as variables."""

    def __init__(self, rules: Rules, settings: SCMPCSettings, grid: Grid) -> None:
        self._rules = rules
        self._settings = settings
        self._grid = grid

    def reset(self) -> None:
        """Do nothing, since nothing is kept between problems."""

    def lateral(self, series: str, problem: AcrossProblem) -> Solution | None:
        grip = self._rules.spare_grip
        plan = _Variables(problem.state, self._grid.intervals, self._rules.jerk_lat, -grip, grip)
        errors = [plan.p - problem.target, plan.v, plan.a, plan.jerk]
        constraints = [
            plan.p >= problem.bounds[Across.LOW],
            plan.p <= problem.bounds[Across.HIGH],
            plan.v >= problem.bounds[Across.SPEED_LOW],
            plan.v <= problem.bounds[Across.SPEED_HIGH],
        ]
        cost = self._cost(self._settings.lat_weights, errors)
        return self._solve("lat", problem, plan, cost, constraints)

    def longitudinal(self, series: str, problem: AlongProblem) -> Solution | None:
        settings = self._settings
        bounds = problem.bounds
        plan = _variables_along(problem, self._grid.intervals)
        errors = [plan.v - problem.reference_speed, plan.a, plan.jerk]
        weights = [*settings.lon_weights]
        constraints = [
            plan.v >= bounds[Along.SPEED_FLOOR],
            *_worst_case(plan, problem),
            plan.jerk[0] <= min(problem.cautious_jerk, UNBOUNDED) + JERK_TOLERANCE,
        ]

        # Each distance has the weight of its slack, or None if it is hard.
        safety_weight = None if problem.strict else settings.slack_weight
        safe_reach = plan.p + settings.headway * plan.v
        comfortable_reach = plan.p + settings.comfort_headway * plan.v
        for excess, weight in (
            (safe_reach - bounds[Along.FRONT], safety_weight),
            (bounds[Along.REAR] - plan.p, safety_weight),
            (comfortable_reach - bounds[Along.COMFORT], settings.comfort_weight),
            (bounds[Along.FOLLOWER] - plan.p, settings.follower_weight),
        ):
            if weight is None:
                constraints.append(excess <= 0)
            elif weight > 0:
                slack = cp.Variable(len(self._grid.times))
                constraints.append(excess <= slack)
                errors.append(slack)
                weights.append(weight)
        return self._solve("lon", problem, plan, self._cost(weights, errors), constraints)

    def _cost(self, weights: Sequence[float], errors: Sequence[Any]) -> Any:
        """Return the weighted sum of the squared ``errors``."""
        roots = np.sqrt(self._grid.shares)
        return sum(
            weight * cp.sum_squares(cp.multiply(roots, error))
            for weight, error in zip(weights, errors, strict=True)
        )

    def _solve(
        self,
        axis: str,
        posed: AlongProblem | AcrossProblem,
        plan: _Variables,
        cost: Any,
        constraints: list[Any],
    ) -> Solution | None:
        """Return the cheapest plan, with the terms of a user's hook if there is one, or None."""
        if self._settings.hook is not None:
            variables = PlanVariables(
                axis=axis,
                times=self._grid.times.copy(),
                start=posed.state.copy(),
                position=plan.p,
                speed=plan.v,
                acceleration=plan.a,
                jerk=plan.jerk,
                prediction=posed.prediction,
            )
            more_constraints, more_cost = added_terms(self._settings.hook, variables)
            constraints = constraints + more_constraints
            cost = cost + more_cost
        problem = cp.Problem(cp.Minimize(cost), plan.constraints + constraints)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        except cp.SolverError:
            return None
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return None
        return Solution(problem.value, plan.jerk.value, plan.states.value[1:])


def _variables_along(problem: AlongProblem, intervals: Array) -> _Variables:
    rules = problem.rules
    return _Variables(problem.state, intervals, rules.jerk_lon, -rules.braking, rules.accel_lon)


def _worst_case(nominal: _Variables, problem: AlongProblem) -> list[Any]:
    """Return the constraints of a second plan, with the same first input, that stops in time."""
    rules = problem.rules
    _, speed, acceleration = problem.state
    dt = rules.dt
    may_stop_now = speed + acceleration * dt - rules.jerk_lon * dt**2 / 2 < 0
    is_on_the_limit = problem.highest_jerk <= hardest_jerk(rules, acceleration, dt)
    has_no_leader = np.isinf(problem.stop_limits).all()
    if may_stop_now or is_on_the_limit or has_no_leader:
        # Stopping within the first step is not linear, on the limit no interior is left, and
        # with nobody to stop behind only a recovery can bound the input.
        return [nominal.jerk[0] <= problem.highest_jerk + JERK_TOLERANCE]
    plan = _variables_along(problem, np.full(len(problem.stop_limits), dt))
    # The linear plan goes on through v = 0, where the real ego would stay.
    return [
        *plan.constraints,
        plan.jerk[0] == nominal.jerk[0],
        plan.p + rules.headway * plan.v <= problem.stop_limits,
        plan.v[-1] <= 0,
    ]
