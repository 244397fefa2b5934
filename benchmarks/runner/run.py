"""The course of every run: check the agents, claim a folder, drive what it lacks, and publish."""

import json
import tempfile
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.analysis.clusters import clusters_of
from benchmarks.runner.agents import Agents, AgentSet
from benchmarks.runner.dispatch import RunTasks, dispatching
from benchmarks.runner.episodes import reset_seed
from benchmarks.runner.journal import JOURNAL, failed_agents, read_episodes
from benchmarks.runner.options import PathArgument, RunOptions
from benchmarks.runner.resuming import FINGERPRINTS, Stored, drives_as_stored, setting_aside
from benchmarks.support.folders import IDENTITY_FILE, claim_folder, read_json
from benchmarks.support.provenance import describe_data, versions
from benchmarks.support.terminal import say
from benchmarks.support.text import printable
from highd_env.data.dataset import Dataset
from highd_env.data.tags import TAGS
from highd_env.support.files import write_text

LABEL_COLUMNS = ("cluster", "tags")  # of episodes.csv, which are the same for every agent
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
        self.options = options
        self.agents = AgentSet(agents, options)
        self.dataset = self.agents.dataset
        self.config = self.agents.config
        self.batched = {name for name in self.agents.specs if self.agents.takes_batches(name)}
        self.notes = self.agents.notes()
        self.size: dict[str, Any] = {}
        if options.is_parallel:
            self.agents.isolate()

    def drive(self, folder: Path, run_tasks: RunTasks) -> None:
        """Drive what the folder's journals lack, and add it to them."""
        raise NotImplementedError

    def stored(self, folder: Path, agent: str) -> Stored:
        """Return the agent's tasks that the folder has rows of, with those rows."""
        raise NotImplementedError

    def keep_only(self, folder: Path, agents: set[str]) -> None:
        """Drop the other agents' rows from the journals."""
        raise NotImplementedError

    def summarise(self, folder: Path) -> dict[str, Any]:
        """Write ``episodes.csv`` if need be, and return the command's own part of the summary."""
        raise NotImplementedError

    def write_page(self, folder: Path, summary: dict[str, Any]) -> None:
        """Write ``report.html``."""
        raise NotImplementedError

    @cached_property
    def clusters(self) -> dict[str, int]:
        """Each episode's cluster, by its id."""
        return clusters_of(self.dataset)

    @cached_property
    def _tags(self) -> dict[str, list[str]]:
        whole = Dataset(self.dataset.recordings)  # a further ego need not have the run's tags
        flags = zip(*(whole.tagged[tag].tolist() for tag in TAGS), strict=True)
        tags = [list(compress(TAGS, has_tag)) for has_tag in flags]
        return dict(zip(whole.episode_ids, tags, strict=True))

    def tags_of(self, row: dict[str, Any]) -> list[str]:
        """Return the tags of the recorded drive that a row's ego has taken over."""
        return self._tags[row.get("vehicle", row["episode_id"])]

    def completed(self, row: dict[str, Any]) -> dict[str, Any]:
        """Return a journal's row with all that ``episodes.csv`` says of it."""
        episode_id = row["episode_id"]
        seed = reset_seed(self.agents.seed, episode_id)  # which the first releases did not store
        labels = {"cluster": self.clusters[episode_id], "tags": ",".join(self.tags_of(row))}
        return {"seed": seed} | row | labels

    def configuration(self) -> dict[str, Any]:
        """Return the options that decide the results, as files store them."""
        scmpc = dict(self.agents.scmpc_options)
        if "filter" in scmpc:
            scmpc["filter"] = scmpc["filter"].identity()
        return {
            "agents": list(self.agents.specs),
            **self.size,
            **self.agents.company(),
            **self.dataset.selection,
            "seed": self.agents.seed,
            **self.config.plain(),
            "scmpc": scmpc,
        }

    @cached_property
    def identity(self) -> dict[str, Any]:
        """What two runs have in common exactly if one may go on from the other's results."""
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
                is_historic = self._has_other_rules(folder) and self.is_finished(folder)
                if is_historic and self.agents.are_all_shipped:
                    say(f"Opening the finished run in {folder}. {_OTHER_RULES}", error=True)
                    return read_json(folder / self.result)
                self._drop_outdated(folder)
                (folder / _UNFINISHED).touch()
                with dispatching(self.agents, self.options) as run_tasks:
                    self.drive(folder, run_tasks)
                published = self.publish(folder, page=out is not None)
                if not self.needs_mending:
                    (folder / _UNFINISHED).unlink()
                return published

    @property
    def needs_mending(self) -> bool:
        """Whether it is to count as unfinished, so that a repeat reuses every agent's driving."""
        return False

    def is_finished(self, folder: Path) -> bool:
        """Return whether the folder has all of a run's files, its page included."""
        return (folder / self.result).exists() and not (folder / _UNFINISHED).exists()

    def _has_other_rules(self, folder: Path) -> bool:
        before = read_json(folder / IDENTITY_FILE)
        return any(before[key] != self.identity[key] for key in self.rules)

    def _drop_outdated(self, folder: Path) -> None:
        """Set the stored results aside if any agent has to drive again, and say what goes on."""
        fingerprints = {name: self.agents.fingerprint(name) for name in self.agents.specs}
        reasons = {}
        if (folder / JOURNAL).exists():
            for name, fingerprint in fingerprints.items():
                if reason := self._why_outdated(folder, name, fingerprint):
                    reasons[name] = reason
        if reasons:
            with setting_aside(folder) as place:
                self.keep_only(folder, set(self.agents.specs) - set(reasons))
            for name, reason in reasons.items():
                say(f"Driving {name} again: {reason}.", error=True)
            say(f"The earlier results are kept in {place}", error=True)
        write_text(folder / IDENTITY_FILE, json.dumps(self.identity, indent=1))
        write_text(folder / FINGERPRINTS, json.dumps(fingerprints, indent=1))

    def _why_outdated(self, folder: Path, name: str, fingerprint: str) -> str | None:
        """Return why an agent's stored rows cannot be reused, or None if they can."""
        is_users = not self.agents.is_shipped(name)
        if is_users and self.is_finished(folder):
            return "it may have changed since this run was finished"
        if self._has_changed(folder, name, fingerprint) or self._has_other_rules(folder):
            return "its code, its files, its time limit or highd-env have changed"
        stored = self.stored(folder, name)
        if not drives_as_stored(self.agents, name, stored):
            return "it now drives a stored episode differently"
        if is_users and stored:
            count = sum(len(rows) for _, rows in stored)
            self.notes.append(f"this run was resumed: {count:,} episodes of {name} are from before")
            say(f"Resumed the unfinished run: {name} seems unchanged.", error=True)
        return None

    def _has_changed(self, folder: Path, name: str, fingerprint: str) -> bool:
        stored_definitions = read_json(folder / IDENTITY_FILE)["definitions"]
        if stored_definitions.get(name) != self.identity["definitions"][name]:
            return True
        stored_fingerprints = read_json(folder / FINGERPRINTS)
        if name not in stored_fingerprints:
            # Release 0.2 stored none, so its runs can only go on for our own agents.
            return not self.agents.is_shipped(name)
        return bool(stored_fingerprints[name] != fingerprint)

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
        """Write the summary and perhaps the page, and return what ``summary.json`` holds."""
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
