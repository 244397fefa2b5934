"""Posing and solving the problems of one manoeuvre."""

import math
from typing import NamedTuple

import numpy as np

from controllers.safety.records import rules_of, vehicles_of
from controllers.safety.worst_case import GENTLE_BRAKING, GENTLE_JERK
from controllers.scmpc.constraints import COURSE, dodge, lateral_bounds
from controllers.scmpc.fast import FastBackend
from controllers.scmpc.posing import (
    NO_WORST_CASE,
    RECOVER,
    STOP,
    STOP_OR_PASS,
    lane_speeds,
    longitudinal_bounds,
    pose_worst_case,
    races_follower,
    slowest_ahead,
)
from controllers.scmpc.problems import (
    Backend,
    Grid,
    LateralProblem,
    LongitudinalProblem,
    Solution,
    nominal_accel_lat,
)
from controllers.scmpc.settings import SCMPCSettings
from highd_env.config import EnvConfig
from highd_env.interface.observation import Observation
from highd_env.support.arrays import Array, Record
from predictors import Prediction
from predictors.scenarios import plausible_modes

_FOLLOWER_RESPONSE = 3.0  # s
_MOST_HURRY = 5.0  # m/s above the present speed, which keeps speeding up comfortable
_DEMANDS = {"strict": STOP, "slack": STOP, "way_out": STOP_OR_PASS, "recovering": RECOVER}


class Manoeuvre(NamedTuple):
    """Drive in the lane between the markings ``right`` and ``left``."""

    name: str
    right: float
    left: float

    @property
    def centre(self) -> float:
        return (self.right + self.left) / 2


class Situation(NamedTuple):
    """What all manoeuvres of a step have in common."""

    seen: Observation
    prediction: Prediction
    cars: Array
    plausible: Array
    lateral_bounds: Array


class Plan(NamedTuple):
    """``jerk`` is the first input along the road. ``covered`` (vehicles,) marks the leaders that
    the worst-case plan stops behind."""

    manoeuvre: Manoeuvre
    rung: str
    cost: float
    jerk: float
    along: Solution
    across: Solution
    covered: Array


class Planner:
    def __init__(self, config: EnvConfig, settings: SCMPCSettings) -> None:
        self._settings, self.grid = settings, Grid.of(config, settings)
        self._lateral_limits = float(config.limits.jerk_lat), nominal_accel_lat(config.limits)
        self._speed_weight = settings.lon_weights[0] * float(self.grid.shares.sum())
        self.rules = rules_of(config, settings.leader_braking, settings.headway, settings.clearance)
        # With slack, the worst-case plan gives up its distance but not the absence of contact.
        self._slack_rules = self.rules.copy()
        self._slack_rules["headway"], self._slack_rules["clearance"] = (
            0,
            self.rules["clearance"] / 2,
        )
        self._course = np.zeros(1, COURSE)
        self.backend: Backend
        if settings.backend == "reference":
            from controllers.scmpc.reference import ReferenceBackend

            self.backend = ReferenceBackend(config, settings, self.grid)
        else:
            self.backend = FastBackend(config, settings, self.grid)

    def assess(self, seen: Observation, prediction: Prediction) -> Situation:
        cars = vehicles_of(prediction.states, prediction.sizes)
        bounds = lateral_bounds(cars, seen.road_width, self.grid.intervals, *self._lateral_limits)
        plausible = plausible_modes(prediction.probabilities, self._settings.scenario_threshold)
        return Situation(seen, prediction, cars, plausible, bounds)

    def plan(
        self, situation: Situation, manoeuvre: Manoeuvre, rung: str, *, starting: bool
    ) -> Plan | None:
        """The manoeuvre's best plan on a rung of the ladder, or None if it has none."""
        seen, prediction, cars, plausible, road = situation
        settings, times, strict = self._settings, self.grid.times, rung == "strict"
        _, speed, a_lon, lat, _, _ = seen.ego.tolist()
        course = self._set_course(manoeuvre, lat, strict=strict, starting=starting)
        joins = strict and starting and manoeuvre.name != "keep"
        if joins and slowest_ahead(course, cars) < settings.queue_speed:
            return None
        target = dodge(cars, manoeuvre.right, manoeuvre.left)
        across = self.backend.lateral(manoeuvre.name, LateralProblem(seen.ego[3:], target, road))
        if across is None:
            return None

        rules, lateral = self.rules if strict else self._slack_rules, across.states[:, 0]
        demand = _DEMANDS[rung] if settings.worst_case else NO_WORST_CASE
        covered = np.empty(len(cars), bool)
        limits, highest_jerk = pose_worst_case(
            rules, cars, lateral, target, times, demand, strict, covered
        )
        if math.isnan(highest_jerk):
            return None

        bounds = longitudinal_bounds(
            self.rules,
            course,
            cars,
            covered,
            prediction.paths,
            plausible,
            lateral,
            times,
            highest_jerk,
        )
        if starting and races_follower(bounds, speed, times):
            return None
        wanted = float(seen.desired_speed) if settings.tracks_desired_speed else speed
        reference, mean = lane_speeds(course, cars, wanted, float(settings.foresight))
        if settings.foresight:
            reference = min(reference, speed + _MOST_HURRY)
        along = self.backend.longitudinal(
            manoeuvre.name,
            LongitudinalProblem(
                seen.ego[:3], reference, bounds, strict, rules, limits, highest_jerk
            ),
        )
        if along is None or not math.isfinite(along.cost):
            return None
        cost = along.cost + across.cost + self._speed_weight * (wanted - mean) ** 2
        jerk = along.jerks[0]
        if settings.patience:  # only the worst-case plan may ask for a jolt
            jerk = min(max(jerk, -GENTLE_JERK), highest_jerk)
            jerk = min(jerk, GENTLE_JERK) if a_lon > -GENTLE_BRAKING else jerk
        return Plan(manoeuvre, rung, cost, jerk, along, across, covered)

    def _set_course(
        self, manoeuvre: Manoeuvre, lat: float, *, strict: bool, starting: bool
    ) -> Record:
        """A change that is ``starting`` needs more room behind than one that is under way, so that
        a small surprise does not undo it."""
        settings, entering = self._settings, not manoeuvre.right <= lat < manoeuvre.left
        rear = settings.headway, _FOLLOWER_RESPONSE
        if starting and entering:
            rear = settings.merge_headway, math.inf
        gaps = settings.comfort_headway, settings.patience
        self._course[0] = manoeuvre.right, manoeuvre.left, *rear, *gaps, entering, strict
        return self._course[0]
