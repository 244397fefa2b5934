"""Driving episodes with one agent, and the row that each gives."""

import math
import time
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from benchmarks.metrics import METRICS, calm, episode_metrics
from benchmarks.runner.guards import describe, is_batched, marks_of, overhead_of
from controllers.adapters.translation import Translated
from controllers.registry import Policy
from controllers.scmpc.controller import SCMPC
from controllers.scmpc.decision import RUNGS
from controllers.shield import Shielded
from highd_env.config import EnvConfig
from highd_env.data.dataset import Dataset
from highd_env.data.recording import FRAME_TIME
from highd_env.interface.actions import checked_action
from highd_env.sim.hazards.catalogue import CALM, KINDS, NAMES, parse_hazard
from highd_env.sim.hazards.script import MAX_FRAMES
from highd_env.sim.simulator import Simulator
from highd_env.sim.state import COLLISION, COLLISION_TYPES, OUTCOMES, TRACE
from highd_env.support.arrays import Array

HUMAN = "human"
AGENT_ERROR = "agent_error"
COLUMNS = (
    *("agent", "episode_id", "outcome", "collision_type", "at_fault", "duration", "distance"),
    *("return", "condition", "driver_distance", "impact_speed", *METRICS, "steps"),
    *(f"rung_{rung}" for rung in RUNGS),
    *("shield_steps", "error", "decision_ms_p50", "decision_ms_p99", "hazard", "event"),
)
# Decision times are kept as counts in bins of 2%, so that percentiles need no list of them all.
TIME_BINS_PER_DECADE = 116

Rows = list[dict[str, Any]]


class Scene(NamedTuple):
    """An episode, with a hazard of its own or else the stage's."""

    episode_id: str
    hazard: str | None = None


@dataclass
class _Log:
    """What the agent did in one episode."""

    milliseconds: list[float] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    error: str = ""


def inner_scmpc(policy: Policy | None) -> SCMPC | None:
    inner = policy.policy if isinstance(policy, Shielded) else policy
    return inner if isinstance(inner, SCMPC) else None


class Stage:
    """Environments that record traces, and that the recorded driver can drive too."""

    def __init__(self, dataset: Dataset, config: EnvConfig, seed: int, batch: int = 1) -> None:
        self.simulator, self._seed = Simulator(dataset, config, batch), seed
        self.simulator.settings["tracing"] = True
        self.rows: Rows = []

    @property
    def row(self) -> dict[str, Any]:
        return self.rows[0]

    def start(self, scenes: Sequence[Scene], *, human: bool) -> None:
        """Chance depends on the run's seed and the episode, never on the agent or the order."""
        simulator, orders = self.simulator, np.zeros(len(scenes), int)
        simulator.settings["recorded_driver"] = human
        for index, scene in enumerate(scenes):
            orders[index] = simulator.order_for({"episode_id": scene.episode_id})
            entropy = zlib.crc32(simulator.episode_ids[orders[index]].encode())
            simulator.seed(index, np.random.default_rng([self._seed, entropy]))
            simulator.order_event(index, parse_hazard(scene.hazard or simulator.config.hazard))
        roads = simulator.dataset.carriageways
        tracked = (
            roads[e["road"]][1].tracks["frames"][e["track"]] for e in simulator.episodes[orders]
        )
        if (frames := max(MAX_FRAMES, *tracked) + 2) > simulator.traces.shape[1]:
            simulator.traces = np.zeros((len(simulator.envs), frames), TRACE)
        simulator.carry_out(orders)

    def trace(self, index: int = 0) -> Array:
        """An episode's ``TRACE`` records so far, one for each frame."""
        env = self.simulator.envs[index]
        return self.simulator.traces[index, : env["frame"] - env["first_frame"] + 1]

    def drive(self, episode_id: str, policy: Policy | None, hazard: str | None = None) -> Any:
        """The episode's row. Without a policy the recorded driver drives."""
        return self.drive_all([Scene(episode_id, hazard)], policy)[0]

    def drive_all(self, scenes: Sequence[Scene], policy: Policy | None) -> Rows:
        """A row for each scene. As many are driven at once as the stage and the policy allow."""
        width = len(self.simulator.envs) if policy is None or is_batched(policy) else 1
        rows = []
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
    ) -> Iterator[None]:
        """Like ``drive``, but pause whenever an action has been chosen. Sets ``row`` at the end."""
        return self._steps([Scene(episode_id, hazard)], policy)

    def _steps(self, scenes: Sequence[Scene], policy: Policy | None) -> Iterator[None]:
        simulator, count = self.simulator, len(scenes)
        self.start(scenes, human=policy is None)
        done, rewards = simulator.envs["done"][:count], simulator.results["reward"][0, :count]
        returns, steps, log = np.zeros(count), np.zeros(count, int), _Log()
        running = ~done
        while running.any():
            if policy is not None and not self._decide(policy, running, log):
                break
            yield
            simulator.step_only(running)
            returns += rewards * running
            steps += running
            running = ~done
        self.rows = [
            {"episode_id": scene.episode_id}
            | self._row(index, returns[index], log.error)
            | _decisions(policy, log, int(steps[index]))
            for index, scene in enumerate(scenes)
        ]

    def _decide(self, policy: Policy, running: Array, log: _Log) -> bool:
        """Fill in the actions of the running episodes, or else the log's error."""
        simulator = self.simulator
        chosen: Any = np.flatnonzero(running) if is_batched(policy) else 0
        observations = simulator.observations[0, chosen].copy()
        try:
            if not log.milliseconds:
                policy.reset()
            began = time.perf_counter()
            follows = isinstance(policy, Translated) and policy.batched  # it has lanes to remember
            actions = policy(observations, *[chosen] * follows)
            seconds = time.perf_counter() - began - overhead_of(policy)
            log.milliseconds.append(1e3 * seconds / np.size(chosen))
            simulator.actions[chosen] = checked_action(actions, (*observations.shape[:-1], 2))
        except (Exception, SystemExit) as failure:  # an agent's fault must not end the run
            log.error = describe(failure)[:300]
            return False
        for column, marked in marks_of(policy).items():
            log.counts[column] += marked
        return True

    def _row(self, index: int, earned: float, error: str) -> dict[str, Any]:
        simulator, trace = self.simulator, self.trace(index)
        result, env, event = (
            simulator.results[0, index],
            simulator.envs[index],
            simulator.event(index),
        )
        speed_limit = simulator.roads["speed_limit"][env["road"]]
        row = {
            "outcome": AGENT_ERROR if error else OUTCOMES[result["outcome"]],
            "collision_type": COLLISION_TYPES[result["collision_type"]],
            "at_fault": bool(result["at_fault"]),
            "duration": (len(trace) - 1) * FRAME_TIME,
            "distance": trace["lon"][-1] - trace["lon"][0],
            # A failure costs what a crash does, or giving up would be a way to avoid one.
            "return": earned - simulator.config.reward.crash * bool(error),
            "driver_distance": trace["driver_lon"][-1] - trace["driver_lon"][0],
            "impact_speed": result["impact_speed"] if result["outcome"] == COLLISION else None,
            **(episode_metrics(trace, speed_limit) if len(trace) > 1 else {}),
            "error": error,
            "hazard": str(event) if event.name else None,
            "event": NAMES[env["played"]] if event.name in KINDS else event.name,
        }
        if event.kind == CALM:
            completed = row["outcome"] == "completed"
            row |= calm.measure(trace, speed_limit, env["desired_speed"], completed=completed)
        return row


def _decisions(policy: Policy | None, log: _Log, steps: int) -> dict[str, Any]:
    """The columns about how an agent decided. A batch's time is shared among its episodes."""
    columns = {"steps": steps} | {column: log.counts[column] for column in marks_of(policy)}
    if not (times := sorted(log.milliseconds[:steps])):
        return columns
    bins = np.round(TIME_BINS_PER_DECADE * np.log10(np.maximum(times, 1e-5))).astype(int)
    return columns | {
        "decision_ms_p50": times[len(times) // 2],
        "decision_ms_p99": times[math.ceil(0.99 * len(times)) - 1],
        "time_bins": Counter(bins.tolist()),
    }
