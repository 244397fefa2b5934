"""Scenarios as a data set, so that all that serves recordings serves them too.

Each becomes a recording of one carriageway. Its tracks are the egos' and those of the vehicles
that follow a path. The others are in its script, and take no memory for each frame.
"""

import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from highd_env.data import recording, scripts
from highd_env.data.dataset import (
    DataArgument,
    Dataset,
    RecordingsArgument,
    load_dataset,
    numbers_in,
)
from highd_env.data.recording import (
    ELIGIBLE,
    FRAME_RATE,
    FRAME_TIME,
    LONGEST_CAR,
    SYNTHETIC_LOCATION,
    TOO_SHORT,
    Carriageway,
    Recording,
    Row,
    Track,
)
from highd_env.data.scripts import Script, ScriptedStep, ScriptedVehicle
from highd_env.data.tags import TagsArgument
from highd_env.errors import InputError
from highd_env.scenarios.families import Family
from highd_env.scenarios.parts import After, ChangeLane, Ego, GapBelow, Step, Trigger, lat_of
from highd_env.scenarios.paths import Path
from highd_env.scenarios.scenario import Scenario

ScenariosArgument: TypeAlias = Scenario | Iterable[Scenario] | None

_FIRST_FRAME = 1
_END_LENGTH = 4.0  # m of the obstacle that stands for a lane's end
_TWO_FRAMES = np.array([0, 0, 1, 2], np.int32)  # the `frame_start` of one track with two rows
_TWO_ROWS = np.array([0, 1], np.int32)  # and its `by_track`


class ScenarioSet(Dataset):
    """Scenarios by the two numbers of their episode ids, such as (1, 17) for "01:17"."""

    def __init__(self, scenarios: Mapping[tuple[int, int], Scenario], name: str = "scenarios"):
        self.scenarios = dict(scenarios)
        self.name = name
        super().__init__([_recording(each, *numbers) for numbers, each in scenarios.items()])

    def __reduce__(self) -> tuple[Any, ...]:
        return ScenarioSet, (self.scenarios, self.name)

    @property
    def ids(self) -> list[int]:
        return []  # nothing was recorded

    @property
    def label(self) -> str:
        return f"{self.name} (synthetic)"

    @cached_property
    def egos(self) -> int:
        """How many each scenario has."""
        counts = sorted({len(scenario.egos) for scenario in self.scenarios.values()})
        if len(counts) > 1:
            raise InputError(f"scenarios must all have the same number of egos, and not {counts}")
        return counts[0]

    def require_egos(self, count: int) -> None:
        if count == 1 and self.egos > 1:
            raise InputError(
                f"a scenario with {self.egos} egos needs highd_env.parallel_env, "
                f"or highd render with --egos {self.egos}"
            )
        if count != self.egos:
            raise InputError(f"egos is {count}, but the scenarios have {self.egos}")

    def parse_episode_id(self, episode_id: object) -> tuple[int, int]:
        numbers = numbers_in(episode_id)
        if numbers not in self.scenarios:
            first, last = self.episode_ids[[0, -1]]
            known = f"are {first} to {last}" if first != last else f"have only {first}"
            raise InputError(f"unknown episode {episode_id!r}: the scenarios {known}")
        return numbers


def load_traffic(
    scenarios: ScenariosArgument,
    data: DataArgument,
    recordings: RecordingsArgument,
    split: str,
    tags: TagsArgument,
) -> Dataset:
    """Return the data set for an environment's arguments: the scenarios, or else the recordings."""
    if isinstance(data, ScenarioSet):
        return data
    if scenarios is None:
        return load_dataset(data, recordings, split, tags)
    choices = {"data": data, "recordings": recordings, "tags": tags}
    given = [name for name, value in choices.items() if value is not None]
    if split != "all":
        given.append("split")
    if given:
        raise InputError(f"{given[0]} is for recordings, and scenarios take their place")
    return ScenarioSet({(1, number): each for number, each in enumerate(listed(scenarios), 1)})


def listed(scenarios: object) -> list[Scenario]:
    """Return a scenario, or several, as a list that is not empty."""
    if isinstance(scenarios, Scenario):
        return [scenarios]
    if isinstance(scenarios, Family):
        name = scenarios.name
        raise InputError(f"scenarios: {name} is a family; give {name}(...) or {name}.sample(100)")
    if isinstance(scenarios, str | Mapping) or not isinstance(scenarios, Iterable):
        raise InputError(f"scenarios must be a Scenario or a list of them, not {scenarios!r:.80}")
    items = list(scenarios)
    if not items:
        raise InputError("scenarios must not be empty")
    for index, item in enumerate(items):
        if not isinstance(item, Scenario):
            raise InputError(f"scenarios[{index}] must be a Scenario, not {item!r:.80}")
    return items


def _recording(scenario: Scenario, group: int, number: int) -> Recording:
    markings = scenario.road.markings
    script = _script(scenario, markings)
    road = _carriageway(scenario, number, markings, script)
    speed_limit = scenario.road.speed_limit or math.inf
    about = (group, number, float(speed_limit), script.ends, script.frames, script.cue)
    content = hashlib.sha256(repr(about).encode())
    for array in (road.markings, road.tracks, road.rows, script.vehicles, script.steps):
        content.update(array.tobytes())
    return Recording(group, SYNTHETIC_LOCATION, speed_limit, (road,), content.hexdigest()[:16])


def _script(scenario: Scenario, markings: list[float]) -> Script:
    vehicles = []
    steps: list[tuple[Any, ...]] = []
    for number, vehicle in enumerate(scenario.vehicles, 1):
        if isinstance(vehicle, Path):
            continue
        first_step = len(steps)
        steps += [_step(step, markings) for step in vehicle.steps]
        start = (vehicle.lon, lat_of(vehicle.lane, markings), vehicle.speed)
        headway = math.nan if vehicle.headway is None else vehicle.headway
        size = (vehicle.length, vehicle.width)
        vehicles.append((number, *start, *size, headway, first_step, len(steps)))

    ends = tuple(float(scenario.road.ends.get(lane, math.inf)) for lane in range(len(markings) - 1))
    for lane, end in enumerate(ends):
        if end < math.inf:
            start = (end + _END_LENGTH / 2, lat_of(lane, markings), 0.0)
            size = (_END_LENGTH, markings[lane + 1] - markings[lane])
            vehicles.append((0, *start, *size, math.nan, 0, 0))
    return Script(
        vehicles=ScriptedVehicle.from_rows(vehicles),
        steps=ScriptedStep.from_rows(steps),
        ends=ends,
        frames=round(scenario.duration * FRAME_RATE),
        cue=None if scenario.cue is None else _trigger(scenario.cue),
    )


def _step(step: Step, markings: list[float]) -> tuple[Any, ...]:
    """Return the fields of a ``ScriptedStep``."""
    if isinstance(step, ChangeLane):
        return *_trigger(step.when), lat_of(step.to, markings), step.duration, 0.0, 0.0
    return *_trigger(step.when), math.nan, 0.0, step.to, step.rate


def _trigger(trigger: Trigger) -> tuple[int, float]:
    if isinstance(trigger, After):
        return scripts.AFTER, float(trigger.s)
    if isinstance(trigger, GapBelow):
        return scripts.GAP_BELOW, float(trigger.m)
    return scripts.TIME_TO_COLLISION_BELOW, float(trigger.s)


def _carriageway(
    scenario: Scenario, number: int, markings: list[float], script: Script
) -> Carriageway:
    """Return the road with its tracks. The egos' ids count up from ``number``, and others down."""
    tracks = []
    for place, vehicle in enumerate(scenario.vehicles, 1):
        if isinstance(vehicle, Path):
            tracks.append(_track(-place, vehicle, script))
    egos = dict(enumerate(scenario.egos, number))
    for ego_id, ego in egos.items():
        if isinstance(ego, Path):
            tracks.append(_track(ego_id, ego, script))
            continue
        alone = _road_of_ego(ego, ego_id, markings, script)
        if not tracks and len(egos) == 1:
            return alone  # most are so, and laying out tracks would take five times as long
        tracks.append(alone.vehicle(0))

    road = Carriageway.from_vehicles(np.array(markings), tracks, keeps_lon=True)
    road.tracks["status"] = np.where(road.tracks["id"] == number, ELIGIBLE, TOO_SHORT)
    for ego_id, ego in egos.items():
        if isinstance(ego, Ego):
            road.tracks["top_speed"][road.tracks["id"] == ego_id] = _desired_speed(ego)
    return replace(road, end=math.inf, script=script)


def _track(vehicle_id: int, path: Path, script: Script) -> recording.Vehicle:
    first_frame = _FIRST_FRAME + path.first_frame
    is_truck = path.length > LONGEST_CAR
    states = path.states(max(script.frames, path.first_frame))
    return recording.Vehicle(vehicle_id, first_frame, path.length, path.width, is_truck, states)


def _desired_speed(ego: Ego) -> float:
    return ego.speed if ego.desired_speed is None else ego.desired_speed


def _road_of_ego(ego: Ego, number: int, markings: list[float], script: Script) -> Carriageway:
    """Return a road whose only track is the ego's start, and then a frame at its desired speed.

    A driver keeps its last speed after its track, so progress is measured against that.
    """
    lat = lat_of(ego.lane, markings)
    desired = _desired_speed(ego)
    rows = [
        (ego.lon, ego.speed, 0.0, lat, 0.0, 0.0, lat, 0),
        (ego.lon + desired * FRAME_TIME, desired, 0.0, lat, 0.0, 0.0, lat, 0),
    ]
    is_truck = ego.length > LONGEST_CAR
    track = (number, _FIRST_FRAME, len(rows), 0, is_truck, ELIGIBLE, ego.length, ego.width, desired)
    return Carriageway(
        markings=np.array(markings, float),
        tracks=Track.from_rows([track]),
        rows=Row.from_rows(rows),
        frame_start=_TWO_FRAMES,
        by_track=_TWO_ROWS,
        end=math.inf,
        script=script,
    )
