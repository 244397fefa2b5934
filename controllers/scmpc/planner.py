"""Posing and solving the problems of one manoeuvre."""

import math
from typing import NamedTuple

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.records import rules_of, vehicles_of
from controllers.safety.worst_case import GENTLE_BRAKING, GENTLE_JERK
from controllers.scmpc import posing
from controllers.scmpc.constraints import COURSE, dodge, lateral_bounds
from controllers.scmpc.contingency import committed_modes, contingency_jerk
from controllers.scmpc.fast import FastBackend
from controllers.scmpc.problems import AcrossProblem, AlongProblem, Backend, Grid, Solution
from controllers.scmpc.settings import SCMPCSettings
from highd_env.config import EnvConfig
from highd_env.interface.observation import Observation
from highd_env.models.lanes import Lane, is_in
from highd_env.support.arrays import Array
from predictors import Prediction
from predictors.scenarios import plausible_modes

_MOST_HURRY = 5.0  # m/s above the present speed, which keeps speeding up comfortable


class Manoeuvre(NamedTuple):
    """Drive in a lane."""

    name: str
    lane: Lane


class Situation(NamedTuple):
    """What all manoeuvres of a step have in common."""

    seen: Observation
    prediction: Prediction
    cars: Array
    plausible: Array
    lateral_bounds: Array
    sight_jerk: float
    sight_speed: float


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
        self._speed_weight = settings.lon_weights[0] * float(self.grid.shares.sum())
        self.rules = rules_of(config, settings.leader_braking, settings.headway, settings.clearance)
        # With slack, the worst-case plan gives up its distance but not the absence of contact.
        self._rule_sets = np.array([self.rules] * 3)
        self._rule_sets[["headway", "clearance"]][1] = 0, self.rules["clearance"] / 2
        self._rule_sets[["headway", "response"]][2] = 0, assumed.PULL_OUT_RESPONSE[config.sensors]
        self._course = np.zeros(1, COURSE)
        self._smooths_jerk = settings.is_on(settings.smooths_jerk)
        self.backend: Backend
        if settings.backend == "reference":
            from controllers.scmpc.reference import ReferenceBackend

            self.backend = ReferenceBackend(self.rules, settings, self.grid)
        else:
            self.backend = FastBackend(self.rules, settings, self.grid)

    def assess(self, seen: Observation, prediction: Prediction) -> Situation:
        cars = vehicles_of(prediction.states, prediction.sizes)
        bounds = lateral_bounds(self._rule_sets, cars, seen.road_width, self.grid.intervals)
        plausible = plausible_modes(prediction.probabilities, self._settings.scenario_threshold)
        if self._settings.contingency_threshold <= 1:
            plausible = committed_modes(self._rule_sets, cars, prediction.paths, plausible)
        sight = posing.sight_bounds(self._rule_sets, cars)
        return Situation(seen, prediction, cars, plausible, bounds, *sight)

    def plan(
        self, situation: Situation, manoeuvre: Manoeuvre, rung: str, *, starting: bool
    ) -> Plan | None:
        """The manoeuvre's best plan on a rung of the ladder, or None if it has none."""
        seen, prediction, cars, plausible, road, *_ = situation
        lane, strict, times = manoeuvre.lane, rung == "strict", self.grid.times
        target, (_, speed, a_lon, lat, _, _) = dodge(cars, lane.right, lane.left), seen.ego.tolist()
        course = self._set_course(lane, target, lat, rung, starting)
        if starting and strict and manoeuvre.name != "keep" and self._is_unwelcome(course, cars):
            return None
        across = self.backend.lateral(manoeuvre.name, AcrossProblem(seen.ego[3:], target, road))
        if across is None:
            return None
        rules, lateral, covered = self._rule_sets, across.states[:, 0], np.empty(len(cars), bool)
        limits, highest = posing.pose_worst_case(rules, course, cars, lateral, times, covered)
        if math.isnan(highest):
            return None
        cautious = self._cautious_jerk(situation, lateral)
        first = min(highest, cautious)
        bounds = posing.longitudinal_bounds(
            rules, course, cars, covered, prediction.paths, plausible, lateral, times, first
        )
        if starting and posing.races_follower(bounds, speed, times):
            return None
        reference, lane_cost = self._speed_in(course, situation, speed)
        own_rules = rules[0 if strict else 1]
        problem = AlongProblem(
            seen.ego[:3], reference, bounds, strict, own_rules, limits, highest, cautious
        )
        along = self.backend.longitudinal(manoeuvre.name, problem)
        if along is None or not math.isfinite(along.cost):
            return None
        cost, jerk = along.cost + across.cost + lane_cost, along.jerks[0]
        jerk = _without_jolt(jerk, highest, a_lon) if self._smooths_jerk else jerk
        return Plan(manoeuvre, rung, cost, jerk, along, across, covered)

    def _cautious_jerk(self, situation: Situation, lateral: Array) -> float:
        """The highest first input that allows for what may yet pull out, or come into sight."""
        modes = situation.prediction.paths, situation.prediction.probabilities
        threshold, times = float(self._settings.contingency_threshold), self.grid.times
        jerk = contingency_jerk(self._rule_sets, situation.cars, *modes, lateral, times, threshold)
        return min(jerk, situation.sight_jerk)

    def _is_unwelcome(self, course: Array, cars: Array) -> bool:
        """A change into a queue gains little, and one before a fast follower makes it brake."""
        is_queue = posing.slowest_ahead(course, cars) < self._settings.queue_speed
        return is_queue or posing.is_caught_up(course, cars, float(self._settings.foresight))

    def _speed_in(self, course: Array, situation: Situation, speed: float) -> tuple[float, float]:
        """The speed to track in a lane, and the price of the mean speed that the lane allows."""
        settings, foresight = self._settings, float(self._settings.foresight)
        wanted = float(situation.seen.desired_speed if settings.tracks_desired_speed else speed)
        reference, mean = posing.lane_speeds(course, situation.cars, wanted, foresight)
        reference = min(reference, situation.sight_speed)
        if foresight:
            reference = min(reference, speed + _MOST_HURRY)
        return reference, self._speed_weight * (wanted - mean) ** 2

    def _set_course(self, lane: Lane, aim: float, lat: float, rung: str, starting: bool) -> Array:
        """A change that is ``starting`` needs more room behind than one that is under way, so that
        a small surprise does not undo it."""
        settings, entering = self._settings, not is_in(lane, lat)
        rear = settings.headway, assumed.UNFORCED_FOLLOWER_RESPONSE
        if starting and entering:
            rear = settings.merge_headway, math.inf
        gaps = settings.comfort_headway, settings.patience
        demand = posing.DEMANDS[rung] if settings.worst_case else posing.NO_WORST_CASE
        self._course[0] = aim, *lane[:2], *rear, *gaps, demand, entering, rung == "strict"
        return self._course


def _without_jolt(jerk: float, highest: float, acceleration: float) -> float:
    """Only the worst-case plan, or letting go of hard braking, may ask for one."""
    jerk = min(max(jerk, -GENTLE_JERK), highest)
    return min(jerk, GENTLE_JERK) if acceleration > -GENTLE_BRAKING else jerk
