"""The owner of the kernel's arrays, for the environments and the benchmarks alike."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from highd_env.data.dataset import Dataset, episode_name
from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.errors import InputError, require_choice
from highd_env.models.kinematics import hold_within
from highd_env.models.steering import accelerate, swerve
from highd_env.sim import kernel
from highd_env.sim.hazards.catalogue import KINDS, NAMES, Event
from highd_env.sim.hazards.script import MAX_FRAMES
from highd_env.sim.kernel import LEAVE_ALONE, NEXT_EPISODE, RANDOM_EPISODE, RUNNING_EPISODE, STEP
from highd_env.sim.layout import SIZE
from highd_env.sim.road import road_table
from highd_env.sim.sensors.onboard import SENSORS
from highd_env.sim.state import CAR, ENV, NEVER, RESULT, TRACE
from highd_env.sim.traffic.vehicles import car_capacity
from highd_env.sim.view import EpisodeView
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled

Moment = tuple[str, int]  # so many frames after an event's "cause", "onset" or "threat"


class Snapshot(NamedTuple):
    """Copies of all that the kernel keeps about the environments at ``indices``."""

    indices: Array | slice
    arrays: tuple[Array, ...]
    extras: kernel.Extras


class Simulator:
    """A batch of environments on one data set. ``kernel.run`` describes the arrays.

    Only this package reads those. A mask, or a list of orders, may be shorter than the batch.

    Args:
        settings: The ``SETTINGS`` record of ``EnvConfig.settings``.
        tracing: Whether every frame is kept for ``EpisodeView.trace``.
    """

    def __init__(
        self, dataset: Dataset, settings: Array, batch: int = 1, *, tracing: bool = False
    ) -> None:
        self.dataset, self.episodes = dataset, dataset.episodes
        self.episode_ids = dataset.episode_ids  # whether or not they host the hazard
        self.settings = np.full((2, batch), settings)
        self.roads = road_table(dataset.carriageways)
        fullest = max(np.diff(road.frame_start).max() for _, road in dataset.carriageways)
        self.envs = np.zeros(batch, ENV)
        self.cars = np.zeros((batch, car_capacity(fullest)), CAR)
        self.sensors = np.zeros(batch, SENSORS)  # takes no memory until it is used
        self.actions = np.zeros((batch, 2))
        self.observations = np.zeros((2, batch, SIZE), np.float32)
        self.results = np.zeros((2, batch), RESULT)
        longest = max(road.tracks["frames"].max() for _, road in dataset.carriageways)
        self.traces = np.zeros((batch, max(longest, MAX_FRAMES) + 2 if tracing else 1), TRACE)
        self.settings["tracing"], self.returns = tracing, np.zeros(0)
        self._step_orders = np.full(batch, STEP)
        # None only for as long as no environment has been given reactive traffic or sensors.
        self._extras: kernel.Extras = bool(settings["reactive"] | settings["onboard"]) or None
        self._event = _event_in(settings)
        self.hosts = np.arange(len(self.episodes))
        if self._event.name in KINDS and np.isnan(self._event.onset):
            self.hosts = self.hosts[self._can_host()]
        self.envs["done"] = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.roads = road_table(self.dataset.carriageways)  # the old addresses mean nothing here

    @cached_property
    def _orders(self) -> dict[str, int]:
        return {name: order for order, name in enumerate(self.episode_ids)}

    def require_episodes(self) -> None:
        if not len(self.dataset.episodes):
            raise InputError(
                f"data: {self.dataset.label} has no eligible episode; `highd inspect` says why"
            )
        if not len(self.hosts):
            raise InputError(f"no scene of {self.dataset.label} can host {self._event}")

    def configure(self, settings: Array) -> None:
        """Apply ``settings`` to every environment from its next reset on."""
        trial = Simulator(self.dataset, settings)  # finding the hosts takes resets
        trial.require_episodes()
        self.hosts, self._event = trial.hosts, trial._event
        self._extras = self._extras or trial._extras
        self.settings[NEXT_EPISODE] = settings

    def order_for(self, options: dict[str, Any] | None) -> int:
        """The kernel's order for the ``options`` of a reset."""
        if unknown := set(options or ()) - {"episode_id"}:
            raise InputError(f"unknown reset options {sorted(unknown)}; there is only episode_id")
        episode_id = (options or {}).get("episode_id")
        if episode_id is None:
            return RANDOM_EPISODE
        order = self._orders.get(episode_id) if isinstance(episode_id, str) else None
        if order is None:
            order = self._orders[episode_name(*self.dataset.parse_episode_id(episode_id))]
        if len(self.hosts) < len(self.episodes) and order not in self.hosts:
            raise InputError(f"episode {episode_id!r} cannot host {self._event}")
        return order

    def seed(self, index: int, generator: np.random.Generator) -> None:
        self.envs["random"][index] = generator.integers(2**64, dtype=np.uint64)

    def order_event(self, index: int, event: Event) -> None:
        """Give one environment an event of its own, from its next reset on."""
        require_choice("the code of an event", event.kind, NAMES)
        self.settings[NEXT_EPISODE][list(Event._fields)][index] = event

    def reset(self, orders: Array, *, recorded_driver: bool = False) -> None:
        """Start an episode for each of the kernel's ``orders`` but ``LEAVE_ALONE``."""
        self.settings["recorded_driver"][NEXT_EPISODE] = recorded_driver
        self.carry_out(orders)

    def reset_to(self, chosen: Array, settings: Array) -> None:
        """Reset the ``chosen``, each with a ``SETTINGS`` record that names its episode."""
        self.settings[NEXT_EPISODE, chosen] = settings
        self.carry_out(np.where(chosen, RANDOM_EPISODE, LEAVE_ALONE))

    def observe(self, which: Any) -> Array:
        """The observations at an index, at several, or under a mask."""
        return self.observations[0, which].copy()

    def act(self, which: Any, actions: Array) -> None:
        """Set the jerks of the next step, as finite shares of their limits."""
        self.actions[which] = actions

    def steer(self, chosen: Array, targets: Array, pedal: float) -> None:
        """Act at the vehicle's limits, in place of any recorded driver: make for the lateral
        ``targets``, with a share of the throttle or, if negative, of the brakes."""
        _steer(self.settings[RUNNING_EPISODE], self.cars, chosen, targets, pedal, self.actions)

    def step(self, first: int, end: int) -> None:
        """Step a range of environments. Ranges may run on separate threads."""
        self.carry_out(self._step_orders, first, end)

    def drive(self, chosen: Array, until: Moment | None = None) -> Iterator[Array]:
        """Step the ``chosen`` to their ends, or ``until`` a moment of their events.

        Before each step it yields the mask of those that take it, for the caller to act in them.
        ``returns`` sums their rewards.
        """
        count = len(chosen)
        done, rewards = self.envs["done"][:count], self.results["reward"][0, :count]
        returns = self.returns = np.zeros(count)
        orders = np.full(count, LEAVE_ALONE)
        while True:
            due = chosen if until is None else chosen & (self.since(until[0])[:count] < until[1])
            running = np.empty(count, bool)
            if not _order_steps(due, done, rewards, returns, running, orders):
                return
            yield running
            self.carry_out(orders)

    def skip_to(self, chosen: Array, moment: Moment) -> Array:
        """``drive`` without acting. Returns those that get that far with the event as ordered."""
        for _ in self.drive(chosen, moment):
            pass
        envs = self.envs[: len(chosen)]
        return chosen & ~envs["done"] & ~envs["replaced"]

    def stop_tracing(self) -> None:
        """For the rest of the running episodes, which then run faster."""
        self.settings["tracing"][RUNNING_EPISODE] = False

    def view(self, index: int = 0) -> EpisodeView:
        env = self.envs[index]
        age, onset = (int(env[frame] - env["first_frame"]) for frame in ("frame", "onset"))
        recording, road = self.dataset.carriageways[env["road"]]
        settings, sensors = self.settings[RUNNING_EPISODE, index], self.sensors[index]
        return EpisodeView(
            id=self.episode_ids[env["episode"]],
            recording=recording,
            road=road,
            vehicles=self.cars[index, : env["count"]],
            believed=sensors["believed"][1 : sensors["listed"]] if settings["onboard"] else None,
            desired_speed=float(env["desired_speed"]),
            result=self.results[0, index],
            age=age,
            trace=self.traces[index, : age + 1],
            event=_event_in(settings),
            played=NAMES[env["played"]],
            replaced=bool(env["replaced"]),
            onset=None if env["onset"] == NEVER else onset * FRAME_TIME,
            actor=int(env["actor"]),
        )

    @property
    def dt(self) -> float:
        return int(self.settings["frames_per_step"][NEXT_EPISODE, 0]) / FRAME_RATE

    @property
    def done(self) -> Array:
        return self.envs["done"].copy()

    def since(self, moment: str) -> Array:
        """(batch,) frames since each event's cause, onset or threat, negative before that."""
        return self.envs["frame"] - self.envs[moment]

    @property
    def actors(self) -> Array:
        """(batch,) the track that plays each event."""
        return self.envs["actor"].copy()

    @property
    def latest(self) -> Array:
        """(batch,) the ``RESULT`` of each one's last step."""
        return self.results[0].copy()

    def apply(self, function: Callable[..., None], *arguments: Any) -> None:
        """Call compiled code with ``(envs, cars, roads, results, *arguments)``."""
        function(self.envs, self.cars, self.roads, self.results[0], *arguments)

    def carry_out(self, orders: Array, first: int = 0, end: int | None = None) -> None:
        kernel.run(
            self.settings,
            self.roads,
            self.episodes,
            self.hosts,
            self.envs,
            self.cars,
            self.sensors,
            orders,
            self.actions,
            self.observations,
            self.results,
            self.traces,
            self._extras,
            first,
            len(orders) if end is None else end,
        )

    def snapshot(self, indices: Array | slice) -> Snapshot:
        in_use = self.envs["count"][indices].max(initial=0)
        *state, sensors = self._state(in_use)
        state += [sensors] * bool(self.settings["onboard"][RUNNING_EPISODE, indices].any())
        arrays = tuple(array[indices].copy() for array in state)
        return Snapshot(indices, arrays, self._extras)

    def restore(self, snapshot: Snapshot, into: slice | None = None) -> None:
        """By default into the environments that it was taken of."""
        in_use, self._extras = snapshot.arrays[0].shape[1], self._extras or snapshot.extras
        for array, stored in zip(self._state(in_use), snapshot.arrays, strict=False):
            array[into or snapshot.indices] = stored

    def _state(self, cars: int) -> list[Array]:
        """As plain bytes, or numpy would copy field by field."""
        records = (self.cars[:, :cars], self.envs, self.settings[RUNNING_EPISODE], self.results[0])
        *plain, sensors = (each.view(f"V{each.itemsize}") for each in (*records, self.sensors))
        return [*plain, self.observations[0], sensors]

    def _can_host(self) -> Array:
        hosts, flags = np.zeros(len(self.episodes), bool), self.envs["hosts_hazard"]
        for episode in range(len(hosts)):
            self.carry_out(np.array([episode]))
            hosts[episode] = flags[0]
        return hosts


def _event_in(settings: Record) -> Event:
    return Event(*(settings[name].item() for name in Event._fields))


@compiled
def _order_steps(
    due: Array, done: Array, rewards: Array, returns: Array, running: Array, orders: Array
) -> bool:
    """Add up the last step's rewards, and order the next. False if none is left to take it."""
    is_any = False
    for index in range(len(due)):
        returns[index] += rewards[index] if orders[index] == STEP else 0.0
        running[index] = due[index] and not done[index]
        orders[index] = STEP if running[index] else LEAVE_ALONE
        is_any |= running[index]
    return is_any


@compiled
def _steer(
    settings: Array, cars: Array, chosen: Array, targets: Array, pedal: float, actions: Array
) -> None:
    for index in range(len(chosen)):
        if chosen[index]:
            limits, ego = settings[index], cars[index, 0]
            limits.recorded_driver = False
            hold_within(limits, ego)  # a recorded driver may hand over a state beyond them
            dt = limits.frames_per_step * FRAME_TIME
            wanted = pedal * (limits.accel_lon if pedal > 0 else limits.braking)
            actions[index, 0] = accelerate(limits, ego, wanted, dt) / limits.jerk_lon
            actions[index, 1] = swerve(limits, ego, targets[index], dt) / limits.jerk_lat
