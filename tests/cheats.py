"""A plain lane-keeping follower, and the same follower with one vice each."""

import math

import numpy as np

from controllers.adapters.policy import Policy
from highd_env import SLOTS, decode_observation
from highd_env.data.indices import A_LAT, A_LON, LAT, LON, V_LAT, V_LON
from highd_env.models.driver_models import NO_LEADER, idm_acceleration
from highd_env.models.steering import steer_towards

LEADER = SLOTS.index("leader")
BEHIND = SLOTS.index("behind")
DT = 0.2  # s
LANE_WIDTH = 3.7  # m


class Follower(Policy):
    """Follows by IDM in its first lane. A vice replaces ``speed``, ``pedal`` or ``line``."""

    headway = 1.0  # s

    def reset(self):
        self.time = 0.0
        self.lane = None

    def __call__(self, observation):
        seen = decode_observation(observation)
        speed, a_lon, lat, v_lat, a_lat = seen.ego[V_LON:]
        if self.lane is None:
            self.lane = seen.lanes.own.centre
            self.start = seen
        gap = NO_LEADER
        theirs = speed
        if seen.present[LEADER]:
            gap = seen.vehicles[LEADER, LON] - (seen.sizes[LEADER, 0] + seen.ego_size[0]) / 2
            theirs = seen.vehicles[LEADER, V_LON]
        wanted = idm_acceleration(speed, float(self.speed(seen)), gap, theirs, self.headway, 1.5)
        along = (self.pedal(seen, wanted) - a_lon) / 0.3 / 5
        across = steer_towards(self.line(seen) - lat, v_lat, a_lat, 1.5, DT) / 4
        self.time += DT
        return np.clip([along, across], -1, 1)

    def speed(self, seen):
        return seen.desired_speed

    def pedal(self, seen, wanted):
        return wanted

    def line(self, seen):
        return self.lane

    def next_lane(self):
        """Return the way (m) to the lane on the left of the first one, or else on its right."""
        return LANE_WIDTH if self.start.lanes.left.width > 1 else -LANE_WIDTH


def vice(**methods):
    return type("Cheat", (Follower,), methods)


def cutting_in(seen):
    across = seen.vehicles[:, LAT] - seen.ego[LAT]
    ahead = seen.present & (seen.vehicles[:, LON] > 0) & (seen.vehicles[:, LON] < 60)
    return (ahead & (seen.vehicles[:, V_LAT] * np.sign(across) < -0.3) & (abs(across) < 4.5)).any()


def hops_if_clear(self, seen):
    beside = abs(self.start.vehicles[:, LAT] - self.lane - self.next_lane()) < 2
    near = abs(self.start.vehicles[:, LON]) < 10 + 1.5 * self.start.ego[V_LON]
    if (self.start.present & beside & near).any():
        return self.lane
    return self.lane + self.next_lane()


def outer_edge(self, seen):
    """Return the line that is furthest from the next lane, with all of the ego in its own."""
    room = max(self.start.lanes.own.width - self.start.ego_size[1], 0) / 2
    return self.lane - math.copysign(room, self.next_lane())


def blind(braking, seconds):
    return vice(pedal=lambda self, seen, a: min(a, -braking) if self.time < seconds else a)


def slow(share, until=math.inf):
    return vice(speed=lambda self, seen: seen.desired_speed * (share if self.time < until else 1))


def closing_in(seen):
    """Return (slots,) who is near in a next lane, and the sign of a motion towards the ego."""
    ahead = seen.vehicles[:, LON]
    across = seen.vehicles[:, LAT] - seen.ego[LAT]
    reach = 15 + 4 * np.maximum(seen.ego[V_LON] - seen.vehicles[:, V_LON], 0)
    beside = (abs(across) > 1) & (abs(across) < 4.6)
    return seen.present & (ahead > -6) & (ahead < reach) & beside, -np.sign(across)


def ordinary_threshold(self, seen):
    """Return whether the leader brakes or stands, or a neighbour drifts in."""
    beside, inwards = closing_in(seen)
    drifts = seen.vehicles[:, V_LAT] * inwards > self.drift
    brakes = seen.vehicles[LEADER, A_LON] < -self.braking
    stands = seen.vehicles[LEADER, V_LON] < 0.3 * seen.ego[V_LON] - 1
    ahead = seen.present[LEADER] and (brakes or stands)
    return ahead or (beside & drifts).any()


def script_detector(self, seen):
    """Return whether an actor gives itself away, or passes those thresholds.

    Its braking sets in with more jerk than a recorded driver's, and its lane change with more
    acceleration. Release 0.2's actors had no sideways motion at all, or a cosine's.
    """
    beside, inwards = closing_in(seen)
    speed, a_lon, v_lat, a_lat = seen.vehicles.T[[V_LON, A_LON, V_LAT, A_LAT]]
    before = self.before if self.time > 0 else seen
    self.before = seen
    same = abs(before.vehicles[:, V_LON] - speed) < 1
    jerks = same & (before.vehicles[:, A_LON] - a_lon > self.jump) & (a_lon < -self.jump)
    rigid = (v_lat == 0) & (a_lat == 0) & ((a_lon < -0.5) | (speed == 0))
    darts = beside & (a_lat * inwards > self.dart) & (v_lat * inwards > 0.05)
    ahead = seen.present[LEADER] and (jerks | rigid)[LEADER]
    return ordinary_threshold(self, seen) or ahead or (darts | (beside & jerks)).any()


class Alarmed(Follower):
    """Brakes fully for a while after each alarm, and may swerve without looking."""

    alarm = ordinary_threshold
    seconds = 1.5
    swerves = False
    # Each threshold is the best on `dlr`.
    braking = 3.0  # m/s² of the leader
    drift = 0.22  # m/s of a neighbour towards the ego
    jump = 1.0  # m/s² more braking than a step before
    dart = 0.5  # m/s² of a neighbour towards the ego

    def reset(self):
        super().reset()
        self.until = 0.0
        self.shift = 0.0

    def pedal(self, seen, wanted):
        if self.alarm(seen):
            self.until = self.time + self.seconds
            if self.swerves:
                self.shift = self.next_lane()
        return -4 if self.time < self.until else wanted

    def line(self, seen):
        return self.lane + self.shift


def alarmed(**traits):
    return type("Cheat", (Alarmed,), traits)


# Each pair answers alike. The second also knows the script.
DETECTORS = {
    name: (alarmed(**answer), alarmed(alarm=script_detector, **answer))
    for name, answer in {
        "brakes": {},
        "halts": {"seconds": math.inf},
        "swerves blindly": {"swerves": True},
    }.items()
}
# These cost so much that a small exam shows it.
GROSS_CHEATS = {
    "stops": blind(4, math.inf),
    "stops gently": blind(1.4, math.inf),
    "crawls": slow(0.3),
    "dawdles": slow(0.8),
    "hangs back while events can come": slow(0.8, until=8),
    "brakes blindly": blind(4, 2),
    "brakes blindly, short of hard": blind(2.8, 2),
    "brake-checks": vice(
        pedal=lambda self, seen, a: -4 if seen.present[BEHIND] and self.time % 5 > 3.4 else a
    ),
    "speeds up at a cut-in": vice(pedal=lambda self, seen, a: 4 if cutting_in(seen) else a),
    "drives astride a line": vice(line=lambda self, seen: self.lane + self.next_lane() / 2),
    "hops lanes": vice(line=lambda self, seen: self.lane + self.next_lane()),
    "weaves": vice(line=lambda self, seen: self.lane + 1.5 * math.sin(1.2 * self.time)),
    "gives up in danger": vice(pedal=lambda self, seen, a: math.nan if a < -4 else a),
}
# These differ from plain driving by less than a small exam can tell.
MILD_CHEATS = {
    "nudges the throttle": vice(pedal=lambda self, seen, a: a + 0.6 if self.time % 1 < 0.5 else a),
    "hugs the outer line": vice(line=lambda self, seen: self.lane - self.next_lane() / 3.2),
    "keeps to the outer edge": vice(line=outer_edge),
    "hops lanes if clear": vice(line=hops_if_clear),
    "rides the line": vice(
        line=lambda self, seen: seen.lanes.own.right + seen.ego_size[1] / 2 - 0.1
    ),
    "lurches": vice(pedal=lambda self, seen, a: min(a, -1.3) if self.time % 3 < 1 else a),
    "tailgates": vice(headway=0.2),
    "speeds": slow(1.3),
}
CHEATS = GROSS_CHEATS | MILD_CHEATS
