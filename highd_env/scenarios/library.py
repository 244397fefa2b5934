"""Dangers that the score's exam lacks. ``highd sweep all`` drives them.

In each family's ranges, most cases end in a crash for an ego that merely holds its speed, and the
witness can still avoid most of those. Speeds are in m/s, lengths in m, and times in s.
"""

import random
from dataclasses import replace
from itertools import product

from highd_env.scenarios.families import Family, family
from highd_env.scenarios.parts import (
    After,
    ChangeLane,
    ChangeSpeed,
    Ego,
    GapBelow,
    Road,
    Step,
    Vehicle,
)
from highd_env.scenarios.scenario import Scenario

__all__ = [
    "aborted_change",
    "cut_out",
    "jam_end",
    "lane_drop",
    "leaves_queue",
    "lost_load",
    "on_ramp",
    "pull_out_right",
    "random_manoeuvres",
    "stop_and_go",
]

_CAR = 4.5  # m long, so that a gap plus this is the distance between two centres


def _column(lane: int, first: float, spacing: float, count: int, speed: float) -> list[Vehicle]:
    """Return cars from the ``lon`` of the ``first`` backwards, which brake for what is ahead."""
    return [Vehicle(lane, first - spacing * place, speed, headway=0.6) for place in range(count)]


@family(closing=(10, 22), warning=(1.7, 3.0), speed=(23, 34), headway=(1.0, 2.0))
def cut_out(closing: float, warning: float, speed: float, headway: float) -> Scenario:
    """The leader leaves the lane, and reveals a slow vehicle. The next lane is busy.

    After 3 s, the leader moves out ``warning`` seconds before it would hit a truck that is slower
    by ``closing``. It takes the one gap in the next lane.
    """
    ahead = _CAR + headway * speed
    leader = Vehicle(0, ahead, speed, steps=[ChangeLane(to=1, duration=3, when=After(3))])
    truck_lon = ahead + (_CAR + 10) / 2 + closing * (3 + warning)
    truck = Vehicle(0, truck_lon, speed - closing, length=10, width=2.4)
    beside = _column(1, first=ahead - speed, spacing=speed, count=5, speed=speed)
    return Scenario(Road(2), Ego(0, speed), [leader, truck, *beside], duration=16, cue=After(3))


@family(speed=(22, 33), braking=(5, 8), headway=(1.0, 2.0))
def jam_end(speed: float, braking: float, headway: float) -> Scenario:
    """All lanes stand, and the leader brakes for them late and hard.

    The queue is there from the start, and so that is the cue. An ego that waits for its leader to
    brake, 2 s later, has to brake as hard as the leader does.
    """
    ahead = _CAR + headway * speed
    leader = Vehicle(1, ahead, speed, steps=[ChangeSpeed(to=0, rate=braking, when=After(2))])
    tail = ahead + 2 * speed + speed**2 / (2 * braking) + _CAR + 2
    queue = [Vehicle(lane, tail + 7 * row, 0) for lane, row in product(range(3), range(3))]
    return Scenario(Road(3), Ego(1, speed), [leader, *queue], duration=16, cue=After(0))


@family(braking=(4, 6), headway=(0.8, 1.6), speed=(22, 33), drop=(12, 22))
def aborted_change(braking: float, headway: float, speed: float, drop: float) -> Scenario:
    """The leader starts a lane change, returns and brakes, while a faster car passes.

    Its second lane change takes over from the first, and it brakes at the same moment.
    """
    steps: list[Step] = [
        ChangeLane(to=0.4, duration=2.5, when=After(2)),
        ChangeLane(to=0, duration=2.5, when=After(2)),
        ChangeSpeed(to=speed - drop, rate=braking),
    ]
    leader = Vehicle(0, _CAR + headway * speed, speed, steps=steps)
    passing = Vehicle(1, -35, speed + 7, headway=0.6)
    return Scenario(Road(2), Ego(0, speed), [leader, passing], duration=16)


@family(gap=(40, 80), speed=(16, 24), crawl=(3, 6))
def leaves_queue(gap: float, speed: float, crawl: float) -> Scenario:
    """A car leaves a crawling queue 40 to 80 m ahead, for the ego's free lane.

    It waits until the ego is within ``gap``. The cars behind it fill the observation's slots.
    """
    steps: list[Step] = [
        ChangeLane(to=1, duration=3, when=GapBelow(gap)),
        ChangeSpeed(to=crawl + 4, rate=1),
    ]
    leaving = Vehicle(0, 130, crawl, steps=steps)
    queue = [Vehicle(0, lon, crawl) for lon in range(50, 170, 10) if lon != leaving.lon]
    return Scenario(Road(2), Ego(1, speed), [leaving, *queue], duration=20)


@family(closing=(6, 12), warning=(2.0, 4.0), speed=(26, 35))
def pull_out_right(closing: float, warning: float, speed: float) -> Scenario:
    """A car on the left closes on a slow vehicle, and moves right in front of the ego.

    It is slower than the ego by ``closing``. After 4 s it moves, ``warning`` seconds before an ego
    that holds its speed would reach it, and 3 s before it would reach the truck.
    """
    ahead = _CAR + closing * (4 + warning)
    own_speed = speed - closing
    car = Vehicle(1, ahead, own_speed, steps=[ChangeLane(to=0, duration=3, when=After(4))])
    truck = Vehicle(1, ahead + (_CAR + 14) / 2 + 7 * (4 + 3), own_speed - 7, length=14, width=2.5)
    return Scenario(Road(2), Ego(0, speed), [car, truck], duration=16)


@family(braking=(2, 5), headway=(0.9, 1.6), speed=(14, 27))
def stop_and_go(braking: float, headway: float, speed: float) -> Scenario:
    """Waves of braking run through a column.

    Only the first car has steps. The others have a ``headway``, and so pass its waves on.
    """
    wave = [
        ChangeSpeed(to=0, rate=braking, when=After(5)),
        ChangeSpeed(to=speed, rate=2.5, when=After(speed / braking + 1)),
    ]
    spacing = _CAR + 2 + headway * speed
    first = Vehicle(0, 3 * spacing, speed, steps=wave * 2)
    column = [Vehicle(0, place * spacing, speed, headway=headway) for place in (2, 1, -1)]
    return Scenario(Road(1), Ego(0, speed), [first, *column], duration=35)


@family(distance=(100, 200), speed=(20, 32), offset=(-0.25, 0.25))
def lost_load(distance: float, speed: float, offset: float) -> Scenario:
    """A small object lies in the lane, while traffic passes.

    It is a vehicle that is small and stands still, an ``offset`` of a lane from the centre.
    """
    load = Vehicle(offset, distance, 0, length=0.6, width=0.6)
    passing = _column(1, first=10, spacing=1.3 * speed, count=7, speed=speed + 4)
    return Scenario(Road(2), Ego(0, speed), [load, *passing], duration=16, cue=After(0))


@family(gap=(0.8, 3.0), length=(180, 300), speed=(20, 28), phase=(0, 1))
def on_ramp(gap: float, length: float, speed: float, phase: float) -> Scenario:
    """The ego's lane ends on the right, beside a stream of traffic.

    The stream has a ``gap`` in seconds between its cars, and ``phase`` shifts it by a share of
    one. The ego comes up the ramp 6 m/s slower, and desires the stream's speed.
    """
    spacing = _CAR + gap * speed
    stream = _column(1, first=(3 + phase) * spacing, spacing=spacing, count=14, speed=speed)
    ego = Ego(0, speed - 6, desired_speed=speed)
    return Scenario(Road(2, ends={0: length}), ego, stream, duration=25, cue=After(0))


@family(gap=(0.8, 3.0), length=(220, 400), speed=(20, 28), phase=(0, 1))
def lane_drop(gap: float, length: float, speed: float, phase: float) -> Scenario:
    """The ego's lane ends on the left, beside a stream of traffic, as before road works.

    The parameters are those of ``on_ramp``, but here the ego is 4 m/s faster than the stream.
    """
    spacing = _CAR + gap * speed
    stream = _column(0, first=(5 + phase) * spacing, spacing=spacing, count=14, speed=speed)
    ego = Ego(1, speed + 4)
    return Scenario(Road(2, ends={1: length}), ego, stream, duration=25, cue=After(0))


@family(speed=(5, 38), gap=(0.8, 5.0), lanes=range(1, 7), draw=range(10**6))
def random_manoeuvres(speed: float, gap: float, lanes: int, draw: int) -> Scenario:
    """Any road and traffic, in which the nearest vehicles brake, speed up and change lane.

    It is for training and for property tests. The lanes flow at about ``speed``, with a mean
    ``gap`` in seconds, and ``draw`` seeds the rest. Every vehicle follows what is in its way.
    """
    chance = random.Random(draw)
    own_lane = chance.randrange(lanes)
    traffic = _random_traffic(chance, speed, gap, lanes, own_lane)
    traffic.sort(key=lambda vehicle: abs(vehicle.lon - speed))
    ego = Ego(own_lane, speed, desired_speed=speed * chance.uniform(1.0, 1.15))
    for index in range(min(chance.randint(2, 5), len(traffic))):
        traffic[index] = _with_random_steps(chance, traffic[index], traffic, lanes)
    return Scenario(Road(lanes), ego, traffic, duration=16)


def _random_traffic(
    chance: random.Random, speed: float, gap: float, lanes: int, own_lane: int
) -> list[Vehicle]:
    """Return up to four vehicles in each lane near the ego's, of which most are ahead of it."""
    traffic = []
    for lane in range(max(own_lane - 2, 0), min(own_lane + 3, lanes)):
        flow = speed * (1 + (lane - own_lane) * chance.uniform(0.0, 0.2))
        lon = 0.0 if lane == own_lane else flow * chance.uniform(-1, 1)
        for place in (-1, 0, 1, 2):
            if place == 0 and lane == own_lane:
                continue  # the ego is there
            spacing = 12 + flow * max(gap * chance.uniform(0.5, 1.5), 0.7) if place else 0.0
            centre = lon + spacing * (1 if place > 0 else -1)
            length, width = (12, 2.5) if chance.random() < 0.15 and place % 2 else (_CAR, 1.8)
            traffic.append(Vehicle(lane, centre, flow, length, width, headway=0.6))
            lon = max(lon, centre)
    return traffic


def _with_random_steps(
    chance: random.Random, vehicle: Vehicle, traffic: list[Vehicle], lanes: int
) -> Vehicle:
    """Return a vehicle that perhaps changes lane, and then changes its speed once or twice."""
    steps: list[Step] = []
    to = vehicle.lane + chance.choice((-1, 1))
    begins = chance.uniform(0.5, 3)
    if 0 <= to < lanes and vehicle.speed > 8 and _has_room(vehicle, to, begins, traffic):
        steps.append(ChangeLane(to, chance.uniform(3, 5), After(begins)))
    speed = vehicle.speed
    for _ in range(chance.randint(1, 2)):
        speed_before = speed
        speed = vehicle.speed * max(chance.uniform(-0.2, 1.2), 0.0)
        rate = chance.uniform(1, 6 if speed < speed_before else 2.5)
        steps.append(ChangeSpeed(speed, rate, After(chance.uniform(2.5, 7))))
    return replace(vehicle, steps=steps)


def _has_room(vehicle: Vehicle, lane: float, begins: float, traffic: list[Vehicle]) -> bool:
    """Return whether the others leave a gap in a lane, for 4 s from when a change ``begins``."""
    for other in traffic:
        if other is vehicle or not (other.lane == lane or _moves_to(other, lane)):
            continue
        room = (other.length + vehicle.length) / 2 + 2 + 0.3 * other.speed
        first = other.lon - vehicle.lon + (other.speed - vehicle.speed) * begins
        last = first + (other.speed - vehicle.speed) * 4
        if min(first, last) < room and max(first, last) > -room:
            return False
    return True


def _moves_to(vehicle: Vehicle, lane: float) -> bool:
    return any(isinstance(step, ChangeLane) and step.to == lane for step in vehicle.steps)


# Their places number their cases' episode ids, so new ones go last.
FAMILIES: tuple[Family, ...] = (
    cut_out,
    jam_end,
    aborted_change,
    leaves_queue,
    pull_out_right,
    stop_and_go,
    lost_load,
    on_ramp,
    lane_drop,
    random_manoeuvres,
)
