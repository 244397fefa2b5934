"""The SCMPC: choosing a manoeuvre by cost, committing to it, and the fallback ladder."""

import math
from functools import partial
from operator import truediv
from typing import Any

import numpy as np

from controllers.adapters.policy import Policy, Step
from controllers.safety.memory import Memory
from controllers.safety.senses import noise_of
from controllers.scmpc.decision import RUNGS, Decision
from controllers.scmpc.escaping import is_threatened, plan_escape
from controllers.scmpc.planner import Manoeuvre, Plan, Planner, Situation
from controllers.scmpc.settings import SCMPCSettings
from highd_env.config import EnvConfig
from highd_env.data.recording import states_of
from highd_env.interface.observation import Observation
from highd_env.models.lanes import is_in
from highd_env.models.steering import GENTLE_HEADING, steer_towards
from highd_env.support.arrays import Array
from predictors import Predictor

_COUNTS: dict[Any, Any] = {own: {f"rung_{x}": x == own for x in RUNGS} for own in (None, *RUNGS)}
_ARRIVED = 0.6  # m from the new lane's centre
_TURN_TIME = 1.0  # s
_CHANGING, _CHANGE_TIME = 0.35, 2.8  # m/s sideways; s within which that crosses the line
_STEERING_LAG = 1.7  # s by which steer_towards trails a moving target
_URGENT_COST = 200.0  # of keeping the lane with slack, above which a change need not wait


class SCMPC(Policy):
    """The reference baseline. Make it with ``make_policy``; ``decision`` explains its last step."""

    def __init__(self, config: EnvConfig, settings: SCMPCSettings) -> None:
        self.settings, self._dt = settings, config.dt
        self._jerk_limits = float(config.limits.jerk_lon), float(config.limits.jerk_lat)
        self._planner, self._memory = Planner(config, settings), Memory(config)
        self.function = settings.prediction  # a user's one is part of what the agent is
        self._predictor = Predictor(
            config.dt,
            times=self._planner.grid.times,
            method=settings.prediction,
            parameters=settings.filter,
            noise=noise_of(config),
            sensors=config.sensors,
            backend=settings.backend,
        )
        # The rungs below the strict one: for carrying on, and for a lane change.
        self._lower_rungs = ("slack",) + ("recovering",) * settings.is_on(settings.recovers)
        self._way_out = ("way_out",) * settings.escapes
        self._surcharges = dict(zip(("left", "right"), settings.change_costs, strict=True))
        self.reset()

    def reset(self) -> None:
        self._memory.reset()
        self._predictor.reset()
        self._planner.backend.reset()
        self.decision: Decision | None = None
        self._committed: Manoeuvre | None = None
        self._way_back: Manoeuvre | None = None
        self._stored: Plan | None = None
        self._stored_age = self._since_change = self._travelled = 0.0
        self._escape_target = math.nan

    def __call__(self, observation: Array) -> Array:
        seen = self._memory(observation)
        situation = self._planner.assess(seen, self._predictor(seen))
        current, alternatives = self._options(seen)
        self._costs: dict[str, Any] = {}  # a number, or a function that works it out
        choose = self._go_on_changing if self._committed else self._choose_freely
        plan = choose(situation, current, alternatives)
        nominal, escape, name = None, None, current.name
        if plan is not None:
            self._commit(plan.manoeuvre, current)
            self._stored, self._stored_age, self._escape_target = plan, 0.0, math.nan
            rung, name = plan.rung, plan.manoeuvre.name
            jerk = np.array([plan.jerk, plan.across.jerks.item(0)])
            nominal = np.concatenate((plan.along.states, plan.across.states), axis=1)
        elif self.settings.escapes:
            rung, (name, jerk, escape) = "escape", self._escape(situation)
        else:
            rung, jerk = self._brake(seen, current)
        self._since_change += self._dt
        self._travelled += seen.ego[1] * self._dt
        rules, threshold = self._planner.rules, self.settings.scenario_threshold
        self.decision = Decision(
            rung, name, self._costs, jerk, nominal, situation.prediction, rules, threshold, escape
        )
        shares = map(truediv, jerk.tolist(), self._jerk_limits)  # numpy is slow on two numbers
        return np.array([min(max(share, -1.0), 1.0) for share in shares], np.float32)

    def last_step(self) -> Step:
        return Step(_COUNTS[self.decision and self.decision.rung], decision=self.decision)

    def _options(self, seen: Observation) -> tuple[Manoeuvre, list[Manoeuvre]]:
        """Carrying on, and the other manoeuvres that there is a lane for."""
        _, speed, _, lat, v_lat, _ = seen.ego.tolist()
        adopts = self.decision is None and self.settings.is_on(self.settings.adopts_change)
        if adopts and abs(v_lat) > _CHANGING:
            keep, *changes = _manoeuvres(seen)
            for change in changes:
                if _is_entering(seen, change, _CHANGE_TIME):
                    self._commit(change, keep)
        if (committed := self._committed) is not None:
            if abs(lat - committed.lane.centre) > _ARRIVED:
                # Once the ego cannot help crossing the line, turning back only prolongs the danger.
                crosses = _is_entering(seen, committed, _TURN_TIME)
                return committed, [] if crosses or self._way_back is None else [self._way_back]
            self._committed, self._since_change = None, 0.0
        keep, *changes = _manoeuvres(seen)
        return keep, changes if speed >= self.settings.change_speed else []

    def _is_settled(self, seen: Observation) -> bool:
        """Whether a lane change may start without being urgent."""
        rules, (_, _, a_lon, *_) = self.settings, seen.ego.tolist()
        waited = self._since_change >= rules.change_pause
        return (
            waited and self._travelled >= rules.change_distance and -a_lon <= rules.change_braking
        )

    def _go_on_changing(
        self, situation: Situation, change: Manoeuvre, back: list[Manoeuvre]
    ) -> Plan | None:
        """A change that is still safe is not given up for a cheaper plan."""
        return (
            self._best(situation, self._attempt(situation, [change], "strict", *self._way_out))
            or self._best(situation, self._attempt(situation, back, "strict"))
            or self._best(situation, self._attempt(situation, [change, *back], *self._lower_rungs))
        )

    def _choose_freely(
        self, situation: Situation, keep: Manoeuvre, changes: list[Manoeuvre]
    ) -> Plan | None:
        """The cheapest strict plan. Without one, a change need not wait if it is urgent."""
        kept = self._best(situation, self._attempt(situation, [keep], "strict"))
        to_beat, rivals = kept.cost if kept else math.inf, []
        for change in changes if self._is_settled(situation.seen) else ():
            surcharge = self._surcharges[change.name]
            if self._planner.least_cost(situation, change) + surcharge < to_beat:
                rivals += self._attempt(situation, [change], "strict")
            else:
                self._costs[change.name] = partial(
                    self._planner.cost_of, situation, change, surcharge
                )
        cheaper = [plan for plan in rivals if self._costs[plan.manoeuvre.name] < to_beat]
        if plan := self._best(situation, cheaper) or kept:
            return plan
        plans = self._attempt(situation, [keep], *self._lower_rungs)
        can_wait = plans and plans[0].rung == "slack" and plans[0].cost < _URGENT_COST
        if self._way_out and not can_wait:
            plans += self._attempt(situation, changes, *self._way_out)
        return self._best(situation, plans)

    def _attempt(self, situation: Situation, options: list[Manoeuvre], *rungs: str) -> list[Plan]:
        """Each option's plan on the first of ``rungs`` that has one. Enters their costs."""
        plans, starting = [], self._committed is None
        for option in options:
            self._costs[option.name] = math.inf
            for rung in rungs:
                if plan := self._planner.plan(situation, option, rung, starting=starting):
                    surcharge = starting * self._surcharges.get(option.name, 0.0)
                    self._costs[option.name] = plan.cost + surcharge
                    plans.append(plan)
                    break
        return plans

    def _best(self, situation: Situation, plans: list[Plan]) -> Plan | None:
        for plan in sorted(plans, key=lambda plan: self._costs[plan.manoeuvre.name]):
            if self._is_clear(situation, plan):
                return plan
        return None

    def _is_clear(self, situation: Situation, plan: Plan) -> bool:
        """Without escapes, only a plan that has no worst case behind it is checked."""
        if not self.settings.escapes and plan.rung != "recovering":
            return True
        return not is_threatened(
            self._planner.rules,
            situation.cars,
            plan.covered,
            situation.seen.markings,
            situation.seen.road_width,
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
        seen, prediction, cars, plausible, *_ = situation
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
        target = self._escape_target
        nearest = min(_manoeuvres(seen), key=lambda each: abs(each.lane.centre - target))
        enters = nearest.name != "keep" and _is_entering(seen, nearest, _TURN_TIME / 2)
        self._committed, self._way_back = nearest if enters else None, None
        return nearest.name, np.array(jerk), states_of(path[1:])

    def _brake(self, seen: Observation, current: Manoeuvre) -> tuple[str, Array]:
        """Brake fully, along the last plan's path while that lasts."""
        _, speed, _, lat, v_lat, a_lat = seen.ego
        self._stored_age += self._dt
        times, rung, target = self._planner.grid.times, "full_braking", current.lane.centre
        if self._stored is not None and self._stored_age < times[-1]:
            path, soon = self._stored.across.states[:, 0], self._stored_age + _STEERING_LAG
            rung, target = "stored_plan", float(np.interp(soon, times, path))
        fastest = min(GENTLE_HEADING * speed, 1.5)
        across = steer_towards(target - lat, v_lat, a_lat, fastest, self._dt)
        return rung, np.clip([-math.inf, across], np.negative(self._jerk_limits), self._jerk_limits)


def _is_entering(seen: Observation, manoeuvre: Manoeuvre, seconds: float) -> bool:
    """Whether the ego's centre is in a lane after so much more of its sideways motion."""
    *_, lat, v_lat, _ = seen.ego.tolist()
    return is_in(manoeuvre.lane, lat + seconds * v_lat)


def _manoeuvres(seen: Observation) -> list[Manoeuvre]:
    """Keeping the lane, and changing to those beside it that the ego fits into."""
    lanes, (_, width) = seen.lanes, seen.ego_size.tolist()
    changes = Manoeuvre("left", lanes.left), Manoeuvre("right", lanes.right)
    return [Manoeuvre("keep", lanes.own), *(each for each in changes if each.lane.width > width)]
