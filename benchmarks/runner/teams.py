"""Driving scenes that have several egos, each with a policy of its own."""

import pickle
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from benchmarks.runner.episodes import EpisodeRunner, Log, Measure, Rows, Scene, reset_seed
from benchmarks.runner.guards import pack
from controllers.adapters.policy import Policy, Step
from controllers.adapters.user_code import UserPolicy
from highd_env.config import EnvConfig
from highd_env.data.dataset import Dataset
from highd_env.errors import InputError
from highd_env.sim.shared import SharedSimulator

TEAM_COLUMNS = ("ego", "vehicle", "others_error")  # that episodes.csv has only with several egos


class Team(Policy):
    """The policies of a scene's egos. None stands for a recorded driver.

    Only the first ``counted`` get a row, and the scene ends with the last of those.
    """

    def __init__(self, members: list[Policy | None], counted: int) -> None:
        self.members = members
        self.counted = counted

    def last_step(self) -> Step:
        """Return what the first ego did."""
        first = self.members[0]
        return Step({}) if first is None else first.last_step()


def unshared(name: str, policy: UserPolicy, in_use: list[Any]) -> UserPolicy:
    """Return a user's policy, or a copy if its callable is ``in_use``, to which it is added."""
    if not any(policy.function is function for function in in_use):
        in_use.append(policy.function)
        return policy
    try:
        twin: UserPolicy = pickle.loads(pack(policy))
    except InputError as error:
        raise InputError(
            f"agent {name!r} cannot be copied for each ego; give its class as module:attr"
        ) from error
    if twin.function is policy.function and hasattr(twin.function, "reset"):
        raise InputError(
            f"agent {name!r} is a function with a reset(), whose state all egos would share; "
            "make it a class"
        )
    return twin


class TeamRunner(EpisodeRunner):
    """Drives one scene at a time with a ``Team``, and gives a row for each ego that counts."""

    simulator: SharedSimulator

    def __init__(self, dataset: Dataset, config: EnvConfig, seed: int, egos: int) -> None:
        self.config = config
        self.seed = int(seed)
        self.simulator = SharedSimulator(dataset, config.settings(), egos, tracing=True)
        self.rows = []

    def drive_all(
        self, scenes: Sequence[Scene], policy: Policy | None, measure: Measure | None = None
    ) -> Rows:
        rows = []
        for scene in scenes:
            for _ in self._steps([scene], policy):
                pass
            for number, row in enumerate(self.rows):
                rows.append(row if measure is None else row | measure(self.simulator.view(number)))
        return rows

    def _steps(self, scenes: Sequence[Scene], policy: Policy | None) -> Iterator[Any]:
        (scene,) = scenes
        team = cast(Team, policy)
        simulator = self.simulator
        members = self._prepared(team.members)
        order = simulator.order_for({"episode_id": scene.episode_id})
        seed = reset_seed(self.seed, simulator.episode_ids[order])
        simulator.seed(simulator.world, np.random.default_rng(seed))
        simulator.start(order, np.array([member is None for member in members]))

        logs = [Log() for _ in members]
        for running in simulator.drive(np.ones(simulator.egos + 1, bool)):
            for number in np.flatnonzero(running[: simulator.egos]).tolist():
                self._let_act(number, members[number], logs[number])
            if simulator.done[: team.counted].all():
                break
            yield None

        vehicles = simulator.vehicle_ids()
        others_error = next((log.error for log in logs[team.counted :] if log.error), "")
        self.rows = []
        for number in range(team.counted):
            own = {"ego": number, "vehicle": vehicles[number], "others_error": others_error}
            self.rows.append(self._row(number, members[number], logs[number]) | own)

    def _let_act(self, number: int, member: Policy | None, log: Log) -> None:
        """Let one ego decide. If its agent fails, it drives on as ordinary traffic."""
        if member is None:
            return
        self._decide(member, np.array([number]), log, first=number)
        if log.error:
            self.simulator.give_up(number)
