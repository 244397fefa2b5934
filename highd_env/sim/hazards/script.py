"""An event from its draw to its onset. Nothing that the ego does changes a scene's length."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.bodies import VehicleLimits
from highd_env.models.kinematics import clip
from highd_env.sim.chance import random_bits, random_index, uniform, uniform_in
from highd_env.sim.hazards import pull_out
from highd_env.sim.hazards.casting import set_onset, speed_at_onset
from highd_env.sim.hazards.catalogue import CALM, EXAM_KINDS, KINDS, NAMES, NO_HAZARD, SURPRISE
from highd_env.sim.hazards.habits import RAMP_SCALES
from highd_env.sim.hazards.kind import Kind, onset_range, severity_scale
from highd_env.sim.hazards.merging import draw_shape
from highd_env.sim.hazards.replacement import replace
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.settings import Hazard
from highd_env.sim.state import NEVER, NO_TRACK, EventState, SceneState
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled, compiled_apart

MAX_FRAMES = 60 * FRAME_RATE
_CALM_FRAMES = 20 * FRAME_RATE
_AFTERMATH = 4.0  # s that an episode lasts beyond its event's duration
_ONSET_GRID = 0.2  # s
_SWAY = 0.08  # m/s

# Only a few scenes have room for a pull-out, so a surprise tries it three times as often.
_SURPRISES = np.array([kind.code for kind in (*EXAM_KINDS, pull_out.KIND, pull_out.KIND)])
_TWIN_SHARE = 0.5  # of the surprises
_DRAWS_OF_A_KIND = 4  # until an event has room
_DRAWS_OF_A_SURPRISE = 24


def _by_code(read: Callable[[Kind], Any]) -> Array:
    """Return what ``read`` finds in each kind, as an array that the kinds' codes index."""
    values = np.array([read(kind) for kind in KINDS.values()])
    table = np.zeros((max(NAMES) + 1, *values.shape[1:]), values.dtype)
    table[[kind.code for kind in KINDS.values()]] = values
    return table


def _dispatcher(function: str, kinds: Sequence[Kind]) -> Any:
    """Return a compiled function that calls this ``function`` of the hazard's own kind.

    Compiled code cannot look a function up in a table, so this builds a chain of ``if``s.
    """
    code = kinds[0].code
    own = getattr(kinds[0], function)
    rest = _dispatcher(function, kinds[1:]) if len(kinds) > 1 else None

    def call(stage: Stage) -> Any:
        if stage.hazard.kind == code:
            return own(stage)
        if rest is None:
            raise ValueError("no kind of event has this code")
        return rest(stage)

    return compiled(call)


_SEVERITIES = _by_code(lambda kind: (kind.severity.mild, kind.severity.severe))
_DETAILS = _by_code(lambda kind: (kind.detail.mild, kind.detail.severe))
_DEFAULT_DETAILS = _by_code(lambda kind: kind.detail.default)
_DRAWS_DETAIL = _by_code(lambda kind: kind.draws_detail)
_REFERENCE_SPEEDS = _by_code(lambda kind: kind.reference_speed)
_WARNINGS = _by_code(lambda kind: kind.warning)
_LAGS = _by_code(lambda kind: kind.lag)
_set_up = _dispatcher("set_up", list(KINDS.values()))
_prepare = _dispatcher("prepare", list(KINDS.values()))
_aim = _dispatcher("aim", list(KINDS.values()))
_duration = _dispatcher("duration", list(KINDS.values()))


@compiled
def clear(event: EventState) -> None:
    """Make it so that nothing is going to happen, and no vehicle has a role."""
    event.cast = 0
    _call_off(event)


@compiled
def _call_off(event: EventState) -> None:
    """Make it so that nothing is going to happen. The vehicles keep their roles, but never act."""
    for number in range(event.cast):
        event.roles[number].begins = NEVER
    event.actor = NO_TRACK
    event.cause = NEVER
    event.onset = NEVER
    event.threat = NEVER
    event.played = CALM
    event.replaced = False
    event.merge_duration = 0.0
    event.merge_time = 0.0


@compiled_apart
def begin(stage: Stage) -> bool:
    """Settle the event and the scene's last frame. Return whether the scene can host it."""
    scene = stage.scene
    hazard = stage.hazard
    if hazard.kind == NO_HAZARD:
        return True
    scene.sway = _SWAY
    if hazard.kind != CALM and not _put_on_stage(stage):
        return False
    if hazard.kind == CALM or hazard.twin:
        _call_off(stage.event)
        scene.last_frame = min(scene.last_frame, scene.frame + _CALM_FRAMES)
    else:
        frames = round((_AFTERMATH + _duration(stage)) * FRAME_RATE)
        scene.last_frame = min(stage.event.onset + frames, scene.frame + MAX_FRAMES)
    return True


@compiled
def _put_on_stage(stage: Stage) -> bool:
    """Draw what is left open, and put the event's vehicles on the road.

    Return whether the scene can host it. One with an onset always can, since it may be replaced.
    """
    hazard = stage.hazard
    stream = stage.scene.within_episode
    is_surprise = hazard.kind == SURPRISE
    is_open = math.isnan(hazard.severity)
    draws = _DRAWS_OF_A_KIND if is_open else 1
    if is_surprise:
        hazard.twin = uniform(stream, 0.0, 1.0) < _TWIN_SHARE
        draws = _DRAWS_OF_A_SURPRISE

    for draw in range(draws):
        if is_surprise and draw % _DRAWS_OF_A_KIND == 0:
            hazard.kind = _SURPRISES[random_index(stream, len(_SURPRISES))]
        if is_open:
            _draw_parameters(stage)
        is_at_start = math.isnan(hazard.onset)
        if math.isnan(hazard.detail) and not (is_at_start and _DRAWS_DETAIL[hazard.kind]):
            hazard.detail = _DEFAULT_DETAILS[hazard.kind]
        set_onset(stage, 0.0 if is_at_start else hazard.onset)
        _choose_style(stage)
        if is_at_start:
            stage.event.played = hazard.kind
            return bool(_set_up(stage))
        if _prepare(stage):
            break
    return True


@compiled
def _choose_style(stage: Stage) -> None:
    """Seed the style by the scene, the kind and the onset, so that it repeats under any seed."""
    event = stage.event
    event.style.state = np.uint64((stage.ego.track << 40) + (event.onset << 8) + stage.hazard.kind)
    event.style.state = random_bits(event.style)
    event.ramp_scale = uniform_in(event.style, RAMP_SCALES)
    draw_shape(event)


@compiled
def _draw_parameters(stage: Stage) -> None:
    """Draw the hazard's numbers from the exam's ranges, rounded so that a string holds them."""
    hazard = stage.hazard
    stream = stage.scene.within_episode
    tracked = (stage.ego.final_frame - stage.scene.frame) * FRAME_TIME
    onset = uniform_in(stream, onset_range(_WARNINGS[hazard.kind], _LAGS[hazard.kind], tracked))
    grid_steps = int(onset / _ONSET_GRID + 1e-9)
    hazard.onset = round(grid_steps * _ONSET_GRID * 10) / 10
    set_onset(stage, hazard.onset)
    hazard.severity = round(100 * uniform_in(stream, _severities(stage))) / 100
    detail = uniform(stream, _DETAILS[hazard.kind, 0], _DETAILS[hazard.kind, 1])
    hazard.detail = round(100 * detail) / 100


@compiled
def _severities(stage: Stage) -> tuple[float, float]:
    """Return the mild and the severe end of the exam's range, at this scene's speed."""
    kind = stage.hazard.kind
    scale = severity_scale(_REFERENCE_SPEEDS[kind], speed_at_onset(stage))
    return scale * _SEVERITIES[kind, 0], scale * _SEVERITIES[kind, 1]


@compiled
def is_time_to_aim(scene: SceneState, event: EventState, hazard: Hazard) -> bool:
    """Return whether this is the onset of an event that was not cast at the start."""
    return scene.frame == event.onset and not math.isnan(hazard.onset)


@compiled_apart
def aim(stage: Stage, limits: VehicleLimits) -> None:
    """Cast an event at its onset, or its replacement if it has no room."""
    event = stage.event
    event.played = stage.hazard.kind
    if not _aim(stage):
        event.threat = event.onset
        mild, severe = _severities(stage)
        harshness = clip((stage.hazard.severity - mild) / (severe - mild), 0.0, 1.0)
        replace(stage, limits, harshness)
