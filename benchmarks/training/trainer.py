"""A training run: its environments, checkpoints and learning curve."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from stable_baselines3.common.callbacks import BaseCallback

from benchmarks.plotting import new_figure
from benchmarks.run_folder import claim_folder
from benchmarks.training.adapter import VecEnvAdapter
from benchmarks.training.recipes import RECIPES, REWARD, REWARD_SCALE
from controllers.learned import ArrayPolicy, attach_card, new_card, read_card
from highd_env.config import EnvConfig
from highd_env.data.dataset import DataArgument, Dataset, load_dataset
from highd_env.errors import InputError, require_choice
from highd_env.files import replacing, write_text
from highd_env.progress import progress_bar
from highd_env.vector import HighDVectorEnv

_CHECKS = 30  # validations and checkpoints in a run
_VALIDATION_EPISODES = 1000
_HAZARD_SHARE = 0.25
_SEEDS = 2**32


def train(
    out: Path,
    *,
    data: DataArgument = None,
    algorithm: str = "ppo",
    steps: int | None = None,
    traffic: str = "mixed",
    hazards: Sequence[str] = (),
    seed: int = 0,
) -> pd.DataFrame:
    """Train, or go on with the run in ``out``. Returns the learning curve."""
    require_choice("algorithm", algorithm, RECIPES)
    require_choice("traffic", traffic, ("mixed", "replay", "reactive"))
    recipe = RECIPES[algorithm]
    steps = steps or recipe.steps
    modes = ("replay", "reactive") if traffic == "mixed" else (traffic,)
    plain = [EnvConfig(traffic=mode) for mode in modes]
    staged = [EnvConfig(hazard=hazard) for hazard in hazards]
    training, validation = (load_dataset(data, split=split) for split in ("train", "validation"))
    card = new_card(
        plain[0],
        algorithm=algorithm,
        seed=seed,
        traffic=traffic,
        hazards=[config.hazard for config in staged],
        data=training.label,
        trained_on={recording.digest: recording.id for recording in training.recordings},
        validated_on={recording.digest: recording.id for recording in validation.recordings},
    )
    first_seed = seed * 10_000 % _SEEDS  # spaced out, because each environment takes the next one
    torch.set_num_threads(1)  # the networks are small, and results should not depend on the cores
    rewarded = ([replace(c, reward=REWARD) for c in group] for group in (plain, staged))
    env = VecEnvAdapter(_environments(training, recipe.envs, *rewarded), REWARD_SCALE)
    validators = _environments(validation, _VALIDATION_EPISODES, plain, staged)

    with claim_folder(out, card, training):
        latest = out / "latest.zip"
        if latest.exists():
            curve = read_card(latest)["curve"]
            model = recipe.algorithm.load(latest, env, device="cpu")
            model.set_random_seed((first_seed + model.num_timesteps) % _SEEDS)
            if (out / "replay_buffer.pkl").exists():
                model.load_replay_buffer(out / "replay_buffer.pkl")
        else:
            curve = []
            settings = copy.deepcopy(recipe.options)  # SB3 edits them
            model = recipe.algorithm("MlpPolicy", env, seed=first_seed, device="cpu", **settings)
        if model.num_timesteps < steps:
            with progress_bar("Training", steps, model.num_timesteps) as advance:
                keeper = _Checkpoints(out, card, curve, validators, steps // _CHECKS, advance)
                model.learn(steps - model.num_timesteps, keeper, reset_num_timesteps=False)
    return pd.DataFrame(curve)


def _environments(
    dataset: Dataset, total: int, plain: list[EnvConfig], staged: list[EnvConfig]
) -> list[HighDVectorEnv]:
    per_hazard = int(total * _HAZARD_SHARE) // max(len(staged), 1)
    if not per_hazard:
        raise InputError(f"hazard: at most {int(total * _HAZARD_SHARE)} can be mixed in")
    sizes = [(total - per_hazard * len(staged)) // len(plain)] * len(plain)
    return [
        HighDVectorEnv(size, data=dataset, autoreset_mode="SameStep", **vars(config))
        for size, config in zip(sizes + [per_hazard] * len(staged), plain + staged, strict=True)
    ]


def _validate(model: Any, envs: list[HighDVectorEnv]) -> dict[str, float]:
    """Drive the same first episode of every environment, without exploration."""
    returns, crashes = [], []
    for number, env in enumerate(envs):
        observations, _ = env.reset(seed=number * _VALIDATION_EPISODES)
        running = np.ones(env.num_envs, bool)
        total, crashed = np.zeros(env.num_envs), np.zeros(env.num_envs, bool)
        while running.any():
            actions, _ = model.predict(observations, deterministic=True)
            observations, rewards, terminated, truncated, _ = env.step(actions)
            total += rewards * running
            crashed |= terminated & running
            running &= ~(terminated | truncated)
        returns += total.tolist()
        crashes += crashed.tolist()
    return {"return": float(np.mean(returns)), "crash_rate": float(np.mean(crashes))}


class _Checkpoints(BaseCallback):
    """Validates now and then, and keeps the latest and the best model."""

    def __init__(
        self,
        out: Path,
        card: dict[str, Any],
        curve: list[dict[str, float]],
        validators: list[HighDVectorEnv],
        interval: int,
        advance: Callable[[int], None],
    ) -> None:
        super().__init__()
        self._out, self._card, self._curve, self._validators = out, card, curve, validators
        self._interval, self._advance = max(interval, 10_000), advance

    def _on_step(self) -> bool:
        self._advance(self.training_env.num_envs)
        return True

    def _on_rollout_start(self) -> None:
        if not self._curve or self.model.num_timesteps - self._curve[-1]["steps"] >= self._interval:
            self._check()

    def _on_training_end(self) -> None:
        self._check()

    def _check(self) -> None:
        model: Any = self.model
        point = {"steps": model.num_timesteps, **_validate(model, self._validators)}
        if all(point["return"] > earlier["return"] for earlier in self._curve):
            card = self._card | {"validation": point}
            self._save("model.zip", card)
            if self._card["algorithm"] == "ppo":
                _as_arrays(model.policy).save(self._out / "policy.npz", card)
        self._curve.append(point)
        if hasattr(model, "replay_buffer"):
            with replacing(self._out / "replay_buffer.pkl") as scratch:
                model.save_replay_buffer(scratch)
        self._save("latest.zip", self._card | {"curve": self._curve})
        curve = pd.DataFrame(self._curve)
        write_text(self._out / "curve.csv", curve.to_csv(index=False))
        _plot(curve, self._card, self._out / "curve.png")

    def _save(self, name: str, card: dict[str, Any]) -> None:
        with replacing(self._out / name) as scratch:
            self.model.save(scratch)
            attach_card(scratch, card)


def _as_arrays(policy: Any) -> ArrayPolicy:
    layers = [*policy.mlp_extractor.policy_net[::2], policy.action_net]
    return ArrayPolicy([(x.weight.detach().numpy(), x.bias.detach().numpy()) for x in layers])


def _plot(curve: pd.DataFrame, card: dict[str, Any], path: Path) -> None:
    figure, (returns, crashes) = new_figure(1, 2, size=(9, 3.4))
    figure.suptitle(f"{card['algorithm'].upper()} on the validation split of {card['data']}")
    millions, best = curve["steps"] / 1e6, curve["return"].idxmax()
    returns.plot(millions, curve["return"])
    returns.plot(millions[best], curve["return"][best], "o", label="kept as model.zip")
    returns.legend()
    returns.set(xlabel="million steps", ylabel="mean return")
    crashes.plot(millions, 100 * curve["crash_rate"])
    crashes.set(xlabel="million steps", ylabel="collision or off the road (%)", yscale="symlog")
    figure.savefig(path)
