"""Posing and solving the problems of one manoeuvre."""

import math
from typing import NamedTuple

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.records import Rules, rules_of
from controllers.safety.worst_case import GENTLE_BRAKING, GENTLE_JERK
from controllers.scmpc import posing
from controllers.scmpc.course import NO_WORST_CASE, RECOVER, STOP, STOP_OR_PASS, Course, set_course
from controllers.scmpc.fast import FastBackend
from controllers.scmpc.problems import (
    AcrossProblem,
    AlongProblem,
    Backend,
    Grid,
    Modes,
    Solution,
    free_cost,
)
from controllers.scmpc.settings import SCMPCSettings
from highd_env.config import EnvConfig
from highd_env.interface.observation import Observation
from highd_env.models.bodies import Body
from highd_env.models.lanes import Lane
from highd_env.support.arrays import Array
from highd_env.support.records import Records, repeated
from predictors import Prediction
from predictors.prediction import State

# What the worst-case plan must achieve on each rung that has a nominal plan.
_DEMANDS = {"strict": STOP, "slack": STOP, "way_out": STOP_OR_PASS, "recovering": RECOVER}


class Manoeuvre(NamedTuple):
    """Drive in a lane."""

    name: str
    lane: Lane


class Situation(NamedTuple):
    """What all manoeuvres of a step have in common."""

    seen: Observation
    prediction: Prediction
    ego: State
    cars: Records[Body]
    modes: Modes
    lateral_bounds: Array  # (4, steps), of an `AcrossProblem`
    top_speed: float  # m/s that the ego's sight allows
    wanted_speed: float  # m/s


class Plan(NamedTuple):
    """A manoeuvre's nominal plan."""

    manoeuvre: Manoeuvre
    rung: str
    cost: float  # with the prices of the lane and of starting a change
    jerk: float  # m/s³: the first input along the road
    along: Solution
    across: Solution
    covered: Array  # (vehicles,) the leaders that the worst-case plan stops behind


class Planner:
    """Finds the best plan for a given manoeuvre, on a given rung of the ladder."""

    def __init__(self, config: EnvConfig, settings: SCMPCSettings) -> None:
        self._settings = settings
        self._smooths_jerk = settings.is_on(settings.smooths_jerk)
        left_cost, right_cost = settings.change_costs
        self._change_costs = {"left": left_cost, "right": right_cost}
        self.grid = Grid.of(config, settings)
        self.rules = rules_of(config, settings.leader_braking, settings.headway, settings.clearance)
        self.rule_sets = _rule_sets_of(self.rules, config.sensors)
        self._courses = _courses_of(settings, self.grid)
        self.backend: Backend
        if settings.backend == "reference":
            from controllers.scmpc.reference import ReferenceBackend  # cvxpy is slow to import

            self.backend = ReferenceBackend(self.rules, settings, self.grid)
        else:
            self.backend = FastBackend(self.rules, settings, self.grid)

    def assess(self, seen: Observation, prediction: Prediction) -> Situation:
        """Return what all manoeuvres of this step have in common."""
        ego = State(*seen.ego.tolist())
        cars, binding, lateral_bounds, top_speed = posing.assess(
            self.rule_sets,
            self._courses["strict", True],
            prediction.states,
            prediction.sizes,
            prediction.probabilities,
            prediction.paths,
            seen.road_width,
            self.grid.intervals,
        )
        modes = Modes(prediction.probabilities, prediction.paths, binding)
        wanted = seen.desired_speed if self._settings.tracks_desired_speed else ego.v_lon
        return Situation(seen, prediction, ego, cars, modes, lateral_bounds, top_speed, wanted)

    def least_cost(self, situation: Situation, manoeuvre: Manoeuvre) -> float:
        """Return a lower bound on the cost of starting a manoeuvre strictly. It needs no solver."""
        _target, _speed, least_cost = _aim(self._courses["strict", True], situation, manoeuvre.lane)
        return least_cost + self._change_costs.get(manoeuvre.name, 0.0)

    def cost_of(self, situation: Situation, change: Manoeuvre) -> float:
        """Return the cost of starting a change strictly, and leave the warm starts as they are."""
        plan = self.plan(situation, change, "strict", starting=True, series="asked")
        return math.inf if plan is None else plan.cost

    def plan(
        self,
        situation: Situation,
        manoeuvre: Manoeuvre,
        rung: str,
        *,
        starting: bool,
        series: str | None = None,
    ) -> Plan | None:
        """Return the manoeuvre's best plan on a rung of the ladder, or None if it has none.

        Args:
            starting: Whether no lane change is under way.
            series: The name of the solver's warm starts. The default is the manoeuvre's.
        """
        series = series or manoeuvre.name
        courses = self._courses[rung, starting]
        target, speed, least_cost = _aim(courses, situation, manoeuvre.lane)
        if least_cost == math.inf:
            return None

        state = situation.seen.ego
        across_problem = AcrossProblem(state[3:], target, situation.lateral_bounds)
        across = self.backend.lateral(series, across_problem)
        if across is None:
            return None

        cars = situation.cars
        covered = np.empty(len(cars), bool)
        bounds, stop_limits, highest_jerk, cautious_jerk, lane_cost = posing.pose_along(
            self.rule_sets, courses, cars, situation.modes, across.states, self.grid.times, covered
        )
        if math.isnan(highest_jerk):
            return None
        strict = rung == "strict"
        rules = self.rules if strict else self.rule_sets[posing.SLACK]
        along_problem = AlongProblem(
            state[:3], speed, bounds, strict, rules, stop_limits, highest_jerk, cautious_jerk
        )
        along = self.backend.longitudinal(series, along_problem)
        if along is None or not math.isfinite(along.cost):
            return None

        cost = along.cost + across.cost + lane_cost
        if starting:
            cost += self._change_costs.get(manoeuvre.name, 0.0)
        jerk = along.jerks.item(0)
        if self._smooths_jerk:
            jerk = _without_jolt(jerk, highest_jerk, situation.ego.a_lon)
        return Plan(manoeuvre, rung, cost, jerk, along, across, covered)


def _rule_sets_of(rules: Rules, sensors: str) -> Records[Rules]:
    """Return the strict rules, those with slack, and those of the contingency plan."""
    rule_sets = repeated(rules, posing.RULE_SET_COUNT)
    # With slack, the worst-case plan gives up its distance but not the absence of contact.
    slack = rule_sets[posing.SLACK]
    slack.headway = 0.0
    slack.clearance = rules.clearance / 2
    contingency = rule_sets[posing.CONTINGENCY]
    contingency.headway = 0.0
    contingency.response = assumed.PULL_OUT_RESPONSE[sensors]
    return rule_sets


def _courses_of(settings: SCMPCSettings, grid: Grid) -> dict[tuple[str, bool], Records[Course]]:
    """Return an array of one course for each rung and each value of ``starting``."""
    shared = Course.filled(
        headway=settings.headway,
        merge_headway=settings.merge_headway,
        comfort_headway=settings.comfort_headway,
        patience=settings.patience,
        foresight=settings.foresight,
        queue_speed=settings.queue_speed,
        scenario_threshold=settings.scenario_threshold,
        contingency_threshold=settings.contingency_threshold,
        speed_weight=settings.lon_weights[0] * grid.shares.sum(),
        free_cost_along=free_cost(grid, (0.0, *settings.lon_weights)),
        free_cost_across=free_cost(grid, settings.lat_weights),
    )
    courses = {}
    for rung, demand in _DEMANDS.items():
        for starting in (False, True):
            courses[rung, starting] = repeated(shared, 1)
            course = courses[rung, starting][0]
            course.demand = demand if settings.worst_case else NO_WORST_CASE
            course.strict = rung == "strict"
            course.starting = starting
    return courses


def _aim(courses: Records[Course], situation: Situation, lane: Lane) -> tuple[float, float, float]:
    """Set the course for a lane, and return its target, its speed and its least cost."""
    return set_course(
        courses, situation.cars, lane.right, lane.left, situation.wanted_speed, situation.top_speed
    )


def _without_jolt(jerk: float, highest_jerk: float, acceleration: float) -> float:
    """Return a gentle jerk, unless the worst-case plan or letting go of hard braking needs more."""
    jerk = min(max(jerk, -GENTLE_JERK), highest_jerk)
    if acceleration > -GENTLE_BRAKING:
        return min(jerk, GENTLE_JERK)
    return jerk
