"""A run's summary as tables in the terminal."""

from typing import Any

from benchmarks.report import formats
from benchmarks.report.formats import interval, number, percent
from benchmarks.support.terminal import print_table, say

_LISTED = 5  # cases of a search


def print_summary(summary: dict[str, Any]) -> None:
    printers = {
        "evaluate": _print_counts,
        "score": _print_score,
        "stress": _print_search,
        "r157": _print_regulation,
    }
    printers[summary.get("command", "evaluate")](summary)


def _print_score(summary: dict[str, Any]) -> None:
    agents, ranking, scenes = summary["agents"], summary["ranking"], summary["scenes"]
    listed = formats.ranked(summary)
    print_table(
        f"Safety score, version {summary['score_version']}, on {summary['data']['label']} with "
        f"{formats.senses(summary)}: "
        f"{scenes['calm']:,} calm scenes and {scenes['emergency']:,} emergencies",
        ("agent", "score", "95% interval", "calm", "emergencies", "survived"),
        (
            (
                f"{ranking.index(name) + 1}. {name}" if name in ranking else f"   {name}",
                number(agents[name].get("score"), 1),
                interval(agents[name].get("score_interval"), 1),
                *(number(agents[name].get(half), 1) for half in ("calm", "emergencies")),
                # In version 1 there is no conduct, so the two are the same.
                number(agents[name].get("survived", agents[name].get("emergencies")), 1),
            )
            for name in listed
        ),
    )
    for name in listed:
        say(f"{formats.standing(summary, name)} {formats.weak_tags(name, agents[name])}".strip())
        _print_errors(name, agents[name]["agent_errors"])
    _print_notes(summary)


def _print_counts(summary: dict[str, Any]) -> None:
    conditions, label = summary["conditions"], summary["data"]["label"]
    name, first = next(iter(conditions.items()))
    print_table(
        f"{label}, {name}"
        + f", {formats.senses(summary)}" * ("sensors" in summary["configuration"]),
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
                formats.rate_interval(scores, "at_fault_collisions"),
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
            failures = formats.verdict(tests["failures"], "fewer", "more")
            say(f"{agent} against {summary['baseline']}, difference in failures: {failures}")
        if weak := formats.weak_tags(agent, scores):
            say(weak)
        if scores["shield_rate"] is not None:
            say(f"{agent}: the shield changed {percent(scores['shield_rate'])} of the actions")
    if len(conditions) > 1:
        _print_suite(summary)
    for agent in summary["configuration"]["agents"]:
        runs = [c["agents"][agent] for c in conditions.values() if agent in c["agents"]]
        _print_errors(agent, sum(scores["agent_errors"] for scores in runs))
    _print_notes(summary)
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


def _print_search(summary: dict[str, Any]) -> None:
    agents = summary["agents"]
    print_table(
        f"The mildest avoidable events that ended in a crash, on {summary['data']['label']}",
        ("event", "range", *agents),
        (
            (
                f"{kind}, {span['meaning']}",
                f"{span['mild']:g} to {span['severe']:g}",
                *(formats.limit(found["kinds"][kind]) for found in agents.values()),
            )
            for kind, span in summary["ranges"].items()
        ),
    )
    say(formats.findings(summary))
    for case in summary["cases"][:_LISTED]:
        say(f"  --episode {case['episode_id']} --hazard {case['hazard']}")
    _print_errors(summary["agent"], agents[summary["agent"]]["agent_errors"])
    _print_notes(summary)


def _print_regulation(summary: dict[str, Any]) -> None:
    agents, grids = summary["agents"], summary["configuration"]["grids"]
    first = next(iter(agents.values()))
    print_table(
        f"UN Regulation 157, {first['cases']:,} cases with {formats.senses(summary)}: "
        "crashes that a reference driver avoids",
        ("agent", "a reference avoids", "CC avoids", "FSM avoids", "all crashes"),
        (
            (name, *(own[key] for key in ("avoidable", "cc_avoids", "fsm_avoids", "crashes")))
            for name, own in agents.items()
        ),
    )
    print_table(
        "By grid: those that a reference avoids / all crashes",
        ("grid", "cases", *agents, "CC", "FSM"),
        (
            (
                grid,
                first["grids"][grid]["cases"],
                *(
                    "{avoidable} / {crashes}".format(**own["grids"][grid])
                    for own in agents.values()
                ),
                *(first["grids"][grid][key] for key in ("cc_crashes", "fsm_crashes")),
            )
            for grid in grids
        ),
    )
    for name, own in agents.items():
        if hidden := formats.hidden_crashes(name, own):
            say(hidden)
        _print_errors(name, own["agent_errors"])
    say(formats.REFERENCES)
    _print_notes(summary)


def _print_errors(agent: str, count: int) -> None:
    if count:
        say(f"{agent} failed with an error in {count} episodes; see episodes.csv")


def _print_notes(summary: dict[str, Any]) -> None:
    if "clusters" in summary:  # format 1 has none
        say(formats.clusters(summary))
    for note in filter(None, [formats.version(summary), *summary["notes"]]):
        say(f"Note: {note}")
