"""Detecting, at every frame, that the ego touches a vehicle or has left the road."""

from highd_env.data.recording import OFF_ROAD_MARGIN
from highd_env.sim.road import frame_rows, row_of, track_of
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled


@compiled
def is_off_road(ego: Record, road: Record) -> bool:
    overhang = ego.width / 2 - min(ego.lat, road.markings[road.lanes] - ego.lat)
    return overhang > OFF_ROAD_MARGIN


@compiled
def _touches(ego: Record, place: Record, size: Record) -> bool:
    along = abs(place.lon - ego.lon) < (size.length + ego.length) / 2
    return along & (abs(place.lat - ego.lat) < (size.width + ego.width) / 2)


@compiled
def recording_touches_ego(env: Record, ego: Record, road: Record) -> bool:
    """A look at this frame's raw rows, which spares most frames the copying of them."""
    begin, end = frame_rows(road, env.frame)
    for index in range(begin, end):
        row = row_of(road, index)
        if row.lon > ego.lon + road.longest:
            break  # the rows are sorted
        if _touches(ego, row, track_of(road, row.track)) & (row.track != ego.track):
            return True
    return False


@compiled
def find_contact(env: Record, cars: Array) -> int:
    """The index of a vehicle that touches the ego, or 0."""
    for index in range(1, env.count):
        if _touches(cars[0], cars[index], cars[index]):
            return index
    return 0
