"""The records that the kernel works on.

Each environment has one ``ENV`` record and one array of ``CAR`` records, laid out as
``[ego | simulated vehicles | replayed vehicles]``. Replayed ones are copied in at each frame at
which something can see them.
"""

from highd_env.arrays import record
from highd_env.data.recording import STATE
from highd_env.sim.layout import SLOT_COUNT

OUTCOMES = (None, "completed", "collision", "off_road")
RUNNING, COMPLETED, COLLISION, OFF_ROAD = range(len(OUTCOMES))
COLLISION_TYPES = (None, "appeared", "cut_in", "front", "rear", "side")
NO_COLLISION, APPEARED, CUT_IN, FRONT, REAR, SIDE = range(len(COLLISION_TYPES))
REWARD_TERMS = ("progress", "comfort", "lane_keeping", "headway", "crash")
NO_HAZARD, LEAD_BRAKE, STAGED_CUT_IN, STOPPED_VEHICLE = range(4)  # in the order of config.HAZARDS
NO_AUTORESET, NEXT_STEP, SAME_STEP = range(3)

NO_TRACK = -1  # no vehicle at all
INSERTED = -2  # the track of a staged vehicle that was never recorded
LONG_AGO = -(10**9)  # a frame
REMEMBERED_CUT_INS = 8

SETTINGS = record(
    ("weights", "f8", len(REWARD_TERMS)),
    ("noise", "f8", 3),  # position, velocity, acceleration
    floats="jerk_lon jerk_lat accel_lon accel_lat hazard_value",
    ints="frames_per_step hazard autoreset",
    flags="reactive noisy recorded_driver tracing",
)

CAR = record(
    floats=" ".join(STATE) + " lat_before length width command",
    ints="track cursor",  # `cursor` is how far along its recorded path a simulated vehicle is
    flags="holds_left holds_right",
)

ENV = record(
    ("random", "u8", 2),  # streams: the choice of episodes, and chance within one
    ("cut_in_track", "i8", REMEMBERED_CUT_INS),
    ("cut_in_frame", "i8", REMEMBERED_CUT_INS),
    ("cut_in_ego", "f8", (REMEMBERED_CUT_INS, 3)),  # the ego's lon, v, a at that frame
    ("slots", "i8", SLOT_COUNT + 1),  # scratch: the vehicle in each slot of the observation
    ("slot_distances", "f8", SLOT_COUNT + 1),
    ("lanes", "i8", 3),  # of the ego's right side, centre and left side
    ("lane_entered", "i8", 3),  # the frame at which each of those entered its lane
    ("overhangs", "f8", 3),  # how far each side was over a line by then, or its least since
    floats="desired_speed forced_braking hazard_from hazard_to",
    ints=(
        "episode road frame first_frame last_frame simulated count next_track cut_ins "
        "hazard_track hazard_onset hazard_settled"
    ),
    flags="done hosts_hazard",
)

RESULT = record(
    ("ego", "f8", len(STATE)),
    ("terms", "f8", len(REWARD_TERMS)),
    floats="reward cost impact_speed",
    ints="episode outcome collision_type frames",
    flags="at_fault terminated truncated",
)

# One frame of an episode, for the metrics. Without a leader `gap` is infinite.
TRACE = record(floats=" ".join(STATE) + " gap leader_speed forced_braking driver_lon", ints="lane")
