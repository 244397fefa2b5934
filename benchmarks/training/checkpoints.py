"""Validating a model now and then, and keeping the latest, the best and the learning curve."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from stable_baselines3.common.callbacks import BaseCallback

from benchmarks.support.plotting import new_figure
from benchmarks.training.sampler import EpisodeSampler
from controllers.learned.models import ArrayPolicy, Card, attach_card
from highd_env.support.files import replacing, write_text
from highd_env.support.progress import progress_bar

_CHECKS = 16  # validations in a run
_FEWEST_STEPS = 50_000  # between two of them
_VALIDATION_EPISODES = 1000

Curve = list[dict[str, float]]


class Checkpoints(BaseCallback):
    """Validates and saves a model as it trains. Each validation is added to ``curve``."""

    def __init__(
        self, out: Path, card: Card, curve: Curve, validation: EpisodeSampler, steps: int
    ) -> None:
        super().__init__()
        self._out = out
        self._card = card
        self._curve = curve
        self._validation = validation
        self._simulator = validation.simulator(_VALIDATION_EPISODES)
        self._steps = steps
        self._interval = max(steps // _CHECKS, _FEWEST_STEPS)

    def learn(self, model: Any) -> None:
        """Train up to ``steps`` in all."""
        with progress_bar("Training", self._steps, model.num_timesteps) as advance:
            self._advance = advance
            torch.set_flush_denormal(True)  # weights that decay to almost nothing would be slow
            try:
                model.learn(self._steps - model.num_timesteps, self, reset_num_timesteps=False)
            finally:
                torch.set_flush_denormal(False)

    def _on_step(self) -> bool:
        self._advance(self.training_env.num_envs)
        return True

    def _on_rollout_start(self) -> None:
        if not self._curve or self.model.num_timesteps - self._curve[-1]["steps"] >= self._interval:
            self._check()

    def _on_training_end(self) -> None:
        self._check()

    def _validate(self) -> dict[str, float]:
        """Drive the same episodes each time, without exploration."""
        simulator = self._simulator
        generator = np.random.default_rng(0)
        everyone = np.ones(_VALIDATION_EPISODES, bool)
        settings = self._validation.draw(generator, _VALIDATION_EPISODES)
        for index in range(_VALIDATION_EPISODES):
            simulator.seed(index, generator)
        simulator.reset_to(everyone, settings)
        for running in simulator.drive(everyone):
            actions, _ = self.model.predict(simulator.observe(running), deterministic=True)
            simulator.act(running, actions)
        crashes = simulator.latest["terminated"]
        return {"return": float(simulator.returns.mean()), "crash_rate": float(crashes.mean())}

    def _check(self) -> None:
        """Validate the model, and save it as the latest, and perhaps as the best."""
        model: Any = self.model
        point = {"steps": model.num_timesteps, **self._validate()}
        self._curve.append(point)
        rivals = [each for each in self._curve if each["steps"] >= self._card["best_since"]]
        best = max(rivals or self._curve, key=lambda each: each["return"])
        if best is point:
            card = self._card | {"validation": point}
            self._save("model.zip", card)
            if self._card["algorithm"] == "ppo":
                _as_arrays(model.policy).save(self._out / "policy.npz", card)
        if hasattr(model, "replay_buffer"):
            with replacing(self._out / "replay_buffer.pkl") as scratch:
                model.save_replay_buffer(scratch)
        self._save("latest.zip", self._card | {"curve": self._curve})
        curve = pd.DataFrame(self._curve)
        write_text(self._out / "curve.csv", curve.to_csv(index=False))
        _plot(curve, best, self._card, self._out / "curve.png")

    def _save(self, name: str, card: Card) -> None:
        with replacing(self._out / name) as scratch:
            self.model.save(scratch)
            attach_card(scratch, card)


def _as_arrays(policy: Any) -> ArrayPolicy:
    """Return PPO's network in the form that runs without torch."""
    hidden = policy.mlp_extractor.policy_net[::2]  # every other module is an activation
    layers = [*hidden, policy.action_net]
    arrays = [(layer.weight.detach().numpy(), layer.bias.detach().numpy()) for layer in layers]
    return ArrayPolicy(arrays, policy.activation_fn.__name__.lower())


def _plot(curve: pd.DataFrame, best: dict[str, float], card: Card, path: Path) -> None:
    figure, (returns, crashes) = new_figure(1, 2, size=(9, 3.4))
    figure.suptitle(f"{card['algorithm'].upper()} on the validation split of {card['data']}")
    millions = curve["steps"] / 1e6
    returns.plot(millions, curve["return"])
    returns.plot(best["steps"] / 1e6, best["return"], "o", label="kept as model.zip")
    returns.legend()
    returns.set(xlabel="million steps", ylabel="mean return")
    crashes.plot(millions, 100 * curve["crash_rate"])
    crashes.set(xlabel="million steps", ylabel="collision or off the road (%)", ylim=(0, None))
    figure.savefig(path)
