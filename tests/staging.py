"""Small hand-built scenes. Lanes are 3.6 m wide, and vehicle 1 is the ego."""

import math
import shutil
import subprocess
import sysconfig
from dataclasses import replace

import numpy as np

from highd_env import HighDEnv
from highd_env.data.dataset import Dataset
from highd_env.data.recording import ELIGIBLE, TOO_SHORT, Carriageway, Recording, Vehicle

RIGHT, MIDDLE, LEFT = 1.8, 5.4, 9.0
HIGHD = shutil.which("highd", path=sysconfig.get_path("scripts"))


def car(number, lon, speed, lat=RIGHT, *, seconds=12, start=0, accel=0, move=None, size=(4, 2)):
    """``accel`` is a number or a function of time. ``move`` is (begin, duration, new lat)."""
    t = np.arange(round(seconds * 25) + 1) / 25
    states = np.zeros((len(t), 6))
    for k, time in enumerate(t):
        a = accel(time) if callable(accel) else accel
        moving = min(0.04, speed / -a) if a < 0 else 0.04
        states[k, :3] = lon, speed, a if moving > 0 else 0
        lon, speed = lon + speed * moving + a * moving**2 / 2, max(speed + a * moving, 0)
    states[:, 3] = lat
    if move:
        begin, duration, target = move
        angle, half = np.pi * np.clip((t - begin) / duration, 0, 1), (target - lat) / 2
        during = (t > begin) & (t < begin + duration)
        states[:, 3] += half * (1 - np.cos(angle))
        states[:, 4] = half * np.pi / duration * np.sin(angle)
        states[:, 5] = half * (np.pi / duration) ** 2 * np.cos(angle) * during
    return Vehicle(number, 1 + round(start * 25), *size, size[0] > 7, states)


def recording(*vehicles, lanes=2, limit=math.inf, number=1):
    road = Carriageway.from_vehicles(3.6 * np.arange(lanes + 1), vehicles)
    return Recording(number, 1, limit, (road,))


def endless_road(*vehicles, lanes=2):
    """An endless road on which the ego is the one episode, whatever its own track runs into."""
    (road,) = recording(*vehicles, lanes=lanes).carriageways
    road.tracks["status"] = np.where(road.tracks["id"] == 1, ELIGIBLE, TOO_SHORT)
    return Dataset([Recording(1, 1, math.inf, (replace(road, end=math.inf),))])


def staged_env(*vehicles, lanes=2, **settings):
    return HighDEnv(endless_road(*vehicles, lanes=lanes), **settings)


def constant_velocity(history, times):
    now = history.states[:, -1]
    return now[:, None, [0, 3]] + now[:, None, [1, 4]] * times[None, :, None]


def still(observation):
    return np.zeros(2)


def steps(env, policy=still, **reset):
    """Yield (observation, reward, info) for each step of one episode."""
    observation, _ = env.reset(**{"seed": 0, **reset})
    getattr(policy, "reset", lambda: None)()
    done = False
    while not done:
        observation, reward, terminated, truncated, info = env.step(policy(observation))
        done = terminated or truncated
        yield observation, reward, info


def ending(env, policy=still, **reset):
    *_, (_, _, info) = steps(env, policy, **reset)
    return info["outcome"], info["collision_type"], info["at_fault"]


def highd(*arguments, **options):
    command = [HIGHD, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
