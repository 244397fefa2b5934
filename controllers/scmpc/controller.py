"""The SCMPC: choosing a manoeuvre by cost, committing to it, and the fallback ladder."""

import math
from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from controllers.adapters.policy import Policy, Step
from controllers.safety.memory import Memory
from controllers.safety.senses import noise_of
from controllers.scmpc.decision import RUNGS, Cost, Decision
from controllers.scmpc.escaping import is_threatened, plan_escape
from controllers.scmpc.planner import Manoeuvre, Plan, Planner, Situation
from controllers.scmpc.precedence import must_give_way
from controllers.scmpc.settings import SCMPCSettings
from highd_env.config import EnvConfig
from highd_env.data.recording import states_of
from highd_env.interface.observation import Observation
from highd_env.models.lanes import is_in
from highd_env.models.steering import GENTLE_HEADING, steer_towards
from highd_env.support.arrays import Array
from predictors import Predictor
from predictors.prediction import State

_ARRIVED = 0.6  # m from the new lane's centre, within which a lane change is over
_GIVING_WAY = 4  # times `change_pause`, after a change was given up for a rival who goes first
_URGENT_COST = 200.0  # of keeping the lane with slack, above which a change need not wait

# The ego cannot help entering a lane that its sideways speed takes it into within this time.
_TURN_TIME = 1.0  # s
_ESCAPE_TURN_TIME = 0.5  # s, with the full grip of an escape

# A lane change that is under way at the start is carried on if it meets both of these.
_ADOPTED_SPEED = 0.35  # m/s sideways, at least
_ADOPTED_TIME = 2.8  # s until it crosses the line, at most

# How the ego steers while it brakes fully.
_STEERING_LAG = 1.7  # s by which `steer_towards` trails a moving target
_MOST_SIDEWAYS_SPEED = 1.5  # m/s

_STRICT = ("strict",)
_RUNGS_WITHOUT_STOP = ("way_out", "recovering")


def _counts_of(taken: str | None) -> dict[str, bool]:
    return {f"rung_{rung}": rung == taken for rung in RUNGS}


_COUNTS = {rung: _counts_of(rung) for rung in (None, *RUNGS)}


class SCMPC(Policy):
    """The reference baseline. Make it with ``make_policy``; ``decision`` explains its last step."""

    def __init__(self, config: EnvConfig, settings: SCMPCSettings) -> None:
        self.config = config
        self.settings = settings
        self.function = settings.prediction, settings.hook  # users' code is part of the agent
        self._dt = config.dt
        self._jerk_limits = (float(config.limits.jerk_lon), float(config.limits.jerk_lat))
        self._memory = Memory(config)
        self._planner = Planner(config, settings)
        self._predictor = Predictor(
            config.dt,
            times=self._planner.grid.times,
            method=settings.prediction,
            parameters=settings.filter,
            noise=noise_of(config),
            sensors=config.sensors,
            backend=settings.backend,
        )
        self._lower_rungs = ["slack"]  # for carrying on, where no plan is strict
        if settings.is_on(settings.recovers):
            self._lower_rungs.append("recovering")
        self._change_rungs = ["strict"]  # for a lane change that is under way
        if settings.escapes:
            self._change_rungs.append("way_out")
        self.reset()

    def reset(self) -> None:
        self._memory.reset()
        self._predictor.reset()
        self._planner.reset()
        self.decision: Decision | None = None
        self._costs: dict[str, Cost] = {}  # of this step's manoeuvres
        self._committed: Manoeuvre | None = None  # the lane change that is under way
        self._abort: Manoeuvre | None = None  # the manoeuvre that would abort it
        self._last_plan: Plan | None = None
        self._last_plan_age = 0.0  # s
        self._since_change = 0.0  # s since the last lane change ended
        self._pause = self.settings.change_pause  # s from then until the next may start
        self._travelled = 0.0  # m
        self._escape_target = math.nan  # the `lat` that the escape under way makes for

    def __call__(self, observation: Array) -> Array:
        seen = self._memory(observation)
        prediction = self._predictor(seen)
        situation = self._planner.assess(seen, prediction)
        current, alternatives = self._options(situation)
        self._costs = {}
        if self._committed is None:
            plan = self._choose_freely(situation, current, alternatives)
        else:
            plan = self._go_on_changing(situation, current, alternatives)

        nominal_plan = None
        escape = None
        if plan is not None:
            self._follow(situation, plan, current)
            rung = plan.rung
            name = plan.manoeuvre.name
            jerk = np.array([plan.jerk, plan.across.jerks.item(0)])
            nominal_plan = np.concatenate((plan.along.states, plan.across.states), axis=1)
        elif self.settings.escapes:
            rung = "escape"
            name, jerk, escape = self._escape(situation)
        else:
            name = current.name
            rung, jerk = self._brake(situation.ego, current)

        self._since_change += self._dt
        self._travelled += situation.ego.v_lon * self._dt
        self.decision = Decision(
            rung,
            name,
            cast(dict[str, float], self._costs),  # which is how they read
            jerk,
            nominal_plan,
            prediction,
            self._planner.rules,
            self.settings.scenario_threshold,
            escape,
        )
        return self._action_of(jerk)

    def last_step(self) -> Step:
        rung = None if self.decision is None else self.decision.rung
        return Step(_COUNTS[rung], decision=self.decision)

    def _action_of(self, jerk: Array) -> Array:
        """Return a jerk (2,) as shares of the limits. ``np.clip`` is slow on two numbers."""
        along, across = jerk.tolist()
        along_limit, across_limit = self._jerk_limits
        push = min(max(along / along_limit, -1.0), 1.0)
        steer = min(max(across / across_limit, -1.0), 1.0)
        return np.array([push, steer], np.float32)

    def _options(self, situation: Situation) -> tuple[Manoeuvre, list[Manoeuvre]]:
        """Return the manoeuvre that carries on, and the others that are open to the ego."""
        ego = situation.ego
        is_first_step = self.decision is None
        if is_first_step and self.settings.is_on(self.settings.adopts_change):
            self._adopt_change(situation)

        change = self._committed
        if change is not None:
            if abs(ego.lat - change.lane.centre) > _ARRIVED:
                # Once the ego cannot help crossing the line, turning back only prolongs the danger.
                if self._abort is None or _is_entering(ego, change, _TURN_TIME):
                    return change, []
                return change, [self._abort]
            self._committed = None
            self._since_change = 0.0

        keep, *changes = _manoeuvres(situation.seen)
        if ego.v_lon < self.settings.change_speed and situation.merge is None:
            return keep, []
        return keep, changes

    def _adopt_change(self, situation: Situation) -> None:
        """Commit to the lane change that the recorded driver had begun, if there is one."""
        if abs(situation.ego.v_lat) > _ADOPTED_SPEED:
            keep, *changes = _manoeuvres(situation.seen)
            for change in changes:
                if _is_entering(situation.ego, change, _ADOPTED_TIME):
                    self._commit(change, keep)

    def _choose_freely(
        self, situation: Situation, keep: Manoeuvre, changes: list[Manoeuvre]
    ) -> Plan | None:
        """Return the cheapest strict plan. Without one, a change need not wait if it is urgent."""
        kept = self._best(situation, self._attempt(situation, [keep], _STRICT))
        changed = self._best(situation, self._better_changes(situation, changes, kept))
        if changed is not None:
            return changed
        if kept is not None:
            return kept

        plans = self._attempt(situation, [keep], self._lower_rungs)
        can_wait = any(plan.rung == "slack" and plan.cost < _URGENT_COST for plan in plans)
        if self.settings.escapes and not can_wait:
            plans += self._attempt(situation, changes, ["way_out"])
        return self._best(situation, plans)

    def _may_start_change(self, ego: State) -> bool:
        """Return whether a lane change may start without being urgent."""
        return (
            self._since_change >= self._pause
            and self._travelled >= self.settings.change_distance
            and -ego.a_lon <= self.settings.change_braking
        )

    def _better_changes(
        self, situation: Situation, changes: list[Manoeuvre], kept: Plan | None
    ) -> list[Plan]:
        """Return the strict plans of a merge that is due, or of changes that beat the ``kept``."""
        if merge := situation.merge:
            due = [change for change in changes if merge.can_begin and change.lane == merge.lane]
            return self._attempt(situation, due, _STRICT)
        if not self._may_start_change(situation.ego):
            return []
        cost_to_beat = math.inf if kept is None else kept.cost
        plans = []
        for change in changes:
            if self._planner.least_cost(situation, change) < cost_to_beat:
                plans += self._attempt(situation, [change], _STRICT)
            else:
                # It cannot win, so it is solved only if somebody reads the decision's costs.
                self._costs[change.name] = partial(self._planner.cost_of, situation, change)
        return [plan for plan in plans if plan.cost < cost_to_beat]

    def _go_on_changing(
        self, situation: Situation, change: Manoeuvre, aborts: list[Manoeuvre]
    ) -> Plan | None:
        """Return a plan during a lane change, which is not given up while it is still safe."""
        ladder = (
            ([change], self._change_rungs),
            (aborts, _STRICT),
            ([change, *aborts], self._lower_rungs),
        )
        for options, rungs in ladder:
            plan = self._best(situation, self._attempt(situation, options, rungs))
            if plan is not None:
                return plan
        return None

    def _attempt(
        self, situation: Situation, options: list[Manoeuvre], rungs: Sequence[str]
    ) -> list[Plan]:
        """Return each option's plan on the first of ``rungs`` that has one, and note its cost."""
        starting = self._committed is None
        plans = []
        for option in options:
            self._costs[option.name] = math.inf
            for rung in rungs:
                plan = self._planner.plan(situation, option, rung, starting=starting)
                if plan is not None:
                    self._costs[option.name] = plan.cost
                    plans.append(plan)
                    break
        return plans

    def _best(self, situation: Situation, plans: list[Plan]) -> Plan | None:
        """Return the cheapest plan that is clear of the forecasts, or None."""
        for plan in sorted(plans, key=lambda plan: plan.cost):
            if self._is_clear(situation, plan):
                return plan
        return None

    def _is_clear(self, situation: Situation, plan: Plan) -> bool:
        """Return whether a plan is clear of the forecasts.

        Without escapes, only a plan that has no worst case behind it is checked.
        """
        if not self.settings.escapes and plan.rung != "recovering":
            return True
        is_escaping = not math.isnan(self._escape_target)
        wary = is_escaping or plan.rung in _RUNGS_WITHOUT_STOP
        return not is_threatened(
            self._planner.rule_sets,
            situation.cars,
            plan.covered,
            situation.seen.markings,
            plan.along.states,
            plan.across.states,
            self._planner.grid.times,
            wary,
        )

    def _follow(self, situation: Situation, plan: Plan, current: Manoeuvre) -> None:
        """Take up a plan, which ends any escape."""
        if plan.manoeuvre != current:
            self._pause = self.settings.change_pause
            states = situation.prediction.states
            if plan.manoeuvre == self._abort and must_give_way(states, current.lane):
                self._pause *= _GIVING_WAY
            self._commit(plan.manoeuvre, current)
        self._last_plan = plan
        self._last_plan_age = 0.0
        self._escape_target = math.nan

    def _commit(self, chosen: Manoeuvre, current: Manoeuvre) -> None:
        """Begin a lane change, or the abort of one, which cannot be aborted in its turn."""
        if self._committed is None:
            self._abort = Manoeuvre("abort", current.lane)
        else:
            self._abort = None
        self._committed = chosen

    def _escape(self, situation: Situation) -> tuple[str, Array, Array]:
        """Return the best escape's direction, its first input (2,) and its states (steps, 6).

        A lane that it has all but entered becomes the one to carry on into. Short of that, any
        lane change must start anew.
        """
        seen = situation.seen
        path, target, jerk = plan_escape(
            self._planner.rule_sets,
            situation.cars,
            seen.markings,
            situation.modes,
            situation.prediction.times,
            self._escape_target,
            situation.way_back,
        )
        nearest = min(_manoeuvres(seen), key=lambda option: abs(option.lane.centre - target))
        enters = nearest.name != "keep" and _is_entering(situation.ego, nearest, _ESCAPE_TURN_TIME)
        self._escape_target = target
        self._committed = nearest if enters else None
        self._abort = None
        return nearest.name, np.array(jerk), states_of(path[1:])

    def _brake(self, ego: State, current: Manoeuvre) -> tuple[str, Array]:
        """Return the rung and the input (2,) of full braking, along the last plan's path."""
        self._last_plan_age += self._dt
        times = self._planner.grid.times
        if self._last_plan is not None and self._last_plan_age < times[-1]:
            rung = "stored_plan"
            lateral = self._last_plan.across.states[:, 0]
            target = float(np.interp(self._last_plan_age + _STEERING_LAG, times, lateral))
        else:
            rung = "full_braking"
            target = current.lane.centre
        fastest = min(GENTLE_HEADING * ego.v_lon, _MOST_SIDEWAYS_SPEED)
        across = steer_towards(target - ego.lat, ego.v_lat, ego.a_lat, fastest, self._dt)
        along_limit, across_limit = self._jerk_limits
        return rung, np.array([-along_limit, min(max(across, -across_limit), across_limit)])


def _is_entering(ego: State, manoeuvre: Manoeuvre, seconds: float) -> bool:
    """Return whether the ego's centre is in a lane after so much more of its sideways motion."""
    return is_in(manoeuvre.lane, ego.lat + seconds * ego.v_lat)


def _manoeuvres(seen: Observation) -> list[Manoeuvre]:
    """Return keeping the lane, and then changing to each lane beside it that the ego fits into."""
    lanes = seen.lanes
    _, ego_width = seen.ego_size.tolist()
    manoeuvres = [Manoeuvre("keep", lanes.own)]
    if lanes.left.width > ego_width:
        manoeuvres.append(Manoeuvre("left", lanes.left))
    if lanes.right.width > ego_width:
        manoeuvres.append(Manoeuvre("right", lanes.right))
    return manoeuvres
