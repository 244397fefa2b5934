"""The observation's layout.

An observation is ``HEADER`` followed by ``FEATURES`` for each of ``SLOTS``, and then for any
further slots, which hold the nearest other vehicles. Each value is an SI quantity divided by the
scale beside its name. Empty slots are all zeros.
"""

import numpy as np

from highd_env.support.jit import compilable

LAYOUT_VERSION = 1  # trained models record it; raise it with any change below
RANGE = 300.0  # m, bumper to bumper
BOUND = 15.0  # no value of an observation is further from zero

HEADER = {
    "v_lon": 30.0,
    "a_lon": 2.0,
    "lat": 10.0,
    "v_lat": 1.5,
    "a_lat": 2.0,
    "length": 10.0,
    "width": 2.5,
    "desired_speed_minus_v_lon": 5.0,
    "offset_from_lane_centre": 1.0,
    "distance_to_left_edge": 10.0,
    # Relative to the ego, right to left. Its lane is between 2 and 3; absent lanes have no width.
    **{f"marking_{index}": 5.0 for index in range(6)},
}
FEATURES = {
    "relative_lon": 50.0,  # under a signed square root, for resolution near by and reach afar
    "relative_v_lon": 5.0,
    "a_lon": 2.0,
    "relative_lat": 4.0,
    "v_lat": 1.5,
    "a_lat": 2.0,
    "length": 10.0,
    "width": 2.5,
    # These two follow from the rest, but a small network is slow to learn them.
    "nearness": 0.05,  # 1 / (gap + 10 m); above zero exactly if the slot is filled
    "urgency": 0.15,  # the closing speed times that, compressed to stay within the bound
}
SLOTS = (
    "leader",
    "ahead_1",
    "ahead_2",
    "behind",
    "left_ahead_1",
    "left_ahead_2",
    "left_behind_1",
    "left_behind_2",
    "right_ahead_1",
    "right_ahead_2",
    "right_behind_1",
    "right_behind_2",
    "far_left_ahead",
    "far_left_behind",
    "far_right_ahead",
    "far_right_behind",
)
HEADER_SCALES = np.array(list(HEADER.values()))
FEATURE_SCALES = np.array(list(FEATURES.values()))
HEADER_SIZE = len(HEADER)
FEATURE_COUNT = len(FEATURES)
NAMED_SLOTS = len(SLOTS)
MOST_SLOTS = 64

LEADER_SLOT = SLOTS.index("leader")
SPARE = NAMED_SLOTS  # a slot that is not observed
LANES_IN_VIEW = 2  # on each side of the ego's

# A row for each lane from right to left. It has the slots of the nearest vehicle ahead and of the
# next, and then the same for the vehicles behind.
SLOTS_BY_LANE = np.array(
    [
        [[14, SPARE], [15, SPARE]],
        [[8, 9], [10, 11]],
        [[1, 2], [3, SPARE]],
        [[4, 5], [6, 7]],
        [[12, SPARE], [13, SPARE]],
    ]
)


@compilable
def size_for(slots: int = NAMED_SLOTS) -> int:
    """Return how many values an observation with so many slots has."""
    return HEADER_SIZE + slots * FEATURE_COUNT


@compilable
def slots_in(size: int) -> int:
    """Return how many slots an observation of so many values has."""
    return (size - HEADER_SIZE) // FEATURE_COUNT


SIZES = frozenset(size_for(slots) for slots in range(NAMED_SLOTS, MOST_SLOTS + 1))
