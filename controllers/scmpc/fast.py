"""The fast back end: the states are eliminated, and DAQP keeps each problem's factorisation."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import daqp
import numpy as np

from controllers.safety.records import Rules
from controllers.scmpc.problems import (
    JERK_TOLERANCE,
    Across,
    AcrossProblem,
    Along,
    AlongProblem,
    Grid,
    Solution,
)
from controllers.scmpc.settings import SCMPCSettings
from highd_env.models.kinematics import Axis
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled, compiled_allocating
from predictors.model import jerk_model

_INFINITE = 1e30  # as DAQP writes it
_INFEASIBLE = -1  # DAQP's status; a positive one means solved
_LOWER, _UPPER = range(2)  # the sides of a constraint
_CONSTANT = -1  # stands for the row of a side that does not come from a problem's bounds

# The outputs that a constraint may limit.
_POSITION = (1.0, 0.0, 0.0)
_SPEED = (0.0, 1.0, 0.0)
_ACCELERATION = (0.0, 0.0, 1.0)


class _Family(NamedTuple):
    """One constraint for each step: ``lower ≤ output · state ≤ upper``.

    Each side is a row of the problem's bounds, or a constant. With a ``slack_weight`` the family is
    soft, and with a weight of 0 it is left out.
    """

    output: Axis
    lower: Along | Across | float = -_INFINITE
    upper: Along | Across | float = _INFINITE
    slack_weight: float | None = None


class _Arrays(NamedTuple):
    """A condensed problem. Its variables are the jerks, and then each soft family's slacks."""

    free: Array  # (steps, 3, 3): the states are `free @ state + forced @ jerks`
    forced: Array  # (steps, 3, steps)
    weights: Array  # (steps, 3) of the squared errors of the states
    newton: Array  # (steps, steps): without constraints, the best jerks are `newton @ gradient`
    outputs: Array  # (families, 3)
    rows: Array  # (families, 2) the row of the bounds that each side comes from, or `_CONSTANT`
    constants: Array  # (families, 2) the sides that are constant
    matrix: Array  # (families * steps, variables) of the constraints

    # These two are filled in for each problem.
    gradient: Array  # (variables,)
    sides: Array  # (2, steps + families * steps) of the jerks, and then of the constraints


class FastBackend:
    """Solves a manoeuvre's problems as dense QPs, of which only the vectors change."""

    def __init__(self, rules: Rules, settings: SCMPCSettings, grid: Grid) -> None:
        across = [
            _Family(_POSITION, Across.LOW, Across.HIGH),
            _Family(_SPEED, Across.SPEED_LOW, Across.SPEED_HIGH),
            _Family(_ACCELERATION, -rules.spare_grip, rules.spare_grip),
        ]
        strict = _families_along(rules, settings, slack_weight=None)
        slack = _families_along(rules, settings, settings.slack_weight)
        lon_weights = (0.0, *settings.lon_weights)
        self._across = _CondensedQP(grid, settings.lat_weights, rules.jerk_lat, across)
        self._along_strict = _CondensedQP(grid, lon_weights, rules.jerk_lon, strict)
        self._along_slack = _CondensedQP(grid, lon_weights, rules.jerk_lon, slack)

    def reset(self) -> None:
        self._across.reset()
        self._along_strict.reset()
        self._along_slack.reset()

    def lateral(self, series: str, problem: AcrossProblem) -> Solution | None:
        reference = (problem.target, 0.0, 0.0)
        return self._across.solve(series, problem.state, reference, problem.bounds, _INFINITE)

    def longitudinal(self, series: str, problem: AlongProblem) -> Solution | None:
        qp = self._along_strict if problem.strict else self._along_slack
        reference = (0.0, problem.reference_speed, 0.0)
        highest_jerk = min(problem.highest_jerk, problem.cautious_jerk)
        return qp.solve(series, problem.state, reference, problem.bounds, highest_jerk)


def _families_along(
    rules: Rules, settings: SCMPCSettings, slack_weight: float | None
) -> list[_Family]:
    """Return the longitudinal constraints. The safety distances have the ``slack_weight``."""
    safe_reach = (1.0, settings.headway, 0.0)
    comfortable_reach = (1.0, settings.comfort_headway, 0.0)
    return [
        _Family(_ACCELERATION, -rules.braking, rules.accel_lon),
        _Family(_SPEED, lower=Along.SPEED_FLOOR),
        _Family(safe_reach, upper=Along.FRONT, slack_weight=slack_weight),
        _Family(_POSITION, lower=Along.REAR, slack_weight=slack_weight),
        _Family(comfortable_reach, upper=Along.COMFORT, slack_weight=settings.comfort_weight),
        _Family(_POSITION, lower=Along.FOLLOWER, slack_weight=settings.follower_weight),
    ]


class _CondensedQP:
    """One axis's problem in the jerks and slacks alone.

    ``weights`` are of the three states and of the jerk.
    """

    def __init__(
        self, grid: Grid, weights: Sequence[float], jerk_limit: float, families: list[_Family]
    ) -> None:
        steps = len(grid.times)
        free, forced = _responses(grid)
        families = [family for family in families if family.slack_weight != 0]
        is_soft = [family.slack_weight is not None for family in families]
        slack_weights = [family.slack_weight for family in families if family.slack_weight]

        state_weights = np.outer(grid.shares, weights[:3])
        variable_weights = np.outer([weights[3], *slack_weights], grid.shares)
        hessian = 2 * np.diag(variable_weights.ravel())
        hessian[:steps, :steps] += 2 * np.einsum("kei,ke,kej->ij", forced, state_weights, forced)

        outputs = np.array([family.output for family in families], float)
        jerk_columns = np.einsum("fe,kei->fki", outputs, forced).reshape(-1, steps)
        slack_columns = np.kron(np.eye(len(families))[:, is_soft], np.eye(steps))
        matrix = np.hstack([jerk_columns, slack_columns])

        self._steps = steps
        self._jerk_limit = float(jerk_limit)
        self._hessian = hessian
        self._arrays = _Arrays(
            free=free,
            forced=forced,
            weights=state_weights,
            newton=-np.linalg.inv(hessian[:steps, :steps]),
            outputs=outputs,
            rows=np.array([(_row_of(family.lower), _row_of(family.upper)) for family in families]),
            constants=np.array([(family.lower, family.upper) for family in families], float),
            matrix=matrix,
            gradient=np.zeros(len(hessian)),
            sides=np.outer([-jerk_limit, jerk_limit], np.ones(steps + len(matrix))),
        )
        self._solvers: dict[str, Any] = {}  # DAQP's, with the warm start of each series

    def __getstate__(self) -> dict[str, Any]:
        """Return what pickle stores. It cannot store DAQP's solvers."""
        return vars(self) | {"_solvers": {}}

    def reset(self) -> None:
        """Forget the warm starts."""
        self._solvers.clear()

    def solve(
        self, series: str, state: Array, reference: Axis, bounds: Array, highest_jerk: float
    ) -> Solution | None:
        """Return the best plan from ``state`` (3,) towards ``reference``, or None."""
        arrays = self._arrays
        arrays.sides[_UPPER, 0] = min(highest_jerk + JERK_TOLERANCE, self._jerk_limit)
        fixed_cost, cost, jerks, states = _try_unconstrained(arrays, state, reference, bounds)
        if not math.isnan(cost):
            return Solution(cost + fixed_cost, jerks, states)

        solver = self._updated_solver(series)
        if solver is None:
            return None
        variables, cost, status, _ = solver.solve()
        if status > 0 or status == _INFEASIBLE:  # after any other status it starts afresh
            self._solvers[series] = solver
        if status <= 0:
            return None
        jerks = variables[: self._steps]
        _add_response(arrays.forced, jerks, states)
        return Solution(cost + fixed_cost, jerks.copy(), states)

    def _updated_solver(self, series: str) -> Any:
        """Take out a series' solver, or make one, with the present vectors. None if DAQP fails."""
        gradient = self._arrays.gradient
        lower = self._arrays.sides[_LOWER]
        upper = self._arrays.sides[_UPPER]
        solver = self._solvers.pop(series, None)
        if solver is None:
            solver = daqp.Model()
            status = solver.setup(self._hessian, gradient, self._arrays.matrix, upper, lower)[0]
        else:
            status = solver.update(f=gradient, blower=lower, bupper=upper)
        return None if status < 0 else solver


def _row_of(side: Along | Across | float) -> int:
    return side.value if isinstance(side, IntEnum) else _CONSTANT


def _responses(grid: Grid) -> tuple[Array, Array]:
    """Return how the states depend on the first (steps, 3, 3) and the jerks (steps, 3, steps)."""
    steps = len(grid.times)
    free = [np.eye(3)]
    forced = [np.zeros((3, steps))]
    for interval, own_jerk in zip(grid.intervals, np.eye(steps), strict=True):
        a, b = jerk_model(interval)
        free.append(a @ free[-1])
        forced.append(a @ forced[-1] + np.outer(b, own_jerk))
    return np.array(free[1:]), np.array(forced[1:])


@compiled_allocating
def _try_unconstrained(
    arrays: _Arrays, state: Array, reference: Axis, bounds: Array
) -> tuple[float, float, Array, Array]:
    """Fill in the QP's vectors, and solve it if no constraint is active, as is most often so.

    Returns the cost's fixed part, the rest, the jerks and the states. If the solver is needed, the
    rest is NaN and the states are those under zero jerk.
    """
    steps = len(arrays.free)
    states = np.zeros((steps, 3))
    _add_response(arrays.free, state, states)
    fixed_cost = _fill_gradient(arrays, states, reference)
    _fill_sides(arrays, states, bounds)

    jerks = np.zeros(steps)
    cost = 0.0
    for step in range(steps):
        jerks[step] = _dot(arrays.newton[step], arrays.gradient, steps)
        cost += arrays.gradient[step] * jerks[step] / 2
    sides = arrays.sides
    for row in range(sides.shape[1]):
        value = jerks[row] if row < steps else _dot(arrays.matrix[row - steps], jerks, steps)
        if not sides[_LOWER, row] <= value <= sides[_UPPER, row]:
            return fixed_cost, math.nan, jerks, states
    _add_response(arrays.forced, jerks, states)
    return fixed_cost, cost, jerks, states


@compiled
def _dot(one: Array, other: Array, size: int) -> float:
    """Return the dot product of the first ``size`` entries."""
    total = 0.0
    for index in range(size):
        total += one[index] * other[index]
    return total


@compiled
def _add_response(response: Array, inputs: Array, states: Array) -> None:
    """Add ``response`` (steps, 3, n) @ ``inputs`` (n,) to ``states`` (steps, 3)."""
    for step in range(len(states)):
        for entry in range(3):
            states[step, entry] += _dot(response[step, entry], inputs, len(inputs))


@compiled
def _fill_gradient(arrays: _Arrays, states: Array, reference: Axis) -> float:
    """Fill in the cost's linear part from the ``states`` under zero jerk. Return its constant."""
    gradient = arrays.gradient
    for index in range(len(gradient)):
        gradient[index] = 0.0
    fixed_cost = 0.0
    for step in range(len(states)):
        for entry in range(3):
            weight = arrays.weights[step, entry]
            error = states[step, entry] - reference[entry]
            fixed_cost += weight * error * error
            for jerk in range(step + 1):
                gradient[jerk] += 2 * weight * error * arrays.forced[step, entry, jerk]
    return fixed_cost


@compiled
def _fill_sides(arrays: _Arrays, states: Array, bounds: Array) -> None:
    """Fill in the constraints' sides: their bounds, less the outputs under zero jerk."""
    steps = len(states)
    for family in range(len(arrays.outputs)):
        first = steps + family * steps
        for step in range(steps):
            output = _dot(arrays.outputs[family], states[step], 3)
            for side in range(2):
                row = arrays.rows[family, side]
                bound = arrays.constants[family, side] if row == _CONSTANT else bounds[row, step]
                arrays.sides[side, first + step] = bound - output
