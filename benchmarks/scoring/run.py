"""The function behind ``highd score``."""

from dataclasses import replace
from typing import Any

from benchmarks.metrics import calm, emergency
from benchmarks.runner.agents import Agents
from benchmarks.runner.conditions import Condition, ConditionRun
from benchmarks.runner.episodes import COLUMNS
from benchmarks.runner.options import RunOptions, takes_options
from benchmarks.scoring.exam import set_exam
from benchmarks.scoring.page import write_report
from benchmarks.scoring.summary import CALM, EMERGENCY, summarise
from highd_env.errors import require_count

DEFAULT_AGENTS = ("scmpc", "idm", "ppo", "human")


@takes_options("source", "episode", "measures", "running", "trajectories")
def score(agents: Agents = DEFAULT_AGENTS, *, scenes: int = 1000, **options: Any) -> dict[str, Any]:
    """Give each agent one safety score from 0 to 100, and return what ``summary.json`` holds.

    Args:
        agents: As for ``evaluate``. They are compared with ``scmpc`` if that is among them, and
            otherwise with the first.
        scenes: How many, of which half have an event.
        **options: Those of ``evaluate``, but for ``traffic`` and ``hazard``.
    """
    return Scoring(agents, RunOptions.for_own_events(options), scenes).complete(options.get("out"))


class Scoring(ConditionRun):
    """Its two conditions are the halves of the exam."""

    command = "score"
    columns = COLUMNS + calm.COLUMNS + emergency.COLUMNS
    rules = ("format", "score_version")
    summarise = summarise
    write_page = write_report

    def __init__(self, agents: Agents, options: RunOptions, scenes: int) -> None:
        require_count("scenes", scenes, least=2)  # one calm, and one with an event
        super().__init__(agents, replace(options, traffic="reactive"))
        quiet, staged, left_out = set_exam(self.dataset, self.config, int(scenes), self.agents.seed)
        if len(quiet) + len(staged) < scenes:
            self.notes.append(
                f"{self.dataset.label} has only enough episodes for {2 * len(staged)} scenes"
            )
        if self.agents.has_human:
            self.notes.append(
                "human has calm only, since the recorded drivers never saw the events"
            )
        hosts = len(self.dataset.episodes) - left_out
        self.conditions = [
            Condition(CALM, self.config, quiet, hosts),
            Condition(EMERGENCY, self.config, staged, hosts),
        ]
        self.size = {
            "conditions": [CALM, EMERGENCY],
            "scenes": int(scenes),
            "score_version": calm.VERSION,
        }
