"""The reference back end of the projection: the same MIQP, handed to SCIP as it is written."""

import numpy as np
from pyscipopt import Model, quicksum

from highd_env.support.arrays import Array, Record
from predictors.imm import cycle_with
from predictors.model import Channel


def _solve(problem: Record) -> None:
    problem["cost"], problem["change"] = solve_with_scip(problem)


def solve_with_scip(problem: Record) -> tuple[float, Array]:
    """The cost and the change (4,) for a ``PROBLEM`` record."""
    bound = float(problem["bound"])
    scip = Model()
    scip.hideOutput()
    scip.setParams({"numerics/feastol": 1e-8, "misc/catchctrlc": False})
    change = [scip.addVar(lb=-bound, ub=bound) for _ in range(4)]
    cost = scip.addVar(ub=bound**2)
    scip.addCons(quicksum(entry * entry for entry in change) <= cost)
    for rival in range(problem["rivals"]):
        ahead = scip.addVar(vtype="B")
        for step in np.flatnonzero(np.isfinite(problem["at_most"][rival, : problem["steps"]])):
            response = problem["response"][step, Channel.LON]
            shift = quicksum(g * entry for g, entry in zip(response, change, strict=True))
            most, least = problem["at_most"][rival, step], problem["at_least"][rival, step]
            big = bound * problem["reach"][step] + max(abs(most), abs(least))
            scip.addCons(shift <= most + big * ahead)
            scip.addCons(shift >= least - big * (1 - ahead))
    scip.setObjective(cost)
    scip.optimize()
    if not scip.getNSols():
        return bound**2, np.zeros(4)
    return scip.getObjVal(), np.array([scip.getVal(entry) for entry in change])


run_cycle = cycle_with(_solve, __name__)
