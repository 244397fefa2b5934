"""Whether the traffic shows a reason to ease off, before anything is in the ego's way."""

from highd_env.models.bodies import NOBODY
from highd_env.models.driver_models import FIRM_BRAKING
from highd_env.models.geometry import find_leader, gap_ahead, side_gap
from highd_env.sim.road import Road, lane_at, nearest_lane
from highd_env.sim.state import Car, SceneState, others
from highd_env.support.jit import compiled, compiled_apart
from highd_env.support.records import Records

_HEADWAY = 5.0  # s within which braking ahead concerns the ego
_TIME_TO_NEIGHBOUR = 10.0  # s within which the ego would reach a neighbour that concerns it
_LEAST_CLOSING = 3.0  # m/s at which a neighbour that may pull out closes on its own leader
_TIME_TO_ITS_LEADER = 12.0  # s within which it would reach that leader


@compiled_apart
def is_cause_in_view(scene: SceneState, ego: Car, cars: Records[Car], road: Road) -> bool:
    """Return whether someone ahead brakes firmly, or a slower neighbour may have to pull out."""
    lane = nearest_lane(road, ego.lat)
    for index in others(scene):
        car = cars[index]
        if car.lon <= ego.lon:
            continue
        gap = gap_ahead(ego, car)
        if side_gap(ego, car) < 0 and car.a_lon < -FIRM_BRAKING and gap < _HEADWAY * ego.v_lon:
            return True
        is_reached = max(gap, 0.0) < _TIME_TO_NEIGHBOUR * (ego.v_lon - car.v_lon)
        if is_reached and abs(lane_at(road, car.lat) - lane) == 1 and _is_held_up(scene, car, cars):
            return True
    return False


@compiled
def _is_held_up(scene: SceneState, car: Car, cars: Records[Car]) -> bool:
    """Return whether a vehicle is closing on its own leader, and will soon reach it."""
    leader, gap = find_leader(car, cars, scene.count, car.lat)
    if leader == NOBODY:
        return False
    closing = car.v_lon - cars[leader].v_lon
    return closing >= _LEAST_CLOSING and gap < _TIME_TO_ITS_LEADER * closing
