"""The fast back end: the states are eliminated, and DAQP keeps each problem's factorisation."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import daqp
import numpy as np

from controllers.scmpc.problems import Across, AcrossProblem, Along, AlongProblem, Grid, Solution
from controllers.scmpc.settings import SCMPCSettings
from highd_env.models.kinematics import Axis
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_allocating
from predictors.model import jerk_model

_INFINITE = 1e30


class _Rows(NamedTuple):
    """One constraint per step on ``output · state``. Each side is a bound's row or a constant."""

    output: tuple[float, float, float]
    low: int | float = -_INFINITE
    high: int | float = _INFINITE
    slack_weight: float | None = None


class _CondensedQP:
    """One axis's problem in the jerks and slacks alone. Only its vectors change."""

    def __init__(
        self, grid: Grid, weights: Sequence[float], jerk_limit: float, families: list[_Rows]
    ) -> None:
        steps = self._steps = len(grid.times)
        # states = free @ state + forced @ jerks
        self._free, self._forced = np.zeros((steps, 3, 3)), np.zeros((steps, 3, steps))
        free, forced = np.eye(3), np.zeros((3, steps))
        for step, interval in enumerate(grid.intervals):
            a, b = jerk_model(interval)
            free, forced = a @ free, a @ forced + np.outer(b, np.eye(steps)[step])
            self._free[step], self._forced[step] = free, forced

        families = [rows for rows in families if rows.slack_weight != 0]
        soft = [index for index, rows in enumerate(families) if rows.slack_weight]
        self._state_weights = np.outer(grid.shares, weights[:3])
        diagonal = np.outer([weights[3], *(families[i].slack_weight for i in soft)], grid.shares)
        self._hessian = 2 * np.diag(diagonal.ravel())
        self._hessian[:steps, :steps] += 2 * np.einsum(
            "kei,ke,kej->ij", self._forced, self._state_weights, self._forced
        )
        self._outputs = np.array([rows.output for rows in families], float)
        self._matrix = np.hstack(
            [
                np.einsum("fe,kei->fki", self._outputs, self._forced).reshape(-1, steps),
                np.kron(np.eye(len(families))[:, soft], np.eye(steps)),
            ]
        )
        sides = [(rows.low, rows.high) for rows in families]
        self._sources = np.array([[x if isinstance(x, int) else -1 for x in two] for two in sides])
        self._constants = np.array(sides, float)
        self._gradient = np.zeros(len(self._hessian))
        self._sides = np.outer([-jerk_limit, jerk_limit], np.ones(steps + len(self._matrix)))
        self._jerk_limit = jerk_limit
        newton = -np.linalg.inv(self._hessian[:steps, :steps])
        self._dynamics = self._free, self._forced
        self._objective = self._state_weights, newton, self._gradient
        self._limits = self._outputs, self._sources, self._constants, self._matrix, self._sides
        self._models: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_models": {}}

    def reset(self) -> None:
        self._models.clear()

    def solve(
        self, series: str, state: Array, reference: Axis, bounds: Array, highest_jerk: float
    ) -> Solution | None:
        gradient, sides = self._gradient, self._sides
        sides[1, 0] = min(highest_jerk + 1e-7, self._jerk_limit)
        constant, cost, jerks, states = _try_unconstrained(
            state, reference, bounds, self._dynamics, self._objective, self._limits
        )
        if not math.isnan(cost):
            return Solution(cost + constant, jerks, states)
        model = self._models.pop(series, None)
        if model is not None:
            failed = model.update(f=gradient, blower=sides[0], bupper=sides[1]) < 0
        else:
            model = daqp.Model()
            failed = model.setup(self._hessian, gradient, self._matrix, sides[1], sides[0])[0] < 0
        if failed:
            return None
        solution, cost, status, _ = model.solve()
        if status > 0 or status == -1:  # solved or infeasible; anything else starts afresh
            self._models[series] = model
        if status <= 0:
            return None
        jerks = solution[: self._steps]
        _apply(self._forced, jerks, states)
        return Solution(cost + constant, jerks.copy(), states)


@compiled_allocating
def _try_unconstrained(
    state: Array,
    reference: Axis,
    bounds: Array,
    dynamics: tuple[Array, Array],
    objective: tuple[Array, Array, Array],
    limits: tuple[Array, Array, Array, Array, Array],
) -> tuple[float, float, Array, Array]:
    """Fill in the QP's vectors. Most often no constraint is active, and the solver is not needed.

    Returns the cost's constant part, the rest, the jerks and the states. If the solver is needed,
    the rest is NaN and the states are those under zero jerk.
    """
    (free, forced), (weights, newton, gradient) = dynamics, objective
    outputs, sources, constants, matrix, sides = limits
    steps, cost = len(free), 0.0
    states, jerks = np.zeros((steps, 3)), np.zeros(steps)
    _apply(free, state, states)
    constant = _fill_gradient(states, reference, weights, forced, gradient)
    _fill_sides(states, bounds, outputs, sources, constants, sides)
    for step in range(steps):
        jerks[step] = _dot(newton[step], gradient, steps)
        cost += gradient[step] * jerks[step] / 2
    for row in range(sides.shape[1]):
        value = jerks[row] if row < steps else _dot(matrix[row - steps], jerks, steps)
        if not sides[0, row] <= value <= sides[1, row]:
            return constant, math.nan, jerks, states
    _apply(forced, jerks, states)
    return constant, cost, jerks, states


@compiled
def _dot(one: Array, other: Array, size: int) -> float:
    total = 0.0
    for index in range(size):
        total += one[index] * other[index]
    return total


@compiled
def _apply(response: Array, inputs: Array, states: Array) -> None:
    """``states`` (steps, 3) += ``response`` (steps, 3, n) @ ``inputs`` (n,)."""
    for step in range(len(states)):
        for entry in range(3):
            states[step, entry] += _dot(response[step, entry], inputs, len(inputs))


@compiled
def _fill_gradient(
    states: Array, reference: Axis, weights: Array, forced: Array, gradient: Array
) -> float:
    """The cost's linear part, from the ``states`` under zero jerk. Returns its constant part."""
    constant = 0.0
    for index in range(len(gradient)):
        gradient[index] = 0.0
    for step in range(len(states)):
        for entry in range(3):
            error = states[step, entry] - reference[entry]
            constant += weights[step, entry] * error * error
            for jerk in range(step + 1):
                gradient[jerk] += 2 * weights[step, entry] * error * forced[step, entry, jerk]
    return constant


@compiled
def _fill_sides(
    states: Array, bounds: Array, outputs: Array, sources: Array, constants: Array, sides: Array
) -> None:
    steps = len(states)
    for family in range(len(outputs)):
        for step in range(steps):
            unforced = 0.0
            for entry in range(3):
                unforced += outputs[family, entry] * states[step, entry]
            for side in range(2):
                source = sources[family, side]
                bound = bounds[source, step] if source >= 0 else constants[family, side]
                sides[side, (family + 1) * steps + step] = bound - unforced


class FastBackend:
    def __init__(self, rules: Record, settings: SCMPCSettings, grid: Grid) -> None:
        self._lateral = _CondensedQP(
            grid,
            settings.lat_weights,
            rules["jerk_lat"],
            [
                _Rows((1, 0, 0), Across.LOW, Across.HIGH),
                _Rows((0, 1, 0), Across.SPEED_LOW, Across.SPEED_HIGH),
                _Rows((0, 0, 1), -rules["spare_grip"], rules["spare_grip"]),
            ],
        )
        self._longitudinal = {
            strict: _CondensedQP(
                grid,
                (0.0, *settings.lon_weights),
                rules["jerk_lon"],
                [
                    _Rows((0, 0, 1), -rules["braking"], rules["accel_lon"]),
                    _Rows((0, 1, 0), low=Along.SPEED_FLOOR),
                    _Rows((1, settings.headway, 0), high=Along.FRONT, slack_weight=slack),
                    _Rows((1, 0, 0), low=Along.REAR, slack_weight=slack),
                    _Rows(
                        (1, settings.comfort_headway, 0),
                        high=Along.COMFORT,
                        slack_weight=settings.comfort_weight,
                    ),
                    _Rows((1, 0, 0), low=Along.FOLLOWER, slack_weight=settings.follower_weight),
                ],
            )
            for strict, slack in ((True, None), (False, settings.slack_weight))
        }

    def reset(self) -> None:
        for problem in (self._lateral, *self._longitudinal.values()):
            problem.reset()

    def lateral(self, manoeuvre: str, problem: AcrossProblem) -> Solution | None:
        reference = problem.target, 0.0, 0.0
        return self._lateral.solve(manoeuvre, problem.state, reference, problem.bounds, _INFINITE)

    def longitudinal(self, manoeuvre: str, problem: AlongProblem) -> Solution | None:
        reference = 0.0, problem.reference_speed, 0.0
        return self._longitudinal[problem.strict].solve(
            manoeuvre,
            problem.state,
            reference,
            problem.bounds,
            min(problem.highest_jerk, problem.cautious_jerk),
        )
