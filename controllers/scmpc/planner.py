"""Posing and solving the problems of one manoeuvre."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.records import rules_of
from controllers.safety.worst_case import GENTLE_BRAKING, GENTLE_JERK
from controllers.scmpc import posing
from controllers.scmpc.constraints import COURSE
from controllers.scmpc.course import set_course
from controllers.scmpc.fast import FastBackend
from controllers.scmpc.problems import (
    AcrossProblem,
    AlongProblem,
    Backend,
    Grid,
    Solution,
    free_cost,
)
from controllers.scmpc.settings import SCMPCSettings
from highd_env.config import EnvConfig
from highd_env.interface.observation import Observation
from highd_env.models.lanes import Lane
from highd_env.support.arrays import Array, filled
from predictors import Prediction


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
    top_speed: float
    wanted_speed: float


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
        self.rules = rules_of(config, settings.leader_braking, settings.headway, settings.clearance)
        # With slack, the worst-case plan gives up its distance but not the absence of contact.
        self._rule_sets = np.array([self.rules] * 3)
        self._rule_sets[["headway", "clearance"]][1] = 0, self.rules["clearance"] / 2
        self._rule_sets[["headway", "response"]][2] = 0, assumed.PULL_OUT_RESPONSE[config.sensors]
        weights = (0.0, *settings.lon_weights), settings.lat_weights
        self._free_costs = [free_cost(self.grid, each) for each in weights]
        self._courses = {x: self._course(*x) for x in product(posing.DEMANDS, (False, True))}
        self._smooths_jerk = settings.is_on(settings.smooths_jerk)
        self.backend: Backend
        if settings.backend == "reference":
            from controllers.scmpc.reference import ReferenceBackend

            self.backend = ReferenceBackend(self.rules, settings, self.grid)
        else:
            self.backend = FastBackend(self.rules, settings, self.grid)

    def _course(self, rung: str, starting: bool) -> Array:
        """A ``COURSE`` in an array, with all that no situation changes."""
        settings, grid = self._settings, self.grid
        own = {
            "free_costs": self._free_costs,
            "speed_weight": settings.lon_weights[0] * grid.shares.sum(),
            "demand": posing.DEMANDS[rung] if settings.worst_case else posing.NO_WORST_CASE,
            "strict": rung == "strict",
            "starting": starting,
        }
        return filled(COURSE, vars(settings) | own)[None]

    def assess(self, seen: Observation, prediction: Prediction) -> Situation:
        wanted = seen.desired_speed if self._settings.tracks_desired_speed else seen.ego[1]
        course, intervals = self._courses["strict", True], self.grid.intervals
        shared = posing.assess(self._rule_sets, course, prediction[1:5], seen.road_width, intervals)
        return Situation(seen, prediction, *shared, wanted)

    def least_cost(self, situation: Situation, manoeuvre: Manoeuvre) -> float:
        """A lower bound on the cost of starting a manoeuvre strictly, which needs no solver."""
        return _aim(self._courses["strict", True], situation, manoeuvre.lane)[2]

    def cost_of(self, situation: Situation, change: Manoeuvre, surcharge: float) -> float:
        """Of starting a change strictly. Under another name, it leaves the warm starts alone."""
        plan = self.plan(situation, change._replace(name="asked"), "strict", starting=True)
        return plan.cost + surcharge if plan else math.inf

    def plan(
        self, situation: Situation, manoeuvre: Manoeuvre, rung: str, *, starting: bool
    ) -> Plan | None:
        """The manoeuvre's best plan on a rung of the ladder, or None if it has none."""
        seen, prediction, cars, plausible, road, *_ = situation
        course, strict = self._courses[rung, starting], rung == "strict"
        target, speed, least_cost = _aim(course, situation, manoeuvre.lane)
        if least_cost == math.inf:
            return None
        across = self.backend.lateral(manoeuvre.name, AcrossProblem(seen.ego[3:], target, road))
        if across is None:
            return None
        modes = prediction.probabilities, prediction.paths, plausible
        covered = np.empty(len(cars), bool)
        bounds, limits, highest, cautious, lane_cost = posing.pose_along(
            self._rule_sets, course, cars, modes, across.states, self.grid.times, covered
        )
        if math.isnan(highest):
            return None
        rules = self.rules if strict else self._rule_sets[1]
        problem = AlongProblem(
            seen.ego[:3], speed, bounds, strict, rules, limits, highest, cautious
        )
        along = self.backend.longitudinal(manoeuvre.name, problem)
        if along is None or not math.isfinite(along.cost):
            return None
        cost, jerk = along.cost + across.cost + lane_cost, along.jerks.item(0)
        jerk = _without_jolt(jerk, highest, seen.ego.item(2)) if self._smooths_jerk else jerk
        return Plan(manoeuvre, rung, cost, jerk, along, across, covered)


def _aim(course: Array, situation: Situation, lane: Lane) -> tuple[float, float, float]:
    return set_course(
        course, situation.cars, lane.right, lane.left, situation.wanted_speed, situation.top_speed
    )


def _without_jolt(jerk: float, highest: float, acceleration: float) -> float:
    """Only the worst-case plan, or letting go of hard braking, may ask for one."""
    jerk = min(max(jerk, -GENTLE_JERK), highest)
    return min(jerk, GENTLE_JERK) if acceleration > -GENTLE_BRAKING else jerk
