"""``highd speed``: every speed figure, as a ratio to CartPole in the same run, on one core."""

import importlib.util
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import cycle
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

from controllers import ShieldWrapper, VectorShieldWrapper, make_policy
from highd_env import InputError, parallel_env
from highd_env.config import SENSORS, EnvConfig
from highd_env.data.dataset import Dataset
from highd_env.scenarios.library import random_manoeuvres
from highd_env.support.arrays import Array
from highd_env.support.progress import progress_bar

CAVEAT = (
    "Replay does less work than a simulator: it copies recorded vehicles, and reactive traffic "
    "simulates only those that the ego disturbs. highway-env simulates every vehicle."
)
_CARTPOLE = "CartPole-v1"
_HIGHWAY = "highway-fast-v0"
_VECTOR_SIZE = 256
_EGOS = 8
_SCENARIOS = 10_000
_ROUNDS = 5
_ACTIONS = 1009  # that are drawn beforehand: a prime, so that episodes do not repeat them in step
_LONGEST_CHUNK = 200  # steps between two looks at the clock
_START = """
import sys, time
began = time.perf_counter()
import gymnasium as gym
env = gym.make("highd_env:HighD-v0", data=sys.argv[1], recordings=sys.argv[2])
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.perf_counter() - began)
"""


Timer = Callable[[float], float]  # runs for about so many seconds, and returns steps per second


class Figure(NamedTuple):
    """One row of the table."""

    what: str
    measured: str
    ratio: str = ""


def measure_speed(dataset: Dataset, seconds: float) -> list[Figure]:
    """Return every figure. Each gets about ``seconds``, in turns, so that noise hits all alike."""
    timers = _timers(dataset)
    highway_dt = 0.0
    if importlib.util.find_spec("highway_env"):
        highway: Any = gym.make("highway_env:highway-fast-v0")
        timers[_HIGHWAY] = _stepper(highway)
        highway_dt = 1 / highway.unwrapped.config["policy_frequency"]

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
    rates = {name: float(np.median(values)) for name, values in rounds.items()}
    highway_rate = highway_dt * rates.pop(_HIGHWAY, 0.0)

    figures = []
    for name, rate in rates.items():
        ratio = rate / rates[_CARTPOLE]
        figures.append(Figure(name, f"{rate:,.0f} steps/s", f"{ratio:.2f} x CartPole"))
    figures += _simulated_time(EnvConfig.dt * rates["HighD-v0, reactive"], highway_rate)
    figures += _decisions(fast, reference, rates[_CARTPOLE])
    figures.append(Figure("import, make and first step", f"{_start_up_time(dataset):.2f} s"))
    return figures


def _timers(dataset: Dataset) -> dict[str, Timer]:
    """Return a timer for CartPole and for each of our environments, by its row in the table."""

    def single(**settings: Any) -> Any:
        return gym.make("HighD-v0", data=dataset, **settings)

    def vector(**settings: Any) -> Any:
        return gym.make_vec("HighD-v0", _VECTOR_SIZE, data=dataset, **settings)

    envs = {
        _CARTPOLE: gym.make(_CARTPOLE),
        "HighD-v0, replay": single(traffic="replay"),
        "HighD-v0, reactive": single(traffic="reactive"),
        "HighD-v0, reactive, shielded": ShieldWrapper(single(traffic="reactive")),
    }
    many = f"{_VECTOR_SIZE} vector envs"
    for traffic in ("replay", "reactive"):
        for sensors in SENSORS:
            envs[f"{many}, {traffic}, {sensors}"] = vector(traffic=traffic, sensors=sensors)
    envs[f"{many}, reactive, shielded"] = VectorShieldWrapper(vector(traffic="reactive"))
    scenarios = random_manoeuvres.sample(_SCENARIOS)
    envs[f"{many}, scenarios"] = gym.make_vec("HighD-v0", _VECTOR_SIZE, scenarios=scenarios)
    timers = {name: _stepper(env) for name, env in envs.items()}
    if importlib.util.find_spec("pettingzoo"):
        with suppress(InputError):  # sparse traffic has no scene for so many
            several = parallel_env(_EGOS, data=dataset, traffic="reactive")
            timers[f"{_EGOS} egos in a scene, reactive, steps of each"] = _parallel_stepper(several)
    return timers


def _simulated_time(ours: float, highway: float) -> list[Figure]:
    """Compare the simulated seconds per second. highway-env's are 0 if it is not installed."""
    own = Figure("HighD-v0, reactive", f"{ours:,.0f} simulated s/s", "highway-env is not installed")
    if not highway:
        return [own]
    theirs = Figure(_HIGHWAY, f"{highway:,.1f} simulated s/s")
    return [theirs, own._replace(ratio=f"{ours / highway:,.0f} x {_HIGHWAY}")]


def _decisions(fast: Array, reference: Array, cartpole_rate: float) -> list[Figure]:
    """Return the baseline's rows, from the seconds of each decision under the two back ends."""
    figures = []
    durations = {"median": np.median(fast), "99th percentile": np.percentile(fast, 99)}
    for name, duration in durations.items():
        ratio = f"{duration * cartpole_rate:,.0f} CartPole steps"
        figures.append(Figure(f"scmpc decision, {name}", f"{1e3 * duration:.2f} ms", ratio))
    shared = min(len(fast), len(reference))  # both drove the same episodes from the same start
    slower = np.median(reference[:shared]) / np.median(fast[:shared])
    measured = f"{1e3 * np.median(reference):.0f} ms"
    return [*figures, Figure("reference back end, median", measured, f"{slower:.0f} x fast")]


def _stepper(env: Any) -> Timer:
    """Return a timer that steps a single or a vector environment with random actions."""
    is_single = not hasattr(env, "num_envs")
    width = 1 if is_single else env.num_envs
    env.action_space.seed(0)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(_ACTIONS)]
    taken = 0

    def run(seconds: float) -> float:
        nonlocal taken
        before = taken
        chunk = 1
        began = time.perf_counter()
        elapsed = 0.0
        while elapsed < seconds:
            for step in range(taken, taken + chunk):
                _, _, terminated, truncated, _ = env.step(actions[step % _ACTIONS])
                if is_single and (terminated or truncated):
                    env.reset()
            taken += chunk
            chunk = min(chunk + 1, _LONGEST_CHUNK)
            elapsed = time.perf_counter() - began
        return (taken - before) * width / elapsed

    run(0.01)  # loads the compiled code
    return run


def _parallel_stepper(env: Any) -> Timer:
    """Return a timer that steps several egos with random actions, and counts each one's steps."""
    space = env.action_space(env.possible_agents[0])
    space.seed(0)
    actions = cycle([space.sample() for _ in range(_ACTIONS)])
    env.reset(seed=0)

    def run(seconds: float) -> float:
        taken = 0
        began = time.perf_counter()
        while time.perf_counter() - began < seconds:
            taken += len(env.agents)
            env.step({agent: next(actions) for agent in env.agents})
            if not env.agents:
                env.reset()
        return taken / (time.perf_counter() - began)

    return run


def _decision_times(dataset: Dataset, backend: str, seconds: float) -> Array:
    """Let the baseline drive for about ``seconds``, and return the time of each decision."""
    env = gym.make("HighD-v0", data=dataset)
    policy = make_policy("scmpc", env, backend=backend)
    policy(env.reset(seed=0)[0])  # loads the compiled code
    observation, _ = env.reset(seed=0)
    policy.reset()
    times: list[float] = []
    end = time.perf_counter() + seconds
    while not times or time.perf_counter() < end:
        began = time.perf_counter()
        action = policy(observation)
        times.append(time.perf_counter() - began)
        observation, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            observation, _ = env.reset()
            policy.reset()
    return np.array(times)


def _start_up_time(dataset: Dataset) -> float:
    """Return the seconds until a new process has taken its first step."""
    command = [sys.executable, "-c", _START, str(dataset.source), ",".join(map(str, dataset.ids))]
    return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
