"""Posing and solving the problems of one manoeuvre."""

import math
from typing import NamedTuple

from controllers.scmpc.constraints import (
    dodge,
    lateral_bounds,
    longitudinal_bounds,
    vehicles_in_corridor,
)
from controllers.scmpc.fast import FastBackend
from controllers.scmpc.problems import (
    REAR,
    Backend,
    Grid,
    LateralProblem,
    LongitudinalProblem,
    Solution,
)
from controllers.scmpc.settings import SCMPCSettings
from controllers.worst_case import TOLERANCE, StopRule, highest_safe_jerk, stop_limits
from highd_env.arrays import Array
from highd_env.config import EnvConfig
from highd_env.observation import Observation
from predictors import Prediction
from predictors.scenarios import plausible_modes

_FOLLOWER_RESPONSE = 3.0  # s
_MERGING_ACCELERATION = 0.5  # m/s²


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
    plausible: Array
    lateral_bounds: Array


class Plan(NamedTuple):
    manoeuvre: Manoeuvre
    along: Solution
    across: Solution

    @property
    def cost(self) -> float:
        return self.along.cost + self.across.cost


class Planner:
    def __init__(self, config: EnvConfig, settings: SCMPCSettings) -> None:
        self._limits, self._settings = config.limits, settings
        self.grid = Grid.of(config, settings)
        self.rule = StopRule.of(
            config, settings.leader_braking, settings.headway, settings.clearance
        )
        # With slack, the worst-case plan gives up its distance but not the absence of contact.
        self._slack_rule = self.rule._replace(headway=0.0, clearance=self.rule.clearance / 2)
        self._merging = float(settings.merge_headway), math.inf
        self.backend: Backend
        if settings.backend == "reference":
            from controllers.scmpc.reference import ReferenceBackend

            self.backend = ReferenceBackend(config, settings, self.grid)
        else:
            self.backend = FastBackend(config, settings, self.grid)

    def assess(self, seen: Observation, prediction: Prediction) -> Situation:
        bounds = lateral_bounds(
            seen.ego,
            seen.ego_size[1],
            seen.road_width,
            self.grid.intervals,
            float(self._limits.jerk_lat),
            float(self._limits.accel_lat),
        )
        plausible = plausible_modes(prediction.probabilities, self._settings.scenario_threshold)
        return Situation(seen, prediction, plausible, bounds)

    def plan(
        self, situation: Situation, manoeuvre: Manoeuvre, *, strict: bool, starting: bool
    ) -> Plan | None:
        """The manoeuvre's best plan, or None if it has none.

        A change that is ``starting`` needs more room behind than one that is under way, so that
        a small surprise does not undo it.
        """
        seen, prediction = situation.seen, situation.prediction
        states, sizes, ego = prediction.states, prediction.sizes, seen.ego
        target = dodge(states, sizes, manoeuvre.centre, manoeuvre.right, manoeuvre.left)
        across = self.backend.lateral(
            manoeuvre.name, LateralProblem(ego[3:], target, situation.lateral_bounds)
        )
        if across is None:
            return None

        rule = self.rule if strict else self._slack_rule
        leaders = vehicles_in_corridor(states, sizes, across.states, target, strict)
        leaders &= self._settings.worst_case
        limits = stop_limits(rule, ego, seen.ego_size[0], states, sizes, leaders)
        highest_jerk, overshoot = highest_safe_jerk(rule, ego, limits)
        if overshoot > TOLERANCE:
            return None

        inside = manoeuvre.right <= ego[3] < manoeuvre.left
        bounds = longitudinal_bounds(
            self.rule,
            self.grid.times,
            states,
            sizes,
            prediction.paths,
            situation.plausible,
            across.states,
            (0.0, 0.0) if inside else (manoeuvre.right, manoeuvre.left),
            self._merging if starting and not inside else (self.rule.headway, _FOLLOWER_RESPONSE),
            leaders,
            highest_jerk,
        )
        times = self.grid.times
        if starting and (bounds[REAR] > (ego[1] + _MERGING_ACCELERATION * times / 2) * times).any():
            return None  # it would have to race its new follower
        reference = seen.desired_speed if self._settings.tracks_desired_speed else ego[1]
        problem = LongitudinalProblem(
            ego[:3], reference, bounds, strict, rule, limits, highest_jerk
        )
        along = self.backend.longitudinal(manoeuvre.name, problem)
        return Plan(manoeuvre, along, across) if along and math.isfinite(along.cost) else None
