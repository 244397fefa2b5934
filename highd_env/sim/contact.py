"""Detecting, at every frame, that the ego touches a vehicle or has left the road."""

from highd_env.data.recording import OFF_ROAD_MARGIN
from highd_env.models.bodies import NOBODY
from highd_env.sim.road import Road, frame_rows, outer_markings, row_of, track_of
from highd_env.sim.state import Car, SceneState, others
from highd_env.support.jit import compiled
from highd_env.support.records import Records


@compiled
def is_off_road(ego: Car, road: Road) -> bool:
    right, left = outer_markings(road, ego.lon)
    to_edge = min(ego.lat - road.markings[right], road.markings[left] - ego.lat)
    return ego.width / 2 - to_edge > OFF_ROAD_MARGIN


@compiled
def _touches(ego: Car, lon: float, lat: float, length: float, width: float) -> bool:
    """Return whether the ego overlaps a box with this centre and size."""
    along = abs(lon - ego.lon) < (length + ego.length) / 2
    across = abs(lat - ego.lat) < (width + ego.width) / 2
    return along & across


@compiled
def recording_touches_ego(scene: SceneState, ego: Car, road: Road) -> bool:
    """Return whether one of this frame's rows touches the ego, without copying them into cars."""
    begin, end = frame_rows(road, scene.frame)
    for index in range(begin, end):
        row = row_of(road, index)
        if row.lon > ego.lon + road.longest:
            break  # the rows are sorted
        if row.lon < ego.lon - road.longest:
            continue
        track = track_of(road, row.track)
        if _touches(ego, row.lon, row.lat, track.length, track.width) & (row.track != ego.track):
            return True
    return False


@compiled
def find_contact(scene: SceneState, ego: Car, cars: Records[Car]) -> int:
    """Return the index of a vehicle that touches the ego, or ``NOBODY``."""
    for index in others(scene):
        car = cars[index]
        if _touches(ego, car.lon, car.lat, car.length, car.width):
            return index
    return NOBODY
