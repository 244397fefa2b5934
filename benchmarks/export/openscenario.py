"""A drive as OpenSCENARIO 1.2, with its road as OpenDRIVE 1.7. Needs the ``export`` extra."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scenariogeneration import xosc

from benchmarks.export.opendrive import road_network
from highd_env.config import Limits
from highd_env.errors import InputError
from highd_env.sim.view import EpisodeView
from highd_env.support.digest import short_hash
from highd_env.support.files import replacing

_AXLES = 0.3  # of the length, before and behind the centre. Vehicles are placed by the rear one.
_CAR_HEIGHT = 1.5  # m
_TRUCK_HEIGHT = 3.8  # m
_WHEEL_DIAMETER = 0.7  # m
_MOST_STEERING = 0.5  # rad
# These two are so high that no limit bends a path.
_TOP_SPEED = 100.0  # m/s
_ANY_ACCELERATION = 15.0  # m/s²
_SPARE_ROAD = 300.0  # m at each end, for a free ego
_JUST_AFTER = 0.01  # s
_DECIMALS = 4
_EGO = "Ego"
_SIGNATURE = b"<!-- Exported by highd-env"

_Events = dict[str, tuple[float, Any]]  # by its verb, an event's time in s and its action


def require_free_road(out: Path) -> None:
    """Refuse a scenario whose road would replace anything but an earlier export's, unchanged."""
    road = out.with_suffix(".xodr")
    if not road.exists():
        return
    content = road.read_bytes()
    unsigned = content.rpartition(_SIGNATURE)[0]
    if content != _signed(unsigned):
        raise InputError(
            f"out: the road of {out} would replace {road}; move that file, or choose another name"
        )


def _signed(xml: bytes) -> bytes:
    """Return the XML with a last comment, by which a later export knows it to be unchanged."""
    return xml + _SIGNATURE + f" ({short_hash(xml)}) -->\n".encode()


def write_scenario(
    out: Path, table: pd.DataFrame, view: EpisodeView, limits: Limits, about: str, *, free_ego: bool
) -> None:
    """Write the drive in ``table`` to ``out``, and beside it the road of its episode."""
    road_path = out.with_suffix(".xodr")
    entities, storyboard = _entities_and_storyboard(table, limits, free_ego=free_ego)
    scenario = xosc.Scenario(
        f"A drive of {about}",
        "highd-env",
        xosc.ParameterDeclarations(),
        entities,
        storyboard,
        xosc.RoadNetwork(road_path.name),
        xosc.Catalog(),
        osc_minor_version=2,
    )
    places = [table["x"].min(), table["x"].max(), *view.road.lane_ends.values()]
    road = road_network(view, min(places) - _SPARE_ROAD, max(places) + _SPARE_ROAD)
    with replacing(out) as scenario_file, replacing(road_path) as road_file:
        scenario.write_xml(str(scenario_file))
        road.write_xml(str(road_file))
        road_file.write_bytes(_signed(road_file.read_bytes()))


def _entities_and_storyboard(
    table: pd.DataFrame, limits: Limits, *, free_ego: bool
) -> tuple[Any, Any]:
    entities = xosc.Entities()
    init = xosc.Init()
    act = xosc.Act("drive", _at(0))
    end = table["time"].max()
    for name, stay in _stays(table):
        first = stay.iloc[0]
        places = _places(stay)
        is_free = free_ego and name == _EGO
        entities.add_scenario_object(name, _vehicle(name, first, limits if is_free else None))
        events: _Events = {}
        if first["time"] > 0:
            events["enters"] = first["time"], xosc.AddEntityAction(name, places[0])
        else:
            speed = math.hypot(first["vx"], first["vy"])
            at_once = xosc.TransitionDynamics("step", "time", 0)
            init.add_init_action(name, xosc.TeleportAction(places[0]))
            init.add_init_action(name, xosc.AbsoluteSpeedAction(speed, at_once))
        if len(stay) > 1 and not is_free:
            events["drives"] = first["time"], _following(name, stay["time"].tolist(), places)
        last_time = stay["time"].max()
        if last_time < end and name != _EGO:
            events["leaves"] = last_time + _JUST_AFTER, xosc.DeleteEntityAction(name)
        if events:
            act.add_maneuver_group(_group(name, events))
    storyboard = xosc.StoryBoard(init, _at(end + _JUST_AFTER, "stop"))
    if act.maneuvergroup:
        storyboard.add_story(xosc.Story("story", xosc.ParameterDeclarations()).add_act(act))
    return entities, storyboard


def _stays(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each unbroken stay of a vehicle on the road, with a name of its own."""
    steps = table["time"].rank(method="dense")
    for vehicle_id, rows in table.groupby("id", sort=False):
        name = _name_of(vehicle_id, is_ego=rows["ego"].any())
        comes_back = steps[rows.index].diff() > 1
        for earlier_stays, stay in rows.groupby(comes_back.cumsum()):
            if earlier_stays:
                yield f"{name}_{earlier_stays + 1}", stay
            else:
                yield name, stay


def _name_of(vehicle_id: int, *, is_ego: bool) -> str:
    if is_ego:
        return _EGO
    if vehicle_id < 0:
        return f"Added{-vehicle_id}"
    return f"Vehicle{vehicle_id}"


def _places(stay: pd.DataFrame) -> list[Any]:
    """Return where the vehicle's rear axle is at each step."""
    behind_centre = _AXLES * stay["length"]
    headings = stay["heading"]
    xs = (stay["x"] - behind_centre * np.cos(headings)).round(_DECIMALS)
    ys = (stay["y"] - behind_centre * np.sin(headings)).round(_DECIMALS)
    return [xosc.WorldPosition(x, y, z=0, h=h) for x, y, h in zip(xs, ys, headings, strict=True)]


def _vehicle(name: str, row: pd.Series, limits: Limits | None) -> Any:
    """Return a vehicle's description. One without ``limits`` can follow any path."""
    width = row["width"]
    category = "truck" if row["truck"] else "car"
    height = _TRUCK_HEIGHT if row["truck"] else _CAR_HEIGHT
    centre = round(_AXLES * row["length"], _DECIMALS)  # m ahead of the rear axle
    box = xosc.BoundingBox(width, row["length"], height, centre, 0, height / 2)
    front = xosc.Axle(_MOST_STEERING, _WHEEL_DIAMETER, width, 2 * centre, _WHEEL_DIAMETER / 2)
    rear = xosc.Axle(0, _WHEEL_DIAMETER, width, 0, _WHEEL_DIAMETER / 2)
    acceleration = braking = _ANY_ACCELERATION
    if limits is not None:
        acceleration = limits.numbers()["accel_lon"]
        braking = limits.numbers()["braking"]
    return xosc.Vehicle(name, category, box, front, rear, _TOP_SPEED, acceleration, braking)


def _following(name: str, times: list[float], places: list[Any]) -> Any:
    path = xosc.Trajectory(f"{name} path", closed=False)
    path.add_shape(xosc.Polyline(times, places))
    return xosc.FollowTrajectoryAction(path, "position", "absolute", scale=1, offset=0)


def _group(name: str, events: _Events) -> Any:
    maneuver = xosc.Maneuver(f"{name} maneuver")
    for verb, (time, action) in events.items():
        event = xosc.Event(f"{name} {verb}", xosc.Priority.parallel)
        event.add_action(f"{name} {verb}", action)
        event.add_trigger(_at(time))
        maneuver.add_event(event)
    return xosc.ManeuverGroup(f"{name} group").add_actor(name).add_maneuver(maneuver)


def _at(time: float, point: str = "start") -> Any:
    reached = xosc.SimulationTimeCondition(round(time, _DECIMALS), xosc.Rule.greaterOrEqual)
    return xosc.ValueTrigger(f"at {time:.2f} s", 0, xosc.ConditionEdge.none, reached, point)
