"""Whether the traffic shows a reason to ease off, before anything is in the ego's way."""

from highd_env.models.driver_models import FIRM_BRAKING
from highd_env.models.geometry import gap_ahead, leader_of, side_gap
from highd_env.sim.road import lane_at, nearest_lane
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled_apart

_HEADWAY = 5.0  # s within which braking ahead concerns the ego
_CLOSING = 3.0  # m/s
_TO_ITS_LEADER, _TO_THE_NEIGHBOUR = 12.0, 10.0  # s


@compiled_apart
def is_cause_in_view(env: Record, cars: Array, road: Record) -> bool:
    """Firm braking ahead, or a slower neighbour ahead that is closing on its own leader."""
    ego, lane = cars[0], nearest_lane(road, cars[0].lat)
    for index in range(1, env.count):
        car, gap = cars[index], gap_ahead(ego, cars[index])
        if car.lon <= ego.lon:
            continue
        if side_gap(ego, car) < 0 and car.a_lon < -FIRM_BRAKING and gap < _HEADWAY * ego.v_lon:
            return True
        is_reached = max(gap, 0.0) < _TO_THE_NEIGHBOUR * (ego.v_lon - car.v_lon)
        if is_reached and abs(lane_at(road, car.lat) - lane) == 1:
            leader, room = leader_of(car, cars, env.count, car.lat)
            closing = car.v_lon - cars[leader].v_lon
            if closing >= _CLOSING and room < _TO_ITS_LEADER * closing:
                return True
    return False
