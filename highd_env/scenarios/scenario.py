"""A scenario, which checks itself when it is made."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, Self, cast

import numpy as np

from highd_env.data.recording import FRAME_TIME, MAX_LANES, OFF_ROAD_MARGIN
from highd_env.errors import (
    InputError,
    require_between,
    require_count,
    require_number,
    require_numbers,
)
from highd_env.scenarios.parts import (
    After,
    ChangeLane,
    ChangeSpeed,
    Ego,
    GapBelow,
    Road,
    Step,
    TimeToCollisionBelow,
    Trigger,
    Vehicle,
    freeze,
    lat_of,
)
from highd_env.scenarios.paths import Path

_LONGEST = 3600.0  # s
_FASTEST = 100.0  # m/s: anything faster was probably meant in km/h
_FURTHEST = 1e5  # m from lon 0
_ROUNDING = 1e-9  # m


@dataclass(frozen=True, slots=True)
class Scenario:
    """A road, the ego and the other vehicles. Give it to ``HighD-v0`` as ``scenarios``.

    Attributes:
        ego: It may also be a ``Vehicle.along``. The agent then starts in that path's first state,
            and its progress is measured against that drive. A list of egos is for ``parallel_env``.
        duration: In s.
        cue: A trigger for the moment from which the danger can be seen. A gap is then that of the
            vehicle that was hit. By default the cue is when that vehicle last began to brake or to
            move sideways, or else the start.
    """

    road: Road
    ego: Ego | Path | Sequence[Ego | Path]
    vehicles: Sequence[Vehicle | Path]
    duration: float
    cue: Trigger | None = None

    def __post_init__(self) -> None:
        freeze(self, "vehicles")
        if not isinstance(self.ego, Ego | Path):
            freeze(self, "ego")
        _require_kind("road", self.road, Road)
        _require_kind("vehicles", self.vehicles, tuple, "a list of vehicles")
        require_between("duration", self.duration, FRAME_TIME, _LONGEST, "s")
        if self.cue is not None:
            _check_trigger("cue", self.cue)
        _check_road(self.road)
        _check_traffic(self)

    @property
    def egos(self) -> tuple[Ego | Path, ...]:
        """The egos, however many there are."""
        return self.ego if isinstance(self.ego, tuple) else (cast(Ego | Path, self.ego),)

    def __deepcopy__(self, memo: object) -> Self:
        """Return itself. Gymnasium copies an environment's arguments, and may get thousands."""
        return self


class _Box(NamedTuple):
    """Where a vehicle starts, in m."""

    rear: float
    front: float
    right: float
    left: float
    name: str


def _require_kind(name: str, value: object, kind: Any, words: str = "") -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {words or f'a {kind.__name__}'}, not {value!r:.80}")


def _check_road(road: Road) -> None:
    require_count("road.lanes", road.lanes)
    require_between("road.lanes", road.lanes, 1, MAX_LANES)
    shape = (road.lanes,) if isinstance(road.lane_width, tuple) else ()
    require_numbers("road.lane_width", road.lane_width, shape, positive=True)
    if road.speed_limit is not None:
        require_number("road.speed_limit", road.speed_limit, positive=True)
    _require_kind("road.ends", road.ends, Mapping, "a mapping from lane to lon, such as {0: 300}")
    for lane, lon in road.ends.items():
        if lane not in range(road.lanes):
            raise InputError(f"road.ends: {_no_such_lane(lane, road)}")
        require_between(f"road.ends[{lane}]", lon, -_FURTHEST, _FURTHEST, "m")
    if len(road.ends) == road.lanes:
        raise InputError("road.ends: at least one lane must go on")
    for lane, lon in road.ends.items():
        going_on = [other for other in range(road.lanes) if road.ends.get(other, math.inf) > lon]
        if min(going_on) < lane < max(going_on):
            raise InputError(
                f"road.ends: lane {lane} would end between two that go on. Only an outer lane can "
                "end; block an inner one with a standing vehicle"
            )


def _no_such_lane(lane: object, road: Road) -> str:
    lanes = "only lane 0" if road.lanes == 1 else f"lanes 0 to {road.lanes - 1}"
    return f"lane {lane!r} does not exist, since the road has {lanes}"


def _check_traffic(scenario: Scenario) -> None:
    """Check the egos and each vehicle, and that they start apart."""
    road = scenario.road
    markings = road.markings
    boxes = []
    egos = scenario.egos
    if not egos:
        raise InputError("ego must be an Ego, or a list of at least one")
    for index, vehicle in enumerate((*egos, *scenario.vehicles)):
        is_ego = index < len(egos)
        if is_ego:
            name = f"ego[{index}]" if isinstance(scenario.ego, tuple) else "ego"
            _require_kind(name, vehicle, (Ego, Path), "an Ego")
        else:
            name = f"vehicles[{index - len(egos)}]"
            _require_kind(name, vehicle, (Vehicle, Path), "a Vehicle")
        try:
            box = _checked_start(name, vehicle, scenario, markings)
            if is_ego:
                _check_ego_start(box, markings)
            if box is not None and road.ends:
                _check_before_ends(box, road, markings)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if box is not None:
            boxes.append(box)
    _check_apart(boxes)


def _checked_start(
    name: str, vehicle: Ego | Vehicle | Path, scenario: Scenario, markings: list[float]
) -> _Box | None:
    """Check one vehicle, and return where it starts, or None if it comes later."""
    require_number("length", vehicle.length, positive=True)
    require_number("width", vehicle.width, positive=True)
    if isinstance(vehicle, Path):
        _check_path(vehicle, scenario, markings)
        if vehicle.first_frame > 0:
            return None
        lon, _, _, lat, _, _ = vehicle.states(0)[0].tolist()
    else:
        _check_lane(vehicle.lane, scenario.road)
        require_between("lon", vehicle.lon, -_FURTHEST, _FURTHEST, "m")
        require_between("speed", vehicle.speed, 0, _FASTEST, "m/s")
        if isinstance(vehicle, Vehicle):
            _check_driving(vehicle, scenario)
        elif vehicle.desired_speed is not None:
            require_between("desired_speed", vehicle.desired_speed, 0, _FASTEST, "m/s")
        lon = vehicle.lon
        lat = lat_of(vehicle.lane, markings)
    half_length = vehicle.length / 2
    half_width = vehicle.width / 2
    return _Box(lon - half_length, lon + half_length, lat - half_width, lat + half_width, name)


def _check_path(path: Path, scenario: Scenario, markings: list[float]) -> None:
    path.require_valid()
    if path.times[0] >= scenario.duration:
        raise InputError(f"its path begins at {path.times[0]:g} s, after the scenario's end")
    lons, lats = path.points()
    fastest = (np.diff(lons) / np.diff(path.times)).max()
    if fastest > _FASTEST:
        raise InputError(f"its path reaches {fastest:g} m/s; lon is in m, and times are in s")
    for lane, end in scenario.road.ends.items():
        is_in_lane = (markings[int(lane)] < lats) & (lats < markings[int(lane) + 1])
        if (is_in_lane & (lons > end)).any():
            raise InputError(f"its path is in lane {lane}, beyond that lane's end at lon {end:g}")


def _check_lane(lane: float, road: Road) -> None:
    if not isinstance(lane, Real):
        raise InputError(f"a lane must be a number, not {lane!r:.80}")
    try:
        require_between("lane", lane, -0.5, road.lanes - 0.5)
    except InputError:
        raise InputError(_no_such_lane(lane, road)) from None


def _check_driving(vehicle: Vehicle, scenario: Scenario) -> None:
    """Check a vehicle's steps and headway, and that it does not drive through a lane's end."""
    _require_kind("steps", vehicle.steps, tuple, "a list of steps")
    for index, step in enumerate(vehicle.steps):
        try:
            _check_step(step, scenario.road)
        except InputError as error:
            raise InputError(f"steps[{index}]: {error}") from None
    if vehicle.headway is not None:
        require_number("headway", vehicle.headway, positive=False)
    if scenario.road.ends:
        _check_lanes_go_on(vehicle, scenario)


def _check_lanes_go_on(vehicle: Vehicle, scenario: Scenario) -> None:
    """Refuse a vehicle that would be in a lane beyond its end, whenever its triggers fire."""
    ends = scenario.road.ends
    front = vehicle.lon + vehicle.length / 2
    lanes = [round(step.to) for step in vehicle.steps if isinstance(step, ChangeLane)]
    for lane in lanes:
        if ends.get(lane, math.inf) < front:
            raise InputError(f"it would change to lane {lane}, which has ended behind it")
    if lanes or vehicle.headway is not None:
        return
    speeds = [vehicle.speed, *(step.to for step in vehicle.steps)]
    end = ends.get(round(vehicle.lane), math.inf)
    if front <= end < front + min(speeds) * scenario.duration:
        raise InputError(
            f"it would drive through the end of its lane at lon {end:g}; "
            "give it a ChangeLane, or a headway with which it stops there"
        )


def _check_step(step: Step, road: Road) -> None:
    if isinstance(step, ChangeLane):
        _check_lane(step.to, road)
        require_number("duration", step.duration, positive=True)
    else:
        _require_kind("a step", step, ChangeSpeed, "a ChangeLane or a ChangeSpeed")
        require_between("to", step.to, 0, _FASTEST, "m/s")
        require_number("rate", step.rate, positive=True)
    _check_trigger("when", step.when)


def _check_trigger(name: str, trigger: Trigger) -> None:
    if isinstance(trigger, GapBelow):
        require_number(f"{name}: the gap", trigger.m, positive=False)
    elif isinstance(trigger, After | TimeToCollisionBelow):
        require_number(f"{name}: the time", trigger.s, positive=False)
    else:
        raise InputError(
            f"{name} must be After(s), GapBelow(m) or TimeToCollisionBelow(s), not {trigger!r:.80}"
        )


def _check_ego_start(box: _Box | None, markings: list[float]) -> None:
    if box is None:
        raise InputError("its path must begin at the start")
    if max(-box.right, box.left - markings[-1]) > OFF_ROAD_MARGIN:
        raise InputError("it starts off the road")


def _check_before_ends(box: _Box, road: Road, markings: list[float]) -> None:
    for lane, end in road.ends.items():
        is_in_lane = box.right < markings[int(lane) + 1] and box.left > markings[int(lane)]
        if is_in_lane and box.front > end:
            raise InputError(f"it starts in lane {lane}, beyond that lane's end at lon {end:g}")


def _check_apart(boxes: list[_Box]) -> None:
    boxes.sort()
    for index, box in enumerate(boxes):
        for other in boxes[index + 1 :]:
            if other.rear > box.front - _ROUNDING:
                break  # and so are all that follow
            if min(box.left, other.left) - max(box.right, other.right) > _ROUNDING:
                raise InputError(
                    f"{other.name} overlaps {box.name} at the start, at lon {other.rear:g}; "
                    "lon is the place of a vehicle's centre"
                )
