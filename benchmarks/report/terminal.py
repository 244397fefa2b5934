"""A run's summary as tables in the terminal."""

from typing import Any

from benchmarks.report import formats
from benchmarks.report.formats import interval, number, percent
from benchmarks.support.terminal import print_table, say

_LISTED_CASES = 5  # of a search

Summary = dict[str, Any]


def print_summary(summary: Summary) -> None:
    """Print a run's results. Agents that failed in every episode come first, and in no table."""
    failed = formats.failed_agents(summary)
    for note in summary["notes"][: len(failed)]:
        say(note)
    command = summary.get("command", "evaluate")  # format 1 names none
    named = [summary["agent"]] if command == "stress" else summary["configuration"]["agents"]
    judged = [agent for agent in named if agent not in failed]
    printers = {
        "evaluate": _print_counts,
        "score": _print_score,
        "stress": _print_search,
        "r157": _print_regulation,
        "sweep": _print_sweep,
    }
    if judged:
        printers[command](summary, judged)
        _print_metrics(summary, judged)
        if "clusters" in summary:  # format 1 has none
            say(formats.clusters(summary))
    if other_version := formats.version(summary):
        say(f"Note: {other_version}")
    for note in summary["notes"][len(failed) :]:
        say(f"Note: {note}")
    if judged and command == "evaluate":
        say("These counts are no ranking. For that, use `highd score`.")


def _print_metrics(summary: Summary, judged: list[str]) -> None:
    rows = []
    for name in formats.metric_names(summary):
        for agent in judged:
            own = summary["agents"][agent]["metrics"][name]
            ends = formats.significant_interval(own["interval"])
            rows.append(
                [f"{name} of {agent}", formats.significant(own["mean"]), ends, own["episodes"]]
            )
    if rows:
        title = "Your metrics"
        if "conditions" in summary:
            title += f", {next(iter(summary['conditions']))}"
        print_table(title, ("metric", "mean", "95% interval", "episodes"), rows)


def _print_score(summary: Summary, judged: list[str]) -> None:
    scenes = summary["scenes"]
    listed = [agent for agent in formats.ranked(summary) if agent in judged]
    print_table(
        f"Safety score, version {summary['score_version']}, on {summary['data']['label']} with "
        f"{formats.equipment(summary)}: "
        f"{scenes['calm']:,} calm scenes and {scenes['emergency']:,} emergencies",
        ("agent", "score", "95% interval", "calm", "emergencies", "survived"),
        [_score_row(summary, agent) for agent in listed],
    )
    for agent in listed:
        scores = summary["agents"][agent]
        say(f"{formats.standing(summary, agent)} {formats.weak_tags(agent, scores)}".strip())
        _print_errors(agent, scores["agent_errors"])


def _score_row(summary: Summary, agent: str) -> list[str]:
    scores = summary["agents"][agent]
    ranking = summary["ranking"]
    place = f"{ranking.index(agent) + 1}." if agent in ranking else "  "
    # In version 1 there is no conduct, so the two are the same.
    survived = scores.get("survived", scores.get("emergencies"))
    return [
        f"{place} {agent}",
        number(scores.get("score"), 1),
        interval(scores.get("score_interval"), 1),
        number(scores.get("calm"), 1),
        number(scores.get("emergencies"), 1),
        number(survived, 1),
    ]


def _print_counts(summary: Summary, judged: list[str]) -> None:
    conditions = summary["conditions"]
    _print_condition(summary, next(iter(conditions)), judged)
    if len(conditions) > 1:
        _print_suite(summary, judged)
    for agent in judged:
        if replaced := _total(summary, agent, "replaced"):
            say(
                f"{agent}: in {replaced:,} of {_total(summary, agent, 'episodes'):,} episodes the "
                "event had no room, and was replaced by a braking leader or a standing car"
            )
        _print_errors(agent, _total(summary, agent, "agent_errors"))


def _total(summary: Summary, agent: str, count: str) -> int:
    """Return one of an agent's counts over all conditions, or 0 if its release had none."""
    total = 0
    for condition in summary["conditions"].values():
        if agent in condition["agents"]:
            total += condition["agents"][agent].get(count, 0)
    return total


def _print_condition(summary: Summary, name: str, judged: list[str]) -> None:
    condition = summary["conditions"][name]
    agents = {agent: own for agent, own in condition["agents"].items() if agent in judged}
    title = f"{summary['data']['label']}, {name}"
    if summary["configuration"].keys() & {"sensors", "slots", "delay", "egos"}:
        title += f", {formats.equipment(summary)}"
    header = (
        "agent",
        "episodes",
        "collisions",
        "at fault",
        "95% CI",
        "off road",
        "progress",
        "return",
        "ms",
    )
    print_table(title, header, [_counts_row(agent, scores) for agent, scores in agents.items()])
    rows = [_distance_row(agent, scores) for agent, scores in agents.items()]
    print_table("By distance", ("agent", "km", "collisions per 1,000 km", "95% CI"), rows)
    say(formats.RATE_CAVEAT)
    if left_out := formats.left_out(summary, name):
        say(left_out)
    for agent, scores in agents.items():
        if tests := scores.get("versus_baseline"):
            failures = formats.verdict(tests["failures"], "fewer", "more")
            say(f"{agent} against {summary['baseline']}, difference in failures: {failures}")
        if weak := formats.weak_tags(agent, scores):
            say(weak)
        if scores["shield_rate"] is not None:
            say(f"{agent}: the shield changed {percent(scores['shield_rate'])} of the actions")


def _counts_row(agent: str, scores: dict[str, Any]) -> list[object]:
    return [
        agent,
        scores["episodes"],
        scores["collisions"],
        scores["at_fault_collisions"],
        formats.rate_interval(scores, "at_fault_collisions"),
        scores["off_road"],
        number(scores["progress"], 3),
        number(scores["mean_return"]),
        number(scores["decision_ms_p50"]),
    ]


def _distance_row(agent: str, scores: dict[str, Any]) -> list[str]:
    rate = scores["rates"]["collisions"]
    kilometres = number(scores["distance_km"], 1)
    return [agent, kilometres, number(rate["per_1000_km"], 1), interval(rate["per_1000_km_ci"], 1)]


def _print_suite(summary: Summary, judged: list[str]) -> None:
    rows = []
    for name, condition in summary["conditions"].items():
        results = condition["agents"]
        episodes = max((scores["episodes"] for scores in results.values()), default=0)
        row = [name, episodes, condition["scenes_left_out"]]
        for agent in judged:
            if agent in results:
                row.append(f"{results[agent]['failures']} / {results[agent]['collisions']}")
            else:
                row.append("-")
        rows.append(row)
    title = "The suite: failures (at fault, off the road or in error) / collisions of all kinds"
    print_table(title, ("condition", "episodes", "left out", *judged), rows)


def _print_search(summary: Summary, judged: list[str]) -> None:
    (stressed,) = judged
    agents = summary["agents"]  # with the baseline, if that was searched too
    rows = []
    for kind, span in summary["ranges"].items():
        limits = [formats.limit(found["kinds"][kind]) for found in agents.values()]
        severities = f"{span['mild']:g} to {span['severe']:g}"
        rows.append([f"{kind}, {span['meaning']}", severities, *limits])
    title = f"The mildest avoidable events that ended in a crash, on {summary['data']['label']}"
    print_table(title, ("event", "range", *agents), rows)
    say(formats.findings(summary))
    cases = summary["cases"]
    if len(cases) > _LISTED_CASES:
        say(f"The mildest {_LISTED_CASES} of {len(cases):,} cases:")
    for case in cases[:_LISTED_CASES]:
        say(f"  --episode {case['episode_id']} --hazard {case['hazard']}")
    _print_errors(stressed, agents[stressed]["agent_errors"])


def _print_regulation(summary: Summary, judged: list[str]) -> None:
    agents = {agent: summary["agents"][agent] for agent in judged}
    first = agents[judged[0]]  # the cases and the references' crashes are the same for all
    rows = [
        [agent, counts["avoidable"], counts["cc_avoids"], counts["fsm_avoids"], counts["crashes"]]
        for agent, counts in agents.items()
    ]
    print_table(
        f"UN Regulation 157, {first['cases']:,} cases with {formats.equipment(summary)}: "
        "crashes that a reference driver avoids",
        ("agent", "a reference avoids", "CC avoids", "FSM avoids", "all crashes"),
        rows,
    )
    rows = []
    for grid in summary["configuration"]["grids"]:
        in_grid = [counts["grids"][grid] for counts in agents.values()]
        crashes = [f"{counts['avoidable']} / {counts['crashes']}" for counts in in_grid]
        shared = first["grids"][grid]
        rows.append([grid, shared["cases"], *crashes, shared["cc_crashes"], shared["fsm_crashes"]])
    title = "By grid: those that a reference avoids / all crashes"
    print_table(title, ("grid", "cases", *agents, "CC", "FSM"), rows)
    for agent, counts in agents.items():
        if hidden := formats.hidden_crashes(agent, counts):
            say(hidden)
        _print_errors(agent, counts["agent_errors"])
    say(formats.REFERENCES)


def _print_sweep(summary: Summary, judged: list[str]) -> None:
    agents = {agent: summary["agents"][agent] for agent in judged}
    first = agents[judged[0]]  # the cases are the same for all
    rows = [
        [agent, own["crashes"], own["avoidable"], own["brakes_suffice"], number(own["progress"])]
        for agent, own in agents.items()
    ]
    cases = "1 case" if first["cases"] == 1 else f"{first['cases']:,} cases"
    title = f"{summary['data']['label']}, {cases} with {formats.equipment(summary)}"
    print_table(title, ("agent", "crashes", "avoidable", "brakes suffice", "progress"), rows)
    if len(summary["families"]) > 1:
        rows = []
        for family, shared in first["families"].items():
            in_family = [own["families"][family] for own in agents.values()]
            rows.append([family, shared["cases"], *map(formats.crashes_beside_progress, in_family)])
        title = "By family: crashes / the avoidable ones (progress)"
        print_table(title, ("family", "cases", *agents), rows)
    for agent, own in agents.items():
        _print_errors(agent, own["agent_errors"])
    say(formats.HINDSIGHT)


def _print_errors(agent: str, count: int) -> None:
    if count:
        say(f"{agent} failed with an error in {count} episodes; see episodes.csv")
