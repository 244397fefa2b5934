"""``highd render``: an episode as a film in real time, with agents one above the other."""

import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import imageio_ffmpeg
import numpy as np

from benchmarks.runner.episodes import HUMAN, Stage, inner_scmpc
from benchmarks.runner.plan import Cast
from benchmarks.support.folders import make_folder
from controllers import Decision
from controllers.registry import Policy
from highd_env.config import EnvConfig
from highd_env.errors import InputError
from highd_env.interface import rendering
from highd_env.support.arrays import Array
from highd_env.support.files import replacing
from predictors.scenarios import plausible_modes

_NOMINAL, _WORST_CASE, _PREDICTED = (102, 230, 140), (255, 110, 110), (190, 160, 255)
_ESCAPE = 255, 225, 60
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


def render_episode(cast: Cast, config: EnvConfig, episode_id: str | None, out: Path) -> None:
    """Without an ``episode_id``, the cast's seed draws one."""
    if out.suffix.lower() not in _ENCODINGS or out.is_dir():
        raise InputError(f"out: {out} must be a file that ends in .mp4 or .gif")
    if config.hazard not in (None, "calm") and HUMAN in cast.agents:
        raise InputError("agent 'human' never saw the hazard, and cannot be shown in it")
    stages = {name: Stage(cast.dataset, config, cast.seed) for name in cast.agents}
    simulator = next(iter(stages.values())).simulator
    simulator.require_episodes()
    hosts = simulator.episode_ids[simulator.hosts]
    episode_id = episode_id or np.random.default_rng(cast.seed).choice(hosts)
    simulator.order_for({"episode_id": episode_id})
    films = [
        _film(name, stage, cast.policy(name, config), episode_id) for name, stage in stages.items()
    ]

    make_folder(out.parent, cast.dataset)
    frames = _stacked(films, round(_FINAL_PAUSE / config.dt))
    first = next(frames)
    with replacing(out) as scratch:
        encoding = _ENCODINGS[out.suffix.lower()] | {"ffmpeg_log_level": "error"}
        size = first.shape[1::-1]
        writer = imageio_ffmpeg.write_frames(
            scratch, size, fps=1 / config.dt, macro_block_size=2, **encoding
        )
        try:
            writer.send(None)
            for frame in itertools.chain([first], frames):
                writer.send(frame)
        finally:
            writer.close()


def _stacked(films: list[Iterator[Array]], pause: int) -> Iterator[Array]:
    """A film that has ended keeps its last frame until all have."""
    shown: list[Any] = [None] * len(films)
    for frames in itertools.zip_longest(*films):
        shown = [old if new is None else new for old, new in zip(shown, frames, strict=True)]
        yield np.concatenate(shown)
    yield from itertools.repeat(np.concatenate(shown), pause)


def _film(name: str, stage: Stage, policy: Policy | None, episode_id: str) -> Iterator[Array]:
    simulator, scmpc = stage.simulator, inner_scmpc(policy)
    for _ in stage.steps(episode_id, policy):
        caption, lines = name, []
        if scmpc is not None and (decision := scmpc.decision) is not None:
            caption += f": {decision.manoeuvre}, {decision.rung.replace('_', ' ')}"
            lines = _lines(decision, scmpc.settings.scenario_threshold, simulator.cars[0, 0]["lon"])
        if getattr(policy, "intervened", False):
            caption += " (shield steps in)"
        yield rendering.to_array(
            rendering.draw(simulator, 0, lines, caption, _LEGEND if lines else ())
        )
    if stage.row["error"]:
        warnings.warn(f"{name} failed: {stage.row['error']}", stacklevel=1)
    words = filter(None, (stage.row["outcome"], stage.row["collision_type"]))
    ending = ", ".join(words).replace("_", " ") + (", at fault" if stage.row["at_fault"] else "")
    yield rendering.to_array(rendering.draw(simulator, 0, caption=f"{name}: {ending}"))


def _lines(decision: Decision, threshold: float, ego_lon: float) -> list[rendering.Line]:
    prediction = decision.prediction

    def line(vehicle: int, points: Array, colour: rendering.Colour, width: int) -> rendering.Line:
        path = np.vstack([prediction.states[vehicle, [0, 3]], points])
        return rendering.Line(path + np.array([ego_lon, 0]), colour, width)

    lines = [
        line(vehicle, prediction.paths[vehicle, mode], _PREDICTED, 1)
        for vehicle, mode in np.argwhere(plausible_modes(prediction.probabilities, threshold))
        if vehicle > 0
    ]
    if decision.escape is not None:
        return [*lines, line(0, decision.escape[:, [0, 3]], _ESCAPE, 5)]
    if decision.nominal_plan is not None:
        lines.append(line(0, decision.nominal_plan[:, [0, 3]], _NOMINAL, 5))
    return [*lines, line(0, decision.worst_case_plan[:, [0, 3]], _WORST_CASE, 2)]
