"""A training run: what it trains on, and where it goes on from."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from benchmarks.runner.episodes import Scene
from benchmarks.runner.options import RunOptions
from benchmarks.support.folders import IDENTITY_FILE, claim_folder, read_json
from benchmarks.sweeps.choosing import sampled
from benchmarks.sweeps.naming import find_families
from benchmarks.training.cases import read_cases
from benchmarks.training.checkpoints import Checkpoints
from benchmarks.training.recipes import RECIPES, REWARD
from benchmarks.training.sampler import EpisodeSampler
from benchmarks.training.vec_env import TrainingVecEnv
from controllers.adapters.differences import MIXED
from controllers.learned.models import Card, new_card, read_card
from highd_env.config import LATER_SETTINGS, SENSORS, EnvConfig, LimitsArgument
from highd_env.data.dataset import DataArgument, Dataset, load_dataset
from highd_env.data.tags import TagsArgument
from highd_env.errors import InputError, require_between, require_choice
from highd_env.sim.hazards.catalogue import EXAM_KINDS, Event, parse_hazard

_HAZARD_SHARE = 0.75  # of the episodes, apart from cases
_MIXED_TRAFFIC = {"replay": 0.7, "reactive": 0.3}  # only replay teaches keeping up with the flow
_CASES_SHARE = 0.2  # of all episodes
_TRAINING_CASES = 5000  # of each family of scenarios
_VALIDATION_CASES = 500
_SEEDS = 2**32


def train(
    out: Path,
    *,
    data: DataArgument = None,
    tags: TagsArgument = None,
    algorithm: str = "ppo",
    steps: int | None = None,
    traffic: str = MIXED,
    hazards: Sequence[str] | None = None,
    cases: Path | None = None,
    scenarios: str | None = None,
    scenario_share: float = 0.5,
    limits: LimitsArgument = "paper",
    sensors: str = "exact",
    delay: float = 0.0,
    slots: int = 16,
    seed: int = 0,
) -> pd.DataFrame:
    """Train, or go on with the run in ``out``. Return the learning curve."""
    require_choice("algorithm", algorithm, RECIPES)
    require_choice("traffic", traffic, (MIXED, *_MIXED_TRAFFIC))
    require_choice("sensors", sensors, (*SENSORS, MIXED))
    config = RunOptions(limits=limits, delay=delay, slots=slots).config()
    steps = steps or RECIPES[algorithm].steps
    training = load_dataset(data, None, "train", tags)
    validation = load_dataset(data, None, "validation", tags)
    about = {"algorithm": algorithm, "seed": seed, "traffic": traffic, "hazards": hazards}
    identity = _identity(out, new_card(config, **about, sensors=sensors), training, validation)
    scenes = read_cases(cases, data) if cases else []
    recordings = {int(scene.episode_id.partition(":")[0]) for scene in scenes}
    seen = load_dataset(data, sorted({*training.ids, *recordings}))
    trained_in = seen
    validated_in = validation
    if scenarios is not None:
        require_between("scenario_share", scenario_share, 0, 1)
        drawn = sampled(scenarios, _TRAINING_CASES, seed)
        trained_in = _joined(seen, drawn)
        validated_in = _joined(validation, sampled(scenarios, _VALIDATION_CASES, seed + 1))
        identity["families"] = [each.family.name for each in find_families(scenarios)[0]]
        identity |= {"scenarios": drawn.fingerprint, "scenario_share": scenario_share}
    sampler = _sampler(trained_in, training, replace(config, reward=REWARD), identity)
    if scenes:
        sampler.add_scenes(scenes, _CASES_SHARE / (1 - _CASES_SHARE))
    held_out = _sampler(validated_in, validation, config, identity)
    if scenarios is not None:
        sampler.add_scenarios(scenario_share)
        held_out.add_scenarios(scenario_share)
    torch.set_num_threads(1)  # the networks are small, and results should not depend on the cores
    with claim_folder(out, identity, training):
        model, earlier = _model(out, algorithm, sampler, seed)
        card = _card(identity, earlier, seen, scenes)
        curve = earlier.get("curve", [])
        if card["cases"] != earlier.get("cases", []):
            taken = model.num_timesteps
            if taken >= steps:
                raise InputError(
                    f"steps: {out} has had {taken:,}; give more, to train on the cases"
                )
            card["best_since"] = taken + 1  # no earlier checkpoint stays the best
        if model.num_timesteps < steps:
            Checkpoints(out, card, curve, held_out, steps).learn(model)
    return pd.DataFrame(curve)


def _identity(out: Path, card: Card, training: Dataset, validation: Dataset) -> Card:
    """Return what must stay the same for a run to go on.

    A run of an earlier release keeps the fields, and the default hazards, that it began with.
    """
    stored = read_json(out / IDENTITY_FILE)
    hazards = card["hazards"]
    is_old = stored.get("format") == 1
    if hazards is None:
        hazards = ["surprise"] if card["traffic"] == MIXED and not is_old else []
    card = dict(card)
    for name, default in LATER_SETTINGS.items():
        if stored and name not in stored and card[name] == default:
            del card[name]
    if is_old:
        card["format"] = 1
    return card | {
        "hazards": [str(parse_hazard(hazard)) for hazard in hazards],
        "data": training.label,
        "trained_on": _digests(training),
        "validated_on": _digests(validation),
    }


def _joined(recorded: Dataset, scenarios: Dataset) -> Dataset:
    """Return both as one data set, in which the scenarios' numbers follow the recordings'."""
    last = max(recorded.ids)
    renumbered = [replace(each, id=last + each.id) for each in scenarios.recordings]
    return Dataset([*recorded.recordings, *renumbered], recorded.source, recorded.tags)


def _digests(dataset: Dataset) -> dict[str, int]:
    return {recording.digest: recording.id for recording in dataset.recordings}


def _sampler(dataset: Dataset, drawn: Dataset, config: EnvConfig, card: Card) -> EpisodeSampler:
    """Return a sampler with the mix of traffic, hazards and sensors that ``card`` names."""
    traffic = card["traffic"]
    hazards = card["hazards"]
    sensors = card.get("sensors", "exact")
    sampler = EpisodeSampler(dataset, drawn, config, SENSORS if sensors == MIXED else [sensors])
    staged = _HAZARD_SHARE if hazards else 0.0
    shares = _MIXED_TRAFFIC if traffic == MIXED else {traffic: 1.0}
    for mode, share in shares.items():
        sampler.add((1 - staged) * share, traffic=mode)
    for hazard in hazards:
        events: list[Event | None] = [None]
        if hazard == "surprise":
            # Calm driving is soon learnt, so the exam's events come more often than in the exam.
            events += [Event(kind.code) for kind in EXAM_KINDS]
        for event in events:
            sampler.add(staged / len(hazards) / len(events), event, hazard=hazard)
    return sampler


def _model(out: Path, algorithm: str, sampler: EpisodeSampler, seed: int) -> tuple[Any, Card]:
    """Return the folder's latest model and its card, or else a new model and an empty card."""
    recipe = RECIPES[algorithm]
    latest = out / "latest.zip"
    env = TrainingVecEnv(sampler, recipe.envs)
    if not latest.exists():
        options = copy.deepcopy(recipe.options)  # SB3 edits them
        return recipe.algorithm("MlpPolicy", env, seed=seed % _SEEDS, device="cpu", **options), {}
    card = read_card(latest)
    model = recipe.algorithm.load(latest, env, device="cpu")
    model.set_random_seed((seed + model.num_timesteps) % _SEEDS)
    if (out / "replay_buffer.pkl").exists():
        model.load_replay_buffer(out / "replay_buffer.pkl")
    return model, card


def _card(identity: Card, earlier: Card, seen: Dataset, scenes: list[Scene]) -> Card:
    """Return the model's card, which lists all that it has seen in any part of its training."""
    cases = {tuple(case) for case in earlier.get("cases", [])}
    cases |= {(scene.episode_id, scene.hazard) for scene in scenes}
    return identity | {
        "trained_on": earlier.get("trained_on", {}) | _digests(seen),
        "cases": sorted(map(list, cases), key=str),
        "best_since": earlier.get("best_since", 0),
    }
