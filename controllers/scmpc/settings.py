"""The SCMPC's parameters. ``docs/method.md`` says where the values come from."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from controllers.safety import assumptions as assumed
from highd_env.errors import InputError, require_choice, require_count, require_numbers
from predictors import FilterParameters
from predictors.predictor import BACKENDS, Method, require_method
from predictors.records import MAX_STEPS

_ABOVE_ZERO = (
    "step_time",
    "leader_braking",
    "slack_weight",
    "lon_weights",
    "lat_weights",
    "merge_lat_weights",
)


@dataclass(frozen=True, kw_only=True)
class SCMPCSettings:
    """The defaults are those of ``scmpc``. All values are SI; weights multiply squares.

    Attributes:
        backend: ``"fast"`` (DAQP) or ``"reference"`` (cvxpy with Clarabel, and SCIP).
        prediction: The predictor's method, or a function ``predict(history, times)``.
        filter: Its parameters.
        scenario_threshold: Scenarios less likely than this share of the likeliest are dropped.
        contingency_threshold: A neighbour that enters the ego's path with this chance gets a
            contingency plan. Above 1 there is none.
        steps, step_time: The nominal plan's horizon. Its first step lasts ``dt`` instead.
        headway, clearance: The safety distance, ``headway * v + clearance`` between bumpers.
        leader_braking: The hardest that a leader is assumed to brake. ``make_policy`` raises the
            default to the ego's own ``braking``, where its limits state one.
        worst_case: Whether there is a worst-case plan. Without it nothing is guaranteed.
        tracks_desired_speed: Otherwise the reference is the present speed, as in the paper.
        lon_weights: Of the error in speed, of acceleration and of jerk.
        lat_weights: Of the error in position, of speed, of acceleration and of jerk.
        comfort_headway, comfort_weight: A longer gap ahead, kept as far as it is cheap. It keeps
            the ego off the hard bound, where it would be jerky.
        follower_weight: Of being within the safety distance of the vehicle behind, who in replay
            cannot brake.
        slack_weight: Of breaking a safety distance, on the second rung.
        change_costs: Added to the cost of starting a change to the left, and to the right.
        merge_headway: The time gap that a lane change must leave to the new follower to start.
        change_speed: The least speed at which a lane change starts.
        change_braking: None starts while the ego brakes harder than this. The old leader would
            slow it more than planned, in front of its new follower.
        change_pause: The wait for one after a reset, and after the last one.
        change_distance: How far the ego drives before its first.
        queue_speed: No change starts into a lane whose traffic ahead is, or soon will be, slower.
        escapes: Whether it may get out of the way where it cannot stop. Otherwise it brakes.
        patience: The seconds in which a gap that is too short makes up half of what it lacks. With
            0, it is opened at once.
        recovers: Whether a lost stop is regained gently, on the rung ``recovering``.
        smooths_jerk: Whether only the worst-case plan may ask for a jolt.
        adopts_change: Whether a lane change that is under way at the start is carried on.
            These three are by default on unless ``patience`` is 0.
        foresight: The seconds over which a lane's speed is judged, which lets it overtake in good
            time and slow early for queues. With 0, only the horizon counts.
        looks_past_leader: Whether the worst case lets a leader brake as hard as it must for the
            vehicles ahead of it.
        keeps_way_back: Whether it keeps braking as the way back until a swerve is certain.
        merges: Whether it looks for a gap where its lane ends.
        merge_lat_weights: The ``lat_weights`` while it does, which make for a brisker change.
        hook: For the reference back end, a function ``hook(plan) -> (constraints, cost)`` that adds
            to each problem. ``plan`` has the cvxpy variables of one axis of the nominal plan.
    """

    backend: str = "fast"
    prediction: Method = "imm"
    filter: FilterParameters = field(default_factory=FilterParameters.load)
    scenario_threshold: float = 0.25
    contingency_threshold: float = 0.15
    steps: int = 15
    step_time: float = 0.4
    headway: float = assumed.HEADWAY
    clearance: float = assumed.CLEARANCE
    leader_braking: float = assumed.LEADER_BRAKING
    worst_case: bool = True
    tracks_desired_speed: bool = True
    lon_weights: tuple[float, float, float] = (1.0, 2.0, 2.0)
    lat_weights: tuple[float, float, float, float] = (1.0, 1.0, 2.0, 4.0)
    comfort_headway: float = 0.9
    comfort_weight: float = 0.5
    follower_weight: float = 3.0
    slack_weight: float = 100.0
    change_costs: tuple[float, float] = (0.0, 30.0)
    merge_headway: float = 0.8
    change_speed: float = 5.0
    change_braking: float = 1.2
    change_pause: float = 2.0
    change_distance: float = 0.0
    queue_speed: float = 18.0
    escapes: bool = True
    patience: float = 3.0
    recovers: bool | None = None
    smooths_jerk: bool | None = None
    adopts_change: bool | None = None
    foresight: float = 10.0
    looks_past_leader: bool = True
    keeps_way_back: bool = True
    merges: bool = True
    merge_lat_weights: tuple[float, float, float, float] = (4.0, 1.0, 1.0, 2.0)
    hook: Callable[[Any], tuple[Any, Any]] | None = None

    def __post_init__(self) -> None:
        require_choice("backend", self.backend, BACKENDS)
        require_method("prediction", self.prediction)
        require_count("steps", self.steps)
        if self.steps > MAX_STEPS:
            raise InputError(f"steps must be at most {MAX_STEPS}, not {self.steps}")
        if not isinstance(self.filter, FilterParameters):
            raise InputError(f"filter must come from FilterParameters.load, not be {self.filter!r}")
        if self.hook is not None and not callable(self.hook):
            raise InputError(f"hook must be a function, not {self.hook!r}")
        if self.hook is not None and self.backend != "reference":
            raise InputError("hook needs backend=reference, which states its problems in cvxpy")
        # The other settings must be of the same kind as their defaults.
        for setting in fields(self):
            name = setting.name
            value = getattr(self, name)
            default = setting.default
            is_switch = isinstance(default, bool | None) and name != "hook"
            if is_switch and value is not default:
                require_choice(name, value, (True, False))
            elif isinstance(default, float | tuple):
                require_numbers(name, value, np.shape(default), positive=name in _ABOVE_ZERO)

    def is_on(self, switch: bool | None) -> bool:
        """Return the value of one of the three switches that follow ``patience`` by default."""
        return self.patience > 0 if switch is None else switch


def paper_settings() -> SCMPCSettings:
    """Return the paper's parameters where it prints them, and none of the additions."""
    lateral_gains = (1.15, 3.39, 3.58)
    return SCMPCSettings(
        filter=replace(
            FilterParameters.load().without_trend().without_intent(),
            keep_gains=lateral_gains,
            change_gains=lateral_gains,
        ),
        contingency_threshold=2.0,
        leader_braking=3.0,
        tracks_desired_speed=False,
        lat_weights=(0.85, 0.85, 1.7, 3.4),
        comfort_weight=0.0,
        follower_weight=0.0,
        change_costs=(0.0, 0.0),
        merge_headway=0.4,
        change_braking=4.0,
        change_pause=0.0,
        queue_speed=0.0,
        escapes=False,
        patience=0.0,
        foresight=0.0,
        looks_past_leader=False,
        keeps_way_back=False,
        merges=False,
    )
