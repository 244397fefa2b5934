"""A drive as OpenSCENARIO 1.2, with its road as OpenDRIVE 1.7. Needs the ``export`` extra."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scenariogeneration import xodr, xosc

from highd_env.config import Limits
from highd_env.errors import InputError
from highd_env.interface.true_scene import TrueScene
from highd_env.support.digest import short_hash
from highd_env.support.files import replacing

_AXLES = 0.3  # of the length, before and behind the centre. Vehicles are placed by the rear one.
_HEIGHTS, _WHEEL = (1.5, 3.8), 0.7  # m: of cars and of trucks; a wheel's diameter
_TOP_SPEED, _ANY_ACCELERATION = 100.0, 15.0  # m/s, m/s²: so that no limit bends a path
_SPARE_ROAD = 300.0  # m at each end, for a free ego
_JUST_AFTER = 0.01  # s
_SIGNATURE = b"<!-- Exported by highd-env"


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
    out: Path, table: pd.DataFrame, scene: TrueScene, limits: Limits, about: str, *, free_ego: bool
) -> None:
    """``table`` is the drive, and ``scene`` any moment of it, for the road."""
    entities, init, end = xosc.Entities(), xosc.Init(), table["time"].max()
    act = xosc.Act("drive", _at(0))
    for name, stay in _stays(table):
        first, places = stay.iloc[0], _places(stay)
        is_free = free_ego and name == "Ego"
        entities.add_scenario_object(name, _vehicle(name, first, limits if is_free else None))
        events = {}
        if first["time"] > 0:
            events["enters"] = first["time"], xosc.AddEntityAction(name, places[0])
        else:
            at_once = xosc.TransitionDynamics("step", "time", 0)
            init.add_init_action(name, xosc.TeleportAction(places[0]))
            init.add_init_action(
                name, xosc.AbsoluteSpeedAction(math.hypot(first["vx"], first["vy"]), at_once)
            )
        if len(stay) > 1 and not is_free:
            events["drives"] = first["time"], _following(name, stay["time"].tolist(), places)
        if (last := stay["time"].max()) < end and name != "Ego":
            events["leaves"] = last + _JUST_AFTER, xosc.DeleteEntityAction(name)
        if events:
            act.add_maneuver_group(_group(name, events))
    board, road = xosc.StoryBoard(init, _at(end + _JUST_AFTER, "stop")), out.with_suffix(".xodr")
    if act.maneuvergroup:
        board.add_story(xosc.Story("story", xosc.ParameterDeclarations()).add_act(act))
    parts = xosc.ParameterDeclarations(), entities, board, xosc.RoadNetwork(road.name)
    scenario = xosc.Scenario(
        f"A drive of {about}", "highd-env", *parts, xosc.Catalog(), osc_minor_version=2
    )
    with replacing(out) as scenario_file, replacing(road) as road_file:
        scenario.write_xml(str(scenario_file))
        _road(scene, table["x"].min() - _SPARE_ROAD, table["x"].max() + _SPARE_ROAD).write_xml(
            str(road_file)
        )
        road_file.write_bytes(_signed(road_file.read_bytes()))


def _stays(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each unbroken stay of a vehicle on the road, with a name of its own."""
    steps = table["time"].rank(method="dense")
    for id_, rows in table.groupby("id", sort=False):
        name = "Ego" if rows["ego"].any() else f"Vehicle{id_}" if id_ >= 0 else f"Added{-id_}"
        for number, stay in rows.groupby((steps[rows.index].diff() > 1).cumsum()):
            yield name + f"_{number + 1}" * (number > 0), stay


def _places(stay: pd.DataFrame) -> list[Any]:
    back, heading = _AXLES * stay["length"], stay["heading"]
    x, y = (
        (stay["x"] - back * np.cos(heading)).round(4),
        (stay["y"] - back * np.sin(heading)).round(4),
    )
    return [xosc.WorldPosition(*place, 0, h) for *place, h in zip(x, y, heading, strict=True)]


def _vehicle(name: str, row: pd.Series, limits: Limits | None) -> Any:
    length, width, height = row["length"], row["width"], _HEIGHTS[int(row["truck"])]
    ahead = round(_AXLES * length, 4)
    box = xosc.BoundingBox(width, length, height, ahead, 0, height / 2)
    front, rear = (
        xosc.Axle(turn, _WHEEL, width, x, _WHEEL / 2) for turn, x in ((0.5, 2 * ahead), (0, 0))
    )
    pedals = [
        limits.numbers()[key] if limits else _ANY_ACCELERATION for key in ("accel_lon", "braking")
    ]
    return xosc.Vehicle(
        name, "truck" if row["truck"] else "car", box, front, rear, _TOP_SPEED, *pedals
    )


def _following(name: str, times: list[float], places: list[Any]) -> Any:
    path = xosc.Trajectory(f"{name} path", closed=False)
    path.add_shape(xosc.Polyline(times, places))
    return xosc.FollowTrajectoryAction(path, "position", "absolute", scale=1, offset=0)


def _group(name: str, events: dict[str, tuple[float, Any]]) -> Any:
    maneuver = xosc.Maneuver(f"{name} maneuver")
    for verb, (time, action) in events.items():
        event = xosc.Event(f"{name} {verb}", xosc.Priority.parallel)
        maneuver.add_event(event.add_action(f"{name} {verb}", action).add_trigger(_at(time)))
    return xosc.ManeuverGroup(f"{name} group").add_actor(name).add_maneuver(maneuver)


def _at(time: float, point: str = "start") -> Any:
    reached = xosc.SimulationTimeCondition(round(time, 4), xosc.Rule.greaterOrEqual)
    return xosc.ValueTrigger(f"at {time:.2f} s", 0, xosc.ConditionEdge.none, reached, point)


def _road(scene: TrueScene, start: float, end: float) -> Any:
    """Its reference line is the left edge, so that the lanes are right-hand ones."""
    solid, broken = xodr.std_roadmark_solid, xodr.std_roadmark_broken
    section = xodr.LaneSection(0, xodr.Lane(xodr.LaneType.none).add_roadmark(solid()))
    for lane, width in reversed(list(enumerate(np.diff(scene.markings)))):
        section.add_right_lane(
            xodr.Lane(a=round(width, 4)).add_roadmark(broken() if lane else solid())
        )
    line = xodr.PlanView(math.floor(start), scene.markings[-1], 0)
    line.add_geometry(xodr.Line(math.ceil(end - start)))
    road = xodr.Road(1, line, xodr.Lanes().add_lanesection(section))
    road.add_type(
        xodr.RoadType.motorway,
        speed=scene.speed_limit if math.isfinite(scene.speed_limit) else None,
    )
    network = xodr.OpenDrive("motorway", revMinor="7").add_road(road)
    network.adjust_roads_and_lanes()
    return network
