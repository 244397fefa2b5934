"""What happened in one episode, in the page's words."""

from typing import Any

from highd_env.sim.hazards.catalogue import KINDS, parse_hazard
from highd_env.sim.hazards.kind import REACTION_TIME

_COLLISIONS = {
    "front": "hit the vehicle ahead",
    "rear": "was hit from behind",
    "side": "collided side to side",
    "cut_in": "hit a vehicle that cut in",
    "appeared": "met a vehicle that appeared",
}
_WARNINGS = {"pull_out": "a car on the right closes on a truck"}
_WHY_REAR_IS_AT_FAULT = (
    "because it had entered that lane in the last 3 s, or slowed needlessly in the last 8 s"
)


def ending(row: dict[str, Any]) -> str:
    """Return how an episode ended, to follow its driver's name."""
    if row["outcome"] == "collision":
        collision = _COLLISIONS[row["collision_type"]]
        return f"{collision} at a relative speed of {row['impact_speed']:.1f} m/s"
    if row["error"]:
        return f"failed with {row['error']}"
    return "left the road" if row["outcome"] == "off_road" else "got through"


def ending_with_fault(row: dict[str, Any]) -> str:
    """Return how an episode ended, and whether a collision was the agent's fault."""
    if row["outcome"] != "collision":
        return ending(row)
    if not row["at_fault"]:
        return f"{ending(row)}, not at fault"
    if row["collision_type"] == "rear":
        return f"{ending(row)}, at fault {_WHY_REAR_IS_AT_FAULT}"
    return f"{ending(row)}, at fault"


def ending_with_event(row: dict[str, Any]) -> str:
    """Return how an episode ended, and whether its event did not play as it was ordered.

    An event is aimed at the ego where it then is, so two drives may not meet the same kind.
    """
    if row["event"] == ordered_kind(row) and not row.get("replaced"):
        return ending(row)
    if row["event"] in KINDS:
        return f"{ending(row)} (here the event was replaced by {row['event']})"
    return f"{ending(row)} (here the event never began)"


def ordered_kind(row: dict[str, Any]) -> str | None:
    """Return the kind of hazard that an episode was started with, if any."""
    return parse_hazard(row["hazard"]).name


def warning(row: dict[str, Any]) -> str | None:
    """Return what can be seen before an episode's event begins, if anything."""
    return _WARNINGS.get(ordered_kind(row) or "")


def case_of_regulation(row: dict[str, Any]) -> str:
    """Return what happens in a case of the regulation, as a sentence."""
    if row["other_kmh"]:
        event = "a car at {other_kmh:g} km/h cuts in at {vy_mps:g} m/s, {dx0_m:g} m ahead"
    elif row["dx0_f_m"]:
        event = "the leader moves out at {vy_mps:g} m/s, {dx0_f_m:g} m short of a standing car"
    else:
        event = "the leader brakes at {decel_g:g} g"
    return f"At {row['ego_kmh']} km/h, {event.format(**row)}."


def case_of_family(parameters: dict[str, float]) -> str:
    """Return a case's parameters, as a sentence."""
    return f"It has {', '.join(_assignments(parameters)) or 'no parameters'}."


def scenarios_flag(reference: str, parameters: dict[str, float]) -> list[str]:
    """Return the flag of ``highd render`` that names a family's case, and its value."""
    return ["--scenarios", ",".join([reference, *_assignments(parameters)])]


def _assignments(parameters: dict[str, float]) -> list[str]:
    return [f"{name}={value:.15g}" for name, value in parameters.items()]


def hindsight(row: dict[str, Any]) -> str:
    """Return whether a crash in a scenario could have been avoided."""
    after = f"{REACTION_TIME} s after the cue at {row['cue_time']:.1f} s"
    if row["brakes_suffice"]:
        return f"Full braking {after} avoids that"
    if row["avoidable"]:
        return f"An evasion {after} avoids that, but full braking does not"
    return f"The witness finds no way out {after}"


def manoeuvre(shift: float, pedal: float) -> str:
    """Return what the witness does first.

    It moves ``shift`` m to the left. ``pedal`` is a share of the throttle, or if negative of the
    brakes.
    """
    parts = []
    if pedal > 0:
        parts.append("speeds up")
    elif pedal == -1:
        parts.append("brakes fully")
    elif pedal < 0:
        parts.append("brakes")
    if shift != 0:
        side = "left" if shift > 0 else "right"
        parts.append(f"moves {abs(shift):g} m to the {side}")
    return " and ".join(parts) if parts else "brakes later"
