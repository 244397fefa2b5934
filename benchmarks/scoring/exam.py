"""The scenes of the score, settled before any agent drives.

Every scene, calm or not, is one for which the witness has passed an event. Only then is it given
its role, the event or its calm twin, so that nothing before the onset tells the two apart.
"""

import math
from collections import Counter
from dataclasses import replace
from itertools import chain, repeat

import numpy as np

from benchmarks.analysis.witness import admits, exam_config
from benchmarks.runner.episodes import Scene
from highd_env.config import EnvConfig
from highd_env.data.dataset import Dataset
from highd_env.errors import InputError
from highd_env.sim.hazards.catalogue import KINDS, Event
from highd_env.sim.kernel import LEAVE_ALONE
from highd_env.sim.simulator import Simulator
from highd_env.support.arrays import Array
from highd_env.support.progress import progress_bar

_FIRST_BLOCKS, _BLOCK = (24, 96, 240), 480  # episodes that share the kinds out among themselves
_SCARCE_FIRST = ["pull_out", "stopped_vehicle", "chain_brake", "side_swipe", "cut_in", "lead_brake"]
_DRAWS = 14  # of each kind, for an episode
_TOO_LATE = 0.4  # of each kind's share, at least, if the traffic allows: braking is not enough

Found = dict[int, Event]  # by the place in the block


def set_exam(
    dataset: Dataset, config: EnvConfig, scenes: int, seed: int
) -> tuple[list[Scene], list[Scene], int]:
    """The calm scenes, those with an event, and how many episodes could host none.

    A larger exam contains a smaller one. Where episodes run short, each plays both roles.
    """
    settings = exam_config(replace(config, hazard="surprise")).settings()
    queue = np.random.default_rng(seed).permutation(len(dataset.episodes))
    Simulator(dataset, settings).require_episodes()
    passed, tried = list[tuple[str, Event]](), 0
    with progress_bar("Setting the exam", min(scenes, len(queue))) as advance:
        for size in chain(_FIRST_BLOCKS, repeat(_BLOCK)):
            if len(passed) >= scenes or tried == len(queue):
                break
            block = queue[tried : tried + size]
            simulator = Simulator(dataset, settings, len(block))
            found = _in_pairs(_share_out(simulator, block, seed))
            advance(min(len(found), scenes - len(passed)))
            passed += [(simulator.episode_ids[block[at]], event) for at, event in found]
            tried += len(block)
    if not passed:
        raise InputError(f"no scene of {dataset.label} can host a dangerous, avoidable event")
    even, odd = passed[0:scenes:2], passed[1:scenes:2]
    events = [Scene(name, str(event)) for name, event in (even + odd)[: (scenes + 1) // 2]]
    calm = [Scene(name, str(x._replace(twin=True))) for name, x in (odd + even)[: scenes // 2]]
    return sorted(calm), sorted(events), tried - len(passed)


def _share_out(simulator: Simulator, block: Array, seed: int) -> Found:
    """Each kind takes an equal share of the episodes left, if it can. The rest take any kind."""
    for index, episode in enumerate(simulator.episodes[block]):
        simulator.seed(
            index, np.random.default_rng([seed, episode["recording"], episode["vehicle"]])
        )
    found, spare = Found(), list[Found]()
    for turn, name in enumerate(_SCARCE_FIRST):
        waiting = ~np.isin(np.arange(len(block)), list(found))
        share = math.ceil(waiting.sum() / (len(_SCARCE_FIRST) - turn))
        events = list(_find_events(simulator, block, waiting, name, share).items())
        found |= dict(events[:share])
        spare.append(dict(events[share:]))
    for at in sorted({*chain(*spare)} - {*found}):
        counts = Counter(event.kind for event in found.values())
        found[at] = min((each[at] for each in spare if at in each), key=lambda x: counts[x.kind])
    return found


def _find_events(
    simulator: Simulator, block: Array, waiting: Array, name: str, share: int
) -> Found:
    """Draw events of one kind until the witness has passed a ``share``, which comes first."""
    found, hard, kind, least = Found(), Found(), KINDS[name], math.ceil(_TOO_LATE * share)
    for _ in range(_DRAWS):
        if len(found) >= share and len(hard) >= least:
            break
        for index in np.flatnonzero(waiting).tolist():
            simulator.order_event(index, Event(kind.code))
        simulator.reset(np.where(waiting, block, LEAVE_ALONE), recorded_driver=True)
        passed, too_late = admits(simulator, waiting, foresight=kind.needs_foresight)
        for index in np.flatnonzero(passed).tolist():
            found.setdefault(index, event := simulator.view(index).event)
            if too_late[index] and len(hard) < least:
                hard[index] = event
        waiting = waiting & ~(passed & too_late)
    return hard | found | hard


def _in_pairs(found: Found) -> list[tuple[int, Event]]:
    """Two of each kind in turn, so that both roles and any first part have the same mix."""
    places, counts = {}, Counter[int]()
    for at, event in sorted(found.items()):
        places[at] = counts[event.kind] // 2, event.kind, at
        counts[event.kind] += 1
    return [(at, found[at]) for at in sorted(found, key=places.__getitem__)]
