"""Ways to spend a budget: the search, and random draws to compare it with."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import compress, pairwise

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import qmc

from benchmarks.runner.episodes import Rows
from benchmarks.search.log import SearchLog
from benchmarks.search.space import LEVELS, Point
from benchmarks.search.trial import CASE, SURVIVED, UNAVOIDABLE
from highd_env.sim.hazards.catalogue import EXAM_KINDS
from highd_env.support.arrays import Array

Drive = Callable[[str, Sequence[Point]], Rows]

MILDEST = 3  # cases of each kind whose limits are sought
_SOFTENING = 0.2  # of the budget
_GENES = 5  # a scene's speed and headway, the severity, the detail and the onset
_HARSHER = slice(2, 4)  # those that make an event harder as they grow
_GENERATIONS = 3  # before the kind is chosen again
_NEIGHBOURS = (0, 6, 24, 60)  # a proposal looks for room in ever more scenes
_HOPE = 0.1  # added to each kind's yield, so that none is given up


def draw(log: SearchLog, drive: Drive, generator: np.random.Generator) -> None:
    """Every choice is uniform, and none depends on a result."""
    counts = len(log.space), len(EXAM_KINDS), LEVELS + 1
    points = [
        Point(*generator.integers(counts).tolist(), *generator.random(2).tolist())
        for _ in range(log.budget)
    ]
    drive("random", points)


def search(log: SearchLog, drive: Drive, generator: np.random.Generator) -> None:
    """Find crashes in many scenes, and then soften their events until the agent gets through."""
    size = max(round(math.sqrt(log.budget) / 2), 5)
    finders = [_Finder(kind, size, log, drive, generator) for kind in range(len(EXAM_KINDS))]
    while log.left:
        if log.left <= _SOFTENING * log.budget and (softer := _softer(log, size)):
            drive("soften", softer)
        else:
            try:
                max(finders, key=_Finder.claim).evolve()
            except RuntimeError as wrapper:  # scipy hides each ValueError, and so our InputError
                raise wrapper.__cause__ or wrapper from None


class _Finder:
    """Differential evolution for one kind. A proposal goes to a like scene that has no case yet.

    All cases are equally fit, so the population drifts to wherever crashes are likely.
    """

    def __init__(
        self, kind: int, size: int, log: SearchLog, drive: Drive, generator: np.random.Generator
    ) -> None:
        self._kind, self._log, self._drive, self._generator = kind, log, drive, generator
        self._population = qmc.LatinHypercube(_GENES, seed=generator).random(size)
        self._population[:, _HARSHER] **= 1 / 3  # crashes are likelier there, and can be softened
        self._tries = np.zeros(len(log.space))
        self._yields: list[float] = []  # each generation's share of proposals that won a scene

    def claim(self) -> float:
        """Gives the kinds shares of the budget that go with the square of their recent yield."""
        if not self._yields:
            return math.inf
        return (float(np.mean(self._yields[-_GENERATIONS:])) + _HOPE) ** 2 / len(self._yields)

    def evolve(self) -> None:
        affordable = self._log.left // (2 * len(EXAM_KINDS) * len(self._population))
        self._population = differential_evolution(
            self._energies,
            [(-0.3, 1.3)] * _GENES,  # clipped later, so that a range's ends are easy to reach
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
        ).population

    def _energies(self, genes: Array) -> Array:
        """``genes`` is (``_GENES``, proposals). Lower is nearer to a case."""
        energies, before = np.full(genes.shape[1], 4.0), self._scenes_won()
        placed = self._place(genes.T.clip(0, 1))
        rows = self._drive("find", list(placed.values()))
        for (index, point), row in zip(placed.items(), rows, strict=False):
            self._tries[point.scene] += 1
            if row["verdict"] == CASE:
                energies[index] = 0.0
            elif row["verdict"] == UNAVOIDABLE:
                energies[index] = 1.0 + row["harshness"]
            elif row["verdict"] == SURVIVED:
                room = 1.0 if row["clearance"] is None else math.tanh(row["clearance"] / 5)
                energies[index] = 2.0 + room - row["harshness"]
        self._yields.append((self._scenes_won() - before) / len(energies))
        return energies

    def _scenes_won(self) -> int:
        return len({scene for scene, _ in self._log.cases})

    def _place(self, proposals: Array) -> dict[int, Point]:
        """The points of the proposals that have room in some scene, or else of the first."""
        space, worn = self._log.space, 0.2 * self._tries
        for scene, kind in self._log.cases:
            worn[scene] += 4.0 if kind == self._kind else 2.0
        options = []
        for *place, harshness, detail, onset in proposals.tolist():
            costs = np.hypot(*(space.places - place).T) + worn
            event = self._kind, round(harshness * LEVELS), detail, onset
            nearest = np.argsort(costs, kind="stable")[: _NEIGHBOURS[-1]].tolist()
            options.append([Point(scene, *event) for scene in nearest])
        placed: dict[int, Point] = {}
        for start, end in pairwise(_NEIGHBOURS):
            asked = [
                (index, point)
                for index, own in enumerate(options)
                for point in own[start:end]
                if index not in placed
            ]
            for index, point in compress(asked, space.can_cast([point for _, point in asked])):
                if index not in placed and all(point.scene != p.scene for p in placed.values()):
                    placed[index] = point
        return placed or {0: options[0][0]}


def _softer(log: SearchLog, count: int) -> list[Point]:
    """The next steps towards each kind's mildest cases, the kinds taking turns.

    Those are bisected. Any other case gets one try just below them, which mostly rules it out.
    """
    cases = sorted((point for point, _ in log.cases.values()), key=lambda point: point.level)
    passed: dict[Point, int] = {}  # the highest level below a case that was none
    for point, _ in log.tried:
        case = log.cases.get((point.scene, point.kind), (None,))[0]
        if case and point.level < case.level and point._replace(level=case.level) == case:
            passed[case] = max(point.level, passed.get(case, -1))
    steps, turns = [], Counter[int]()
    for kind in range(len(EXAM_KINDS)):
        own = [case for case in cases if case.kind == kind]
        for rank, case in enumerate(own):
            low = passed.get(case, -1)
            level = (low + case.level) // 2 if rank < MILDEST else own[MILDEST - 1].level - 1
            if level > low:
                steps.append((turns[kind], case._replace(level=level)))
                turns[kind] += 1
    return [point for _, point in sorted(steps)[:count]]


METHODS = {"search": search, "random": draw}
