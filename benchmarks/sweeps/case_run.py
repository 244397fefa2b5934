"""What ``sweep`` and ``r157`` share: a row for each agent and case, their counts, and the page."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.report.page import write_page
from benchmarks.report.player import Listed, make_player
from benchmarks.report.selection import LISTED, Ending, crashes_first, ending_of
from benchmarks.runner.conditions import ConditionRun
from benchmarks.runner.episodes import AGENT_ERROR, Rows
from benchmarks.runner.journal import read_episodes, rows_of, write_rows
from benchmarks.runner.options import RunOptions, option_fields
from highd_env.data.dataset import Dataset
from highd_env.errors import InputError


class CaseRun(ConditionRun):
    """A run whose conditions are groups of cases, and whose rows have ``crash`` and ``avoidable``.

    Attributes:
        groups: What the summary calls the conditions.
        most_listed: How many of an agent's cases the page can play, besides its errors.
    """

    groups: str
    most_listed: int

    @classmethod
    def options_of(cls, options: dict[str, Any]) -> RunOptions:
        """Return a function's ``**options``, among which none may choose other traffic."""
        if given := [each.name for each in option_fields("source") if each.name in options]:
            raise InputError(f"{given[0]}: {cls.command} drives scenarios, and no recordings")
        return RunOptions.for_own_events(options)

    @cached_property
    def clusters(self) -> dict[str, int]:
        """A case shares its traffic with no other."""
        ids = [scene.episode_id for condition in self.conditions for scene in condition.scenes]
        return {episode_id: place for place, episode_id in enumerate(ids)}

    def tags_of(self, row: dict[str, Any]) -> list[str]:
        return []

    def case_rows(self) -> Iterable[dict[str, Any]]:
        """Return the rows of ``cases.csv``."""
        return self.journal

    def more_counts(self, rows: pd.DataFrame) -> dict[str, Any]:
        """Return the command's own figures for some of an agent's rows of the journal."""
        raise NotImplementedError

    def candidates(self, agent: str) -> Rows:
        """Return the rows that the page may list, the clearest first."""
        raise NotImplementedError

    def listing(self, row: dict[str, Any]) -> Listed:
        """Return a row as the page lists it."""
        raise NotImplementedError

    def filmed_data(self, episode_ids: list[str]) -> Dataset:
        """Return data that has these episodes."""
        return self.dataset

    def tabulate_cases(self, folder: Path) -> dict[str, Any]:
        """Write both tables, and return each agent's counts, in all and for each group."""
        episodes = self.write_episodes(folder)
        write_rows(folder / "cases.csv", self.case_columns, self.case_rows())
        cases = read_episodes(folder / "cases.csv")
        table = episodes.join(cases[cases.columns.difference(episodes.columns)])
        agents = {}
        for name in self.agents.specs:
            rows = table[table["agent"] == name]
            by_group = {}
            for condition in self.conditions:
                by_group[condition.name] = self._counts(rows[rows["condition"] == condition.name])
            agents[name] = self._counts(rows) | {self.groups: by_group}
        return agents

    def _counts(self, rows: pd.DataFrame) -> dict[str, Any]:
        return {
            "cases": len(rows),
            "crashes": int(rows["crash"].sum()),
            "avoidable": int(rows["avoidable"].sum()),
            "agent_errors": int((rows["outcome"] == AGENT_ERROR).sum()),
            **self.more_counts(rows),
            **self.metrics.summary(rows),
        }

    def write_page(self, folder: Path, summary: dict[str, Any]) -> None:
        listed: list[Listed] = []
        for agent in self.agents.specs:
            listed += map(self.listing, self._most_telling(self.candidates(agent)))
        filmed = self.filmed_data([episode.episode_id for episode in listed]) if listed else None
        write_page(folder, summary, make_player(self, listed, dataset=filmed))

    def _most_telling(self, candidates: Rows) -> Rows:
        """Return avoidable crashes, other crashes, errors and then the rest, the groups in turn."""
        if not candidates:
            return []
        table = pd.DataFrame(candidates, dtype=object)
        rows = rows_of(crashes_first(table, turns_by="condition", is_minor=table["avoidable"] == 0))
        errors = [row for row in rows if row["outcome"] == AGENT_ERROR]
        others = [row for row in rows if row["outcome"] != AGENT_ERROR]
        kept = others[: self.most_listed] + errors[:LISTED]
        return sorted(kept, key=lambda row: ending_of(row["outcome"]) == Ending.COMPLETED)
