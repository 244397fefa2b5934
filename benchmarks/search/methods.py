"""Ways to spend a budget: the search, and random draws to compare it with."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import qmc

from benchmarks.runner.episodes import Rows
from benchmarks.search.log import SearchLog
from benchmarks.search.space import LEVELS, Point
from benchmarks.search.trial import CASE, SURVIVED, UNAVOIDABLE
from highd_env.sim.hazards.catalogue import EXAM_KINDS
from highd_env.support.arrays import Array

Drive = Callable[[str, Sequence[Point]], Rows]  # drives the points of a phase

_SOFTENING_SHARE = 0.2  # of the budget
_BISECTED = 3  # cases of each kind whose limits are sought
_NO_LEVEL = -1  # below the mildest
_SMALLEST_POPULATION = 5

# A proposal's genes, each from 0 to 1: a scene's speed and headway, the severity, the detail and
# the onset.
_GENES = 5
_HARSHER_GENES = slice(2, 4)  # those that make an event harder as they grow
_HARSH_START = 1 / 3  # their power at first: crashes are likelier there, and can be softened
_GENE_BOUNDS = (-0.3, 1.3)  # clipped later, so that a range's ends are easy to reach
_GENERATIONS = 3  # before the kind is chosen again
_LEAST_YIELD = 0.1  # added to each kind's yield, so that none is given up

# A proposal goes to the nearest scene in speed and headway. Scenes that are used count as further.
_NEIGHBOURS = (0, 6, 24, 60)  # it looks for room in ever more scenes
_TRIED_PENALTY = 0.2  # for each earlier try
_SAME_KIND_PENALTY = 4.0  # for a case of this kind
_OTHER_KIND_PENALTY = 2.0  # for each case of another

# The energies that the evolution minimises. Harshness and clearance add to them or take from them.
_CASE_ENERGY = 0.0
_UNAVOIDABLE_ENERGY = 1.0
_SURVIVED_ENERGY = 2.0
_VOID_ENERGY = 4.0
_AMPLE_CLEARANCE = 5.0  # m beyond which more makes little difference


def draw(log: SearchLog, drive: Drive, generator: np.random.Generator) -> None:
    """Spend the budget on uniform choices, none of which depends on a result."""
    counts = (len(log.space), len(EXAM_KINDS), LEVELS + 1)
    points = []
    for _ in range(log.budget):
        scene, kind, level = generator.integers(counts).tolist()
        detail, onset = generator.random(2).tolist()
        points.append(Point(scene, kind, level, detail, onset))
    drive("random", points)


def search(log: SearchLog, drive: Drive, generator: np.random.Generator) -> None:
    """Find crashes in many scenes, and then soften their events until the agent gets through."""
    size = max(round(math.sqrt(log.budget) / 2), _SMALLEST_POPULATION)
    finders = [_Finder(kind, size, log, drive, generator) for kind in range(len(EXAM_KINDS))]
    while log.left > 0:
        is_late = log.left <= _SOFTENING_SHARE * log.budget
        softer = _softer(log)[:size] if is_late else []
        if softer:
            drive("soften", softer)
            continue
        try:
            max(finders, key=_Finder.priority).evolve()
        except RuntimeError as wrapper:  # scipy hides each ValueError, and so our InputError
            raise wrapper.__cause__ or wrapper from None


class _Finder:
    """Differential evolution for one kind. A proposal goes to a like scene that has no case yet.

    All cases are equally fit, so the population drifts to wherever crashes are likely.
    """

    def __init__(
        self, kind: int, size: int, log: SearchLog, drive: Drive, generator: np.random.Generator
    ) -> None:
        self._kind = kind
        self._log = log
        self._drive = drive
        self._generator = generator
        self._population = qmc.LatinHypercube(_GENES, seed=generator).random(size)
        self._population[:, _HARSHER_GENES] **= _HARSH_START
        self._tries = np.zeros(len(log.space))  # in each scene
        self._yields: list[float] = []  # each generation's share of proposals that won a scene

    def priority(self) -> float:
        """Return the kind's claim to go next.

        The kinds thus get shares of the budget that go with the square of their recent yield.
        """
        if not self._yields:
            return math.inf
        recent_yield = float(np.mean(self._yields[-_GENERATIONS:]))
        return (recent_yield + _LEAST_YIELD) ** 2 / len(self._yields)

    def evolve(self) -> None:
        """Drive a few generations, or fewer if little of the budget is left."""
        affordable = self._log.left // (2 * len(EXAM_KINDS) * len(self._population))
        result = differential_evolution(
            self._energies,
            [_GENE_BOUNDS] * _GENES,
            strategy="randtobest1bin",
            mutation=(0.3, 0.7),
            maxiter=min(_GENERATIONS - 1, affordable),
            tol=0,
            atol=-1,  # equal energies are no reason to stop
            seed=self._generator,
            polish=False,
            init=self._population,
            updating="deferred",
            vectorized=True,
        )
        self._population = result.population

    def _energies(self, genes: Array) -> Array:
        """Drive a generation, and return its energies. ``genes`` is (``_GENES``, proposals)."""
        proposals = genes.T.clip(0, 1)
        scenes_before = self._scenes_won()
        placed = self._place(proposals)
        rows = self._drive("find", list(placed.values()))
        energies = np.full(len(proposals), _VOID_ENERGY)
        for index, row in zip(placed, rows, strict=False):  # the budget may end before the points
            self._tries[placed[index].scene] += 1
            energies[index] = _energy(row)
        self._yields.append((self._scenes_won() - scenes_before) / len(proposals))
        return energies

    def _scenes_won(self) -> int:
        return len({scene for scene, _ in self._log.cases})

    def _place(self, proposals: Array) -> dict[int, Point]:
        """Return a point in a scene of its own for each proposal that has room, by its index.

        If none has, the first is placed anyway, so that the search goes on.
        """
        candidates = self._candidates(proposals)
        placed: dict[int, Point] = {}
        for start, end in pairwise(_NEIGHBOURS):
            asked = []
            for index, points in enumerate(candidates):
                if index not in placed:
                    asked += [(index, point) for point in points[start:end]]
            answers = self._log.space.can_cast([point for _, point in asked])
            for (index, point), has_room in zip(asked, answers, strict=True):
                is_scene_taken = any(point.scene == other.scene for other in placed.values())
                if has_room and index not in placed and not is_scene_taken:
                    placed[index] = point
        return placed if placed else {0: candidates[0][0]}

    def _candidates(self, proposals: Array) -> list[list[Point]]:
        """Return each proposal's event in the scenes that suit it, the best first."""
        penalties = _TRIED_PENALTY * self._tries
        for scene, kind in self._log.cases:
            penalties[scene] += _SAME_KIND_PENALTY if kind == self._kind else _OTHER_KIND_PENALTY
        speeds, headways = self._log.space.ranks.T
        candidates = []
        for speed, headway, harshness, detail, onset in proposals.tolist():
            distances = np.hypot(speeds - speed, headways - headway) + penalties
            nearest = np.argsort(distances, kind="stable")[: _NEIGHBOURS[-1]].tolist()
            level = round(harshness * LEVELS)
            candidates.append([Point(scene, self._kind, level, detail, onset) for scene in nearest])
        return candidates


def _energy(row: dict[str, Any]) -> float:
    """Return how far an episode is from being a case."""
    if row["verdict"] == CASE:
        return _CASE_ENERGY
    if row["verdict"] == UNAVOIDABLE:
        return float(_UNAVOIDABLE_ENERGY + row["harshness"])
    if row["verdict"] == SURVIVED:
        clearance = math.inf if row["clearance"] is None else row["clearance"]
        return float(_SURVIVED_ENERGY + math.tanh(clearance / _AMPLE_CLEARANCE) - row["harshness"])
    return _VOID_ENERGY


def _softer(log: SearchLog) -> list[Point]:
    """Return the next steps towards each kind's mildest cases, the kinds taking turns.

    The mildest are bisected. Any other case gets one try just below them, which mostly rules it
    out.
    """
    cases = sorted((case.point for case in log.cases.values()), key=lambda point: point.level)
    cleared = _cleared_levels(log)
    steps: list[tuple[int, Point]] = []  # each with its turn
    for kind in range(len(EXAM_KINDS)):
        own_cases = [case for case in cases if case.kind == kind]
        own_steps = []
        for rank, case in enumerate(own_cases):
            low = cleared.get(case, _NO_LEVEL)
            if rank < _BISECTED:
                level = (low + case.level) // 2
            else:
                level = own_cases[_BISECTED - 1].level - 1
            if level > low:
                own_steps.append(case._replace(level=level))
        steps += enumerate(own_steps)
    return [point for _, point in sorted(steps)]


def _cleared_levels(log: SearchLog) -> dict[Point, int]:
    """Return for each case the highest milder level at which the same event gave no case."""
    cleared: dict[Point, int] = {}
    for point, _ in log.tried:
        if (point.scene, point.kind) not in log.cases:
            continue
        case = log.cases[point.scene, point.kind].point
        is_same_event = point._replace(level=case.level) == case
        if is_same_event and point.level < case.level:
            cleared[case] = max(point.level, cleared.get(case, _NO_LEVEL))
    return cleared


METHODS = {"search": search, "random": draw}
