"""An event from its draw to its last frame. Nothing that the ego does changes a scene's length."""

import math

import numpy as np

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.geometry import gap_ahead, side_gap
from highd_env.sim.chance import WITHIN_EPISODE, uniform
from highd_env.sim.hazards.casting import CAR_LENGTH, CAR_WIDTH, set_up
from highd_env.sim.hazards.catalogue import (
    CALM,
    CUT_IN,
    KINDS,
    LEAD_BRAKE,
    NO_HAZARD,
    ONSET,
    REACTION_TIME,
    REFERENCE_SPEED,
    STOPPED_VEHICLE,
    SURPRISE,
)
from highd_env.sim.road import recorded_row
from highd_env.sim.traffic.vehicles import index_of, move_forwards, note_drift, take_over
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

MAX_FRAMES = 60 * FRAME_RATE
_CALM_FRAMES = 20 * FRAME_RATE
_AFTERMATH = 4.0  # s
_ONSET_RANGE, _ONSET_GRID = (ONSET.mild, ONSET.severe), 0.2
_RANGES = np.array([[(p.mild, p.severe) for p in kind[:2]] for kind in KINDS.values()])
_DETAILS = np.array([kind.detail.default for kind in KINDS.values()])


@compiled_apart
def begin(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Settle the event and the scene's last frame. Returns whether the scene can host it."""
    env.played = CALM
    env.merge_duration = env.merge_time = 0.0
    env.stand_in_length, env.stand_in_width = CAR_LENGTH, CAR_WIDTH
    if event.kind == NO_HAZARD:
        return True
    if event.kind == SURPRISE:
        draw = uniform(env, WITHIN_EPISODE, 0.0, 2.0 * len(_RANGES))
        event.kind = min(int(draw), CALM)
    if event.kind == CALM:
        env.last_frame = min(env.last_frame, env.frame + _CALM_FRAMES)
        return True
    if math.isnan(event.severity):
        _draw(env, cars[0], road, event)
    if math.isnan(event.detail) and not (event.kind == STOPPED_VEHICLE and math.isnan(event.onset)):
        event.detail = _DETAILS[event.kind]
    if math.isnan(event.onset):
        if not set_up(env, cars, road, event):
            return False
    else:
        env.onset = env.frame + round(event.onset * FRAME_RATE)
    speed = max(recorded_row(road, cars[0].track, env.onset).v_lon, 1.0)
    frames = round(_duration(event, speed) * FRAME_RATE)
    env.last_frame = min(env.onset + frames, env.frame + MAX_FRAMES)
    return True


@compiled_apart
def _draw(env: Record, ego: Record, road: Record, event: Record) -> None:
    """Rounded, so that a string holds it exactly, and early enough for the recorded driver."""
    tracked = (ego.final_frame - env.frame) * FRAME_TIME - REACTION_TIME
    onset = uniform(env, WITHIN_EPISODE, _ONSET_RANGE[0], min(_ONSET_RANGE[1], tracked))
    event.onset = round(int(onset / _ONSET_GRID) * _ONSET_GRID * 10) / 10
    ranges, scale = _RANGES[event.kind], 1.0
    if event.kind == STOPPED_VEHICLE:
        speed = recorded_row(road, ego.track, env.frame + round(event.onset * FRAME_RATE)).v_lon
        scale = max(speed, 1.0) / REFERENCE_SPEED
    severity = scale * uniform(env, WITHIN_EPISODE, ranges[0, 0], ranges[0, 1])
    event.severity = round(100 * severity) / 100
    event.detail = round(100 * uniform(env, WITHIN_EPISODE, ranges[1, 0], ranges[1, 1])) / 100


@compiled_apart
def _duration(event: Record, speed: float) -> float:
    """Seconds from the onset: so many that putting a crash off does not avoid it."""
    if event.kind == LEAD_BRAKE:
        return _AFTERMATH + max(event.detail * speed / min(event.severity, 4.0), 4.0)
    if event.kind == STOPPED_VEHICLE:
        return _AFTERMATH + max(event.severity / speed + speed / 8, 4.0)
    return _AFTERMATH + max(4.0 + (event.severity if event.kind == CUT_IN else 0.0), speed / 4)


@compiled
def play(env: Record, cars: Array) -> None:
    """Move the actor by a frame. Until the onset a recorded one drives as everyone does."""
    index = index_of(env, cars, env.actor)
    begun = env.frame > env.onset
    if not index or not (begun or cars[index].staged):
        return
    if not cars[index].staged:
        index = take_over(env, cars, index)
        cars[index].staged, cars[index].command = True, math.inf
        cars[index].guessed = cars[index].pushed = False
    car, wanted = cars[index], 0.0
    if begun:
        # It eases off as it nears its final speed, unless that is a standstill.
        most, excess = abs(env.actor_braking), car.v_lon - env.actor_speed
        wanted = -most if env.actor_speed == 0 else min(max(-3 * excess, -most), most)
    move_forwards(car, min(wanted, car.command))
    car.lat_before, was = car.lat, car.v_lat
    car.v_lat = car.a_lat = 0.0
    if begun and env.merge_time < env.merge_duration and not _is_blocked(env, cars, index):
        env.merge_time = min(env.merge_time + FRAME_TIME, env.merge_duration)
        half, rate = (env.merge_to - env.merge_from) / 2, math.pi / env.merge_duration
        car.lat = env.merge_from + half * (1 - math.cos(rate * env.merge_time))
        car.v_lat = half * rate * math.sin(rate * env.merge_time)
        car.a_lat = half * rate**2 * math.cos(rate * env.merge_time)
    note_drift(env, car, was)


@compiled
def _is_blocked(env: Record, cars: Array, actor: int) -> bool:
    """The actor overlooks the ego and nobody else."""
    car = cars[actor]
    for index in range(1, env.count):
        other = cars[index]
        alongside = max(gap_ahead(car, other), gap_ahead(other, car)) < 1
        towards = (other.lat - car.lat) * (env.merge_to - env.merge_from) > 0
        if alongside and towards and side_gap(car, other) < 0.5:
            return True
    return False
