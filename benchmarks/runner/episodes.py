"""Driving episodes with one agent, and the row that each gives."""

import math
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from benchmarks.metrics import METRICS, calm, emergency, episode_metrics
from benchmarks.runner.guards import AgentChanged, describe
from controllers.adapters.policy import Policy
from controllers.adapters.translation import translated
from controllers.scmpc.decision import RUNGS
from highd_env.config import EnvConfig, frames_in
from highd_env.data.dataset import Dataset
from highd_env.data.recording import FRAME_TIME
from highd_env.interface.actions import checked_action
from highd_env.sim.hazards.catalogue import CALM, KINDS, Event, parse_hazard
from highd_env.sim.layout import size_for
from highd_env.sim.simulator import Simulator
from highd_env.sim.state import COLLISION_TYPES
from highd_env.sim.view import EpisodeView
from highd_env.support.arrays import Array

AGENT_ERROR = "agent_error"
COLUMNS = (
    "agent",
    "episode_id",
    "outcome",
    "collision_type",
    "at_fault",
    "duration",
    "distance",
    "return",
    "condition",
    "driver_distance",
    "impact_speed",
    *METRICS,
    "steps",
    *(f"rung_{rung}" for rung in RUNGS),
    "shield_steps",
    "error",
    "decision_ms_p50",
    "decision_ms_p99",
    "hazard",
    "event",
    "error_kind",
    "replaced",
    "seed",
)
# Decision times are kept as counts in bins of 2%, so that percentiles need no list of them all.
TIME_BINS_PER_DECADE = 116
_SHORTEST_DECISION = 1e-5  # ms, so that every time has a logarithm
_SEED_WORD = 32  # bits

Rows = list[dict[str, Any]]
Measure = Callable[[EpisodeView], dict[str, Any]]  # gives more columns for an episode at its end


class Scene(NamedTuple):
    """An episode, with a hazard of its own or else that of the settings."""

    episode_id: str
    hazard: str | None = None


def reset_seed(run_seed: int, episode_id: str) -> int:
    """Return the seed with which ``reset`` gives an episode the chance that it has in a run.

    numpy splits a seed into words. These are those of the run's seed, and then the id's checksum.
    """
    words = max(math.ceil(run_seed.bit_length() / _SEED_WORD), 1)
    checksum = zlib.crc32(episode_id.encode())
    return run_seed + (checksum << (words * _SEED_WORD))


@dataclass
class Log:
    """What the agent did in one episode, or in one batch of them."""

    milliseconds: list[float] = field(default_factory=list)  # of each decision
    counts: Counter[str] = field(default_factory=Counter)  # of steps, by column
    error: str = ""
    error_kind: str = ""


class EpisodeRunner:
    """Drives scenes with a policy, or without one by the recorded driver, and measures them."""

    def __init__(self, dataset: Dataset, config: EnvConfig, seed: int, batch: int = 1) -> None:
        self.config = config
        self.seed = int(seed)
        self.simulator = Simulator(dataset, config.settings(), batch, tracing=True)
        self.rows: Rows = []  # of the scenes that were driven last
        self._batch = batch

    @property
    def row(self) -> dict[str, Any]:
        return self.rows[0]

    def drive(self, episode_id: str, policy: Policy | None, hazard: str | None = None) -> Any:
        """Drive one episode, and return its row."""
        return self.drive_all([Scene(episode_id, hazard)], policy)[0]

    def drive_all(
        self, scenes: Sequence[Scene], policy: Policy | None, measure: Measure | None = None
    ) -> Rows:
        """Return a row for each scene. As many drive at once as the batch and the policy allow."""
        at_once = self._batch if policy is None or policy.batched else 1
        rows = []
        for first in range(0, len(scenes), at_once):
            group = scenes[first : first + at_once]
            for _ in self._steps(group, policy):
                pass
            if len(group) > 1 and any(row["error"] for row in self.rows):
                # A batch fails as a whole, which must not cost the episodes that are not to blame.
                self.rows = [self.drive_all([scene], policy, measure)[0] for scene in group]
            elif measure is not None:
                for index, row in enumerate(self.rows):
                    row |= measure(self.simulator.view(index))
            rows += self.rows
        return rows

    def steps(
        self, episode_id: str, policy: Policy | None, hazard: str | None = None
    ) -> Iterator[Any]:
        """Drive one episode, and yield the jerks before each step. Set ``row`` at the end."""
        return self._steps([Scene(episode_id, hazard)], policy)

    def _steps(self, scenes: Sequence[Scene], policy: Policy | None) -> Iterator[Any]:
        (policy,) = self._prepared([policy])
        self._start(scenes, recorded_driver=policy is None)
        log = Log()
        for running in self.simulator.drive(np.ones(len(scenes), bool)):
            jerks = None if policy is None else self._decide(policy, np.flatnonzero(running), log)
            if log.error:
                break
            yield jerks
        self.rows = [self._row(index, policy, log) for index in range(len(scenes))]

    def _prepared(self, policies: list[Policy | None]) -> list[Policy | None]:
        """Return the policies as ones that give jerks, and give the observations enough slots."""
        needs = [policy.slots for policy in policies if policy is not None]
        self.simulator.set_slots(max([self.config.slots, *needs]))
        return [
            None if each is None else translated(each, self.config, "jerk") for each in policies
        ]

    def _start(self, scenes: Sequence[Scene], *, recorded_driver: bool) -> None:
        """Reset. Chance depends on the run's seed and the episode, never on the agent or order."""
        simulator = self.simulator
        orders = np.zeros(len(scenes), int)
        for index, scene in enumerate(scenes):
            orders[index] = simulator.order_for({"episode_id": scene.episode_id})
            seed = reset_seed(self.seed, simulator.episode_ids[orders[index]])
            simulator.seed(index, np.random.default_rng(seed))
            event = parse_hazard(scene.hazard or self.config.hazard)
            if recorded_driver and event.twin:
                event = Event(CALM)  # the recorded driver never saw a twin's added vehicles
            simulator.order_event(index, event)
        simulator.reset(orders, recorded_driver=recorded_driver)

    def _decide(self, policy: Policy, running: Array, log: Log, first: int = 0) -> Array | None:
        """Act in the rows that are ``running`` and return the jerks, or fill in the log's error.

        The policy's episodes begin at the row ``first``. A model gets the slots of its training,
        and any other policy those of the run.
        """
        chosen: Any = running if policy.batched else first
        size = size_for(max(self.config.slots, policy.slots))
        observations = self.simulator.observe(chosen)[..., :size]
        is_first_step = not log.milliseconds
        try:
            if is_first_step:
                policy.reset()
            if policy.batched:
                policy.select(running - first)
            began = time.perf_counter()
            actions = policy(observations)
            seconds = time.perf_counter() - began
            step = policy.last_step()
            episodes = observations.size // observations.shape[-1]
            log.milliseconds.append(1e3 * (seconds - step.overhead) / episodes)
            jerks = checked_action(actions, (*observations.shape[:-1], 2))
        except AgentChanged:
            raise
        except (Exception, SystemExit) as failure:  # an agent's fault must not end the run
            log.error, log.error_kind = describe(failure)
            return None
        self.simulator.act(chosen, jerks)
        for column, adds in step.counts.items():
            if adds:
                log.counts[column] += 1
        return jerks

    def _row(self, index: int, policy: Policy | None, log: Log) -> dict[str, Any]:
        view = self.simulator.view(index)
        row = _measures(view, log.error)
        row["seed"] = reset_seed(self.seed, view.id)
        row["return"] = self.simulator.returns[index]
        if log.error:
            # A failure costs what a crash does, or giving up would be a way to avoid one.
            row["return"] -= self.config.reward.crash
        steps = math.ceil(view.age / frames_in(self.config.dt))
        return row | _decisions(policy, log, steps)


def _measures(view: EpisodeView, error: str) -> dict[str, Any]:
    """Return the columns about what happened in an episode that has ended."""
    trace = view.trace
    event = view.event
    speed_limit = view.recording.speed_limit
    row = {
        "episode_id": view.id,
        "outcome": AGENT_ERROR if error else view.outcome,
        "collision_type": COLLISION_TYPES[view.result.collision_type],
        "at_fault": bool(view.result.at_fault),
        "duration": view.age * FRAME_TIME,
        "distance": trace["lon"][-1] - trace["lon"][0],
        "driver_distance": trace["driver_lon"][-1] - trace["driver_lon"][0],
        "impact_speed": view.result.impact_speed if view.outcome == "collision" else None,
        "error": error,
        "hazard": str(event) if event.name else None,
        "event": view.played if event.name in KINDS else event.name,
    }
    if view.age > 0:
        row |= episode_metrics(trace, speed_limit)
    completed = row["outcome"] == "completed"
    if event.name == "calm":
        row |= calm.measure(trace, speed_limit, view.desired_speed, completed=completed)
    elif view.onset is not None:
        row["replaced"] = view.replaced
        if completed:
            row |= emergency.measure(trace, view.onset)
    return row


def _decisions(policy: Policy | None, log: Log, steps: int) -> dict[str, Any]:
    """Return the columns about how an agent decided. A batch's episodes share its time."""
    columns: dict[str, Any] = {"steps": steps, "error_kind": log.error_kind}
    if policy is not None:
        for column in policy.last_step().counts:
            columns[column] = log.counts[column]
    times = sorted(log.milliseconds[:steps])
    if times:
        decades = np.log10(np.maximum(times, _SHORTEST_DECISION))
        bins = np.round(TIME_BINS_PER_DECADE * decades).astype(int)
        columns["decision_ms_p50"] = times[len(times) // 2]
        columns["decision_ms_p99"] = times[math.ceil(0.99 * len(times)) - 1]
        columns["time_bins"] = Counter(bins.tolist())
    return columns
