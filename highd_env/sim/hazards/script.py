"""An event from its draw to its last frame. Nothing that the ego does changes a scene's length."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.geometry import end_gap, side_gap
from highd_env.sim.chance import WITHIN_EPISODE, uniform
from highd_env.sim.hazards import lead_brake
from highd_env.sim.hazards.casting import CAR_LENGTH, CAR_WIDTH, speed_at_onset
from highd_env.sim.hazards.catalogue import CALM, EXAM_KINDS, KINDS, NAMES, NO_HAZARD, SURPRISE
from highd_env.sim.hazards.kind import ONSET, REACTION_TIME, Kind, severity_scale
from highd_env.sim.road import track_of
from highd_env.sim.state import NO_TRACK
from highd_env.sim.traffic.vehicles import index_of, move_forwards, note_drift, take_over
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

MAX_FRAMES = 60 * FRAME_RATE
_CALM_FRAMES = 20 * FRAME_RATE
_AFTERMATH = 4.0  # s
_ONSET_RANGE, _ONSET_GRID = (ONSET.mild, ONSET.severe), 0.2
_SURPRISES = np.array([kind.code for kind in EXAM_KINDS] + [CALM] * len(EXAM_KINDS))


def _by_code(read: Callable[[Kind], Any]) -> Array:
    """What the kinds say, as an array that compiled code can index with a code."""
    values = {kind.code: read(kind) for kind in KINDS.values()}
    return np.array([values.get(code, values[0]) for code in range(max(NAMES) + 1)])


def _of_kind(function: str, kind: Kind, *others: Kind) -> Any:
    """A compiled function that calls the ``function`` of an event's own kind."""
    code, own = kind.code, getattr(kind, function)
    rest = _of_kind(function, *others) if others else None

    def call(env: Record, cars: Array, road: Record, event: Record) -> Any:
        if event.kind == code:
            return own(env, cars, road, event)
        if rest is None:
            raise ValueError("no kind of event has this code")
        return rest(env, cars, road, event)

    return compiled(call)


_RANGES = _by_code(lambda kind: [(p.mild, p.severe) for p in (kind.severity, kind.detail)])
_REFERENCE_SPEEDS = _by_code(lambda kind: kind.reference_speed)
_DETAILS = _by_code(lambda kind: kind.detail.default)
_DRAWS_DETAIL = _by_code(lambda kind: kind.draws_detail)
_set_up, _aim, _duration = (_of_kind(f, *KINDS.values()) for f in ("set_up", "aim", "duration"))


@compiled_apart
def begin(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Settle the event and the scene's last frame. Returns whether the scene can host it."""
    env.played = CALM
    env.merge_duration = env.merge_time = 0.0
    env.stand_in_length, env.stand_in_width = CAR_LENGTH, CAR_WIDTH
    if event.kind == NO_HAZARD:
        return True
    if event.kind == SURPRISE:
        event.kind = _SURPRISES[int(uniform(env, WITHIN_EPISODE, 0.0, float(len(_SURPRISES))))]
    if event.kind == CALM:
        env.last_frame = min(env.last_frame, env.frame + _CALM_FRAMES)
        return True
    if math.isnan(event.severity):
        _draw(env, cars[0], road, event)
    at_start = math.isnan(event.onset)
    if math.isnan(event.detail) and not (at_start and _DRAWS_DETAIL[event.kind]):
        event.detail = _DETAILS[event.kind]
    if at_start:
        env.played = event.kind
        if not _set_up(env, cars, road, event):
            return False
    else:
        env.onset = env.frame + round(event.onset * FRAME_RATE)
    frames = round((_AFTERMATH + _duration(env, cars, road, event)) * FRAME_RATE)
    env.last_frame = min(env.onset + frames, env.frame + MAX_FRAMES)
    return True


@compiled_apart
def _draw(env: Record, ego: Record, road: Record, event: Record) -> None:
    """Rounded, so that a string holds it exactly, and early enough for the recorded driver."""
    tracked = (ego.final_frame - env.frame) * FRAME_TIME - REACTION_TIME
    onset = uniform(env, WITHIN_EPISODE, _ONSET_RANGE[0], min(_ONSET_RANGE[1], tracked))
    event.onset = round(int(onset / _ONSET_GRID) * _ONSET_GRID * 10) / 10
    env.onset, ranges = env.frame + round(event.onset * FRAME_RATE), _RANGES[event.kind]
    scale = severity_scale(_REFERENCE_SPEEDS[event.kind], speed_at_onset(env, ego, road))
    severity = scale * uniform(env, WITHIN_EPISODE, ranges[0, 0], ranges[0, 1])
    event.severity = round(100 * severity) / 100
    event.detail = round(100 * uniform(env, WITHIN_EPISODE, ranges[1, 0], ranges[1, 1])) / 100


@compiled_apart
def aim(env: Record, cars: Array, road: Record, event: Record) -> None:
    """Cast an event at its onset. A stand-in has the size of a recorded vehicle."""
    model = track_of(road, (cars[0].track + 1) % road.tracks_size)
    env.stand_in_length, env.stand_in_width, env.played = model.length, model.width, event.kind
    if not _aim(env, cars, road, event):
        lead_brake.play_instead(env, cars, road, event)


@compiled
def play(env: Record, cars: Array) -> None:
    """Move the actor by a frame. Until the onset a recorded one drives as everyone does."""
    index = index_of(env, cars, env.actor) if env.actor != NO_TRACK else 0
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
        in_its_way = (other.lat - car.lat) * (env.merge_to - env.merge_from) > 0
        if in_its_way and end_gap(car, other) < 1 and side_gap(car, other) < 0.5:
            return True
    return False
