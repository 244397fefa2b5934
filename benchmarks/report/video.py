"""An episode as a film in real time, with agents one above the other."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import imageio_ffmpeg
import numpy as np

from benchmarks.runner.single import SingleDrive
from controllers import Decision
from controllers.adapters.policy import Step
from highd_env.data.recording import STATE
from highd_env.interface import rendering
from highd_env.interface.delay import ego_after_delay
from highd_env.support.arrays import Array
from highd_env.support.files import replacing

_NOMINAL = (102, 230, 140)
_WORST_CASE = (255, 110, 110)
_PREDICTED = (190, 160, 255)
_ESCAPE = (255, 225, 60)
_THIN = 1  # pixels
_MEDIUM = 2
_THICK = 5
_POSITIONS = [STATE.index("lon"), STATE.index("lat")]
_LEGEND = (
    ("nominal plan", _NOMINAL),
    ("worst-case plan", _WORST_CASE),
    ("escape", _ESCAPE),
    ("scenarios", _PREDICTED),
)
_FINAL_PAUSE = 1.0  # s
_PALETTE = "split[a][b];[a]palettegen=max_colors=48[p];[b][p]paletteuse=dither=none"
_ENCODINGS: dict[str, dict[str, Any]] = {
    ".mp4": {"codec": "libx264", "quality": 7},
    ".gif": {
        "codec": "gif",
        "pix_fmt_out": "pal8",
        "quality": None,
        "output_params": ["-vf", _PALETTE],
    },
}


def write_video(drives: list[SingleDrive], out: Path) -> None:
    """Drive each, and write their film as an .mp4 or a .gif."""
    films = [_film(drive) for drive in drives]
    dt = drives[0].simulator.dt
    _encode(_stacked(films, pause=round(_FINAL_PAUSE / dt)), out, rate=1 / dt)


def _encode(frames: Iterator[Array], out: Path, rate: float) -> None:
    """Write (height, width, 3) frames as a film with ``rate`` frames a second."""
    first = next(frames)
    height, width, _ = first.shape
    encoding = _ENCODINGS[out.suffix.lower()]
    with replacing(out) as scratch:
        writer = imageio_ffmpeg.write_frames(
            scratch,
            (width, height),
            fps=rate,
            macro_block_size=2,
            ffmpeg_log_level="error",
            **encoding,
        )
        try:
            writer.send(None)  # starts the encoder
            for frame in itertools.chain([first], frames):
                writer.send(frame)
        finally:
            writer.close()


def _stacked(films: list[Iterator[Array]], pause: int) -> Iterator[Array]:
    """Yield the films' frames one above the other. One that has ended keeps its last frame."""
    shown: list[Any] = [None] * len(films)
    for frames in itertools.zip_longest(*films):
        shown = [old if new is None else new for old, new in zip(shown, frames, strict=True)]
        yield np.concatenate(shown)
    yield from itertools.repeat(np.concatenate(shown), pause)


def _film(drive: SingleDrive) -> Iterator[Array]:
    """Yield a frame before each step, with what the agent has decided, and one after the last."""
    for _ in drive.steps():
        is_deciding = not drive.simulator.done[0]  # as the first of several egos may not be
        step = drive.policy.last_step() if drive.policy and is_deciding else Step({})
        caption = drive.name
        lines = []
        if step.decision is not None:
            caption += f": {step.decision.manoeuvre}, {step.decision.rung.replace('_', ' ')}"
            lines = _lines(step.decision, ego_after_delay(drive.simulator).lon)
        if step.counts.get("shield_steps"):
            caption += " (shield steps in)"
        yield _frame(drive, caption, lines)
    yield _frame(drive, f"{drive.name}: {drive.ending}", [])


def _frame(drive: SingleDrive, caption: str, lines: list[rendering.Line]) -> Array:
    view = drive.simulator.view()
    if view.replaced:
        caption += f" (event replaced by {view.played})"
    legend = _LEGEND if lines else ()
    row = drive.simulator.world or 0
    return rendering.to_array(rendering.draw(drive.simulator, row, lines, caption, legend))


def _lines(decision: Decision, ego_lon: float) -> list[rendering.Line]:
    """Return the others' scenarios and the ego's plans, whose ``lon`` count from the ego."""
    prediction = decision.prediction
    ego = 0

    def line(vehicle: int, points: Array, colour: rendering.Colour, width: int) -> rendering.Line:
        path = np.vstack([prediction.states[vehicle, _POSITIONS], points])
        return rendering.Line(path + np.array([ego_lon, 0]), colour, width)

    lines = []
    for vehicle, mode in np.argwhere(decision.plausible):
        if vehicle != ego:
            lines.append(line(vehicle, prediction.paths[vehicle, mode], _PREDICTED, _THIN))
    if decision.escape is not None:
        lines.append(line(ego, decision.escape[:, _POSITIONS], _ESCAPE, _THICK))
        return lines
    if decision.nominal_plan is not None:
        lines.append(line(ego, decision.nominal_plan[:, _POSITIONS], _NOMINAL, _THICK))
    lines.append(line(ego, decision.worst_case_plan[:, _POSITIONS], _WORST_CASE, _MEDIUM))
    return lines
