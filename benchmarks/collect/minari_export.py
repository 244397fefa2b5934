"""Collected episodes as a Minari data set. Needs the ``minari`` extra."""

import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium as gym
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer
from minari.dataset.minari_dataset import parse_dataset_id
from minari.namespace import create_namespace, list_local_namespaces
from minari.storage import get_dataset_path

from benchmarks.collect.recorder import unpack
from benchmarks.runner.conditions import ConditionRun
from benchmarks.runner.episodes import reset_seed
from highd_env.data.dataset import BUILTIN
from highd_env.errors import InputError
from highd_env.interface.actions import action_type
from highd_env.interface.observation import observation_space
from highd_env.scenarios.dataset import ScenarioSet
from highd_env.support.digest import short_hash


def require_free(dataset_id: str) -> None:
    """Refuse an id that is malformed, or that a data set has already."""
    try:
        *_, version = parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        version = None
    if version is None:
        raise InputError(f"minari: the id must look like highd/human-v0, not {dataset_id!r}")
    if get_dataset_path(dataset_id).exists():
        raise InputError(
            f"minari: {dataset_id} exists. Choose another id, or run: minari delete {dataset_id}"
        )


def export(dataset_id: str, run: ConditionRun) -> Path:
    """Store the run's episodes as a data set, and return its folder."""
    dataset = run.dataset
    (agent,) = run.agents.specs
    episodes: Any = (_episode(row, run.agents.seed) for row in run.journal if not row["error"])
    require_free(dataset_id)
    target = get_dataset_path(dataset_id)
    with _elsewhere(dataset_id) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is set to None")  # the author and the like
        description = f"{agent} in HighD-v0, on {dataset.label}"
        minari.create_dataset_from_buffers(
            dataset_id, episodes, algorithm_name=agent, description=description, **_env_of(run)
        )
    namespace, *_ = parse_dataset_id(dataset_id)
    if namespace and namespace not in list_local_namespaces():
        create_namespace(namespace)
    (scratch / dataset_id).replace(target)
    shutil.rmtree(scratch)
    return target


def _env_of(run: ConditionRun) -> dict[str, Any]:
    """Return the environment as Minari takes it. It can store scenarios only as their spaces."""
    dataset = run.dataset
    if isinstance(dataset, ScenarioSet):
        actions = action_type(run.config).space()
        return {"observation_space": observation_space(run.config.slots), "action_space": actions}
    source = dataset.source if dataset.source == BUILTIN else Path(str(dataset.source)).resolve()
    return {"env": gym.make("HighD-v0", data=source, recordings=dataset.ids, **run.config.plain())}


@contextmanager
def _elsewhere(dataset_id: str) -> Iterator[Path]:
    """Let Minari write into a hidden folder, since half a data set would pass for a whole one."""
    scratch = get_dataset_path().absolute() / f".partial-{short_hash(dataset_id)}"
    shutil.rmtree(scratch, ignore_errors=True)  # what a kill has left
    with mock.patch.dict(os.environ, MINARI_DATASETS_PATH=str(scratch)):
        yield scratch


def _episode(row: dict[str, Any], seed: int) -> EpisodeBuffer:
    arrays: dict[str, Any] = unpack(row)
    return EpisodeBuffer(
        seed=reset_seed(seed, row["episode_id"]),
        options={"episode_id": row["episode_id"]},
        observations=arrays["observations"],
        actions=arrays["actions"],
        rewards=arrays["rewards"],
        terminations=arrays["terminals"],
        truncations=arrays["timeouts"],
        infos={"cost": np.insert(arrays["costs"], 0, 0.0)},  # the first is the reset's
    )
