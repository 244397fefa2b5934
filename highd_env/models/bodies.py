"""The records that the physics works on. The kernel's and the controllers' vehicles extend them."""

from highd_env.support.records import Record

EGO = 0  # the ego's index in an array of vehicles
FIRST_OTHER = 1  # the index at which the other vehicles begin
NOBODY = -1  # what a search for a vehicle returns if it finds none


class Motion(Record):
    """The state of a box's centre, in the road frame."""

    lon: float  # m along the road
    v_lon: float  # m/s
    a_lon: float  # m/s²
    lat: float  # m to the left of the road's right edge
    v_lat: float  # m/s
    a_lat: float  # m/s²


class Body(Motion):
    """A moving box that is aligned with the road."""

    length: float  # m
    width: float  # m


class VehicleLimits(Record):
    """What a vehicle can do. ``Limits.record`` makes one."""

    jerk_lon: float  # m/s³
    jerk_lat: float  # m/s³
    accel_lon: float  # m/s², when speeding up
    accel_lat: float  # m/s²
    braking: float  # m/s²
    accel_total: float  # m/s² of both axes combined, or infinite
    heading: float  # the most sideways speed over forward speed, or infinite
