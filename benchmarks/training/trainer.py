"""A training run: what it trains on, and where it goes on from."""

import copy
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from benchmarks.runner.episodes import Scene
from benchmarks.support.folders import IDENTITY_FILE, claim_folder
from benchmarks.training.cases import read_cases
from benchmarks.training.checkpoints import Checkpoints
from benchmarks.training.recipes import RECIPES, REWARD
from benchmarks.training.sampler import Lessons
from benchmarks.training.vec_env import School
from controllers.learned.models import new_card, read_card
from highd_env.config import EnvConfig, LimitsArgument
from highd_env.data.dataset import DataArgument, Dataset, load_dataset
from highd_env.errors import InputError, require_choice
from highd_env.sim.hazards.catalogue import KINDS, Event
from highd_env.support.progress import progress_bar

_HAZARD_SHARE = 0.8  # of the episodes, apart from cases
_CASES_SHARE = 0.2  # of all episodes
_SEEDS = 2**32


def train(
    out: Path,
    *,
    data: DataArgument = None,
    algorithm: str = "ppo",
    steps: int | None = None,
    traffic: str = "mixed",
    hazards: Sequence[str] | None = None,
    cases: Path | None = None,
    limits: LimitsArgument = "paper",
    seed: int = 0,
) -> pd.DataFrame:
    """Train, or go on with the run in ``out``. Returns the learning curve."""
    require_choice("algorithm", algorithm, RECIPES)
    require_choice("traffic", traffic, ("mixed", "replay", "reactive"))
    recipe, config = RECIPES[algorithm], EnvConfig.of(limits=limits)
    steps, is_old = steps or recipe.steps, _holds_format_1(out)
    if hazards is None:
        hazards = ["surprise"] if traffic == "mixed" and not is_old else []
    hazards = [str(EnvConfig(hazard=hazard).hazard) for hazard in hazards]
    training, validation = (load_dataset(data, split=split) for split in ("train", "validation"))
    identity = new_card(
        config,
        algorithm=algorithm,
        seed=seed,
        traffic=traffic,
        hazards=hazards,
        data=training.label,
        trained_on=_digests(training),
        validated_on=_digests(validation),
    )
    if is_old:
        identity = {key: value for key, value in identity.items() if key != "action"} | {
            "format": 1
        }

    scenes = read_cases(cases, data) if cases else []
    recordings = {int(scene.episode_id.partition(":")[0]) for scene in scenes}
    seen = load_dataset(data, sorted({*training.ids, *recordings}))
    rewarded = replace(config, reward=REWARD)
    lessons = _lessons(seen, training.ids, rewarded, traffic, hazards)
    if scenes:
        share = _CASES_SHARE / (1 - _CASES_SHARE)
        lessons.add_scenes(replace(rewarded, traffic="reactive"), scenes, share)
    env = School(lessons, rewarded, recipe.envs)
    exam = _lessons(validation, validation.ids, config, traffic, hazards)
    torch.set_num_threads(1)  # the networks are small, and results should not depend on the cores

    with claim_folder(out, identity, training):
        model, earlier = _model(out, algorithm, env, seed)
        card = _card(identity, earlier, seen, scenes)
        curve, renewed = earlier.get("curve", []), card["cases"] != earlier.get("cases", [])
        if renewed and model.num_timesteps >= steps:
            raise InputError(
                f"steps: {out} has had {model.num_timesteps:,}; give more, to train on the cases"
            )
        if renewed:  # a checkpoint from before these cases must not stay the best
            card["best_since"] = model.num_timesteps + 1
        if model.num_timesteps < steps:
            with progress_bar("Training", steps, model.num_timesteps) as advance, _no_denormals():
                keeper = Checkpoints(out, card, curve, exam, config, steps, advance)
                model.learn(steps - model.num_timesteps, keeper, reset_num_timesteps=False)
    return pd.DataFrame(curve)


@contextmanager
def _no_denormals() -> Iterator[None]:
    """Weights that decay to almost nothing would slow every step."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


def _holds_format_1(out: Path) -> bool:
    """Such a run goes on under the identity, and the default hazards, that it began with."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return bool(json.loads((out / IDENTITY_FILE).read_text(encoding="utf-8"))["format"] == 1)
    return False


def _digests(dataset: Dataset) -> dict[str, int]:
    return {recording.digest: recording.id for recording in dataset.recordings}


def _lessons(
    dataset: Dataset, recordings: list[int], config: EnvConfig, traffic: str, hazards: Sequence[str]
) -> Lessons:
    lessons, staged = Lessons(dataset, recordings), _HAZARD_SHARE if hazards else 0.0
    modes = ("replay", "reactive") if traffic == "mixed" else (traffic,)
    for mode in modes:
        lessons.add(replace(config, traffic=mode), (1 - staged) / len(modes))
    for hazard in hazards:
        # Calm driving is soon learnt, so the exam's events come more often than in the exam.
        events = [None, *map(Event, range(len(KINDS)))] if hazard == "surprise" else [None]
        for event in events:
            lessons.add(replace(config, hazard=hazard), staged / len(hazards) / len(events), event)
    return lessons


def _model(out: Path, algorithm: str, env: School, seed: int) -> tuple[Any, dict[str, Any]]:
    """A new model, or the folder's latest one and its card."""
    recipe, latest = RECIPES[algorithm], out / "latest.zip"
    if not latest.exists():
        options = copy.deepcopy(recipe.options)  # SB3 edits them
        return recipe.algorithm("MlpPolicy", env, seed=seed % _SEEDS, device="cpu", **options), {}
    card, model = read_card(latest), recipe.algorithm.load(latest, env, device="cpu")
    model.set_random_seed((seed + model.num_timesteps) % _SEEDS)
    if (out / "replay_buffer.pkl").exists():
        model.load_replay_buffer(out / "replay_buffer.pkl")
    return model, card


def _card(
    identity: dict[str, Any], earlier: dict[str, Any], seen: Dataset, scenes: list[Scene]
) -> dict[str, Any]:
    """It lists all that the model has seen, in this part of its training or before."""
    cases = {*map(tuple, earlier.get("cases", [])), *((s.episode_id, s.hazard) for s in scenes)}
    return identity | {
        "trained_on": earlier.get("trained_on", {}) | _digests(seen),
        "cases": sorted(map(list, cases), key=str),
        "best_since": earlier.get("best_since", 0),
    }
