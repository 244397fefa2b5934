"""Driving episodes with one agent, and the row that each gives."""

import math
import time
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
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
from highd_env.sim.layout import SIZE
from highd_env.sim.simulator import Simulator
from highd_env.sim.state import COLLISION_TYPES
from highd_env.sim.view import EpisodeView
from highd_env.support.arrays import Array

AGENT_ERROR = "agent_error"
COLUMNS = (
    *("agent", "episode_id", "outcome", "collision_type", "at_fault", "duration", "distance"),
    *("return", "condition", "driver_distance", "impact_speed", *METRICS, "steps"),
    *(f"rung_{rung}" for rung in RUNGS),
    *("shield_steps", "error", "decision_ms_p50", "decision_ms_p99", "hazard", "event"),
    *("error_kind", "replaced", "seed"),
)
# Decision times are kept as counts in bins of 2%, so that percentiles need no list of them all.
TIME_BINS_PER_DECADE = 116

Rows = list[dict[str, Any]]


class Scene(NamedTuple):
    """An episode, with a hazard of its own or else that of the settings."""

    episode_id: str
    hazard: str | None = None


def reset_seed(run_seed: int, episode_id: str) -> int:
    """Return the seed with which ``reset`` gives an episode the chance that it has in a run.

    numpy splits a seed into words of 32 bits. These are the run's, and then the id's checksum.
    """
    words = max(math.ceil(run_seed.bit_length() / 32), 1)
    checksum = zlib.crc32(episode_id.encode())
    return run_seed + (checksum << 32 * words)


@dataclass
class _Log:
    """What the agent did in one episode."""

    milliseconds: list[float] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    error: str = ""
    error_kind: str = ""


class EpisodeRunner:
    """Drives scenes with a policy, or without one by the recorded driver, and measures them."""

    def __init__(self, dataset: Dataset, config: EnvConfig, seed: int, batch: int = 1) -> None:
        self.config, self.seed, self._batch = config, int(seed), batch
        self.simulator = Simulator(dataset, config.settings(), batch, tracing=True)
        self.rows: Rows = []

    @property
    def row(self) -> dict[str, Any]:
        return self.rows[0]

    def drive(self, episode_id: str, policy: Policy | None, hazard: str | None = None) -> Any:
        """The episode's row."""
        return self.drive_all([Scene(episode_id, hazard)], policy)[0]

    def drive_all(self, scenes: Sequence[Scene], policy: Policy | None) -> Rows:
        """A row for each scene. As many are driven at once as the batch and the policy allow."""
        width, rows = self._batch if policy is None or policy.batched else 1, []
        for first in range(0, len(scenes), width):
            group = scenes[first : first + width]
            for _ in self._steps(group, policy):
                pass
            if len(group) > 1 and any(row["error"] for row in self.rows):
                # A batch fails as a whole, which must not cost the episodes that are not to blame.
                self.rows = [self.drive_all([scene], policy)[0] for scene in group]
            rows += self.rows
        return rows

    def steps(
        self, episode_id: str, policy: Policy | None, hazard: str | None = None
    ) -> Iterator[Any]:
        """Like ``drive``, but yield the jerks before each step. Sets ``row`` at the end."""
        return self._steps([Scene(episode_id, hazard)], policy)

    def _start(self, scenes: Sequence[Scene], *, recorded_driver: bool) -> None:
        """Chance depends on the run's seed and the episode, never on the agent or the order."""
        simulator, orders = self.simulator, np.zeros(len(scenes), int)
        for index, scene in enumerate(scenes):
            orders[index] = simulator.order_for({"episode_id": scene.episode_id})
            seed = reset_seed(self.seed, simulator.episode_ids[orders[index]])
            simulator.seed(index, np.random.default_rng(seed))
            event = parse_hazard(scene.hazard or self.config.hazard)
            # The recorded driver never saw a twin's added vehicles.
            simulator.order_event(index, Event(CALM) if recorded_driver and event.twin else event)
        simulator.reset(orders, recorded_driver=recorded_driver)

    def _steps(self, scenes: Sequence[Scene], policy: Policy | None) -> Iterator[Any]:
        policy = None if policy is None else translated(policy, self.config, "jerk")
        self._start(scenes, recorded_driver=policy is None)
        log, frames = _Log(), frames_in(self.config.dt)
        for running in self.simulator.drive(np.ones(len(scenes), bool)):
            jerks = None if policy is None else self._decide(policy, running, log)
            if log.error:
                break
            yield jerks
        views = map(self.simulator.view, range(len(scenes)))
        self.rows = [
            _row(view, log.error)
            | {"seed": reset_seed(self.seed, view.id)}
            # A failure costs what a crash does, or giving up would be a way to avoid one.
            | {"return": earned - self.config.reward.crash * bool(log.error)}
            | _decisions(policy, log, math.ceil(view.age / frames))
            for view, earned in zip(views, self.simulator.returns, strict=True)
        ]

    def _decide(self, policy: Policy, running: Array, log: _Log) -> Array | None:
        """Act in the running episodes, or else fill in the log's error."""
        chosen: Any = np.flatnonzero(running) if policy.batched else 0
        observations = self.simulator.observe(chosen)
        try:
            if not log.milliseconds:
                policy.reset()
            if policy.batched:
                policy.select(chosen)
            began = time.perf_counter()
            actions = policy(observations)
            seconds, step = time.perf_counter() - began, policy.last_step()
            log.milliseconds.append(1e3 * (seconds - step.overhead) / (observations.size // SIZE))
            jerks = checked_action(actions, (*observations.shape[:-1], 2))
        except AgentChanged:
            raise
        except (Exception, SystemExit) as failure:  # an agent's fault must not end the run
            log.error, log.error_kind = describe(failure)
            return None
        self.simulator.act(chosen, jerks)
        for column in filter(step.counts.get, step.counts):
            log.counts[column] += 1
        return jerks


def _row(view: EpisodeView, error: str) -> dict[str, Any]:
    trace, result, event, limit = view.trace, view.result, view.event, view.recording.speed_limit
    row = {
        "episode_id": view.id,
        "outcome": AGENT_ERROR if error else view.outcome,
        "collision_type": COLLISION_TYPES[result["collision_type"]],
        "at_fault": bool(result["at_fault"]),
        "duration": view.age * FRAME_TIME,
        "distance": trace["lon"][-1] - trace["lon"][0],
        "driver_distance": trace["driver_lon"][-1] - trace["driver_lon"][0],
        "impact_speed": result["impact_speed"] if view.outcome == "collision" else None,
        **(episode_metrics(trace, limit) if view.age else {}),
        "error": error,
        "hazard": str(event) if event.name else None,
        "event": view.played if event.name in KINDS else event.name,
    }
    completed = row["outcome"] == "completed"
    if event.name == "calm":
        row |= calm.measure(trace, limit, view.desired_speed, completed=completed)
    elif view.onset is not None:
        row["replaced"] = view.replaced
        row |= emergency.measure(trace, view.onset) if completed else {}
    return row


def _decisions(policy: Policy | None, log: _Log, steps: int) -> dict[str, Any]:
    """The columns about how an agent decided. A batch's time is shared among its episodes."""
    counted = {} if policy is None else policy.last_step().counts
    columns: dict[str, Any] = {"steps": steps, "error_kind": log.error_kind}
    columns |= {column: log.counts[column] for column in counted}
    if not (times := sorted(log.milliseconds[:steps])):
        return columns
    bins = np.round(TIME_BINS_PER_DECADE * np.log10(np.maximum(times, 1e-5))).astype(int)
    return columns | {
        "decision_ms_p50": times[len(times) // 2],
        "decision_ms_p99": times[math.ceil(0.99 * len(times)) - 1],
        "time_bins": Counter(bins.tolist()),
    }
