"""What the controllers assume about the other drivers, and about their own sensors.

The ego's own preferences, such as the prices of effort and risk, stay where they are used.
"""

# --- Leaders

LEADER_BRAKING = 4.0  # m/s²: a leader may brake at least this hard at any time
HEADWAY = 0.4  # s: the ego stays `HEADWAY * v + CLEARANCE` behind a leader
CLEARANCE = 0.5  # m
STANDING_GAP = 2.0  # m that a leader leaves when it has to stop behind its own leader
QUEUE_TIME = 4.0  # s for which traffic that is slowing goes on doing so
CALM_LEADER_BRAKING = 0.25  # m/s² that the way back allows for in any leader
ALARMING_BRAKING = 1.0  # m/s²: once one brakes harder, it allows for the worst case

# --- Followers. The less choice the ego has, the more it asks of them.

# A nominal plan forces nobody to brake.
UNFORCED_FOLLOWER_RESPONSE = 3.0  # s for which a follower holds its speed

# Where the ego's lane ends, it may ask a follower to brake, which is taken to drive by IDM.
MERGE_NOTICED = 1.2  # s after a lane change begins, from which the follower responds
MERGE_FOLLOWER_BRAKING = 2.7  # m/s² at most, which leaves a margin to the 3 that count as hard
MERGE_FOLLOWER_HEADWAY = 0.2  # s that it is left even if it does not respond
YIELDING_HEADWAY = 0.6  # s that it makes do with
LIKED_HEADWAY = 1.2  # s that it may want, and is left where that is cheap
FOLLOWER_VIGOUR = 1.5  # m/s²: IDM's greatest acceleration

# The shield allows any merge that a follower can safely answer.
SAFE_FOLLOWER_RESPONSE = 1.0  # s until it brakes
SAFE_FOLLOWER_BRAKING = 4.0  # m/s²
SAFE_FOLLOWER_GAP = 2.5  # m that it must have to spare
SAFE_FOLLOWER_HEADWAY = 0.3  # s of headway that it keeps, even if it is much slower

# An escape takes what it can get.
STARTLED_FOLLOWER_SIDE_GAP = 0.2  # m: it is warned while the ego is ahead and this near sideways
STARTLED_FOLLOWER_RESPONSE = 0.6  # s of such warning until it brakes
STARTLED_FOLLOWER_TIME_TO_COLLISION = 3.0  # s below which it brakes
STARTLED_FOLLOWER_BRAKING = 5.0  # m/s²

# --- Margins

# Nearer than this sideways, a vehicle is in the way.
PREDICTED_SIDE_MARGIN = 0.15  # m
UNPREDICTED_SIDE_MARGIN = 0.25  # m, for the shield, which has no prediction

# These are only wished for.
WANTED_SIDE_MARGIN = 0.5  # m, in ordinary driving
ESCAPE_SIDE_MARGIN = 0.6  # m, in an escape, which is less exact
ESCAPE_END_MARGIN = 2.5  # m from bumper to bumper, likewise

# --- Neighbours who may pull out (the contingency plan)

LANE_CHANGE_SHIFT = 1.5  # m: a predicted path that moves further sideways is a lane change
LANE_CHANGE_BEGUN = 0.15  # m/s sideways from which a lane change is under way
PULL_OUT_RESPONSE = {"exact": 1.4, "onboard": 2.0}  # s until the ego brakes, by its sensors
PULL_OUT_BRAKING = 2.0  # m/s²: the most that the mere chance of a pull-out is worth
PASSING_SPEED = 4.0  # m/s: one who is only this much slower is passed on trust
FORCING_TIME = 4.0  # s: one who would hit its leader sooner may leave its lane to either side

# --- Drifts

LIKELY_DRIFT_TIME = 1.5  # s for which a drift goes on, when the ego merely shifts in its lane
SAFE_DRIFT_TIME = 2.0  # s for which it goes on, when the shield must be safe
SAFE_DRIFT_REACH = 3.0  # m that it covers at most in that time

# --- Forecasts (the threats that an escape avoids)

THROTTLE_TIME = 2.0  # s for which a driver goes on speeding up
STEERING_TIME = 1.0  # s for which a driver goes on steering
STOPPING_BRAKING = 0.5  # m/s²: one who brakes harder at the horizon's end comes to a stop

# A drift ends a little past the centre of the next lane.
LEAST_DRIFT = 0.05  # m/s sideways, below which the steering tells the direction
NEXT_LANE_DISTANCE = 0.9  # m: a lane whose centre is nearer than this is not the next one
DRIFT_OVERSHOOT = 0.3  # m past that centre
DRIFT_REACH = 4.0  # m at most

# Beside its main forecast, a vehicle may get three variants.
VARIANT_WEIGHT = 0.4  # of the first two, where the main forecast has 1
LETTING_GO_BRAKING = 1.0  # m/s²: one who brakes harder may also let go of the brake
STEERING_ON_GROWTH = 0.02  # m²/s³: one whose `v_lat * a_lat` is greater may also steer on
STEERING_ON_TIME = 2.2  # s for which it then does so
STRAIGHTENING_DRIFT = 0.3  # m/s sideways: one who drifts faster may also think better of it
STRAIGHTENING = 2.5  # m/s² with which it then ends the drift
# The weight of that variant. The on-board tracker overshoots, so its drifts are often not real.
STRAIGHTENING_WEIGHT = {"exact": 0.2, "onboard": 0.9}
SCENARIO_WEIGHT = 0.2  # of a lane change that the predictor is certain of

# A driver who drifts in this fast and this near has not seen the ego.
BARGING_SPEED = 0.3  # m/s sideways
BARGING_GAP = 4.0  # m behind the ego
NOTICING_TIME = 1.0  # s that a driver who is further back takes to notice the ego

# A nominal plan is checked only against the vehicles that are near enough to reach it.
THREAT_SPEED = 10.0  # m/s by which a vehicle's closing speed may yet grow
THREAT_GAP = 40.0  # m that are added to twice the distance which it may then close

# --- Sensors

DOUBT = 2.0  # standard deviations of noise that the worst case allows for
SIDEWAYS_DOUBT = 1.4  # fewer sideways, since a drift that is doubted is met late

# The on-board tracker's standard deviations at about 50 m.
ONBOARD_POSITION_NOISE = 0.15  # m
ONBOARD_SPEED_NOISE = 0.15  # m/s
ONBOARD_ACCELERATION_NOISE = 0.3  # m/s²
ONBOARD_BLUR = 0.03  # the share that each metre of range adds to the variance of sideways motion
ONBOARD_LAG = 0.2  # s of a leader's braking that its estimated speed may lack
MEMORY_TIME = 2.0  # s for which a vehicle that drops off the list goes on at its last speed
