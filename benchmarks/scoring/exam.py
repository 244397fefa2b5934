"""The scenes of the score, settled before any agent drives.

Every scene, calm or not, is one for which the witness has passed an event. Only then is it given
its role, the event or its calm twin, so that nothing before the onset tells the two apart.
"""

import math
from collections import Counter
from dataclasses import replace
from itertools import chain, repeat
from typing import NamedTuple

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

# The episodes of a block share the kinds of event out among themselves.
_FIRST_BLOCK_SIZES = (24, 96, 240)  # episodes
_BLOCK_SIZE = 480  # episodes, of each later block
_SCARCE_FIRST = ("pull_out", "stopped_vehicle", "chain_brake", "side_swipe", "cut_in", "lead_brake")
_DRAWS = 14  # of each kind, for an episode
_LEAST_HARD = 0.4  # of each kind's share, if the traffic allows: too late for the brakes alone

Found = dict[int, Event]  # by the episode's index in its block


class _Passed(NamedTuple):
    """An episode, with an event that the witness has passed for it."""

    episode_id: str
    event: Event

    def with_event(self) -> Scene:
        return Scene(self.episode_id, str(self.event))

    def with_twin(self) -> Scene:
        return Scene(self.episode_id, str(self.event._replace(twin=True)))


def set_exam(
    dataset: Dataset, config: EnvConfig, scenes: int, seed: int
) -> tuple[list[Scene], list[Scene], int]:
    """Return the calm scenes, those with an event, and how many episodes could host none.

    A larger exam contains a smaller one. Where episodes run short, each plays both roles.
    """
    passed, tried = _pass_episodes(dataset, config, scenes, seed)
    if not passed:
        raise InputError(f"no scene of {dataset.label} can host a dangerous, avoidable event")
    even = passed[0:scenes:2]
    odd = passed[1:scenes:2]
    calm_count = scenes // 2
    event_count = scenes - calm_count
    calm = [each.with_twin() for each in (odd + even)[:calm_count]]
    events = [each.with_event() for each in (even + odd)[:event_count]]
    return sorted(calm), sorted(events), tried - len(passed)


def _pass_episodes(
    dataset: Dataset, config: EnvConfig, wanted: int, seed: int
) -> tuple[list[_Passed], int]:
    """Try blocks of episodes until enough have passed. Return those, and how many were tried."""
    # Version 2 chooses its scenes in traffic that may pass through itself. One other verdict of
    # the witness would shift the roles and kinds of many scenes after it.
    settings = exam_config(replace(config, hazard="surprise")).settings(prevents_clashes=False)
    Simulator(dataset, settings).require_episodes()
    queue = np.random.default_rng(seed).permutation(len(dataset.episodes))
    block_sizes = chain(_FIRST_BLOCK_SIZES, repeat(_BLOCK_SIZE))
    passed: list[_Passed] = []
    tried = 0
    with progress_bar("Setting the exam", min(wanted, len(queue))) as advance:
        while len(passed) < wanted and tried < len(queue):
            block = queue[tried : tried + next(block_sizes)]
            simulator = Simulator(dataset, settings, len(block))
            found = _share_out(simulator, block, seed)
            advance(min(len(found), wanted - len(passed)))
            for index in _in_pairs(found):
                passed.append(_Passed(simulator.episode_ids[block[index]], found[index]))
            tried += len(block)
    return passed, tried


def _share_out(simulator: Simulator, block: Array, seed: int) -> Found:
    """Return an event for each episode of the block that can host one.

    Each kind in turn takes an equal share of the episodes that are left, if it can. An episode
    that no kind took then gets the rarest of the kinds that passed for it.
    """
    for index, episode in enumerate(simulator.episodes[block]):
        entropy = [seed, episode.recording, episode.vehicle]
        simulator.seed(index, np.random.default_rng(entropy))
    found: Found = {}
    spares: dict[int, list[Event]] = {}  # events beyond their kind's share
    for turn, name in enumerate(_SCARCE_FIRST):
        waiting = ~np.isin(np.arange(len(block)), list(found))
        kinds_left = len(_SCARCE_FIRST) - turn
        share = math.ceil(waiting.sum() / kinds_left)
        events = list(_find_events(simulator, block, waiting, name, share).items())
        found.update(events[:share])
        for index, event in events[share:]:
            spares.setdefault(index, []).append(event)
    for index in sorted(spares.keys() - found.keys()):
        counts = Counter(event.kind for event in found.values())
        found[index] = min(spares[index], key=lambda event: counts[event.kind])
    return found


def _find_events(
    simulator: Simulator, block: Array, waiting: Array, name: str, share: int
) -> Found:
    """Draw events of one kind for the ``waiting``, until the witness has passed a ``share``.

    The result begins with the hard events, which are too late for the brakes, so that a share
    has enough of those. Each other episode has the first event that passed for it.
    """
    kind = KINDS[name]
    hard_share = math.ceil(_LEAST_HARD * share)
    first_passed: Found = {}
    hard: Found = {}
    for _ in range(_DRAWS):
        if len(first_passed) >= share and len(hard) >= hard_share:
            break
        for index in np.flatnonzero(waiting).tolist():
            simulator.order_event(index, Event(kind.code))
        simulator.reset(np.where(waiting, block, LEAVE_ALONE), recorded_driver=True)
        passed, too_late = admits(simulator, waiting, foresight=kind.needs_foresight)
        for index in np.flatnonzero(passed).tolist():
            event = simulator.view(index).event
            first_passed.setdefault(index, event)
            if too_late[index] and len(hard) < hard_share:
                hard[index] = event
        waiting = waiting & ~(passed & too_late)
    others = {index: event for index, event in first_passed.items() if index not in hard}
    return hard | others


def _in_pairs(found: Found) -> list[int]:
    """Return the indices with two of each kind in turn.

    Both roles, and any first part of the exam, then have the same mix of kinds.
    """
    counts: Counter[int] = Counter()
    places = {}
    for index in sorted(found):
        kind = found[index].kind
        pair = counts[kind] // 2
        places[index] = (pair, kind, index)
        counts[kind] += 1
    return sorted(found, key=lambda index: places[index])
