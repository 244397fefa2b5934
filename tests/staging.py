"""Small hand-built scenes. Lanes are 3.6 m wide, and vehicle 1 is the ego."""

import json
import math
import re
import shutil
import subprocess
import sysconfig

import numpy as np

from benchmarks.support import endless_road as roads
from highd_env import HighDEnv
from highd_env.data.dataset import Dataset
from highd_env.data.recording import FRAME_RATE, FRAME_TIME, Carriageway, Recording, Vehicle

LANE_WIDTH = 3.6  # m
RIGHT, MIDDLE, LEFT = 1.8, 5.4, 9.0  # m: the lanes' centres
LONGEST_CAR = 7  # m: anything longer is a truck
HIGHD = shutil.which("highd", path=sysconfig.get_path("scripts"))


def car(number, lon, speed, lat=RIGHT, *, seconds=12, start=0, accel=0, move=None, size=(4, 2)):
    """Return a vehicle that is tracked for ``seconds`` from the time ``start``.

    ``accel`` is a number or a function of time. ``move`` is (begin, duration, new lat).
    """
    times = np.arange(round(seconds * FRAME_RATE) + 1) / FRAME_RATE
    states = np.hstack([_along(times, lon, speed, accel), _across(times, lat, move)])
    length, width = size
    first_frame = 1 + round(start * FRAME_RATE)
    return Vehicle(number, first_frame, length, width, length > LONGEST_CAR, states)


def _along(times, lon, speed, accel):
    """Return (frames, 3) lon, v_lon and a_lon of a vehicle that never reverses."""
    states = np.zeros((len(times), 3))
    for frame, time in enumerate(times):
        a_lon = accel(time) if callable(accel) else accel
        moving_time = min(FRAME_TIME, speed / -a_lon) if a_lon < 0 else FRAME_TIME
        states[frame] = lon, speed, a_lon if moving_time > 0 else 0
        lon = lon + speed * moving_time + a_lon * moving_time**2 / 2
        speed = max(speed + a_lon * moving_time, 0)
    return states


def _across(times, lat, move):
    """Return (frames, 3) lat, v_lat and a_lat. A move is half a cosine wave."""
    states = np.zeros((len(times), 3))
    states[:, 0] = lat
    if move:
        begin, duration, target = move
        angle = np.pi * np.clip((times - begin) / duration, 0, 1)
        amplitude = (target - lat) / 2
        is_moving = (times > begin) & (times < begin + duration)
        states[:, 0] += amplitude * (1 - np.cos(angle))
        states[:, 1] = amplitude * np.pi / duration * np.sin(angle)
        states[is_moving, 2] = amplitude * (np.pi / duration) ** 2 * np.cos(angle[is_moving])
    return states


def recording(*vehicles, lanes=2, limit=math.inf, number=1):
    road = Carriageway.from_vehicles(LANE_WIDTH * np.arange(lanes + 1), vehicles)
    return Recording(number, 1, limit, (road,))


def endless_road(*vehicles, lanes=2):
    """Return a data set whose one episode is the ego's, whatever its own track runs into."""
    road = roads.endless_road(LANE_WIDTH * np.arange(lanes + 1), vehicles, ego_id=1)
    return Dataset([Recording(1, 1, math.inf, (road,))])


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
    if hasattr(policy, "reset"):
        policy.reset()
    done = False
    while not done:
        observation, reward, terminated, truncated, info = env.step(policy(observation))
        done = terminated or truncated
        yield observation, reward, info


def ending(env, policy=still, **reset):
    """Return the outcome of one episode, its type of collision, and whether it is at fault."""
    infos = [info for _, _, info in steps(env, policy, **reset)]
    info = infos[-1]
    return info["outcome"], info["collision_type"], info["at_fault"]


def highd(*arguments, **options):
    """Run the command, and return the finished process."""
    command = [HIGHD, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


def player_of(folder):
    """What the page of a run gives its player."""
    page = (folder / "report.html").read_text(encoding="utf-8")
    return json.loads(re.search(r'id="data">(.*?)</script>', page)[1])
