"""The course of every run: check the agents, claim a folder, drive what it lacks, and publish."""

import json
import tempfile
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.runner.agents import Agents, AgentSet
from benchmarks.runner.dispatch import RunTasks, dispatching
from benchmarks.runner.journal import JOURNAL, failed_agents, read_episodes
from benchmarks.runner.options import PathArgument, RunOptions
from benchmarks.runner.resuming import FINGERPRINTS, Stored, drives_as_stored, setting_aside
from benchmarks.support.folders import IDENTITY_FILE, claim_folder, read_json
from benchmarks.support.provenance import describe_data, versions
from benchmarks.support.terminal import say
from benchmarks.support.text import printable
from highd_env.support.files import write_text

_UNFINISHED = ".unfinished"  # a file that is there until the last result has been written
_OTHER_RULES = "It has the rules of another release; for those of this one, choose a new folder."


class Run:
    """A command subclasses it, and says what to ``drive`` and how to ``summarise`` that.

    Attributes:
        size: The command's own options, which say how much is driven.
        batched: The agents that take batches of observations.
    """

    command: str
    format: int
    result = "summary.json"  # the file without which it is not finished
    rules: tuple[str, ...] = ("format",)  # the keys of ``identity`` that a release may change

    def __init__(self, agents: Agents, options: RunOptions) -> None:
        self.options, self.agents = options, AgentSet(agents, options)
        self.dataset, self.config = self.agents.dataset, self.agents.config
        policies = {name: self.agents.policy(name) for name in self.agents.specs}
        self.batched = {name for name, own in policies.items() if own is None or own.batched}
        self.notes, self.size = self.agents.notes(), dict[str, Any]()
        if options.is_parallel:
            self.agents.isolate()

    def drive(self, folder: Path, run_tasks: RunTasks) -> None:
        raise NotImplementedError

    def stored(self, folder: Path, agent: str) -> Stored:
        """The agent's tasks that the folder has rows of."""
        raise NotImplementedError

    def keep_only(self, folder: Path, agents: set[str]) -> None:
        """Drop the other agents' rows from the journals."""
        raise NotImplementedError

    def summarise(self, folder: Path) -> dict[str, Any]:
        """The command's own part of ``summary.json``."""
        raise NotImplementedError

    def write_page(self, folder: Path, summary: dict[str, Any]) -> None:
        raise NotImplementedError

    def configuration(self) -> dict[str, Any]:
        scmpc = self.agents.scmpc_options.items()
        return {
            "agents": list(self.agents.specs),
            **self.size,
            **self.dataset.selection,
            "seed": self.agents.seed,
            **self.config.plain(),
            "scmpc": {name: x.identity() if name == "filter" else x for name, x in scmpc},
        }

    @cached_property
    def identity(self) -> dict[str, Any]:
        """Equal for two runs exactly if one may go on from the other's results."""
        return {
            "command": self.command,
            "format": self.format,
            **self.configuration(),
            "data": self.dataset.fingerprint,
            "definitions": {name: self.agents.definition(name) for name in self.agents.specs},
        }

    def complete(self, out: PathArgument | None) -> dict[str, Any]:
        """Drive what ``out`` lacks, and write its results. Without a folder, nothing is kept."""
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch if out is None else out).expanduser()
            may_differ = "definitions", *self.rules
            with claim_folder(folder, self.identity, self.dataset, but=may_differ):
                is_ours = all(spec.is_shipped for spec in self.agents.specs.values())
                if is_ours and self._has_other_rules(folder) and self.is_finished(folder):
                    say(f"Opening the finished run in {folder}. {_OTHER_RULES}", error=True)
                    return read_json(folder / self.result)
                self._drop_outdated(folder)
                (folder / _UNFINISHED).touch()
                with dispatching(self.agents, self.options) as run_tasks:
                    self.drive(folder, run_tasks)
                published = self.publish(folder, page=out is not None)
                (folder / _UNFINISHED).unlink()
                return published

    def is_finished(self, folder: Path) -> bool:
        """Return whether the folder has all of a run's files, its page included."""
        return (folder / self.result).exists() and not (folder / _UNFINISHED).exists()

    def _has_other_rules(self, folder: Path) -> bool:
        before = read_json(folder / IDENTITY_FILE)
        return any(before[key] != self.identity[key] for key in self.rules)

    def _drop_outdated(self, folder: Path) -> None:
        """Set the stored results aside if any agent has to drive again, and say what goes on."""
        prints = {name: self.agents.fingerprint(name) for name in self.agents.specs}
        if (folder / JOURNAL).exists():
            reasons = {name: self._why_outdated(folder, name, prints[name]) for name in prints}
            if any(reasons.values()):
                with setting_aside(folder) as place:
                    self.keep_only(folder, {name for name, why in reasons.items() if not why})
                for name in filter(reasons.get, reasons):
                    say(f"Driving {name} again: {reasons[name]}.", error=True)
                say(f"The earlier results are kept in {place}", error=True)
        write_text(folder / IDENTITY_FILE, json.dumps(self.identity, indent=1))
        write_text(folder / FINGERPRINTS, json.dumps(prints, indent=1))

    def _why_outdated(self, folder: Path, name: str, fingerprint: str) -> str:
        shipped, before = self.agents.specs[name].is_shipped, read_json(folder / IDENTITY_FILE)
        if not shipped and self.is_finished(folder):
            return "it may have changed since this run was finished"
        # Release 0.2 stored no fingerprints, so its runs can only go on for our own agents.
        then = read_json(folder / FINGERPRINTS).get(name, fingerprint if shipped else None)
        same = before["definitions"].get(name) == self.identity["definitions"][name]
        if then != fingerprint or not same or self._has_other_rules(folder):
            return "its code, its files, its time limit or highd-env have changed"
        if not drives_as_stored(self.agents, name, stored := self.stored(folder, name)):
            return "it now drives a stored episode differently"
        if stored and not shipped:
            count = sum(len(rows) for _, rows in stored)
            self.notes.append(f"this run was resumed: {count:,} episodes of {name} are from before")
            say(f"Resumed the unfinished run: {name} seems unchanged.", error=True)
        return ""

    def _all_notes(self, errors: pd.DataFrame, failed: list[str]) -> list[str]:
        """Return the summary's notes, which begin with one for each of the ``failed`` agents."""
        firsts = errors.dropna().drop_duplicates("agent")
        first_errors = dict(zip(firsts["agent"], firsts["error"], strict=True))
        notes = [
            f"{name} failed with an error in every episode, so it gets no verdict. "
            f"The first error was {first_errors[name]}"
            for name in failed
        ]
        notes += self.notes
        for name, error in first_errors.items():
            if name not in failed:
                notes.append(f"the first error of {name} was {error}")
        return [printable(note) for note in notes]

    def publish(self, folder: Path, *, page: bool) -> dict[str, Any]:
        own = self.summarise(folder)
        errors = read_episodes(folder / "episodes.csv", ["agent", "error"])
        failed = failed_agents(errors)
        header = {
            "format": self.format,
            "command": self.command,
            "configuration": self.configuration(),
            "versions": versions(),
            "data": describe_data(self.dataset),
            "failed_agents": failed,
            "notes": self._all_notes(errors, failed),
        }
        text = json.dumps(header | own, indent=1, allow_nan=False)
        write_text(folder / "summary.json", text)
        summary: dict[str, Any] = json.loads(text)
        if page:
            self.write_page(folder, summary)
        return summary
