"""The vehicles of a scenario, which do their steps and otherwise hold their speed and their line.

They keep their order among the cars, so the script's vehicle ``n`` is at ``scene.egos + n``.
Vehicles that follow a given path are not among them: those are replayed as any recording is.
"""

import math

from highd_env.data.recording import FRAME_TIME, LONGEST_CAR
from highd_env.data.scripts import ScriptedStep, ScriptedVehicle, is_triggered
from highd_env.models.bodies import NOBODY
from highd_env.models.driver_models import idm_acceleration
from highd_env.models.geometry import end_gap, gap_ahead, side_gap
from highd_env.sim.road import Road, scripted_step, scripted_vehicle
from highd_env.sim.state import (
    ADDED,
    LANE_END,
    LONG_AGO,
    Car,
    Env,
    SceneState,
    clear_forced_braking,
    is_decision_frame,
    note_forced_braking,
)
from highd_env.sim.traffic import vehicles
from highd_env.support.jit import compiled
from highd_env.support.records import Record, Records

_VIGOUR = 1.5  # m/s² at which one that was held up regains its speed
_ROUNDING = 1e-9  # s


class Plan(Record):
    """How far a scripted vehicle has come in its steps, and what it is making for."""

    step: int  # the index of the step that it waits for
    waiting_since: int  # the frame at which the step before that began
    speed: float  # m/s
    speeding_up: float  # m/s² at which it makes for that speed from below
    slowing: float  # m/s², from above
    lat: float  # m
    time_to_lat: float  # s until it is there


@compiled
def begin(scene: SceneState, cars: Records[Car], plans: Records[Plan], road: Road) -> None:
    """Put the script's vehicles on a road that has only the egos so far."""
    for number in range(road.scripted_count):
        vehicle = scripted_vehicle(road, number)
        car = cars[scene.egos + number]
        _place(car, vehicle)
        car.track = ADDED + 1 - vehicle.number if vehicle.number else LANE_END - number
        plan = plans[number]
        plan.step = vehicle.first_step
        plan.waiting_since = scene.frame
        plan.speed = vehicle.speed
        plan.speeding_up = _VIGOUR
        plan.slowing = _VIGOUR
        plan.lat = vehicle.lat
        plan.time_to_lat = 0.0
    scene.simulated = scene.egos + road.scripted_count


@compiled
def _place(car: Car, vehicle: ScriptedVehicle) -> None:
    car.lon = vehicle.lon
    car.v_lon = vehicle.speed
    car.a_lon = 0.0
    car.lat = vehicle.lat
    car.v_lat = 0.0
    car.a_lat = 0.0
    car.lat_before = vehicle.lat
    car.length = vehicle.length
    car.width = vehicle.width
    car.truck = vehicle.length > LONGEST_CAR
    car.as_recorded = False
    car.staged = vehicle.end_step > vehicle.first_step
    car.drift_began = LONG_AGO
    car.command = math.inf


@compiled
def decide(
    scene: SceneState, egos: Records[Env], cars: Records[Car], plans: Records[Plan], road: Road
) -> None:
    """Begin the steps that are triggered at this frame, and let the followers look ahead."""
    is_deciding = is_decision_frame(scene)
    if is_deciding:
        clear_forced_braking(egos)
    for number in range(road.scripted_count):
        vehicle = scripted_vehicle(road, number)
        car = cars[scene.egos + number]
        plan = plans[number]
        while plan.step < vehicle.end_step:
            step = scripted_step(road, plan.step)
            if not _is_due(scene, step, plan, cars, car):
                break
            _begin_step(scene, step, plan, car)
        if is_deciding and not math.isnan(vehicle.headway):
            _follow(scene, egos, cars, car, plan, vehicle.headway)


@compiled
def _is_due(
    scene: SceneState, step: ScriptedStep, plan: Plan, cars: Records[Car], car: Car
) -> bool:
    """Return whether a step's trigger fires, for any of the egos."""
    waited = (scene.frame - plan.waiting_since) * FRAME_TIME
    is_due = False
    for index in range(scene.egos):
        ego = cars[index]
        closing = (ego.v_lon - car.v_lon) * math.copysign(1.0, car.lon - ego.lon)
        is_due |= is_triggered(step.trigger, step.threshold, waited, end_gap(ego, car), closing)
    return is_due


@compiled
def _begin_step(scene: SceneState, step: ScriptedStep, plan: Plan, car: Car) -> None:
    plan.step += 1
    plan.waiting_since = scene.frame
    if math.isnan(step.lat):
        plan.speed = step.speed
        plan.slowing = step.rate
        plan.speeding_up = step.rate if step.speed > car.v_lon else _VIGOUR
    else:
        plan.lat = step.lat
        plan.time_to_lat = step.duration


@compiled
def _follow(
    scene: SceneState, egos: Records[Env], cars: Records[Car], car: Car, plan: Plan, headway: float
) -> None:
    """Set ``car.command`` to the highest acceleration that IDM allows behind its leader."""
    car.command = math.inf
    index = _leader_of(scene, cars, car, plan)
    if index == NOBODY:
        return
    leader = cars[index]
    gap = gap_ahead(car, leader)
    vigour = max(plan.speeding_up, _VIGOUR)
    allowed = idm_acceleration(car.v_lon, math.inf, gap, leader.v_lon, headway, vigour)
    is_alongside = gap < 0 and side_gap(car, leader) >= 0
    hardest = vehicles.EASY_BRAKING if is_alongside else vehicles.MAX_BRAKING
    car.command = max(allowed, -hardest)
    if car.v_lon > 0:
        note_forced_braking(egos, index, -car.command)


@compiled
def _leader_of(scene: SceneState, cars: Records[Car], car: Car, plan: Plan) -> int:
    """Return the nearest vehicle ahead that is in its way, or in the lane that it moves to."""
    leader = NOBODY
    least_gap = math.inf
    for index in range(scene.count):
        other = cars[index]
        is_at_target = abs(other.lat - plan.lat) < (other.width + car.width) / 2
        matters = vehicles.is_in_the_way(car, other) | (is_at_target & (other.lon > car.lon))
        gap = gap_ahead(car, other)
        if matters & (gap < least_gap):
            leader = index
            least_gap = gap
    return leader


@compiled
def move(scene: SceneState, cars: Records[Car], plans: Records[Plan], road: Road) -> None:
    """Move the script's vehicles by a frame."""
    for number in range(road.scripted_count):
        car = cars[scene.egos + number]
        plan = plans[number]
        _move_forwards(car, plan)
        car.lat_before = car.lat
        if plan.time_to_lat > 0:
            speed_before = car.v_lat
            _move_sideways(car, plan)
            vehicles.note_drift(scene, car, speed_before)


@compiled
def _move_forwards(car: Car, plan: Plan) -> None:
    """Accelerate steadily until the planned speed is reached, or less if the leader demands it."""
    acceleration = 0.0
    if car.v_lon < plan.speed:
        acceleration = plan.speeding_up
    elif car.v_lon > plan.speed:
        acceleration = -plan.slowing
    final_speed = plan.speed
    allowed = max(car.command, car.a_lon - vehicles.BRAKING_JERK * FRAME_TIME)
    if allowed < acceleration:
        acceleration = allowed
        if allowed < 0:
            final_speed = 0.0

    speed = car.v_lon + acceleration * FRAME_TIME
    time = FRAME_TIME  # for which it accelerates
    car.a_lon = acceleration
    if (speed - final_speed) * acceleration > 0:
        time = (final_speed - car.v_lon) / acceleration
        speed = final_speed
        car.a_lon = 0.0
    car.lon += (car.v_lon + speed) / 2 * time + speed * (FRAME_TIME - time)
    car.v_lon = speed


@compiled
def _move_sideways(car: Car, plan: Plan) -> None:
    """Follow the path of least jerk, a quintic, from the present state to rest at ``plan.lat``."""
    time = plan.time_to_lat
    if time < FRAME_TIME + _ROUNDING:
        plan.time_to_lat = 0.0
        car.lat = plan.lat
        car.v_lat = 0.0
        car.a_lat = 0.0
        return
    plan.time_to_lat -= FRAME_TIME

    # The polynomial's coefficients, over a time that runs from 0 to 1.
    distance = plan.lat - car.lat
    c1 = car.v_lat * time
    c2 = car.a_lat * time**2 / 2
    c3 = 10 * distance - 6 * c1 - 3 * c2
    c4 = -15 * distance + 8 * c1 + 3 * c2
    c5 = 6 * distance - 3 * c1 - c2
    t = FRAME_TIME / time
    car.lat += t * (c1 + t * (c2 + t * (c3 + t * (c4 + t * c5))))
    car.v_lat = (c1 + t * (2 * c2 + t * (3 * c3 + t * (4 * c4 + t * 5 * c5)))) / time
    car.a_lat = (2 * c2 + t * (6 * c3 + t * (12 * c4 + t * 20 * c5))) / time**2
