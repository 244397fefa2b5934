"""What the SCMPC decided, and why."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from controllers.safety.worst_case import stopping_plan
from highd_env.support.arrays import Array, Record
from predictors import Prediction
from predictors.scenarios import Scenario, list_scenarios, plausible_modes

RUNGS = ("strict", "slack", "stored_plan", "full_braking", "way_out", "recovering", "escape")
_SCENARIOS_LISTED = 64


@dataclass(frozen=True)
class Decision:
    """One step of the SCMPC. Positions along the road count from where the ego was at that step.

    Attributes:
        rung: ``"strict"``, ``"slack"``, ``"way_out"``, ``"recovering"`` or ``"escape"``; without
            escapes, the last is ``"stored_plan"`` or ``"full_braking"``.
        manoeuvre: ``"keep"``, ``"left"`` or ``"right"``; ``"abort"`` on the way back from a change.
        costs: Of each manoeuvre that was open to the ego; infinite where it was infeasible.
            That of a lane change which could not have won is worked out when this is read.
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
    _rules: Record
    _scenario_threshold: float
    escape: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"costs": self.costs}

    @cached_property
    def worst_case_plan(self) -> Array:
        """(steps, 6) states after each ``dt``: the same first input, and then a full stop."""
        _, speed, a_lon, lat, _, _ = self.prediction.states[0]
        along = stopping_plan(self._rules, speed, a_lon, float(self.jerk[0]))
        across = np.tile([lat, 0.0, 0.0], (len(along), 1))
        if self.nominal_plan is not None:
            times = self._rules["dt"] * np.arange(1, len(along) + 1)
            planned = self.nominal_plan[:, 3:].T
            across = np.transpose([np.interp(times, self.prediction.times, x) for x in planned])
        return np.hstack([along, across])

    @cached_property
    def scenarios(self) -> list[Scenario]:
        """The likeliest scenarios, best first. ``modes[i]`` belongs to the prediction's vehicle
        ``i + 1``, since vehicle 0 is the ego."""
        others = self.prediction.probabilities[1:]
        return list_scenarios(others, self._scenario_threshold, _SCENARIOS_LISTED)

    @property
    def plausible(self) -> Array:
        """(vehicles, modes) whether a mode of the prediction is in any scenario."""
        return plausible_modes(self.prediction.probabilities, self._scenario_threshold)


def _read_costs(decision: Decision) -> dict[str, float]:
    costs: dict[str, Any] = vars(decision)["costs"]
    costs |= {name: cost() for name, cost in costs.items() if callable(cost)}
    return costs


# Set afterwards, so that it stays a field, whose values may be given as functions.
Decision.costs = property(_read_costs, lambda own, costs: vars(own).update(costs=costs))  # type: ignore
