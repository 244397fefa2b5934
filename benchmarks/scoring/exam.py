"""The scenes of the score, settled before any agent drives.

Every scene, calm or not, is one for which the witness has passed an event. Only then is it given
its role, so that nothing before the onset tells the two apart.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.analysis.witness import REACTION_FRAMES, exam_config, find_escapes, is_dangerous
from benchmarks.runner.episodes import Scene
from highd_env.config import EnvConfig
from highd_env.data.dataset import Dataset
from highd_env.errors import InputError
from highd_env.sim.hazards.catalogue import EXAM_KINDS, Event
from highd_env.sim.kernel import LEAVE_ALONE
from highd_env.sim.simulator import Simulator
from highd_env.sim.state import STAND_IN
from highd_env.support.arrays import Array
from highd_env.support.progress import progress_bar

_BATCH = 256
# A scene first tries its own kind with a recorded actor, then with a stand-in, and then any kind.
_RECORDED_DRAWS, _OWN_KIND_DRAWS, _DRAWS = 10, 13, 28
_ALWAYS_ADDED = np.array([kind.always_added for kind in EXAM_KINDS])


def set_exam(
    dataset: Dataset, config: EnvConfig, scenes: int, seed: int
) -> tuple[list[Scene], list[Scene], int]:
    """The calm scenes, those with an event, and how many episodes could host none.

    A larger exam contains a smaller one. Where episodes run short, each plays both roles.
    """
    settings = exam_config(replace(config, hazard="surprise")).settings()
    simulator = Simulator(dataset, settings, min(_BATCH, scenes))
    simulator.require_episodes()
    queue = np.random.default_rng(seed).permutation(len(simulator.episodes))
    passed, tried = list[Scene](), 0
    with progress_bar("Setting the exam", min(scenes, len(queue))) as advance:
        while len(passed) < scenes and tried < len(queue):
            episodes = queue[tried : tried + min(_BATCH, scenes - len(passed))]
            found = _find_events(simulator, episodes, seed, advance)
            passed += [scene for scene in found if scene.hazard]
            tried += len(episodes)
    if not passed:
        raise InputError(f"no scene of {dataset.label} can host a dangerous, avoidable event")
    spare = scenes - len(passed)
    events = passed[0::2] + passed[1::2][: (scenes + 1) // 2 - len(passed[0::2])] * (spare > 0)
    calm = passed[1::2] + passed[0::2][: scenes // 2 - len(passed[1::2])] * (spare > 0)
    return sorted(s._replace(hazard="calm") for s in calm), sorted(events), tried - len(passed)


def _find_events(
    simulator: Simulator, episodes: Array, seed: int, advance: Callable[[int], None]
) -> list[Scene]:
    """Each episode with the first of its draws that the witness passes, or with None."""
    batch = len(simulator.done)
    hazards: list[str | None] = [None] * len(episodes)
    kinds = np.zeros((batch, _DRAWS), int)
    for index, episode in enumerate(simulator.episodes[episodes]):
        generator = np.random.default_rng([seed, episode["recording"], episode["vehicle"]])
        kinds[index] = generator.integers(len(EXAM_KINDS), size=_DRAWS)
        kinds[index, :_OWN_KIND_DRAWS] = kinds[index, 0]
        simulator.seed(index, generator)
    waiting, orders = np.arange(batch) < len(episodes), np.resize(episodes, batch)
    for draw, kind in enumerate(kinds.T):
        for index in np.flatnonzero(waiting).tolist():
            simulator.order_event(index, Event(EXAM_KINDS[kind[index]].code))
        simulator.reset(np.where(waiting, orders, LEAVE_ALONE), recorded_driver=True)
        cast = simulator.skip_to(waiting, REACTION_FRAMES)
        if draw < _RECORDED_DRAWS:
            cast &= (simulator.actors != STAND_IN) | _ALWAYS_ADDED[kind]
        passed = find_escapes(simulator, is_dangerous(simulator, cast)) >= 0
        for index in np.flatnonzero(passed).tolist():
            hazards[index] = str(simulator.view(index).event)
        waiting &= ~passed
        advance(int(passed.sum()))
    return list(map(Scene, simulator.episode_ids[episodes], hazards))
