"""The SCMPC: choosing a manoeuvre by cost, committing to it, and the fallback ladder."""

import math

import numpy as np

from controllers.scmpc.decision import Decision
from controllers.scmpc.planner import Manoeuvre, Plan, Planner, Situation
from controllers.scmpc.settings import SCMPCSettings
from highd_env.arrays import Array
from highd_env.config import EnvConfig
from highd_env.observation import Observation, decode_single
from highd_env.steering import steer_towards
from predictors import Predictor

_ARRIVED = 0.6  # m from the new lane's centre
_TURN_TIME = 1.0  # s
_STEERING_LAG = 1.7  # s by which steer_towards trails a moving target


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
        self.reset()

    def reset(self) -> None:
        self._predictor.reset()
        self._planner.backend.reset()
        self.decision: Decision | None = None
        self._committed: Manoeuvre | None = None
        self._way_back: Manoeuvre | None = None
        self._stored: Plan | None = None
        self._stored_age = self._since_change = self._travelled = 0.0

    def __call__(self, observation: Array) -> Array:
        seen = decode_single(observation)
        prediction = self._predictor(seen)
        situation = self._planner.assess(seen, prediction)
        options = self._options(seen)
        rung, plan, costs = self._choose(situation, options)
        if plan is None:
            rung, jerk = self._fall_back(seen, options[0])
            manoeuvre, states = options[0], None
        else:
            self._commit(plan.manoeuvre, options[0])
            self._stored, self._stored_age = plan, 0.0
            jerk = np.array([plan.along.jerks[0], plan.across.jerks[0]])
            manoeuvre, states = plan.manoeuvre, np.hstack([plan.along.states, plan.across.states])
        self._since_change += self._dt
        self._travelled += seen.ego[1] * self._dt
        threshold = self.settings.scenario_threshold
        self.decision = Decision(
            rung, manoeuvre.name, costs, jerk, states, prediction, self._planner.rule, threshold
        )
        return np.clip(jerk / self._jerk_limits, -1, 1).astype(np.float32)

    def _options(self, seen: Observation) -> list[Manoeuvre]:
        """The manoeuvres that are open now. The first is to carry on."""
        _, speed, a_lon, lat, v_lat, _ = seen.ego
        if (lane := self._committed) is not None:
            if abs(lat - lane.centre) > _ARRIVED:
                # Once the ego cannot help crossing the line, turning back only prolongs the danger.
                crosses = lane.right <= lat + _TURN_TIME * v_lat < lane.left
                return [lane] if crosses or self._way_back is None else [lane, self._way_back]
            self._committed, self._since_change = None, 0.0
        markings = seen.markings.tolist()
        options = [Manoeuvre("keep", *markings[2:4])]
        rules = self.settings
        steady = speed >= rules.change_speed and -a_lon <= rules.change_braking
        ready = (
            self._since_change >= rules.change_pause and self._travelled >= rules.change_distance
        )
        if steady and ready:
            changes = Manoeuvre("left", *markings[3:5]), Manoeuvre("right", *markings[1:3])
            options += [lane for lane in changes if lane.left - lane.right > seen.ego_size[1]]
        return options

    def _choose(
        self, situation: Situation, options: list[Manoeuvre]
    ) -> tuple[str, Plan | None, dict[str, float]]:
        """The first two rungs of the ladder. A lane change never starts with slack."""
        costs: dict[str, float] = {}
        committed = self._committed is not None
        left, right = (0.0, 0.0) if committed else self.settings.change_costs
        surcharge = {"left": left, "right": right}
        for rung, strict in ("strict", True), ("slack", False):
            plans = []
            for option in options if strict or committed else options[:1]:
                plan = self._planner.plan(situation, option, strict=strict, starting=not committed)
                costs[option.name] = math.inf
                if plan is not None:
                    costs[option.name] = plan.cost + surcharge.get(option.name, 0.0)
                    plans.append(plan)
                    if strict and committed:
                        break  # a change that is still safe is not given up for a cheaper plan
            if plans:
                return rung, min(plans, key=lambda plan: costs[plan.manoeuvre.name]), costs
        return "", None, costs

    def _commit(self, chosen: Manoeuvre, current: Manoeuvre) -> None:
        if chosen != current:
            self._way_back = None if self._committed else current._replace(name="abort")
            self._committed = chosen

    def _fall_back(self, seen: Observation, current: Manoeuvre) -> tuple[str, Array]:
        """Brake fully, along the last worst-case plan's path while that lasts."""
        _, speed, _, lat, v_lat, a_lat = seen.ego
        self._stored_age += self._dt
        times, rung, target = self._planner.grid.times, "full_braking", current.centre
        if self._stored is not None and self._stored_age < times[-1]:
            path, soon = self._stored.across.states[:, 0], self._stored_age + _STEERING_LAG
            rung, target = "stored_plan", float(np.interp(soon, times, path))
        across = steer_towards(target - lat, v_lat, a_lat, min(0.15 * speed, 1.5), self._dt)
        return rung, np.clip([-math.inf, across], -self._jerk_limits, self._jerk_limits)
