"""The records that the kernel works on.

Each environment has one ``ENV`` record and one array of ``CAR`` records, laid out as
``[ego | simulated vehicles | replayed vehicles]``. Replayed ones are copied in at each frame at
which something can see them.
"""

from highd_env.data.recording import STATE
from highd_env.models.kinematics import LIMIT_FIELDS
from highd_env.sim.layout import SLOT_COUNT
from highd_env.support.arrays import record

OUTCOMES = (None, "completed", "collision", "off_road")
RUNNING, COMPLETED, COLLISION, OFF_ROAD = range(len(OUTCOMES))
COLLISION_TYPES = (None, "appeared", "cut_in", "front", "rear", "side")
NO_COLLISION, APPEARED, CUT_IN, FRONT, REAR, SIDE = range(len(COLLISION_TYPES))
REWARD_TERMS = ("progress", "comfort", "lane_keeping", "headway", "crash")
AUTORESET_MODES = ("Disabled", "NextStep", "SameStep")
NO_AUTORESET, NEXT_STEP, SAME_STEP = range(len(AUTORESET_MODES))

NO_TRACK = -1  # no vehicle at all
ADDED = -2  # the track of the first vehicle that an event adds; the others count down
LONG_AGO, NEVER = -(10**9), 10**9  # frames
OUT_OF_REACH = 21.0  # m from the ego: no nearer than this does a vehicle come into being
MEMORY, MEMORY_FRAMES = 40, 5  # how many of the ego's past states are kept, and how far apart


# What an episode runs under. Its limits are those of `kinematics.drive`.
SETTINGS = record(
    floats=" ".join(
        (
            LIMIT_FIELDS,
            *REWARD_TERMS,
            "position_noise velocity_noise acceleration_noise severity detail onset",
        )
    ),
    ints="kind episode frames_per_step max_steps autoreset",  # an `episode` below 0 is drawn
    flags="reactive noisy recorded_driver tracing onboard twin",
)

# `command` and `drift` are the acceleration and sideways speed that a simulated driver has chosen,
# and `cursor` is how far along its recorded path it is. A `guessed` one drives on after its track,
# and nothing has disturbed it. Narrow fields keep a batch within the processor's cache.
CAR = record(
    *((name, "f8") for name in (*STATE, "lat_before", "length", "width")),
    *((name, "i4") for name in ("track", "final_frame")),
    *((name, "?") for name in ("as_recorded", "staged", "guessed", "pushed")),
    *((name, "?") for name in ("holds_left", "holds_right", "truck")),
    *((name, "i4") for name in ("first_frame", "cursor", "drift_began")),
    *((name, "f4") for name in ("command", "drift", "approach", "cruise", "drift_from")),
)

# A vehicle's part in an event. After frame `begins` it brakes to `speed`. Until then it holds its
# speed, or stays `closing` slower than the recorded driver. With `leeway` it also makes for a place
# `mark` m from the ego at frame `due`, up to which it `overlooks` one track. Its wander, and its
# `surge` in speed, come from row `row` of the recorded track `donor`.
ROLE = record(
    floats="braking speed closing mark leeway wander wander_speed surge",
    ints="track begins due overlooks donor row",
)

# At the frames `cause`, `onset` and `threat` an event shows, is cast, and its `actor` acts.
ENV = record(
    ("random", "u8", 3),  # the streams of `chance`
    ("roles", ROLE, 4),  # the first `cast` are in use
    ("merge_shape", "f8", 2),
    ("slots", "i4", SLOT_COUNT + 1),  # scratch: the vehicle in each slot of the observation
    ("slot_distances", "f8", SLOT_COUNT + 1),
    ("lanes", "i8", 3),  # of the ego's right side, centre and left side
    ("lane_entered", "i8", 3),  # the frame at which each of those entered its lane
    ("overhangs", "f8", 3),  # how far each side was over a line by then, or its least since
    ("past", "f4", (MEMORY, 4)),  # a ring of the ego's lon, v_lon, a_lon and lat
    floats="desired_speed forced_braking sway ramp_scale merge_shift merge_duration merge_time",
    ints=(
        "episode road frame first_frame last_frame simulated count next_track lookahead "
        "braking_called_for needless_frame cast actor cause onset threat played"
    ),
    flags="done dawdling hosts_hazard replaced",
)

RESULT = record(
    ("ego", "f8", len(STATE)),
    ("terms", "f8", len(REWARD_TERMS)),
    floats="reward cost impact_speed",
    ints="episode outcome collision_type frames other",  # `other` is the track that was hit
    flags="at_fault terminated truncated",
)

# One frame of an episode, for the metrics. Without a leader `gap` is infinite.
TRACE = record(
    floats=" ".join(STATE) + " gap leader_speed forced_braking driver_lon overhang",
    ints="lane",
    flags="braking_called_for dawdling cause_in_view",
)
