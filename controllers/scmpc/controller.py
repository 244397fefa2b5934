"""The SCMPC: choosing a manoeuvre by cost, committing to it, and the fallback ladder."""

import math

import numpy as np

from controllers.scmpc.decision import Decision
from controllers.scmpc.evasion import is_threatened, plan_escape
from controllers.scmpc.planner import Manoeuvre, Plan, Planner, Situation
from controllers.scmpc.settings import SCMPCSettings
from highd_env.config import EnvConfig
from highd_env.data.recording import states_of
from highd_env.interface.observation import Observation, decode_single
from highd_env.models.steering import steer_towards
from highd_env.support.arrays import Array
from predictors import Predictor

_ARRIVED = 0.6  # m from the new lane's centre
_TURN_TIME = 1.0  # s
_CHANGING, _CHANGE_TIME = 0.35, 2.8  # m/s sideways; s within which that crosses the line
_STEERING_LAG = 1.7  # s by which steer_towards trails a moving target
_URGENT_COST = 200.0  # of keeping the lane with slack, above which a change need not wait


class SCMPC:
    """The reference baseline. Make it with ``make_policy``; ``decision`` explains its last step."""

    def __init__(self, config: EnvConfig, settings: SCMPCSettings) -> None:
        self.settings, self._dt = settings, config.dt
        self._jerk_limits = np.array([config.limits.jerk_lon, config.limits.jerk_lat], float)
        self._planner = Planner(config, settings)
        self._predictor = Predictor(
            config.dt,
            times=self._planner.grid.times,
            method=settings.prediction,
            parameters=settings.filter,
            noise=config.noise,
            backend=settings.backend,
        )
        # The rungs for carrying on, below the strict one.
        self._lower_rungs = ("slack",) + ("recovering",) * bool(settings.patience)
        self.reset()

    def reset(self) -> None:
        self._predictor.reset()
        self._planner.backend.reset()
        self.decision: Decision | None = None
        self._committed: Manoeuvre | None = None
        self._way_back: Manoeuvre | None = None
        self._stored: Plan | None = None
        self._stored_age = self._since_change = self._travelled = 0.0
        self._escape_target = math.nan

    def __call__(self, observation: Array) -> Array:
        seen = decode_single(observation)
        situation = self._planner.assess(seen, self._predictor(seen))
        current, alternatives = self._options(seen)
        costs: dict[str, float] = {}
        plan = self._choose(situation, current, alternatives, costs)
        nominal, escape, name = None, None, current.name
        if plan is not None:
            self._commit(plan.manoeuvre, current)
            self._stored, self._stored_age, self._escape_target = plan, 0.0, math.nan
            rung, name = plan.rung, plan.manoeuvre.name
            jerk = np.array([plan.jerk, plan.across.jerks[0]])
            nominal = np.concatenate((plan.along.states, plan.across.states), axis=1)
        elif self.settings.escapes:
            rung, (name, jerk, escape) = "escape", self._escape(situation)
        else:
            rung, jerk = self._brake(seen, current)
        self._since_change += self._dt
        self._travelled += seen.ego[1] * self._dt
        rules, threshold = self._planner.rules, self.settings.scenario_threshold
        self.decision = Decision(
            rung, name, costs, jerk, nominal, situation.prediction, rules, threshold, escape
        )
        return np.minimum(np.maximum(jerk / self._jerk_limits, -1), 1, dtype=np.float32)

    def _options(self, seen: Observation) -> tuple[Manoeuvre, list[Manoeuvre]]:
        """Carrying on, and the other manoeuvres that there is a lane for."""
        _, speed, _, lat, v_lat, _ = seen.ego.tolist()
        if self.decision is None and self.settings.patience and abs(v_lat) > _CHANGING:
            keep, *changes = _lanes(seen)  # it takes over a lane change that is under way
            for change in changes:
                if _is_entering(seen, change, _CHANGE_TIME):
                    self._commit(change, keep)
        if (lane := self._committed) is not None:
            if abs(lat - lane.centre) > _ARRIVED:
                # Once the ego cannot help crossing the line, turning back only prolongs the danger.
                crosses = _is_entering(seen, lane, _TURN_TIME)
                return lane, [] if crosses or self._way_back is None else [self._way_back]
            self._committed, self._since_change = None, 0.0
        keep, *changes = _lanes(seen)
        return keep, changes if speed >= self.settings.change_speed else []

    def _is_settled(self, seen: Observation) -> bool:
        """Whether a lane change may start without being urgent."""
        rules, (_, _, a_lon, *_) = self.settings, seen.ego.tolist()
        waited = self._since_change >= rules.change_pause
        return (
            waited and self._travelled >= rules.change_distance and -a_lon <= rules.change_braking
        )

    def _choose(
        self,
        situation: Situation,
        current: Manoeuvre,
        alternatives: list[Manoeuvre],
        costs: dict[str, float],
    ) -> Plan | None:
        """Climb down the rungs that have a nominal plan, and fill in the ``costs``."""
        committed = self._committed is not None
        left, right = (0.0, 0.0) if committed else self.settings.change_costs

        def attempt(option: Manoeuvre, *rungs: str) -> list[Plan]:
            costs[option.name] = math.inf
            for rung in rungs:
                if plan := self._planner.plan(situation, option, rung, starting=not committed):
                    surcharge = {"left": left, "right": right}.get(option.name, 0.0)
                    costs[option.name] = plan.cost + surcharge
                    return [plan]
            return []

        def best(plans: list[Plan]) -> Plan | None:
            plans.sort(key=lambda plan: costs[plan.manoeuvre.name])
            return next((plan for plan in plans if self._is_clear(situation, plan)), None)

        way_out = ("way_out",) * self.settings.escapes
        if committed:  # a change that is still safe is not given up for a cheaper plan
            if plan := best(attempt(current, "strict", *way_out)):
                return plan
            if alternatives and (plan := best(attempt(alternatives[0], "strict"))):
                return plan
            options = current, *alternatives
            return best([p for option in options for p in attempt(option, *self._lower_rungs)])

        plans = attempt(current, "strict")
        if self._is_settled(situation.seen):
            plans += [plan for change in alternatives for plan in attempt(change, "strict")]
        if plan := best(plans):
            return plan
        plans = attempt(current, *self._lower_rungs)
        if way_out and not (plans and plans[0].rung == "slack" and plans[0].cost < _URGENT_COST):
            plans += [plan for change in alternatives for plan in attempt(change, *way_out)]
        return best(plans)

    def _is_clear(self, situation: Situation, plan: Plan) -> bool:
        """Without escapes, only a plan that has no worst case behind it is checked."""
        if not self.settings.escapes and plan.rung != "recovering":
            return True
        return not is_threatened(
            self._planner.rules,
            situation.cars,
            plan.covered,
            situation.seen.markings,
            plan.along.states,
            plan.across.states[:, 0],
            self._planner.grid.times,
            plan.rung in ("way_out", "recovering") or not math.isnan(self._escape_target),
        )

    def _commit(self, chosen: Manoeuvre, current: Manoeuvre) -> None:
        if chosen != current:
            self._way_back = None if self._committed else current._replace(name="abort")
            self._committed = chosen

    def _escape(self, situation: Situation) -> tuple[str, Array, Array]:
        """The escape's direction, first input and states. A lane that it has all but
        entered becomes the one to carry on into; short of that, any change must start anew."""
        seen, prediction, cars, plausible, _ = situation
        path, self._escape_target, jerk = plan_escape(
            self._planner.rules,
            cars,
            seen.markings,
            seen.road_width,
            prediction.paths,
            prediction.probabilities * plausible,
            prediction.times,
            self._escape_target,
        )
        lane = min(_lanes(seen), key=lambda lane: abs(lane.centre - self._escape_target))
        enters = lane.name != "keep" and _is_entering(seen, lane, _TURN_TIME / 2)
        self._committed, self._way_back = lane if enters else None, None
        return lane.name, np.array(jerk), states_of(path[1:])

    def _brake(self, seen: Observation, current: Manoeuvre) -> tuple[str, Array]:
        """Brake fully, along the last plan's path while that lasts."""
        _, speed, _, lat, v_lat, a_lat = seen.ego
        self._stored_age += self._dt
        times, rung, target = self._planner.grid.times, "full_braking", current.centre
        if self._stored is not None and self._stored_age < times[-1]:
            path, soon = self._stored.across.states[:, 0], self._stored_age + _STEERING_LAG
            rung, target = "stored_plan", float(np.interp(soon, times, path))
        across = steer_towards(target - lat, v_lat, a_lat, min(0.15 * speed, 1.5), self._dt)
        return rung, np.clip([-math.inf, across], -self._jerk_limits, self._jerk_limits)


def _is_entering(seen: Observation, lane: Manoeuvre, seconds: float) -> bool:
    """Whether the ego's centre is in a lane after so much more of its sideways motion."""
    *_, lat, v_lat, _ = seen.ego.tolist()
    return lane.right <= lat + seconds * v_lat < lane.left


def _lanes(seen: Observation) -> list[Manoeuvre]:
    """The ego's lane, and those beside it that it fits into."""
    markings, (_, width) = seen.markings.tolist(), seen.ego_size.tolist()
    changes = Manoeuvre("left", *markings[3:5]), Manoeuvre("right", *markings[1:3])
    return [Manoeuvre("keep", *markings[2:4]), *(c for c in changes if c.left - c.right > width)]
