"""How figures are worded, in the terminal and on the page alike."""

import math
from typing import Any

from benchmarks.metrics.calm import VERSION
from highd_env.sim.hazards.catalogue import KINDS

_SMALLEST_P = 0.001  # that is written out
_NOTABLE_LOSS = 0.5  # points
_NAMED_LOSSES = 3
_PLAIN_SIZES = (1e-4, 1e9)  # between which a number is written without a power of ten


def number(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:,.{digits}f}"


def percent(value: float | None, digits: int = 1) -> str:
    return "-" if value is None else f"{100 * value:.{digits}f}%"


def interval(ends: list[float] | None, digits: int = 2, scale: float = 1.0) -> str:
    if ends is None:
        return ""
    return " to ".join(number(scale * end, digits) for end in ends)


def rate_interval(scores: dict[str, Any], event: str) -> str:
    """Return the interval of an event's rate per episode, in per cent."""
    return interval(scores["rates"][event]["per_episode_ci"], digits=1, scale=100) + "%"


def significant(value: float | None) -> str:
    """Return a number of unknown size, such as a user's metric, to four digits."""
    if value is None:
        return "-"
    if not _PLAIN_SIZES[0] <= abs(value) < _PLAIN_SIZES[1]:
        return f"{value:.4g}"
    whole_digits = math.floor(math.log10(abs(value))) + 1
    return number(value, max(4 - whole_digits, 0))


def significant_interval(ends: list[float] | None) -> str:
    return " to ".join(map(significant, ends or []))


def metric_names(summary: dict[str, Any]) -> list[str]:
    """Return the names of the user's own metrics in a run."""
    first: dict[str, Any] = next(iter(summary["agents"].values()), {})
    return list(first.get("metrics", {}))


def p_value(p: float | None) -> str:
    return f"< {_SMALLEST_P}" if p is not None and p < _SMALLEST_P else number(p, 3)


def verdict(test: dict[str, Any], lower: str, higher: str) -> str:
    """Return a paired test in words, with the word for a ``lower`` or a ``higher`` result."""
    p = f"p < {_SMALLEST_P}" if test["p"] < _SMALLEST_P else f"p = {test['p']:.2g}"
    if not test["significant"]:
        return f"not significant ({p})"
    return f"{lower if test['difference'] < 0 else higher} ({p})"


_VERDICTS = {
    "better": "is better than",
    "worse": "is worse than",
    "cannot be told apart": "cannot be told apart from",
}
RULES = {
    "crashes": "crashes or errors in calm traffic",
    "needless_braking": "hard braking that nothing called for",
    "pace": "falling behind the recorded driver",
    "steadiness": "weaving and lurching",
    "margins": "small margins ahead",
    "courtesy": "making others brake hard",
    "lane_discipline": "lane discipline",
    "comfort": "discomfort",
    "speed_limit": "speeding",
    **{name: kind.plural for name, kind in KINDS.items()},
    "conduct": "conduct in emergencies",
}


TAG_MEANINGS = {
    "free": "The traffic around is neither dense nor a jam.",
    "dense": "There are at least 13 other vehicles for each km of lane, and no jam.",
    "jam": "The traffic within 100 m averages under 60 km/h.",
    "truck": "The ego takes over a truck.",
    "lane_change": "The recorded driver changed lane.",
    "cut_in": "Another vehicle moved in close ahead of the recorded driver.",
    "cut_out": "The vehicle close ahead of the recorded driver left the lane.",
    "hard_braking": "The recorded driver braked harder than 3 m/s².",
    "close_following": "The recorded driver followed at under 1 s, for 2 s or more.",
}
RATE_CAVEAT = (
    "A rate for each 1,000 km describes our traffic model. Do not set it beside human crash "
    "statistics."
)


def failed_agents(summary: dict[str, Any]) -> list[str]:
    """Return the agents that failed in every episode. The notes begin with one for each."""
    return list(summary.get("failed_agents", []))  # releases up to 0.3 do not say


def _no_verdict(agent: str) -> str:
    return f"{agent} gets no verdict."


def standing(summary: dict[str, Any], agent: str) -> str:
    """Return how an agent's score compares with the baseline's, and where it loses points."""
    if agent in failed_agents(summary):
        return _no_verdict(agent)
    scores = summary["agents"][agent]
    test = scores.get("versus_baseline")
    if not test:
        return f"{agent} {_main_losses(scores)}."
    ends = interval(test["difference_interval"], 1) or "unknown"
    return (
        f"{agent} {_VERDICTS[test['verdict']]} {summary['baseline']}: "
        f"{test['difference']:+.1f} points (95% interval {ends}). It {_main_losses(scores)}."
    )


def _main_losses(scores: dict[str, Any]) -> str:
    losses = scores["calm_losses"] | scores.get("emergency_losses", {})
    costliest = sorted(losses, key=losses.get, reverse=True)[:_NAMED_LOSSES]
    costs = []
    for rule in costliest:
        if losses[rule] >= _NOTABLE_LOSS:
            half = "calm" if rule in scores["calm_losses"] else "emergencies"
            costs.append(f"{RULES[rule]} ({losses[rule]:.1f} of {half})")
    if not costs:
        return "loses under half a point to any rule"
    return f"loses most to {', '.join(costs)}"


def weak_tags(agent: str, scores: dict[str, Any]) -> str:
    """Return a sentence on the tags in which an agent does clearly worse, or an empty string."""
    places = []
    for tag, tagged in scores.get("by_tag", {}).items():
        if tagged["clearly_worse"]:
            places.append(f"{tag} ({_contrast(tagged['clearly_worse'][0], tagged, scores)})")
    if not places:
        return ""
    return f"{agent} is clearly worse in episodes tagged {' and '.join(places)}."


def _contrast(figure: str, tagged: dict[str, Any], overall: dict[str, Any]) -> str:
    is_score = "rates" not in tagged
    if is_score:
        return f"{figure} {tagged[figure]:.1f}, against {overall[figure]:.1f} overall"
    other_count = overall[figure] - tagged[figure]
    other_episodes = overall["episodes"] - tagged["episodes"]
    return (
        f"{figure} in {tagged[figure]} of {tagged['episodes']:,}, "
        f"against {other_count} of {other_episodes:,}"
    )


def clusters(summary: dict[str, Any]) -> str:
    """Return a sentence on what the intervals rest on."""
    if summary["format"] == 1:
        return "The 95% intervals treat episodes as independent, as release 0.1.0 did."
    if summary["clustered_by"] == "recording":
        return f"The 95% intervals treat {summary['clusters']} recordings as independent clusters."
    return (
        f"The 95% intervals rest on {summary['clusters']} clusters of neighbouring drivers. With "
        "so few periods of filming, they speak for this road and time only."
    )


def left_out(summary: dict[str, Any], condition: str) -> str:
    """Return a sentence on the scenes that an evaluation could not use, or an empty string."""
    count = summary["conditions"][condition]["scenes_left_out"]
    egos = summary["configuration"].get("egos")
    reason = f"have too few vehicles for {egos} egos" if egos else f"cannot host {condition}"
    return f"{count} scenes {reason} and were left out." if count else ""


def equipment(summary: dict[str, Any]) -> str:
    """Return a run's sensors, and its egos, slots and delay if they are not the defaults."""
    configuration = summary["configuration"]
    words = "on-board sensors" if configuration.get("sensors") == "onboard" else "exact sensors"
    if "egos" in configuration:
        words += f", {configuration['egos']} egos"
    if configuration.get("others"):
        words += f" of which {configuration['others']} drives all but the first"
    if "slots" in configuration:
        words += f", {configuration['slots']} slots"
    if "delay" in configuration:
        words += f", a delay of {configuration['delay']:g} s"
    return words


def version(summary: dict[str, Any]) -> str:
    """Return a warning for a score whose rules are not today's, or else an empty string."""
    own = summary.get("score_version", VERSION)
    if own == VERSION:
        return ""
    return f"This is version {own} of the score. It does not compare with version {VERSION}."


def ranked(summary: dict[str, Any]) -> list[str]:
    """Return a score's agents, the best first, and then those that have no rank."""
    unranked = [agent for agent in summary["agents"] if agent not in summary["ranking"]]
    return [*summary["ranking"], *unranked]


def limit(found: dict[str, Any]) -> str:
    """Return the mildest severity of a kind at which a search found a crash."""
    return "none found" if found["limit"] is None else f"{found['limit']:g}"


def findings(summary: dict[str, Any]) -> str:
    """Return a sentence on how many scenes a search found crashes in."""
    if summary["agent"] in failed_agents(summary):
        return _no_verdict(summary["agent"])
    found = summary["agents"][summary["agent"]]
    if found["scenes"] == 0:
        crashes = "no avoidable crash"
    elif found["scenes"] == 1:
        crashes = "avoidable crashes in 1 scene"
    else:
        crashes = f"avoidable crashes in {found['scenes']:,} scenes"
    return f"{found['episodes']:,} episodes of {summary['agent']} found {crashes}."


REFERENCES = (
    "CC is the regulation's careful and competent driver, and FSM its fuzzy safety model, both as "
    "the European Commission's JRC runs them. They only brake, at up to 7.6 and 6 m/s², while an "
    "agent may swerve. JRC's CC departs from the regulation's text, and passing is no approval."
)


HINDSIGHT = (
    "A crash is avoidable if the witness, a library of evasions, gets through when it takes over "
    "from the agent 0.4 s after the danger shows. The brakes suffice if full braking in the lane "
    "does. Progress is the distance driven, over that at the desired speed."
)


def crashes_beside_progress(counts: dict[str, Any]) -> str:
    """Return a sweep's crashes, the avoidable ones and the progress, as in "5 / 3 (0.82)"."""
    return f"{counts['crashes']:,} / {counts['avoidable']:,} ({number(counts['progress'])})"


def hidden_crashes(agent: str, counts: dict[str, int]) -> str:
    """Return a sentence on the crashes that CC only seems to avoid, or else an empty string."""
    if not counts["only_hidden"]:
        return ""
    return (
        f"{counts['only_hidden']:,} of {agent}'s {counts['avoidable']:,} count only because JRC "
        "ends CC's run early. Driven on, CC crashes there too."
    )
