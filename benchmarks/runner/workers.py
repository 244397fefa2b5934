"""Tasks, and what runs them, wherever it is."""

import threading
import warnings
from typing import Any, NamedTuple

import cloudpickle

from benchmarks.runner.agents import AgentSet
from benchmarks.runner.episodes import EpisodeRunner, Rows, Scene
from benchmarks.runner.guards import KILLED
from benchmarks.runner.traces import packed_trace
from controllers.adapters.policy import Policy
from highd_env.config import EnvConfig
from highd_env.sim.view import EpisodeView

BATCH = 128  # episodes at once, for agents that take batches
RESUMES = "The results so far are saved, and the same command resumes"


class Task(NamedTuple):
    """A few scenes of one agent: the unit of work, and of saving it."""

    condition: str
    config: EnvConfig
    agent: str
    scenes: list[Scene]
    is_traced: bool = False  # whether each row gets its `trace`

    def run(self, runner: EpisodeRunner, policy: Policy | None) -> Rows:
        """Drive the scenes, and return a row for each episode."""
        labels = {"agent": self.agent, "condition": self.condition}
        return [labels | row for row in runner.drive_all(self.scenes, policy, self.measure)]

    def measure(self, view: EpisodeView) -> dict[str, Any]:
        """Return what a command adds to the row of an episode that has just ended."""
        return {"trace": packed_trace(view)} if self.is_traced else {}


class Worker:
    """Runs tasks, and keeps the current condition's simulator from one to the next."""

    def __init__(self, agents: AgentSet) -> None:
        self._agents = agents
        self._runner: EpisodeRunner | None = None

    def __call__(self, task: Task) -> Rows:
        agents = self._agents
        if self._runner is None or self._runner.config != task.config:
            self._runner = agents.runner(task.config, BATCH)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the run has given each warning once
            policy = agents.policy(task.agent)
        rows = task.run(self._runner, policy)
        if any(row["error_kind"] == KILLED for row in rows):
            # One signal from outside may be chance. Only a second counts against the agent.
            rows = task.run(self._runner, policy)
        return rows


# By run and thread: a Dask worker's threads must not share a simulator or a policy.
_workers: dict[tuple[str, int], Worker] = {}
_MOST_RUNS = 4  # whose workers are kept, since a run that is killed cannot dismiss its own


def run_packed(run_id: str, packed_agents: bytes, task: Task) -> Rows:
    """Run a task in a worker's process, which unpacks the agents only for its first."""
    key = run_id, threading.get_ident()
    worker = _workers.get(key)
    if worker is None:
        worker = Worker(cloudpickle.loads(packed_agents))
        _workers[key] = worker
        _dismiss_oldest_runs()
    return worker(task)


def _dismiss_oldest_runs() -> None:
    keys = list(_workers)  # a copy, since other threads may add to them
    oldest_first = list(dict.fromkeys(run_id for run_id, _ in keys))
    for run_id in oldest_first[:-_MOST_RUNS]:
        dismiss(run_id)


def dismiss(run_id: str) -> None:
    """Free a run's simulators and agents' processes, on a worker that outlives it."""
    for own_run_id, thread in list(_workers):
        if own_run_id == run_id:
            _workers.pop((run_id, thread), None)
