"""The records that the kernel works on.

Each environment has one ``Env`` record and one array of ``Car`` records, laid out as
``[egos | simulated vehicles | replayed vehicles]``. The replayed ones are copied in from the
recording at each frame at which something can see them.
"""

from typing import Annotated

from highd_env.data.recording import STATE
from highd_env.models.bodies import FIRST_OTHER, Body, Motion
from highd_env.sim.chance import Stream
from highd_env.sim.layout import NAMED_SLOTS
from highd_env.sim.settings import LONGEST_DELAY, REWARD_TERMS
from highd_env.support.jit import compiled
from highd_env.support.records import Float32, Floats, Int32, Ints, Ints32, Record, Records

OUTCOMES = (None, "completed", "collision", "off_road")
RUNNING, COMPLETED, COLLISION, OFF_ROAD = range(len(OUTCOMES))
COLLISION_TYPES = (None, "appeared", "cut_in", "front", "rear", "side")
NO_COLLISION, APPEARED, CUT_IN, FRONT, REAR, SIDE = range(len(COLLISION_TYPES))

NO_TRACK = -1  # no vehicle at all
ADDED = -2  # the track of the first vehicle that an event or a script adds; others count down
LANE_END = -(10**6)  # likewise, of the obstacles that stand for the ends of lanes
LONG_AGO = -(10**9)  # a frame before any other
NEVER = 10**9  # a frame after any other
OUT_OF_REACH = 21.0  # m from the ego: no nearer than this does a vehicle come into being
DECISION_FRAMES = 5  # drivers decide anew every 0.2 s, whatever the ego's dt
PAST_STATES = 40  # how many of the ego's states are kept, one for each decision
MOST_ROLES = 4


class Car(Body):
    """A vehicle in the scene. Narrow fields keep a batch within the processor's cache."""

    lat_before: float  # m, a frame earlier
    track: Int32  # its index in the recording's tracks, or ADDED and below
    final_frame: Int32  # of its track
    as_recorded: bool  # whether it is where the recording puts it, or on time for its track's start
    staged: bool  # whether it follows a role in the event, or has steps in a script
    guessed: bool  # whether it drives on after its track's end, and nothing has disturbed it
    pushed: bool  # whether it is guessed, and the recorded traffic behind it is hurrying it on
    holds_left: bool  # whether it puts off moving to the left
    holds_right: bool  # whether it puts off moving to the right
    truck: bool

    # The rest is only for simulated vehicles.
    first_frame: Int32  # of its track, if it was added before that, and otherwise LONG_AGO
    cursor: Int32  # the frame of its recorded path that it has reached
    drift_began: Int32  # the frame at which it last began to move sideways
    command: Float32  # m/s²: the acceleration that its driver has chosen
    drift: Float32  # m/s: the sideways speed that its driver has chosen
    approach: Float32  # m/s² at which it slows down into its track's first state
    cruise: Float32  # m/s that it makes for after its track's end, or NaN until that is known
    drift_from: Float32  # m: its `lat` at `drift_began`


class SceneState(Record):
    """Where an episode is in its recording, and which vehicles are on the road."""

    between_episodes: Stream  # draws the episodes, and seeds the next stream
    within_episode: Stream  # draws the event and the noise
    episode: int  # an index of the data set's episodes
    road: int  # an index of the data set's carriageways
    frame: int  # the recording's frame that is now
    first_frame: int  # at the reset
    last_frame: int  # at which the episode is truncated
    egos: int  # how many of the cars are egos
    place: int  # the index of this row's ego among the cars of its world
    simulated: int  # how many cars, the egos included, are moved by the kernel
    count: int  # how many cars are in use, the replayed ones included
    next_track: int  # the first track that has not yet been looked at as a newcomer
    lookahead: int  # how many frames before its track a newcomer is added
    sway: float  # m/s: the top sideways speed of a vehicle that is outside its track
    prevents_clashes: bool  # as in the settings
    done: bool  # whether the episode has ended


class PastState(Record):
    """The ego's state at one earlier decision."""

    lon: Float32  # m
    v_lon: Float32  # m/s
    a_lon: Float32  # m/s²
    lat: Float32  # m


class EgoLog(Record):
    """What is kept about an ego besides its ``Car``: its goal, and how it has been driving."""

    desired_speed: float  # m/s
    forced_braking: float  # m/s²: the hardest that it makes another driver brake at present
    braking_called_for: int  # the last frame at which the traffic gave a reason to brake
    needless_frame: int  # the last frame at which it slowed down without such a reason
    lanes: Annotated[Ints, 3]  # of its right side, its centre and its left side
    lane_entered: Annotated[Ints, 3]  # the frame at which each of those entered its lane
    overhangs: Annotated[Floats, 3]  # m that each side was over a line by then, or its least since
    past: Annotated[Records[PastState], PAST_STATES]  # a ring
    dawdling: bool  # whether it is far slower than the recorded driver, with nobody holding it up


class Role(Record):
    """A vehicle's part in an event.

    Until it acts, it holds its speed or keeps pace with the recorded driver. All along it wanders
    and surges as a recorded driver does, its ``donor``.
    """

    track: int  # of the vehicle that plays it
    begins: int  # the frame after which it acts
    braking: float  # m/s² at which it then changes its speed
    speed: float  # m/s that it then makes for
    closing: float  # m/s that it stays slower than the recorded driver, or NaN to hold its speed
    leeway: float  # the share of its speed that it may give up to reach its mark
    mark: float  # m ahead of the ego's centre, where it is to be at the frame `due`
    due: int  # that frame
    overlooks: int  # a track that it does not brake for until that frame, or NO_TRACK
    donor: int  # a recorded track, or NO_TRACK
    row: int  # how many of the donor's frames it has used
    wander: float  # m that it has strayed sideways
    wander_speed: float  # m/s
    surge: float  # m/s that it is faster than planned


class EventState(Record):
    """How the ordered hazard is being played."""

    style: Stream  # draws how it is acted, from the scene and the hazard and not from the seed
    roles: Annotated[Records[Role], MOST_ROLES]
    cast: int  # how many of the roles are in use
    actor: int  # the track of the vehicle that endangers the ego, or NO_TRACK
    cause: int  # the frame from which the event's cause can be seen
    onset: int  # the frame at which it is aimed at the ego
    threat: int  # the frame after which the actor acts
    played: int  # the code of the kind that has been cast
    ramp_scale: float  # m/s: the time in which braking builds up, times that braking
    merge_shape: Annotated[Floats, 2]  # how slowly the actor's lane change begins, and ends
    merge_shift: float  # m that it moves to the left
    merge_duration: float  # s that this takes
    merge_time: float  # s of those that have passed
    hosted: bool  # whether the scene can host the hazard
    replaced: bool  # whether the ordered kind had no room, so that another is played


class Slots(Record):
    """Scratch space for choosing the vehicles of the named slots. The last slot is a spare."""

    vehicle: Annotated[Ints32, NAMED_SLOTS + 1]  # an index of the cars, or NOBODY
    distance: Annotated[Floats, NAMED_SLOTS + 1]  # m from the ego's centre
    noise: Stream  # of the further slots, so that they leave the named ones' noise as it is


class Effort(Record):
    """Scratch space for what an ego's actions do in the present step."""

    along: float  # the share of the jerk limit that took effect in the last frame
    across: float  # likewise
    mean_square: float  # of those two, over the frames so far
    a_lon_before: float  # m/s² at the step's start
    a_lat_before: float  # m/s², likewise


class Env(Record):
    """One environment, apart from its cars and its sensors."""

    scene: SceneState
    effort: Effort
    log: EgoLog
    event: EventState
    slots: Slots
    queue: Annotated[Floats, LONGEST_DELAY, 2]  # the actions of the coming frames, under a delay


class Result(Record):
    """What one step has brought. ``full_info`` reads the first eleven fields by their position."""

    ego: Annotated[Floats, len(STATE)]  # its state after the step
    terms: Annotated[Floats, len(REWARD_TERMS)]  # of the reward
    reward: float
    cost: float  # 1 for a crash, and otherwise 0
    terminated: bool
    truncated: bool
    outcome: int  # an index of OUTCOMES
    collision_type: int  # an index of COLLISION_TYPES
    played: int  # the code of the event's kind so far, or NO_HAZARD if none was ordered
    at_fault: bool  # whether a collision is the ego's fault
    replaced: bool  # whether the event is a replacement for the ordered kind
    impact_speed: float  # m/s of the ego relative to the vehicle that it has hit
    episode: int  # an index of the data set's episodes
    frames: int  # how many the step took; 0 after a reset
    other: int  # the track that was hit, or NO_TRACK


class TraceFrame(Motion):
    """One frame of an episode, for the metrics: the ego's state, and what was around it."""

    action: Annotated[Floats, 2]  # the shares of the jerk limits that took effect in it
    gap: float  # m to the leader, or infinite without one
    leader_speed: float  # m/s, or the ego's own without a leader
    forced_braking: float  # m/s²: the hardest that the ego makes another driver brake
    driver_lon: float  # m: where the recorded driver was
    overhang: float  # m that the ego's box is over the nearest line; negative inside its lane
    lane: int  # counted from 0 on the right
    braking_called_for: bool  # whether the traffic gives, or has just given, a reason to brake
    dawdling: bool  # whether the ego is far slower than the recorded driver without such a reason
    cause_in_view: bool  # whether the traffic further ahead shows a reason to ease off


TRACE = TraceFrame.dtype


@compiled
def others(scene: SceneState) -> range:
    """Return the indices of all cars but the ego."""
    return range(FIRST_OTHER, scene.count)


@compiled
def traffic(scene: SceneState) -> range:
    """Return the indices of the cars that are no egos."""
    return range(scene.egos, scene.count)


@compiled
def clear_forced_braking(egos: Records[Env]) -> None:
    for number in range(len(egos)):
        egos[number].log.forced_braking = 0.0


@compiled
def note_forced_braking(egos: Records[Env], cause: int, braking: float) -> None:
    """Note that a driver brakes so hard (m/s²) for the car at ``cause``, if that is an ego."""
    for number in range(len(egos)):
        env = egos[number]
        if env.scene.place == cause:
            env.log.forced_braking = max(env.log.forced_braking, braking)


@compiled
def is_decision_frame(scene: SceneState) -> bool:
    return (scene.frame - scene.first_frame) % DECISION_FRAMES == 0
