"""An episode's road as OpenDRIVE 1.7. Needs the ``export`` extra."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from scenariogeneration import xodr

from highd_env.data.recording import Carriageway
from highd_env.sim.view import EpisodeView

_DECIMALS = 4


def road_network(view: EpisodeView, start: float, end: float) -> Any:
    """Return the road between two ``x``, with right-hand lanes from a line on its left edge."""
    origin = math.floor(start)
    line = xodr.PlanView(origin, view.road.markings[-1], 0)
    line.add_geometry(xodr.Line(math.ceil(end - start)))
    road = xodr.Road(1, line, _lanes(view.road, origin))
    speed_limit = float(view.recording.speed_limit)
    road.add_type(xodr.RoadType.motorway, speed=speed_limit if speed_limit < math.inf else None)
    network = xodr.OpenDrive("motorway", revMinor="7").add_road(road)
    network.adjust_roads_and_lanes()
    return network


def _lanes(road: Carriageway, origin: float) -> Any:
    """Return a section from the ``origin`` on, and one from each place at which a lane ends."""
    starts = [origin, *sorted(set(road.lane_ends.values()))]
    sections = [_section(road, lon, origin) for lon in starts]
    links = xodr.LaneLinker()
    for before, after in pairwise(sections):
        for lane, next_lane in zip(before.rightlanes, after.rightlanes, strict=True):
            if next_lane.lane_type == xodr.LaneType.driving:
                links.add_link(lane, next_lane)
    lanes = xodr.Lanes()
    for section in sections:
        lanes.add_lanesection(section, links)
    return lanes


def _section(road: Carriageway, lon: float, origin: float) -> Any:
    """Return the lanes from ``lon`` on. One that has ended keeps its place, with no type."""
    is_open = [road.lane_ends.get(lane, math.inf) > lon for lane in range(road.lanes)]
    left_edge = xodr.Lane(xodr.LaneType.none)
    if is_open[-1]:
        left_edge.add_roadmark(xodr.std_roadmark_solid())
    section = xodr.LaneSection(lon - origin, left_edge)
    widths = np.diff(road.markings)
    for number in reversed(range(road.lanes)):
        kind = xodr.LaneType.driving if is_open[number] else xodr.LaneType.none
        lane = xodr.Lane(kind, a=round(widths[number], _DECIMALS))
        is_right_open = number > 0 and is_open[number - 1]
        if is_open[number] and is_right_open:
            lane.add_roadmark(xodr.std_roadmark_broken())
        elif is_open[number] or is_right_open:
            lane.add_roadmark(xodr.std_roadmark_solid())
        section.add_right_lane(lane)
    return section
