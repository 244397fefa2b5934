"""Snapshots of format 1. Their ``ENV`` differs, and other records had padding for new flags."""

import numpy as np

from highd_env.sim.simulator import Snapshot
from highd_env.sim.state import CAR, ENV, NO_TRACK, SETTINGS
from highd_env.support.arrays import record

_ENV = record(
    *(("random", "u8", 2), ("slots", "i4", 17), ("slot_distances", "f8", 17), ("lanes", "i8", 3)),
    *(("lane_entered", "i8", 3), ("overhangs", "f8", 3), ("past", "f4", (40, 4))),
    floats=(
        "desired_speed forced_braking actor_braking actor_speed stand_in_length stand_in_width "
        "merge_from merge_to merge_duration merge_time"
    ),
    ints=(
        "episode road frame first_frame last_frame simulated count next_track lookahead "
        "braking_called_for needless_frame actor onset played"
    ),
    flags="done dawdling hosts_hazard",
)


def from_format_1(snapshot: Snapshot) -> Snapshot:
    """Its one actor goes on as it began: without wander, along a cosine, and braking at once."""
    cars, stored, settings, *others = (array.copy() for array in snapshot.arrays)
    cars.view(CAR)["truck"] = settings.view(SETTINGS)["onboard"] = False
    settings.view(SETTINGS)["twin"] = False
    old, envs = stored.view(_ENV), np.zeros(len(stored), ENV)
    for name in {*(_ENV.names or ())} & {*(ENV.names or ())} - {"random"}:
        envs[name] = old[name]
    envs["random"][:, :2], envs["cast"] = old["random"], old["actor"] != NO_TRACK
    envs["merge_shift"], envs["merge_shape"] = old["merge_to"] - old["merge_from"], 1.0
    role, envs["ramp_scale"] = envs["roles"][:, 0], 1e-9
    envs["cause"] = envs["threat"] = role["begins"] = role["due"] = old["onset"]
    role["track"], role["braking"] = old["actor"], old["actor_braking"]
    role["speed"] = old["actor_speed"]
    role["closing"], role["donor"], role["overlooks"] = np.nan, NO_TRACK, NO_TRACK
    return snapshot._replace(arrays=(cars, envs.view(f"V{ENV.itemsize}"), settings, *others))
