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

_CHECKS, _FEWEST_STEPS = 16, 50_000  # validations in a run, and steps between them
_VALIDATION_EPISODES = 1000

Curve = list[dict[str, float]]


class Checkpoints(BaseCallback):
    """``curve`` has the validations so far, and gets those to come."""

    def __init__(
        self, out: Path, card: Card, curve: Curve, validation: EpisodeSampler, steps: int
    ) -> None:
        super().__init__()
        self._out, self._card, self._curve, self._validation = out, card, curve, validation
        self._simulator = validation.simulator(_VALIDATION_EPISODES)
        self._steps, self._interval = steps, max(steps // _CHECKS, _FEWEST_STEPS)

    def learn(self, model: Any) -> None:
        """Train up to ``steps`` in all. Weights that decay to almost nothing would be slow."""
        with progress_bar("Training", self._steps, model.num_timesteps) as self._advance:
            torch.set_flush_denormal(True)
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
        simulator, generator = self._simulator, np.random.default_rng(0)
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
        model: Any = self.model
        self._curve.append(point := {"steps": model.num_timesteps, **self._validate()})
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
    layers = [*policy.mlp_extractor.policy_net[::2], policy.action_net]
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
