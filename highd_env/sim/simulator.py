"""The owner of the kernel's arrays, for the environments and the benchmarks alike."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from highd_env.data.dataset import Dataset, episode_name
from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.errors import InputError, require_choice
from highd_env.models.bodies import EGO
from highd_env.sim import kernel
from highd_env.sim.companies import Companies
from highd_env.sim.hazards.catalogue import KINDS, NAMES, NO_HAZARD, Event
from highd_env.sim.hazards.script import MAX_FRAMES
from highd_env.sim.kernel import (
    BEFORE_RESET,
    LATEST,
    LEAVE_ALONE,
    NEXT_EPISODE,
    RUNNING_EPISODE,
    STEP,
)
from highd_env.sim.layout import NAMED_SLOTS, size_for
from highd_env.sim.orders import order_steps, steer_at_the_limits
from highd_env.sim.road import road_table
from highd_env.sim.sensors.onboard import Sensors
from highd_env.sim.settings import RANDOM_EPISODE, Settings
from highd_env.sim.shaping import shape_rewards
from highd_env.sim.state import NEVER, Car, Env, Result, TraceFrame
from highd_env.sim.traffic.scripted import Plan
from highd_env.sim.traffic.vehicles import car_capacity
from highd_env.sim.view import EpisodeView
from highd_env.support.arrays import Array
from highd_env.support.jit import machine_code
from highd_env.support.records import Records, repeated

# So many frames, for all or for each, after the "start" or an event's "cause", "onset" or "threat".
Moment = tuple[str, int | Array]
PARTS = ("reactions", "hazards", "sensors", "scripts")  # the kernel's switches, in its order


class Snapshot(NamedTuple):
    """Copies of all that the kernel keeps about the environments at ``indices``."""

    indices: Array | slice
    arrays: tuple[Array, ...]
    parts: frozenset[str]  # of the kernel, that they need


def parts_for(settings: Array) -> frozenset[str]:
    """Return the ``PARTS`` that any of these ``Settings`` records needs."""
    needs = {
        "reactions": settings["reactive"],
        "hazards": settings["reactive"] & (settings["hazard"]["kind"] != NO_HAZARD),
        "sensors": settings["onboard"],
    }
    return frozenset(part for part, flags in needs.items() if flags.any())


def as_bytes(records: Array) -> Array:
    """Return a view of records as plain bytes, which numpy copies faster than it does fields."""
    return records.view(f"V{records.itemsize}")


class Simulator:
    """A batch of environments on one data set. ``kernel.run`` describes the arrays.

    Only this package reads those. A mask, or a list of orders, may be shorter than the batch.

    Args:
        settings: Those of ``EnvConfig.settings``.
        slots: Of each observation.
        tracing: Whether every frame is kept for ``EpisodeView.trace``.
    """

    egos = 1  # in each scene
    companies: Companies = None
    world: int | None = None  # the row that several egos share

    def __init__(
        self,
        dataset: Dataset,
        settings: Settings,
        batch: int = 1,
        *,
        slots: int = NAMED_SLOTS,
        tracing: bool = False,
    ) -> None:
        self.dataset = dataset
        self.episodes = dataset.episodes
        self.episode_ids = dataset.episode_ids  # whether or not they host the hazard
        self.returns = np.zeros(0)

        dataset.require_egos(self.egos)
        self.roads = road_table(dataset.carriageways)
        most_scripted = self.roads["scripted_count"].max()
        longest = max(dataset.longest_track, self.roads["script_frames"].max(), MAX_FRAMES)
        self.settings = repeated(settings, (2, batch))
        self.settings["tracing"] = tracing
        self.envs = Env.zeros(batch)
        self.cars = Car.zeros((batch, car_capacity(dataset.fullest_frame + most_scripted)))
        self.plans = Plan.zeros((batch, most_scripted))
        self.sensors = Sensors.zeros(batch)  # takes no memory until it is used
        self.actions = np.zeros((batch, 2))
        self.observations = np.zeros((2, batch, size_for(slots)), np.float32)
        self.results = Result.zeros((2, batch))
        self.traces = TraceFrame.zeros((batch, longest + 2 if tracing else 1))
        self._step_orders = np.full(batch, STEP, np.int64)

        self._parts = parts_for(self.settings)
        self._event = Event(*self.settings["hazard"].item(0))
        self.hosts = np.arange(len(self.episodes))
        is_scenario = self.roads["script_frames"][self.episodes["road"]] > 0
        if is_scenario.any():
            self._parts |= {"scripts"}
        if settings.reactive:
            self.hosts = self.hosts[~is_scenario]
        if self._event.name in KINDS and np.isnan(self._event.onset):
            self._set_hosts(self.hosts[self._can_host()])
        self.envs["scene"]["done"] = True

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_run"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.roads = road_table(self.dataset.carriageways)  # the old addresses mean nothing here

    @cached_property
    def _run(self) -> Callable[[Array, int, int], None]:
        """``kernel.run`` on these arrays. It still takes the orders, and a range of environments.

        Binding its machine code once saves a tenth of a single environment's step.
        """
        switches = [True if part in self._parts else None for part in PARTS]
        arguments = (
            self.settings,
            self.roads,
            self.episodes,
            self.hosts,
            self.envs,
            self.cars,
            self.plans,
            self.sensors,
            self.actions,
            self.observations,
            self.results,
            self.traces,
            self.companies,
            *switches,
        )
        return partial(machine_code(kernel.run, *arguments, self._step_orders, 0, 0), *arguments)

    def _switch_on(self, parts: frozenset[str]) -> None:
        """Have the kernel run with these parts too, from now on."""
        if not parts <= self._parts:
            self._parts |= parts
            vars(self).pop("_run", None)

    def _set_hosts(self, hosts: Array) -> None:
        self.hosts = hosts
        vars(self).pop("_run", None)

    def _can_host(self) -> Array:
        """Return for each of ``hosts`` whether it can host the hazard. That takes a reset each."""
        hosted = self.envs["event"]["hosted"]
        can_host = np.zeros(len(self.hosts), bool)
        for place, episode in enumerate(self.hosts):
            self.carry_out(np.array([episode]))
            can_host[place] = hosted[0]
        return can_host

    # Choosing episodes.

    @cached_property
    def _orders(self) -> dict[str, int]:
        return {name: order for order, name in enumerate(self.episode_ids)}

    def require_episodes(self) -> None:
        """Raise an ``InputError`` if no episode can be started."""
        if not len(self.dataset.episodes):
            raise InputError(
                f"data: {self.dataset.label} has no eligible episode; `highd inspect` says why"
            )
        if not len(self.hosts) and self.roads["script_frames"].all():
            raise InputError(
                "scenarios take neither a hazard nor reactive traffic, which are for recordings. "
                "Give their vehicles steps, or a headway with which they react"
            )
        if not len(self.hosts):
            raise InputError(f"no scene of {self.dataset.label} can host {self._event}")

    def configure(self, settings: Settings) -> None:
        """Apply ``settings`` to every environment from its next reset on."""
        trial = Simulator(self.dataset, settings)  # finding the hosts takes resets
        trial.require_episodes()
        self._set_hosts(trial.hosts)
        self._event = trial._event
        self._apply(settings)

    def _apply(self, settings: Settings) -> None:
        self.settings[NEXT_EPISODE] = settings
        self._switch_on(parts_for(self.settings))

    def set_slots(self, slots: int) -> None:
        """Give the observations so many slots. A reset of every episode in use must follow."""
        if self.observations.shape[-1] != size_for(slots):
            self.observations = np.zeros((2, len(self.envs), size_for(slots)), np.float32)
            vars(self).pop("_run", None)

    def order_for(self, options: dict[str, Any] | None) -> int:
        """Return the kernel's order for the ``options`` of a reset."""
        if unknown := set(options or ()) - {"episode_id"}:
            raise InputError(f"unknown reset options {sorted(unknown)}; there is only episode_id")
        episode_id = (options or {}).get("episode_id")
        if episode_id is None:
            return RANDOM_EPISODE
        order = self.order_of(episode_id)
        if len(self.hosts) < len(self.episodes) and order not in self.hosts:
            raise self._cannot_host(episode_id)
        return order

    def order_of(self, episode_id: object) -> int:
        """Return an episode's index, whether or not it is one of the ``hosts``."""
        order = self._orders.get(episode_id) if isinstance(episode_id, str) else None
        if order is None:
            order = self._orders[episode_name(*self.dataset.parse_episode_id(episode_id))]
        return order

    def _cannot_host(self, episode_id: object) -> InputError:
        return InputError(f"episode {episode_id!r} cannot host {self._event}")

    def seed(self, index: int, generator: np.random.Generator) -> None:
        """Fix one environment's episodes, events and noise from its next reset on."""
        streams = self.envs["scene"]["between_episodes"]
        streams["state"][index] = generator.integers(2**64, dtype=np.uint64)

    def order_event(self, index: int, event: Event) -> None:
        """Give one environment an event of its own, from its next reset on."""
        require_choice("the code of an event", event.kind, NAMES)
        self.settings["hazard"][NEXT_EPISODE, index] = event
        if event.kind != NO_HAZARD:
            self._switch_on(frozenset({"hazards"}))

    def reset(self, orders: Array, *, recorded_driver: Array | bool = False) -> None:
        """Start an episode for each of the kernel's ``orders`` but ``LEAVE_ALONE``."""
        self.settings["recorded_driver"][NEXT_EPISODE] = recorded_driver
        self.carry_out(orders)

    def reset_to(self, chosen: Array, settings: Records[Settings]) -> None:
        """Reset the ``chosen``, each with settings of its own that name its episode."""
        self.settings[NEXT_EPISODE, chosen] = settings
        self._switch_on(parts_for(settings))
        self.carry_out(np.where(chosen, RANDOM_EPISODE, LEAVE_ALONE))

    # Driving.

    def act(self, which: Any, actions: Array) -> None:
        """Set the jerks of the next step, as finite shares of their limits."""
        self.actions[which] = actions

    def steer(self, chosen: Array, targets: Array, pedal: float) -> None:
        """Act at the vehicle's limits, without any delay, and in place of any recorded driver.

        Each of the ``chosen`` makes for its lateral target. ``pedal`` is a share of the throttle
        or, if it is negative, of the brakes.
        """
        settings = self.settings[RUNNING_EPISODE, :]
        steer_at_the_limits(settings, self.cars, chosen, targets, pedal, self.actions)

    def limit_speed(self, index: int, speed: float) -> None:
        """Slow one ego to at most ``speed`` at once, as a collision would."""
        ego = self.cars[index, EGO]
        ego.v_lon = min(ego.v_lon, speed)

    def step(self, first: int, end: int) -> None:
        """Step a range of environments. Ranges may run on separate threads."""
        self._run(self._step_orders, first, end)

    def drive(self, chosen: Array, until: Moment | None = None) -> Iterator[Array]:
        """Step the ``chosen`` to their ends, or ``until`` a moment of their events.

        Before each step it yields the mask of those that take it, for the caller to act in them.
        ``returns`` sums their rewards.
        """
        count = len(chosen)
        done = self.envs["scene"]["done"][:count]
        rewards = self.results["reward"][LATEST, :count]
        returns = self.returns = np.zeros(count)
        orders = np.full(count, LEAVE_ALONE)
        while True:
            due = chosen
            if until is not None:
                moment, frames = until
                due = chosen & (self.since(moment)[:count] < frames)
            running = np.empty(count, bool)
            if not order_steps(due, done, rewards, returns, running, orders):
                return
            yield running
            self.carry_out(orders)

    def skip_to(self, chosen: Array, moment: Moment) -> Array:
        """``drive`` without acting, and return those that get that far with the ordered event."""
        for _ in self.drive(chosen, moment):
            pass
        envs = self.envs[: len(chosen)]
        return chosen & ~envs["scene"]["done"] & ~envs["event"]["replaced"]

    def stop_tracing(self) -> None:
        """Keep no more frames of the running episodes, which then run faster."""
        self.settings["tracing"][RUNNING_EPISODE] = False

    def carry_out(self, orders: Array) -> None:
        """Give each environment one of the kernel's ``orders``."""
        self._run(np.ascontiguousarray(orders, np.int64), 0, len(orders))

    # Reading.

    def observe(self, which: Any) -> Array:
        """Return the observations at an index, at several, or under a mask."""
        return self.observations[LATEST, which].copy()

    def observe_ends(self) -> Array:
        """Return (batch, size) the last observations of the episodes that a step has just reset."""
        return self.observations[BEFORE_RESET].copy()

    def view(self, index: int = 0) -> EpisodeView:
        """Return one environment's episode as it is now."""
        scene = self.envs["scene"][index]
        event = self.envs["event"][index]
        age = int(scene["frame"] - scene["first_frame"])
        onset = None
        if event["onset"] != NEVER:
            onset = int(event["onset"] - scene["first_frame"]) * FRAME_TIME
        believed = None
        if self.settings["onboard"][RUNNING_EPISODE, index] and index != self.world:
            sensors = self.sensors[index]
            believed = sensors.believed[: sensors.listed]
        recording, road = self.dataset.carriageways[scene["road"]]
        return EpisodeView(
            id=self.episode_ids[scene["episode"]],
            recording=recording,
            road=road,
            vehicles=self.cars[index, : scene["count"]],
            egos=int(scene["egos"]),
            believed=believed,
            desired_speed=float(self.envs["log"]["desired_speed"][index]),
            result=self.results[LATEST, index],
            first_frame=int(scene["first_frame"]),
            age=age,
            length=int(scene["last_frame"] - scene["first_frame"]),
            trace=self.traces[index, : age + 1],
            event=Event(*self.settings["hazard"].item(RUNNING_EPISODE, index)),
            played=NAMES[event["played"]],
            replaced=bool(event["replaced"]),
            onset=onset,
            actor=int(event["actor"]),
        )

    @property
    def dt(self) -> float:
        """The seconds of a step."""
        return int(self.settings["frames_per_step"][NEXT_EPISODE, 0]) / FRAME_RATE

    @property
    def done(self) -> Array:
        """(batch,) whether each episode has ended."""
        return self.envs["scene"]["done"].copy()

    @property
    def fresh(self) -> Array:
        """(batch,) whether each episode has just begun."""
        return self.results["frames"][LATEST] == 0

    def since(self, moment: str) -> Array:
        """Return (batch,) the frames since a ``Moment``'s name, which are negative before it."""
        scenes = self.envs["scene"]
        then = scenes["first_frame"] if moment == "start" else self.envs["event"][moment]
        return scenes["frame"] - then

    @property
    def actors(self) -> Array:
        """(batch,) the track that plays each event."""
        return self.envs["event"]["actor"].copy()

    @property
    def latest(self) -> Records[Result]:
        """(batch,) the result of each one's last step."""
        return self.results[LATEST, :].copy()

    def shaped_rewards(self) -> Array:
        """Return (batch,) the last step's rewards, less the costs that ``shaping`` adds."""
        rewards = np.empty(len(self.envs), np.float32)
        shape_rewards(self.envs, self.cars, self.roads, self.results[LATEST, :], rewards)
        return rewards

    # Going back.

    def snapshot(self, indices: Array | slice) -> Snapshot:
        """Return copies of the environments at ``indices``."""
        state = self._state(cars=self.envs["scene"]["count"][indices].max(initial=0))
        if not self.settings["onboard"][RUNNING_EPISODE, indices].any():
            state.pop()  # the sensors, which are large
        return Snapshot(indices, tuple(array[indices].copy() for array in state), self._parts)

    def restore(self, snapshot: Snapshot, into: slice | None = None) -> None:
        """Put a snapshot back, by default ``into`` the environments that it was taken of."""
        self._switch_on(snapshot.parts)
        state = self._state(cars=snapshot.arrays[0].shape[1])
        for array, stored in zip(state, snapshot.arrays, strict=False):
            array[into or snapshot.indices] = stored

    def _state(self, cars: int) -> list[Array]:
        """Return views of the arrays that a snapshot copies, with so many cars of each."""
        plans = [as_bytes(self.plans)] if self.plans.size else []
        return [
            as_bytes(self.cars[:, :cars]),
            as_bytes(self.envs),
            as_bytes(self.settings[RUNNING_EPISODE, :]),
            as_bytes(self.results[LATEST, :]),
            self.observations[LATEST],
            *plans,
            as_bytes(self.sensors),
        ]
