"""The reference back end: the problems as the paper writes them, in cvxpy, solved by Clarabel."""

import warnings
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from controllers.safety.worst_case import hardest_jerk
from controllers.scmpc.problems import (
    UNBOUNDED,
    Across,
    AcrossProblem,
    Along,
    AlongProblem,
    Grid,
    Solution,
)
from controllers.scmpc.settings import SCMPCSettings
from highd_env.support.arrays import Array, Record


class _Variables:
    """States and jerks under the jerk model and its limits."""

    def __init__(self, start: Array, t: Array, jerk_limit: float, low: float, high: float) -> None:
        self.states, self.jerk = cp.Variable((len(t) + 1, 3)), cp.Variable(len(t))
        self.p, self.v, self.a = (self.states[1:, entry] for entry in range(3))
        p, v, a = (self.states[:-1, entry] for entry in range(3))
        times, j = cp.multiply, self.jerk
        self.constraints = [
            self.states[0] == start,
            self.p == p + times(t, v) + times(t**2 / 2, a) + times(t**3 / 6, j),
            self.v == v + times(t, a) + times(t**2 / 2, j),
            self.a == a + times(t, j),
            self.a >= low,
            self.a <= high,
            cp.abs(j) <= jerk_limit,
        ]


class ReferenceBackend:
    def __init__(self, rules: Record, settings: SCMPCSettings, grid: Grid) -> None:
        self._rules, self._settings, self._grid = rules, settings, grid

    def reset(self) -> None:
        """Nothing is kept between problems."""

    def lateral(self, manoeuvre: str, problem: AcrossProblem) -> Solution | None:
        most, bounds = self._rules["spare_grip"], problem.bounds
        plan = _Variables(problem.state, self._grid.intervals, self._rules["jerk_lat"], -most, most)
        errors = plan.p - problem.target, plan.v, plan.a, plan.jerk
        constraints = [
            plan.p >= bounds[Across.LOW],
            plan.p <= bounds[Across.HIGH],
            plan.v >= bounds[Across.SPEED_LOW],
            plan.v <= bounds[Across.SPEED_HIGH],
        ]
        return self._solve(plan, self._settings.lat_weights, errors, constraints)

    def longitudinal(self, manoeuvre: str, problem: AlongProblem) -> Solution | None:
        settings, bounds = self._settings, problem.bounds
        plan = self._along(problem, self._grid.intervals)
        errors = [plan.v - problem.reference_speed, plan.a, plan.jerk]
        weights = [*settings.lon_weights]
        constraints = [plan.v >= bounds[Along.SPEED_FLOOR], *self._worst_case(plan, problem)]
        constraints.append(plan.jerk[0] <= min(problem.cautious_jerk, UNBOUNDED) + 1e-7)
        safety = None if problem.strict else settings.slack_weight
        for excess, weight in (
            (plan.p + settings.headway * plan.v - bounds[Along.FRONT], safety),
            (bounds[Along.REAR] - plan.p, safety),
            (
                plan.p + settings.comfort_headway * plan.v - bounds[Along.COMFORT],
                settings.comfort_weight,
            ),
            (bounds[Along.FOLLOWER] - plan.p, settings.follower_weight),
        ):
            if weight is None:
                constraints.append(excess <= 0)
            elif weight:
                errors.append(cp.Variable(len(self._grid.times)))
                weights.append(weight)
                constraints.append(excess <= errors[-1])
        return self._solve(plan, weights, errors, constraints)

    def _along(self, problem: AlongProblem, intervals: Array) -> _Variables:
        jerk, braking, accel = (problem.rules[n] for n in ("jerk_lon", "braking", "accel_lon"))
        return _Variables(problem.state, intervals, jerk, -braking, accel)

    def _worst_case(self, nominal: _Variables, problem: AlongProblem) -> list[Any]:
        """A second plan, with the same first input, that stops behind the braking leaders."""
        rules, limits, (_, speed, acceleration) = problem.rules, problem.stop_limits, problem.state
        dt = rules["dt"]
        may_stop_now = speed + acceleration * dt - rules["jerk_lon"] * dt**2 / 2 < 0
        on_the_limit = problem.highest_jerk <= hardest_jerk(rules, acceleration, dt)
        if may_stop_now or on_the_limit or np.isinf(limits).all():
            # Stopping within the first step is not linear, on the limit no interior is left, and
            # with nobody to stop behind only a recovery can bound the input.
            return [nominal.jerk[0] <= problem.highest_jerk + 1e-7]
        plan = self._along(problem, np.full(len(limits), dt))
        # The linear plan goes on through v = 0, where the real ego would stay.
        return [
            *plan.constraints,
            plan.jerk[0] == nominal.jerk[0],
            plan.p + rules["headway"] * plan.v <= limits,
            plan.v[-1] <= 0,
        ]

    def _solve(
        self,
        plan: _Variables,
        weights: Sequence[float],
        errors: Sequence[Any],
        constraints: list[Any],
    ) -> Solution | None:
        roots = np.sqrt(self._grid.shares)
        cost = sum(
            weight * cp.sum_squares(cp.multiply(roots, error))
            for weight, error in zip(weights, errors, strict=True)
        )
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
