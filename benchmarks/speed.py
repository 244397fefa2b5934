"""``highd speed``: every speed figure, as a ratio to CartPole in the same run, on one core."""

import importlib.util
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

from controllers import ShieldWrapper, VectorShieldWrapper, make_policy
from highd_env.config import SENSORS
from highd_env.data.dataset import Dataset
from highd_env.support.arrays import Array
from highd_env.support.progress import progress_bar

CAVEAT = (
    "Replay does less work than a simulator: it copies recorded vehicles, and reactive traffic "
    "simulates only those that the ego disturbs. highway-env simulates every vehicle."
)
_NO_HIGHWAY = "highway-env is not installed"
_VECTOR_SIZE = 256
_ROUNDS = 5
_START = """
import sys, time
began = time.perf_counter()
import gymnasium as gym
env = gym.make("highd_env:HighD-v0", data=sys.argv[1], recordings=sys.argv[2])
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.perf_counter() - began)
"""


class Figure(NamedTuple):
    what: str
    measured: str
    ratio: str = ""


def measure_speed(dataset: Dataset, seconds: float) -> list[Figure]:
    """Each figure gets about ``seconds``, in rounds taken in turn, so that noise hits all."""
    timers = {"CartPole": _stepper(gym.make("CartPole-v1"))}
    for traffic in ("replay", "reactive"):
        timers[traffic] = _stepper(gym.make("HighD-v0", data=dataset, traffic=traffic))
        for sensors in SENSORS:
            settings: dict[str, Any] = {"data": dataset, "traffic": traffic, "sensors": sensors}
            vector = gym.make_vec("HighD-v0", _VECTOR_SIZE, **settings)
            timers[f"{traffic}, {sensors}"] = _stepper(vector)
    settings = {"data": dataset, "traffic": "reactive"}
    timers["shield"] = _stepper(ShieldWrapper(gym.make("HighD-v0", **settings)))
    vector = gym.make_vec("HighD-v0", _VECTOR_SIZE, **settings)
    timers["reactive, shielded"] = _stepper(VectorShieldWrapper(vector))
    highway_seconds = 0.0
    if importlib.util.find_spec("highway_env"):
        highway: Any = gym.make("highway_env:highway-fast-v0")
        timers["highway"] = _stepper(highway)
        highway_seconds = 1 / highway.unwrapped.config["policy_frequency"]

    rounds: dict[str, list[float]] = {name: [] for name in timers}
    with threadpool_limits(1), progress_bar("Timing", _ROUNDS + 2) as advance:
        for _ in range(_ROUNDS):
            for name, timer in timers.items():
                rounds[name].append(timer(seconds / _ROUNDS))
            advance(1)
        fast = _decision_times(dataset, "fast", 2 * seconds)
        advance(1)
        reference = _decision_times(dataset, "reference", 2 * seconds)
        advance(1)
    rate = {name: float(np.median(values)) for name, values in rounds.items()}

    def steps(what: str, name: str) -> Figure:
        ratio = rate[name] / rate["CartPole"]
        return Figure(what, f"{rate[name]:,.0f} steps/s", f"{ratio:.2f} x CartPole")

    def decision(what: str, duration: float) -> Figure:
        ratio = f"{duration * rate['CartPole']:,.0f} CartPole steps"
        return Figure(f"scmpc decision, {what}", f"{1e3 * duration:.2f} ms", ratio)

    simulated, theirs = 0.2 * rate["reactive"], highway_seconds * rate.get("highway", 0.0)
    versus = f"{simulated / theirs:,.0f} x highway-fast-v0" if theirs else _NO_HIGHWAY
    shared = min(len(fast), len(reference))  # both drove the same episodes from the same start
    slower = np.median(reference[:shared]) / np.median(fast[:shared])
    return [
        steps("CartPole-v1", "CartPole"),
        steps("HighD-v0, replay", "replay"),
        steps("HighD-v0, reactive", "reactive"),
        steps("HighD-v0, reactive, shielded", "shield"),
        *(steps(f"{_VECTOR_SIZE} vector envs, {name}", name) for name in rate if "," in name),
        *([Figure("highway-fast-v0", f"{theirs:,.1f} simulated s/s")] if theirs else []),
        Figure("HighD-v0, reactive", f"{simulated:,.0f} simulated s/s", versus),
        decision("median", float(np.median(fast))),
        decision("99th percentile", float(np.percentile(fast, 99))),
        Figure(
            "reference back end, median",
            f"{1e3 * np.median(reference):.0f} ms",
            f"{slower:.0f} x fast",
        ),
        Figure("import, make and first step", f"{_start_up_time(dataset):.2f} s"),
    ]


def _stepper(env: Any) -> Callable[[float], float]:
    """A function that takes random actions for a while, and returns steps per second."""
    width = getattr(env, "num_envs", 0)
    env.action_space.seed(0)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(1009)]
    done = 0

    def run(seconds: float) -> float:
        nonlocal done
        before, began, chunk = done, time.perf_counter(), 1
        while (elapsed := time.perf_counter() - began) < seconds or done == before:
            for step in range(done, done + chunk):
                _, _, terminated, truncated, _ = env.step(actions[step % 1009])
                if not width and (terminated or truncated):
                    env.reset()
            done, chunk = done + chunk, min(chunk + 1, 200)
        return (done - before) * max(width, 1) / elapsed

    run(0.01)
    return run


def _decision_times(dataset: Dataset, backend: str, seconds: float) -> Array:
    env = gym.make("HighD-v0", data=dataset)
    policy = make_policy("scmpc", env, backend=backend)
    policy(env.reset(seed=0)[0])  # loads the compiled code
    observation, _ = env.reset(seed=0)
    policy.reset()
    times, end = list[float](), time.perf_counter() + seconds
    while (began := time.perf_counter()) < end or not times:
        action = policy(observation)
        times.append(time.perf_counter() - began)
        observation, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            observation, _ = env.reset()
            policy.reset()
    return np.array(times)


def _start_up_time(dataset: Dataset) -> float:
    command = [sys.executable, "-c", _START, str(dataset.source), ",".join(map(str, dataset.ids))]
    return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
