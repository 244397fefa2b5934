"""An event from its draw to its onset. Nothing that the ego does changes a scene's length."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.sim.chance import STYLE, WITHIN_EPISODE, random_bits, styled, uniform
from highd_env.sim.hazards.casting import set_onset, speed_at_onset
from highd_env.sim.hazards.catalogue import CALM, EXAM_KINDS, KINDS, NAMES, NO_HAZARD, SURPRISE
from highd_env.sim.hazards.habits import RAMP_SCALE
from highd_env.sim.hazards.kind import Kind, onset_range, severity_scale
from highd_env.sim.hazards.merging import draw_shape
from highd_env.sim.hazards.replacement import replace
from highd_env.sim.state import NEVER, NO_TRACK
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

MAX_FRAMES = 60 * FRAME_RATE
_CALM_FRAMES = 20 * FRAME_RATE
_AFTERMATH = 4.0  # s
_ONSET_GRID = 0.2  # s
_SWAY = 0.08  # m/s
# Only a few scenes have room for a pull-out, so it is tried more often.
_SURPRISES = np.array([kind.code for kind in EXAM_KINDS] + [KINDS["pull_out"].code] * 2)
_DRAWS_OF_A_KIND, _DRAWS = 4, 24  # until an event has room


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
_TIMES = _by_code(lambda kind: (kind.warning, kind.lag))
_set_up, _prepare, _aim, _duration = (
    _of_kind(function, *KINDS.values()) for function in ("set_up", "prepare", "aim", "duration")
)


@compiled
def clear(env: Record) -> None:
    """No event, and no vehicle with a role."""
    env.actor, env.cast, env.played, env.replaced = NO_TRACK, 0, CALM, False
    env.cause = env.onset = env.threat = NEVER
    env.merge_duration = env.merge_time = 0.0


@compiled_apart
def begin(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Settle the event and the scene's last frame. Returns whether the scene can host it."""
    env.sway = 0.0 if event.kind == NO_HAZARD else _SWAY
    if event.kind == NO_HAZARD:
        return True
    if event.kind != CALM and not _stage(env, cars, road, event):
        return False
    if event.kind == CALM or event.twin:
        cast, env.last_frame = env.cast, min(env.last_frame, env.frame + _CALM_FRAMES)
        clear(env)
        for number in range(cast):
            env.roles[number].begins = NEVER
        env.cast = cast
    else:
        frames = round((_AFTERMATH + _duration(env, cars, road, event)) * FRAME_RATE)
        env.last_frame = min(env.onset + frames, env.frame + MAX_FRAMES)
    return True


@compiled
def _stage(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Draw what is left open, and put the event's vehicles on the road."""
    is_surprise, is_open = event.kind == SURPRISE, math.isnan(event.severity)
    if is_surprise:
        event.twin = uniform(env, WITHIN_EPISODE, 0.0, 1.0) < 0.5
    for draw in range(_DRAWS if is_surprise else _DRAWS_OF_A_KIND if is_open else 1):
        if is_surprise and draw % _DRAWS_OF_A_KIND == 0:
            event.kind = _SURPRISES[int(uniform(env, WITHIN_EPISODE, 0.0, float(len(_SURPRISES))))]
        if is_open:
            _draw(env, cars[0], road, event)
        at_start = math.isnan(event.onset)
        if math.isnan(event.detail) and not (at_start and _DRAWS_DETAIL[event.kind]):
            event.detail = _DETAILS[event.kind]
        set_onset(env, 0.0 if at_start else event.onset)
        _choose_style(env, cars[0], event)
        if at_start:
            env.played = event.kind
            return bool(_set_up(env, cars, road, event))
        if _prepare(env, cars, road, event):
            break
    return True


@compiled
def _choose_style(env: Record, ego: Record, event: Record) -> None:
    """From the scene, the kind and the onset alone, so that a string repeats under any seed."""
    env.random[STYLE] = (ego.track << 40) + (env.onset << 8) + event.kind
    env.random[STYLE] = random_bits(env, STYLE)
    env.ramp_scale = styled(env, RAMP_SCALE)
    draw_shape(env)


@compiled
def _draw(env: Record, ego: Record, road: Record, event: Record) -> None:
    """Rounded, so that a string holds it exactly."""
    warning, lag = _TIMES[event.kind, 0], _TIMES[event.kind, 1]
    earliest, latest = onset_range(warning, lag, (ego.final_frame - env.frame) * FRAME_TIME)
    onset = uniform(env, WITHIN_EPISODE, earliest, latest)
    event.onset = round(int(onset / _ONSET_GRID + 1e-9) * _ONSET_GRID * 10) / 10
    set_onset(env, event.onset)
    mild, severe = _severities(env, ego, road, event)
    event.severity = round(100 * uniform(env, WITHIN_EPISODE, mild, severe)) / 100
    details = _RANGES[event.kind, 1]
    event.detail = round(100 * uniform(env, WITHIN_EPISODE, details[0], details[1])) / 100


@compiled
def _severities(env: Record, ego: Record, road: Record, event: Record) -> tuple[float, float]:
    """The mild and the severe end of the exam's range."""
    scale = severity_scale(_REFERENCE_SPEEDS[event.kind], speed_at_onset(env, ego, road))
    return scale * _RANGES[event.kind, 0, 0], scale * _RANGES[event.kind, 0, 1]


@compiled_apart
def aim(env: Record, cars: Array, road: Record, event: Record) -> None:
    """Cast an event at its onset."""
    env.played = event.kind
    if not _aim(env, cars, road, event):
        (mild, severe), env.threat = _severities(env, cars[0], road, event), env.onset
        harshness = min(max((event.severity - mild) / (severe - mild), 0.0), 1.0)
        replace(env, cars, road, event, harshness)
