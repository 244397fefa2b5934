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
    """(vehicles, modes) whether a mode occurs in any scenario that passes the threshold.

    A mode's likeliest scenario has every other vehicle in its likeliest mode. So this needs no
    enumeration, and it is all that a plan which serves every scenario has to know.
    """
    plausible = np.empty(probabilities.shape, np.bool_)
    for vehicle in range(len(probabilities)):
        own, likeliest = probabilities[vehicle], 0.0
        for chance in own:
            likeliest = max(likeliest, chance)
        for mode in range(len(own)):
            plausible[vehicle, mode] = own[mode] >= threshold * likeliest
    return plausible


def list_scenarios(probabilities: Array, threshold: float, limit: int) -> list[Scenario]:
    """Best first, up to ``limit`` of those at least ``threshold`` times as likely as the best.

    The probabilities of the result are normalised to sum to one.
    """
    ranking = np.argsort(-probabilities, axis=1, kind="stable")
    ranked = np.take_along_axis(probabilities, ranking, axis=1)
    ratios = (ranked / ranked[:, :1]).tolist()
    start = (0,) * len(ratios)
    frontier, seen, found = [(-1.0, start)], {start}, list[Scenario]()
    while frontier and len(found) < limit:
        negated, ranks = heapq.heappop(frontier)
        found.append(Scenario(-negated, tuple(int(ranking[i, r]) for i, r in enumerate(ranks))))
        for vehicle, rank in enumerate(ranks):
            successor = (*ranks[:vehicle], rank + 1, *ranks[vehicle + 1 :])
            if rank + 1 < ranking.shape[1] and successor not in seen:
                seen.add(successor)
                ratio = math.prod(row[r] for row, r in zip(ratios, successor, strict=True))
                if ratio >= threshold:
                    heapq.heappush(frontier, (-ratio, successor))
    total = sum(scenario.probability for scenario in found)
    return [Scenario(probability / total, modes) for probability, modes in found]
