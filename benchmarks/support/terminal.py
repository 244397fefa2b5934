"""A run's summary as tables in the terminal."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from benchmarks.report.formats import (
    clusters,
    interval,
    number,
    percent,
    rate_interval,
    standing,
    verdict,
)


def say(text: object, *, error: bool = False) -> None:
    """Print a user's text as it is: no markup, and paths stay on one line."""
    Console(stderr=error, markup=False, highlight=False, emoji=False).print(text, soft_wrap=True)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        table.add_column(name, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else 1000
    console.print(f"\n{title}", style="bold")
    console.print(table)


def print_score(summary: dict[str, Any]) -> None:
    agents, ranking, scenes = summary["agents"], summary["ranking"], summary["scenes"]
    listed = [*ranking, *(name for name in agents if name not in ranking)]
    print_table(
        f"Safety score on {summary['data']['label']}: "
        f"{scenes['calm']:,} calm scenes and {scenes['emergency']:,} emergencies",
        ("agent", "score", "95% interval", "calm", "emergencies"),
        (
            (
                f"{ranking.index(name) + 1}. {name}" if name in ranking else f"   {name}",
                number(agents[name].get("score"), 1),
                interval(agents[name].get("score_interval"), 1),
                *(number(agents[name].get(half), 1) for half in ("calm", "emergencies")),
            )
            for name in listed
        ),
    )
    for name in listed:
        say(standing(summary, name))
        print_errors(name, agents[name]["agent_errors"])
    print_notes(summary)


def print_errors(agent: str, count: int) -> None:
    if count:
        say(f"{agent} failed with an error in {count} episodes; see episodes.csv")


def print_notes(summary: dict[str, Any]) -> None:
    if "clusters" in summary:  # format 1 has none
        say(clusters(summary))
    for note in summary["notes"]:
        say(f"Note: {note}")


def print_summary(summary: dict[str, Any]) -> None:
    conditions, label = summary["conditions"], summary["data"]["label"]
    name, first = next(iter(conditions.items()))
    print_table(
        f"{label}, {name}",
        (
            "agent",
            "episodes",
            "collisions",
            "at fault",
            "95% CI",
            "off road",
            "progress",
            "return",
            "ms",
        ),
        (
            (
                agent,
                *(scores[key] for key in ("episodes", "collisions", "at_fault_collisions")),
                rate_interval(scores, "at_fault_collisions"),
                scores["off_road"],
                number(scores["progress"], 3),
                number(scores["mean_return"]),
                number(scores["decision_ms_p50"]),
            )
            for agent, scores in first["agents"].items()
        ),
    )
    if first["scenes_left_out"]:
        say(f"{first['scenes_left_out']} scenes cannot host {name} and were left out.")
    for agent, scores in first["agents"].items():
        if tests := scores.get("versus_baseline"):
            failures = verdict(tests["failures"], "fewer", "more")
            say(f"{agent} against {summary['baseline']}, difference in failures: {failures}")
        if scores["shield_rate"] is not None:
            say(f"{agent}: the shield changed {percent(scores['shield_rate'])} of the actions")
    if len(conditions) > 1:
        _print_suite(summary)
    for agent in summary["configuration"]["agents"]:
        runs = [c["agents"][agent] for c in conditions.values() if agent in c["agents"]]
        print_errors(agent, sum(scores["agent_errors"] for scores in runs))
    print_notes(summary)
    say("These counts are no ranking. For that, use `highd score`.")


def _print_suite(summary: dict[str, Any]) -> None:
    agents = summary["configuration"]["agents"]
    rows = []
    for name, condition in summary["conditions"].items():
        results = condition["agents"]
        cells = [
            f"{results[a]['failures']} / {results[a]['collisions']}" if a in results else "-"
            for a in agents
        ]
        episodes = max((scores["episodes"] for scores in results.values()), default=0)
        rows.append((name, episodes, condition["scenes_left_out"], *cells))
    title = "The suite: failures (at fault, off the road or in error) / collisions of all kinds"
    print_table(title, ("condition", "episodes", "left out", *agents), rows)
