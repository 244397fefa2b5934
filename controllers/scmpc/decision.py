"""What the SCMPC decided, and why."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from controllers.safety.records import Rules
from controllers.safety.worst_case import stopping_plan
from highd_env.models.bodies import EGO, FIRST_OTHER
from highd_env.support.arrays import Array
from predictors import Prediction
from predictors.prediction import State
from predictors.scenarios import Scenario, list_scenarios, plausible_modes

RUNGS = ("strict", "slack", "stored_plan", "full_braking", "way_out", "recovering", "escape")
_SCENARIOS_LISTED = 64

Cost: TypeAlias = float | Callable[[], float]  # a number, or a function that works it out


class _Costs:
    """A dataclass field that is given a ``Cost`` for each manoeuvre, and reads as plain numbers.

    Solving each lane change that cannot win would slow every step, so that waits for a reader.
    """

    def __set__(self, decision: "Decision", costs: dict[str, Cost]) -> None:
        vars(decision)["costs"] = costs

    def __get__(self, decision: "Decision | None", owner: type) -> dict[str, float]:
        if decision is None:
            raise AttributeError("costs")  # which tells dataclasses that the field has no default
        costs = vars(decision)["costs"]
        for name, cost in costs.items():
            if callable(cost):
                costs[name] = cost()
        return costs


@dataclass(frozen=True)
class Decision:
    """One step of the SCMPC. Positions along the road count from where the ego was at that step.

    Attributes:
        rung: ``"strict"``, ``"slack"``, ``"way_out"``, ``"recovering"`` or ``"escape"``; without
            escapes, the last is ``"stored_plan"`` or ``"full_braking"``.
        manoeuvre: ``"keep"``, ``"left"`` or ``"right"``; ``"abort"`` while it undoes a change.
        costs: Of each manoeuvre that was open to the ego; infinite where it was infeasible.
        jerk: (2,) the input that was applied (m/s³).
        nominal_plan: (steps, 6) states at ``prediction.times``; None on the last rung.
        prediction: The other vehicles' futures.
        escape: (steps, 6) states after each 0.2 s of the escape that is being driven, or None.
    """

    rung: str
    manoeuvre: str
    costs: dict[str, float]
    jerk: Array
    nominal_plan: Array | None
    prediction: Prediction
    _rules: Rules
    _scenario_threshold: float
    escape: Array | None = None

    if not TYPE_CHECKING:  # mypy would take the descriptor for a default value
        costs = _Costs()

    def __getstate__(self) -> dict[str, Any]:
        """Return what pickle stores: the costs as numbers, so that it needs no planner."""
        return vars(self) | {"costs": self.costs}

    @cached_property
    def worst_case_plan(self) -> Array:
        """(steps, 6) states after each ``dt``: the same first input, and then a full stop."""
        ego = State(*self.prediction.states[EGO])
        along = stopping_plan(self._rules, ego.v_lon, ego.a_lon, float(self.jerk[0]))
        if self.nominal_plan is None:
            across = np.tile([ego.lat, 0.0, 0.0], (len(along), 1))
        else:
            times = self._rules.dt * np.arange(1, len(along) + 1)
            planned = self.nominal_plan[:, 3:]
            columns = [np.interp(times, self.prediction.times, column) for column in planned.T]
            across = np.column_stack(columns)
        return np.hstack([along, across])

    @cached_property
    def scenarios(self) -> list[Scenario]:
        """The likeliest scenarios, best first.

        A scenario's ``modes[i]`` belongs to the prediction's vehicle ``i + 1``, since vehicle 0 is
        the ego.
        """
        others = self.prediction.probabilities[FIRST_OTHER:]
        return list_scenarios(others, self._scenario_threshold, _SCENARIOS_LISTED)

    @property
    def plausible(self) -> Array:
        """(vehicles, modes) whether a mode of the prediction is in any scenario."""
        return plausible_modes(self.prediction.probabilities, self._scenario_threshold)
