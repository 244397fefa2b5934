"""Scenarios: one mode for each vehicle, with the product of their probabilities."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from highd_env.support.arrays import Array
from highd_env.support.jit import compiled_allocating


class Scenario(NamedTuple):
    """``modes`` has an index into ``MODES`` for each vehicle."""

    probability: float
    modes: tuple[int, ...]


@compiled_allocating
def plausible_modes(probabilities: Array, threshold: float) -> Array:
    """Return (vehicles, modes) whether a mode occurs in any scenario that passes the threshold.

    A mode's likeliest scenario has every other vehicle in its likeliest mode. So this needs no
    enumeration, and it is all that a plan which serves every scenario has to know.
    """
    plausible = np.empty(probabilities.shape, np.bool_)
    for vehicle in range(len(probabilities)):
        chances = probabilities[vehicle]
        likeliest = 0.0
        for chance in chances:
            likeliest = max(likeliest, chance)
        for mode in range(len(chances)):
            plausible[vehicle, mode] = chances[mode] >= threshold * likeliest
    return plausible


def list_scenarios(probabilities: Array, threshold: float, limit: int) -> list[Scenario]:
    """Return up to ``limit`` scenarios at least ``threshold`` times as likely as the best.

    The best comes first, and the probabilities of the result are normalised to sum to one.
    """
    # The search names a scenario by the rank of each vehicle's mode, where 0 is its likeliest.
    mode_count = probabilities.shape[1]
    ranking = np.argsort(-probabilities, axis=1, kind="stable")
    ranked = np.take_along_axis(probabilities, ranking, axis=1)
    ratios = (ranked / ranked[:, :1]).tolist()
    best = (0,) * len(ratios)
    frontier = [(-1.0, best)]  # a heap pops its least entry, so the likelihoods are negated
    reached = {best}
    found: list[Scenario] = []
    while frontier and len(found) < limit:
        negated, ranks = heapq.heappop(frontier)
        modes = tuple(int(ranking[vehicle, rank]) for vehicle, rank in enumerate(ranks))
        found.append(Scenario(-negated, modes))
        for vehicle, rank in enumerate(ranks):
            successor = (*ranks[:vehicle], rank + 1, *ranks[vehicle + 1 :])
            if rank + 1 == mode_count or successor in reached:
                continue
            reached.add(successor)
            ratio = math.prod(row[at] for row, at in zip(ratios, successor, strict=True))
            if ratio >= threshold:
                heapq.heappush(frontier, (-ratio, successor))
    total = sum(scenario.probability for scenario in found)
    return [Scenario(probability / total, modes) for probability, modes in found]
