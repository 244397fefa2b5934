"""What the player needs: for each listed episode its words, its command and its films."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from benchmarks.analysis.hindsight import Drive, Verdict
from benchmarks.analysis.witness import exam_config
from benchmarks.report import stories
from benchmarks.report.commands import render_command
from benchmarks.report.films import Escape, Film, film_drive, film_escape, film_hindsight
from benchmarks.runner.agents import BASELINE
from benchmarks.runner.episodes import AGENT_ERROR, EpisodeRunner
from benchmarks.runner.run import Run
from highd_env.config import EnvConfig
from highd_env.data.dataset import Dataset
from highd_env.data.recording import FRAME_RATE
from highd_env.scenarios.dataset import ScenarioSet
from highd_env.sim.hazards.catalogue import KINDS
from highd_env.sim.hazards.kind import REACTION_TIME

_TOLERANCE = 0.03  # m, s or reward: a batch rounds differently from a single observation
_LONGEST_FAILURE = 300  # characters

Takeover = Literal["driver", "agent"]


class RecordedDriver(NamedTuple):
    """A driver that is shown beside the agent, and the data in which it is the recorded one."""

    name: str
    dataset: Dataset


class Listed(NamedTuple):
    """An episode in the player's table."""

    agent: str
    episode_id: str
    hazard: str | None  # what it was driven with, or None for that of `config`
    row: dict[str, Any]  # what the run gave for it, with None where a value is missing
    config: EnvConfig
    why: str = ""  # a sentence on what it cost, or on why it is listed
    reference: RecordedDriver | None = None
    staging: list[str] | None = None  # the flag that names a scenario, and its value

    @property
    def ego(self) -> int:
        """Which of its scene's egos it is."""
        return int(self.row.get("ego", 0))


def make_player(
    run: Run,
    episodes: Sequence[Listed],
    witness_from: Takeover = "driver",
    dataset: Dataset | None = None,
) -> dict[str, Any]:
    """Return the ``player`` of a page.

    Args:
        witness_from: Whether the witness takes over from the recorded driver or the agent.
        dataset: The data that has the episodes, if that is not the run's.
    """
    entries = [_entry(run, episode) for episode in episodes]
    if not run.options.trajectories:
        return {"episodes": entries, "films": [], "trajectories": False}
    filming = _Filming(run, run.dataset if dataset is None else dataset, witness_from)
    for episode, entry in zip(episodes, entries, strict=True):
        entry["views"], notes = filming.views_of(episode)
        entry["note"] = " ".join(notes) or None
    return {"episodes": entries, "films": filming.films, "trajectories": True}


def _entry(run: Run, episode: Listed) -> dict[str, Any]:
    """Return an episode's line of the table, as yet without films."""
    row = episode.row
    event = row["event"]
    if event not in KINDS:
        event = stories.ordered_kind(row) or row["condition"]
    has_parameters = ":" in (row["hazard"] or "")
    return {
        "agent": episode.agent,
        "episode_id": episode.episode_id,
        "event": event,
        "hazard": row["hazard"] if has_parameters else None,
        "warning": stories.warning(row),
        "harshness": row.get("harshness"),
        "outcome": row["outcome"],
        "tags": run.tags_of(row),
        "impact_speed": row.get("impact_speed"),
        "min_ttc": row.get("min_ttc"),
        "why": episode.why or stories.ending(row),
        "command": render_command(run, episode.agent, episode.episode_id, _staging(episode)),
        "views": [],
        "note": None,
    }


def _staging(episode: Listed) -> list[str]:
    """Return the flag of ``highd render`` that stages an episode as the run did, and its value."""
    if episode.staging is not None:
        return episode.staging
    config = episode.config
    hazard = episode.hazard
    if not hazard:
        # Drawing an event uses up chance, and so changes the noise: it has to be drawn again.
        is_noisy = any(vars(config.noise).values()) or config.sensors != "exact"
        hazard = config.hazard if is_noisy else episode.row["hazard"]
    return ["--hazard", hazard] if hazard else ["--traffic", config.traffic]


class _Filming:
    """Films a run's episodes. A view is a driver's role, name and words, and its film's index."""

    def __init__(self, run: Run, dataset: Dataset, witness_from: Takeover) -> None:
        self.films: list[Film] = []
        self._agents, self._baseline = run.agents.with_baseline()
        self._dataset = dataset
        self._witness_from = witness_from
        self._runners: dict[EnvConfig, EpisodeRunner] = {}

    def views_of(self, episode: Listed) -> tuple[list[dict[str, Any]], list[str]]:
        """Return the views of an episode, and notes on what is amiss with them."""
        row = episode.row
        if row["outcome"] == AGENT_ERROR and row["error_kind"] != "raised":
            return [], ["There is no film, since the agent would hang or end its process again."]
        views: list[dict[str, Any]] = []
        notes: list[str] = []
        try:
            drive = self._add_agent(episode, views, notes)
            self._add_others(episode, views)
            if row.get("cue_time") is not None and not notes:
                self._add_hindsight(episode, drive, views)
            if stories.ordered_kind(row) in KINDS:
                self._add_witness(episode, views, notes)
        except (Exception, SystemExit) as failure:  # making an agent runs the user's code
            notes.append(f"Filming failed: {type(failure).__name__}: {failure}"[:_LONGEST_FAILURE])
        return views, notes

    def _add_agent(self, episode: Listed, views: list[dict[str, Any]], notes: list[str]) -> Drive:
        runner = self._runner(episode.config)
        policy = self._agents.policy(episode.agent)
        film = film_drive(runner, policy, episode.episode_id, episode.hazard, episode.ego)
        row = runner.rows[episode.ego]
        if episode.row.get("cue_time") is not None:
            film["cause"] = episode.row["cue_time"]
        views.append(self._view("agent", episode.agent, stories.ending_with_event(row), film))
        if not _is_same_drive(row, episode.row):
            notes.append(
                f"{episode.agent} drove differently the second time, so it is random or keeps "
                "state. This film is not the drive that was counted."
            )
        return Drive.of(runner.simulator.view())

    def _add_others(self, episode: Listed, views: list[dict[str, Any]]) -> None:
        """Add the baseline, unless it is the agent, and the episode's reference, if it has one."""
        if episode.agent != self._baseline:
            runner = self._runner(episode.config)
            views.append(self._drive("baseline", BASELINE, runner, self._baseline, episode))
        if episode.reference is not None:
            runner = EpisodeRunner(episode.reference.dataset, episode.config, self._agents.seed)
            views.append(self._drive("witness", episode.reference.name, runner, None, episode))

    def _add_witness(self, episode: Listed, views: list[dict[str, Any]], notes: list[str]) -> None:
        if self._witness_from == "agent":
            start = f"takes over from {episode.agent}"
            runner = self._runner(episode.config)
            policy = self._agents.policy(episode.agent)
        else:
            start = "takes over from the recorded driver"
            runner = self._runner(exam_config(episode.config))
            policy = None
        moment = f"once the cause has shown for {REACTION_TIME} s"
        escape = film_escape(runner, policy, episode.episode_id, episode.hazard)
        if escape is None:
            notes.append(f"The witness, which {start} {moment}, finds no way out.")
            return
        views.append(self._witness_view(escape, start, moment))

    def _add_hindsight(self, episode: Listed, drive: Drive, views: list[dict[str, Any]]) -> None:
        """Add the witness that a sweep has found to avoid a crash, if there is one."""
        row = episode.row
        if row["avoidable"] and isinstance(self._dataset, ScenarioSet):
            verdict = Verdict(round(row["cue_time"] * FRAME_RATE), row["evasion"])
            escape = film_hindsight(self._dataset, episode.config, drive, verdict)
            start = f"takes over from {episode.agent}"
            views.append(self._witness_view(escape, start, f"{REACTION_TIME} s after the cue"))

    def _witness_view(self, escape: Escape, start: str, moment: str) -> dict[str, Any]:
        manoeuvre = stories.manoeuvre(escape.evasion.shift, escape.evasion.first)
        words = f"{start} at {escape.takeover:.1f} s, {moment}, then {manoeuvre}"
        return self._view("witness", "witness", words, escape.film)

    def _drive(
        self, role: str, name: str, runner: EpisodeRunner, agent: str | None, episode: Listed
    ) -> dict[str, Any]:
        """Return the view of an agent's drive, or else of the recorded driver's."""
        policy = None if agent is None else self._agents.policy(agent)
        film = film_drive(runner, policy, episode.episode_id, episode.hazard, episode.ego)
        return self._view(role, name, stories.ending_with_event(runner.rows[episode.ego]), film)

    def _view(self, role: str, name: str, words: str, film: Film) -> dict[str, Any]:
        if film not in self.films:  # agents share scenes, and so the other drivers' films
            self.films.append(film)
        return {"role": role, "name": name, "words": words, "film": self.films.index(film)}

    def _runner(self, config: EnvConfig) -> EpisodeRunner:
        if config not in self._runners:
            self._runners[config] = self._agents.runner(config, dataset=self._dataset)
        return self._runners[config]


def _is_same_drive(row: dict[str, Any], stored: dict[str, Any]) -> bool:
    differences = [abs(row[name] - stored[name]) for name in ("distance", "duration", "return")]
    return row["outcome"] == stored["outcome"] and max(differences) <= _TOLERANCE
