"""Driving one episode with one agent."""

import time
import zlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.metrics import METRICS, episode_metrics
from controllers.registry import Policy
from controllers.scmpc.controller import SCMPC
from controllers.scmpc.decision import RUNGS
from controllers.shield import Shielded
from highd_env.action import checked_action
from highd_env.config import EnvConfig
from highd_env.data.dataset import Dataset
from highd_env.data.recording import FRAME_TIME
from highd_env.sim.simulator import Simulator
from highd_env.sim.state import COLLISION, COLLISION_TYPES, OUTCOMES

HUMAN = "human"
AGENT_ERROR = "agent_error"
COLUMNS = (
    *("agent", "episode_id", "outcome", "collision_type", "at_fault", "duration", "distance"),
    *("return", "condition", "driver_distance", "impact_speed", *METRICS, "steps"),
    *(f"rung_{rung}" for rung in RUNGS),
    *("shield_steps", "error", "decision_ms_p50", "decision_ms_p99"),
)
# Decision times are kept as counts in bins of 2%, so that percentiles need no list of them all.
TIME_BINS_PER_DECADE = 116


def inner_scmpc(policy: Policy | None) -> SCMPC | None:
    inner = policy.policy if isinstance(policy, Shielded) else policy
    return inner if isinstance(inner, SCMPC) else None


class Stage:
    """An environment that records a trace, and that the recorded driver can drive too."""

    def __init__(self, dataset: Dataset, config: EnvConfig, seed: int) -> None:
        self.simulator, self._seed = Simulator(dataset, config, batch=1), seed
        self.simulator.settings["tracing"] = True
        self.row: dict[str, Any] = {}

    def _start(self, episode_id: str, *, human: bool) -> None:
        """Chance depends on the run's seed and the episode, never on the agent or the order."""
        simulator = self.simulator
        simulator.settings["recorded_driver"] = human
        order = simulator.order_for({"episode_id": episode_id})
        entropy = zlib.crc32(simulator.episode_ids[order].encode())
        simulator.seed(0, np.random.default_rng([self._seed, entropy]))
        simulator.reset(np.array([order]))

    def drive(self, episode_id: str, policy: Policy | None) -> dict[str, Any]:
        """The episode's row. Without a policy the recorded driver drives."""
        for _ in self.steps(episode_id, policy):
            pass
        return self.row

    def steps(self, episode_id: str, policy: Policy | None) -> Iterator[None]:
        """Like ``drive``, but pause whenever an action has been chosen. Sets ``row`` at the end."""
        simulator, result = self.simulator, self.simulator.results[0, 0]
        self._start(episode_id, human=policy is None)
        pieces, milliseconds = [simulator.traces[0, :1].copy()], list[float]()
        counts, total, error = Counter[str](), 0.0, ""
        scmpc = inner_scmpc(policy)
        while not result["outcome"]:
            if policy is not None:
                try:
                    if len(pieces) == 1:
                        policy.reset()
                    observation, began = simulator.observations[0, 0].copy(), time.perf_counter()
                    action = policy(observation)
                    milliseconds.append(1e3 * (time.perf_counter() - began))
                    simulator.actions[0] = checked_action(action)
                except (Exception, SystemExit) as failure:  # an agent's fault must not end the run
                    error = f"{type(failure).__name__}: {failure}"[:300]
                    break
                counts["shield"] += isinstance(policy, Shielded) and policy.intervened
                if scmpc is not None and scmpc.decision is not None:
                    counts[scmpc.decision.rung] += 1
            yield
            simulator.step(0, 1)
            total += result["reward"]
            pieces.append(simulator.traces[0, : result["frames"]].copy())

        trace = np.concatenate([piece.view(np.uint8) for piece in pieces]).view(pieces[0].dtype)
        speed_limit = simulator.roads["speed_limit"][simulator.envs["road"][0]]
        collided = result["outcome"] == COLLISION
        row = {
            "episode_id": episode_id,
            "outcome": AGENT_ERROR if error else OUTCOMES[result["outcome"]],
            "collision_type": COLLISION_TYPES[result["collision_type"]],
            "at_fault": bool(result["at_fault"]),
            "duration": (len(trace) - 1) * FRAME_TIME,
            "distance": trace["lon"][-1] - trace["lon"][0],
            # A failure costs what a crash does, or giving up would be a way to avoid one.
            "return": total - simulator.config.reward.crash * bool(error),
            "driver_distance": trace["driver_lon"][-1] - trace["driver_lon"][0],
            "impact_speed": result["impact_speed"] if collided else None,
            **(episode_metrics(trace, speed_limit) if len(trace) > 1 else {}),
            "steps": len(pieces) - 1,
            **{f"rung_{rung}": counts[rung] if scmpc else None for rung in RUNGS},
            "shield_steps": counts["shield"] if isinstance(policy, Shielded) else None,
            "error": error,
        }
        self.row = row | _timings(milliseconds)


def _timings(milliseconds: list[float]) -> dict[str, Any]:
    if not milliseconds:
        return {}
    bins = np.round(TIME_BINS_PER_DECADE * np.log10(np.maximum(milliseconds, 1e-5))).astype(int)
    median, p99 = np.percentile(milliseconds, [50, 99])
    return {"decision_ms_p50": median, "decision_ms_p99": p99, "time_bins": Counter(bins.tolist())}
