"""A simulator of one scene with several egos."""

from functools import cached_property
from typing import Any

import numpy as np

from highd_env.data.dataset import Dataset, episode_name
from highd_env.errors import InputError, require_count
from highd_env.models.bodies import EGO
from highd_env.sim.companies import FIRST_TRACK, NO_START, START, find_companies, has_time_left
from highd_env.sim.hazards.catalogue import NO_HAZARD
from highd_env.sim.kernel import LEAVE_ALONE
from highd_env.sim.layout import NAMED_SLOTS, RANGE
from highd_env.sim.settings import Settings
from highd_env.sim.simulator import Simulator
from highd_env.support.arrays import Array

MOST_EGOS = 64


class SharedSimulator(Simulator):
    """Its rows are those of the ``egos``, and then that of their ``world``.

    Orders and seeds are for the world's row. Actions, observations and results are the egos'.
    """

    companies: Array
    world: int

    def __init__(
        self,
        dataset: Dataset,
        settings: Settings,
        egos: int,
        *,
        slots: int = NAMED_SLOTS,
        tracing: bool = False,
    ) -> None:
        require_count("egos", egos, most=MOST_EGOS)
        _refuse_hazard(settings)
        self.egos = int(egos)
        self.world = self.egos
        super().__init__(dataset, settings, self.egos + 1, slots=slots, tracing=tracing)
        self.companies = self._find_companies()
        self._has_company = self.companies[:, START] != NO_START
        self._set_hosts(self.hosts[self._has_company[self.hosts]])

    def _find_companies(self) -> Array:
        companies = np.zeros((len(self.episodes), FIRST_TRACK + self.egos), np.int64)
        if not self.roads["script_frames"].any():
            find_companies(self.roads, self.episodes, companies)
            return companies
        for company, episode in zip(companies, self.episodes, strict=True):
            _, road = self.dataset.carriageways[episode.road]
            company[START] = road.tracks["first_frame"][episode.track]
            company[FIRST_TRACK:] = np.flatnonzero(road.tracks["id"] > 0)  # a scenario's egos
        return companies

    def require_episodes(self) -> None:
        if len(self.episodes) and not self._has_company.any():
            raise InputError(f"egos: nowhere in {self.dataset.label} are there {self._company}")
        super().require_episodes()

    @property
    def _company(self) -> str:
        return (
            f"{self.egos} vehicles within {RANGE:g} m of one of them, each with 5 s of track left"
        )

    def _cannot_host(self, episode_id: object) -> InputError:
        return InputError(f"around episode {episode_id!r} there are never {self._company}")

    def configure(self, settings: Settings) -> None:
        _refuse_hazard(settings)
        SharedSimulator(self.dataset, settings, self.egos).require_episodes()
        self._apply(settings)

    def start(self, order: int, recorded_drivers: Array | bool = False) -> None:
        """Begin a scene. ``recorded_drivers`` says which egos follow their recordings."""
        is_recorded = np.zeros(self.egos + 1, bool)
        is_recorded[: self.egos] = recorded_drivers
        orders = np.full(self.egos + 1, LEAVE_ALONE)
        orders[self.world] = order
        self.reset(orders, recorded_driver=is_recorded)

    def start_with(self, episode_ids: Any) -> None:
        """Begin a scene in which the egos take over these vehicles, once all are in view."""
        if self.roads["script_frames"].any():
            raise InputError("episode_id: a scenario has its own egos, so give its one id")
        named = [self._untagged.parse_episode_id(episode_id) for episode_id in episode_ids]
        if len(named) != self.egos or len(set(named)) != self.egos:
            raise InputError(
                f"episode_id must be one id, or {self.egos} that differ: {episode_ids}"
            )
        order = self.order_of(episode_ids[0])
        known = list(self._untagged.episode_ids)
        places = [known.index(episode_name(*each)) for each in named]
        episodes = self._untagged.episodes[np.array(places)]
        road = episodes[0].road
        if (episodes["road"] != road).any():
            raise InputError(f"episode_id: {episode_ids} are not on one carriageway")
        tracks = episodes["track"].tolist()
        frame = int(self.dataset.carriageways[road][1].tracks["first_frame"][tracks].max())
        if not all(has_time_left(self.roads[road], track, frame) for track in tracks):
            raise InputError(f"episode_id: {episode_ids} are not in view together for 5 s")
        usual = self.companies[order].copy()
        self.companies[order] = frame, *tracks
        self.start(order)
        self.companies[order] = usual

    @cached_property
    def _untagged(self) -> Dataset:
        """The same traffic with all its episodes, since only the first ego needs the tags."""
        return Dataset(self.dataset.recordings, self.dataset.source)

    def step_all(self) -> None:
        """Step the scene, with the actions of the egos that are not ``done``."""
        self.step(0, self.egos + 1)

    def give_up(self, number: int) -> None:
        """End an ego's episode where it is. It drives on as ordinary traffic."""
        self.envs["scene"]["done"][number] = True

    def vehicle_ids(self) -> list[str]:
        """Return the episode id of each ego's own vehicle. A scenario's egos share its id."""
        view = self.view(self.world)
        if view.road.script is not None:
            return [view.id] * self.egos
        tracks = self.cars["track"][: self.egos, EGO]
        vehicles = view.road.tracks["id"][tracks].tolist()
        return [episode_name(view.recording.id, vehicle) for vehicle in vehicles]


def _refuse_hazard(settings: Settings) -> None:
    if settings.hazard.kind != NO_HAZARD:
        raise InputError(
            "hazard: a staged event is aimed at one ego, so it cannot be used with several. "
            "Write the danger as a Scenario(ego=[...]) instead"
        )
