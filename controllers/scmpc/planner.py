"""Posing and solving the problems of one manoeuvre."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.records import Rules, rules_of
from controllers.safety.way_back import ROUNDING
from controllers.safety.worst_case import GENTLE_BRAKING, GENTLE_JERK
from controllers.scmpc import posing
from controllers.scmpc.course import NO_WORST_CASE, RECOVER, STOP, STOP_OR_PASS, Course, set_course
from controllers.scmpc.fast import FastBackend
from controllers.scmpc.merging import Merge, plan_merge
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
from highd_env.models.bodies import NOBODY, Body
from highd_env.models.lanes import Lane, is_in
from highd_env.support.arrays import Array
from highd_env.support.records import Records, repeated
from predictors import Prediction
from predictors.prediction import State

# What the worst-case plan must achieve on each rung that has a nominal plan.
_DEMANDS = {"strict": STOP, "slack": STOP, "way_out": STOP_OR_PASS, "recovering": RECOVER}

_PEDAL_SPEED = 2.2  # s: a reference this far off for each m/s² brings on an acceleration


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
    way_back: float  # m/s³: the highest first input that keeps it
    merge: Merge | None  # if the ego's lane ends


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
        self.rules.looks_past_leader = settings.looks_past_leader
        self.rule_sets = _rule_sets_of(self.rules, config.sensors)
        self._courses = _courses_of(settings, self.grid)
        self.backend = self._backend_with(settings)
        self.reset()

    def _backend_with(self, settings: SCMPCSettings) -> Backend:
        if settings.backend == "reference":
            from controllers.scmpc.reference import ReferenceBackend  # cvxpy is slow to import

            return ReferenceBackend(self.rules, settings, self.grid)
        return FastBackend(self.rules, settings, self.grid)

    def reset(self) -> None:
        """Forget the warm starts."""
        self.backend.reset()
        self._merging_backend: Backend | None = None  # which steers more briskly

    def assess(self, seen: Observation, prediction: Prediction) -> Situation:
        """Return what all manoeuvres of this step have in common."""
        ego = State(*seen.ego.tolist())
        cars, binding, lateral_bounds, top_speed, way_back, way_on = posing.assess(
            self.rule_sets,
            self._courses["strict", True],
            prediction.states,
            prediction.sizes,
            prediction.probabilities,
            prediction.paths,
            seen.markings,
            self.grid.intervals,
        )
        modes = Modes(prediction.probabilities, prediction.paths, binding)
        wanted = seen.desired_speed if self._settings.tracks_desired_speed else ego.v_lon
        if not self._settings.keeps_way_back:
            way_back = math.inf
        merge = self._merge(seen, cars, *way_on)
        return Situation(
            seen, prediction, ego, cars, modes, lateral_bounds, top_speed, wanted, way_back, merge
        )

    def _merge(
        self, seen: Observation, cars: Records[Body], lane_end: int, lat: float
    ) -> Merge | None:
        """Return the plan for the lane at ``lat``, if there is a ``lane_end`` to merge for."""
        if lane_end == NOBODY or not self._settings.merges:
            return None
        (lane,) = (lane for lane in seen.lanes if is_in(lane, lat))
        return plan_merge(self.rules, cars, lane_end, lane, seen.markings, seen.desired_speed)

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
        prediction = situation.prediction
        across_problem = AcrossProblem(state[3:], target, situation.lateral_bounds, prediction)
        across = self._steering(situation).lateral(series, across_problem)
        if across is None:
            return None

        cars = situation.cars
        covered = np.empty(len(cars), bool)
        bounds, stop_limits, highest_jerk, cautious_jerk, lane_cost = posing.pose_along(
            self.rule_sets,
            courses,
            cars,
            situation.modes,
            across.states,
            self.grid.times,
            situation.way_back,
            covered,
        )
        if math.isnan(highest_jerk):
            return None
        strict = rung == "strict"
        rules = self.rules if strict else self.rule_sets[posing.SLACK]
        along_problem = AlongProblem(
            state[:3],
            speed,
            bounds,
            strict,
            rules,
            stop_limits,
            highest_jerk,
            cautious_jerk,
            prediction,
        )
        along = self.backend.longitudinal(series, along_problem)
        if along is None or not math.isfinite(along.cost):
            return None

        cost = along.cost + across.cost + lane_cost
        if starting:
            cost += self._change_costs.get(manoeuvre.name, 0.0)
        jerk = along.jerks.item(0)
        if self._smooths_jerk:
            jerk = _without_jolt(jerk, min(highest_jerk, cautious_jerk), situation.ego.a_lon)
        if jerk > situation.way_back + ROUNDING:
            # Only a way out gets here. It is left to an escape, which can brake while it swerves.
            return None
        return Plan(manoeuvre, rung, cost, jerk, along, across, covered)

    def _steering(self, situation: Situation) -> Backend:
        """Return the back end for the lateral problem."""
        if situation.merge is None:
            return self.backend
        if self._merging_backend is None:
            brisk = replace(self._settings, lat_weights=self._settings.merge_lat_weights)
            self._merging_backend = self._backend_with(brisk)
        return self._merging_backend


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
    speed = situation.wanted_speed
    lane_end = NOBODY
    if merge := situation.merge:
        lane_end = merge.lane_end
        acceleration = merge.matching if is_in(lane, merge.lane.centre) else merge.approaching
        speed = situation.ego.v_lon + _PEDAL_SPEED * acceleration
    return set_course(
        courses, situation.cars, lane.right, lane.left, speed, situation.top_speed, lane_end
    )


def _without_jolt(jerk: float, highest_jerk: float, acceleration: float) -> float:
    """Return a gentle jerk, unless a bound on it, or letting go of hard braking, needs more."""
    jerk = min(max(jerk, -GENTLE_JERK), highest_jerk)
    if acceleration > -GENTLE_BRAKING:
        return min(jerk, GENTLE_JERK)
    return jerk
