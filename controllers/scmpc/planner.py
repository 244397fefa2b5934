"""Posing and solving the problems of one manoeuvre."""

import math
from typing import NamedTuple

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.records import rules_of, vehicles_of
from controllers.safety.worst_case import GENTLE_BRAKING, GENTLE_JERK
from controllers.scmpc import posing
from controllers.scmpc.constraints import COURSE, dodge, lateral_bounds
from controllers.scmpc.fast import FastBackend
from controllers.scmpc.problems import AcrossProblem, AlongProblem, Backend, Grid, Solution
from controllers.scmpc.settings import SCMPCSettings
from highd_env.config import EnvConfig
from highd_env.interface.observation import Observation
from highd_env.models.lanes import Lane, is_in
from highd_env.support.arrays import Array, Record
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
        self._slack_rules = self.rules.copy()
        self._slack_rules["headway"] = 0
        self._slack_rules["clearance"] /= 2
        self._course = np.zeros(1, COURSE)
        self.backend: Backend
        if settings.backend == "reference":
            from controllers.scmpc.reference import ReferenceBackend

            self.backend = ReferenceBackend(self.rules, settings, self.grid)
        else:
            self.backend = FastBackend(self.rules, settings, self.grid)

    def assess(self, seen: Observation, prediction: Prediction) -> Situation:
        cars = vehicles_of(prediction.states, prediction.sizes)
        bounds = lateral_bounds(self.rules, cars, seen.road_width, self.grid.intervals)
        plausible = plausible_modes(prediction.probabilities, self._settings.scenario_threshold)
        return Situation(seen, prediction, cars, plausible, bounds)

    def plan(
        self, situation: Situation, manoeuvre: Manoeuvre, rung: str, *, starting: bool
    ) -> Plan | None:
        """The manoeuvre's best plan on a rung of the ladder, or None if it has none."""
        seen, _, cars, _, road = situation
        course = self._set_course(manoeuvre.lane, cars, rung, starting)
        if starting and rung == "strict" and self._joins_queue(manoeuvre, course, cars):
            return None
        steering = AcrossProblem(seen.ego[3:], course["target"], road)
        if (across := self.backend.lateral(manoeuvre.name, steering)) is None:
            return None
        covered, (speed, lane_cost) = np.empty(len(cars), bool), self._speed_in(course, situation)
        problem = self._pose_along(situation, course, across.states[:, 0], speed, covered)
        if problem is None or (starting and self._races(problem)):
            return None
        along = self.backend.longitudinal(manoeuvre.name, problem)
        if along is None or not math.isfinite(along.cost):
            return None
        cost, jerk = along.cost + across.cost + lane_cost, self._first_input(problem, along)
        return Plan(manoeuvre, rung, cost, jerk, along, across, covered)

    def _joins_queue(self, manoeuvre: Manoeuvre, course: Record, cars: Array) -> bool:
        is_change = manoeuvre.name != "keep"
        return is_change and posing.slowest_ahead(course, cars) < self._settings.queue_speed

    def _speed_in(self, course: Record, situation: Situation) -> tuple[float, float]:
        """The speed to track in a lane, and the price of the mean speed that the lane allows."""
        settings, speed = self._settings, situation.seen.ego[1]
        wanted = float(situation.seen.desired_speed if settings.tracks_desired_speed else speed)
        foresight = float(settings.foresight)
        reference, mean = posing.lane_speeds(course, situation.cars, wanted, foresight)
        if settings.foresight:
            reference = min(reference, speed + _MOST_HURRY)
        return reference, self._speed_weight * (wanted - mean) ** 2

    def _pose_along(
        self, situation: Situation, course: Record, lateral: Array, speed: float, covered: Array
    ) -> AlongProblem | None:
        """None without a worst-case plan. Fills in ``covered``."""
        seen, prediction, cars, plausible, _ = situation
        strict, times = bool(course["strict"]), self.grid.times
        rules = self.rules if strict else self._slack_rules
        limits, jerk = posing.pose_worst_case(rules, course, cars, lateral, times, covered)
        if math.isnan(jerk):
            return None
        scenarios = prediction.paths, plausible
        bounds = posing.longitudinal_bounds(
            self.rules, course, cars, covered, *scenarios, lateral, times, jerk
        )
        return AlongProblem(seen.ego[:3], speed, bounds, strict, rules, limits, jerk)

    def _races(self, problem: AlongProblem) -> bool:
        return posing.races_follower(problem.bounds, problem.state[1], self.grid.times)

    def _first_input(self, problem: AlongProblem, along: Solution) -> float:
        if not self._settings.is_on(self._settings.smooths_jerk):
            return along.jerks[0]
        jerk = min(max(along.jerks[0], -GENTLE_JERK), problem.highest_jerk)
        return min(jerk, GENTLE_JERK) if problem.state[2] > -GENTLE_BRAKING else jerk

    def _set_course(self, lane: Lane, cars: Array, rung: str, starting: bool) -> Record:
        """A change that is ``starting`` needs more room behind than one that is under way, so that
        a small surprise does not undo it."""
        settings, entering = self._settings, not is_in(lane, cars[0]["lat"])
        rear = settings.headway, assumed.UNFORCED_FOLLOWER_RESPONSE
        if starting and entering:
            rear = settings.merge_headway, math.inf
        place = dodge(cars, lane.right, lane.left), lane.right, lane.left
        gaps = settings.comfort_headway, settings.patience
        demand = posing.DEMANDS[rung] if settings.worst_case else posing.NO_WORST_CASE
        self._course[0] = *place, *rear, *gaps, demand, entering, rung == "strict"
        return self._course[0]
