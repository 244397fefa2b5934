"""Small scenes, on lanes that are 3.6 m wide and with cars of 4 by 2 m.

``staged_env`` drives a scenario. Tests of what only recordings have, such as reactive traffic,
use ``recorded_env``, which films the same vehicles first.
"""

import functools
import json
import math
import re
import shutil
import subprocess
import sysconfig
from dataclasses import replace

import numpy as np

from highd_env import HighDEnv
from highd_env.data import recording as tracks
from highd_env.data.dataset import Dataset
from highd_env.data.indices import A_LON, LAT
from highd_env.data.recording import FRAME_RATE, FRAME_TIME, Carriageway, Recording
from highd_env.scenarios import After, ChangeSpeed, Ego, Road, Scenario, Vehicle
from highd_env.scenarios.dataset import ScenarioSet

LANE_WIDTH = 3.6  # m
RIGHT, MIDDLE, LEFT = 1.8, 5.4, 9.0  # m: the centres of lanes 0, 1 and 2
HIGHD = shutil.which("highd", path=sysconfig.get_path("scripts"))


def lane_of(lat):
    return lat / LANE_WIDTH - 0.5


def ego(lane, speed, **more):
    return Ego(lane, speed, length=4, width=2, **more)


def car(lane, lon, speed, *steps, size=(4, 2)):
    return Vehicle(lane, lon, speed, *size, steps=steps)


def stopping(rate, after=0):
    return ChangeSpeed(0, rate, After(after))


def speeding_up(rate, after=0):
    return ChangeSpeed(100, rate, After(after))


def scenario_of(own, *vehicles, lanes=2, seconds=12):
    return Scenario(Road(lanes, LANE_WIDTH), own, vehicles, seconds)


def staged(own, *vehicles, **road):
    """Return a scenario as a runner takes it. Its episode is "01:1"."""
    return ScenarioSet({(1, 1): scenario_of(own, *vehicles, **road)})


def staged_env(own, *vehicles, lanes=2, seconds=12, **settings):
    return HighDEnv(scenarios=scenario_of(own, *vehicles, lanes=lanes, seconds=seconds), **settings)


@functools.cache
def _filmed(vehicle, seconds):
    """Return (frames, 6) the states of a vehicle that is alone on the road."""
    far_behind = ego(0, 0, lon=-1e4)
    env = staged_env(far_behind, vehicle, lanes=24, seconds=seconds + FRAME_TIME, dt=FRAME_TIME)
    env.reset()
    states = [env.scene().states[1]]
    states += [env.scene().states[1] for _ in steps(env)]
    states = np.array(states)
    states[:-1, A_LON] = states[1:, A_LON]  # a recording has a frame's acceleration at its start
    return states[:-1]


def track(vehicle, *, number=0, start=0, seconds=12):
    """Return a vehicle as a camera tracks it for ``seconds``, from the time ``start``."""
    if isinstance(vehicle, tracks.Vehicle):
        return vehicle._replace(id=vehicle.id or number)
    is_truck = vehicle.length > tracks.LONGEST_CAR
    states = _filmed(vehicle, seconds).copy()
    first_frame = 1 + round(start * FRAME_RATE)
    return tracks.Vehicle(number, first_frame, vehicle.length, vehicle.width, is_truck, states)


def on_path(vehicle, start=0):
    """Return a vehicle on a path that does from the time ``start`` what ``vehicle`` does from 0."""
    filmed = track(vehicle)
    times = (round(start * FRAME_RATE) + np.arange(len(filmed.states))) * FRAME_TIME
    lon, lat = np.hsplit(filmed.states, [LAT])
    return Vehicle.along(times, lon, lat, filmed.length, filmed.width)


def recording(*vehicles, lanes=2, limit=math.inf, number=1):
    """Return a recording of vehicles or their tracks. Those without an id count from 1."""
    filmed = [track(vehicle, number=place) for place, vehicle in enumerate(vehicles, 1)]
    road = Carriageway.from_vehicles(LANE_WIDTH * np.arange(lanes + 1), filmed)
    return Recording(number, 1, limit, (road,))


def recorded(*vehicles, lanes=2):
    """Return a data set without a section's end. Its one episode is that of the first vehicle."""
    (road,) = recording(*vehicles, lanes=lanes).carriageways
    road.tracks["status"] = np.where(road.tracks["id"] == 1, tracks.ELIGIBLE, tracks.TOO_SHORT)
    return Dataset([Recording(1, 1, math.inf, (replace(road, end=math.inf),))])


def recorded_env(*vehicles, lanes=2, **settings):
    return HighDEnv(recorded(*vehicles, lanes=lanes), **settings)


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
