"""A user's own constraints and cost in the reference back end."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp

from highd_env.errors import InputError
from highd_env.support.arrays import Array
from predictors import Prediction
from predictors.custom import name_of


class PlanVariables(NamedTuple):
    """One axis of the nominal plan, as a hook gets it. All values are SI.

    Attributes:
        axis: ``"lon"`` along the road, or ``"lat"`` across it.
        times: (steps,) seconds from now to the end of each step.
        start: (3,) the ego's present position, speed and acceleration.
        position, speed, acceleration: (steps,) cvxpy expressions, at ``times``.
        jerk: (steps,) the cvxpy variable of the input during each step.
        prediction: The vehicles' futures at ``times``, in the same frame. Vehicle 0 is the ego.
    """

    axis: str
    times: Array
    start: Array
    position: Any
    speed: Any
    acceleration: Any
    jerk: Any
    prediction: Prediction


def added_terms(hook: Callable[..., Any], plan: PlanVariables) -> tuple[list[Any], Any]:
    """Return the constraints and the cost that a hook adds, once they are known to be convex."""
    returned = hook(plan)
    try:
        constraints, cost = returned
        added = cp.Problem(cp.Minimize(cost), list(constraints))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"hook {name_of(hook)!r} must return a list of cvxpy constraints and a scalar cost, "
            f"such as [], 0 for neither ({error})"
        ) from None
    if not added.is_dcp():
        raise InputError(f"hook {name_of(hook)!r} returned terms that are not convex for cvxpy")
    return added.constraints, cost
