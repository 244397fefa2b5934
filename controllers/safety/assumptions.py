"""What the controllers assume about the other drivers, in SI units."""

# A leader may brake at least this hard at any time. The ego stays `headway * v + clearance` behind.
LEADER_BRAKING, HEADWAY, CLEARANCE = 4.0, 0.4, 0.5
QUEUE_TIME = 4.0  # for which traffic that is slowing goes on doing so

# How soon, and how hard, a follower brakes for the ego. The less choice the ego has, the more it
# asks: a nominal plan forces nobody, the shield allows what is safe, an escape takes what it can.
UNFORCED_FOLLOWER_RESPONSE = 3.0
SAFE_FOLLOWER_RESPONSE, SAFE_FOLLOWER_BRAKING, SAFE_FOLLOWER_GAP = 1.0, 4.0, 2.5
STARTLED_FOLLOWER_RESPONSE, STARTLED_FOLLOWER_BRAKING = 0.6, 5.0

# Nearer than this sideways, a vehicle is in the way. Without a prediction that takes more room.
PREDICTED_SIDE_MARGIN, UNPREDICTED_SIDE_MARGIN = 0.15, 0.25
# These are only wished for: in ordinary driving, and in an escape, which is less exact.
WANTED_SIDE_MARGIN, ESCAPE_SIDE_MARGIN, ESCAPE_END_MARGIN = 0.5, 0.6, 2.5

# A neighbour who pulls out is noticed so late, by each kind of sensor. One that is only this much
# slower is passed on trust, or the ego could never overtake.
PULL_OUT_RESPONSE, PASSING_SPEED = {"exact": 1.4, "onboard": 2.0}, 4.0
LANE_CHANGE = 1.5  # a predicted path that moves further sideways is one

# For how long a drift goes on: when the ego merely shifts in its lane, and when it must be safe.
LIKELY_DRIFT_TIME, SAFE_DRIFT_TIME, SAFE_DRIFT_REACH = 1.5, 2.0, 3.0
# In a forecast, a driver goes on steering (usually, and at most) and speeding up for so long.
STEERING_TIMES, THROTTLE_TIME = (1.0, 2.2), 2.0
VARIANT_WEIGHT = 0.4  # of the forecasts in which a braking driver lets go, or one steers on
# One who drifts in this fast and this near has not seen the ego. It takes so long to notice it.
BARGING_SPEED, BARGING_GAP, NOTICING_TIME = 0.3, 4.0, 1.0
