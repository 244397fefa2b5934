"""Snapshots of earlier formats. They hold plain bytes, so their layouts are kept here for good."""

import numpy as np

from highd_env.models.bodies import FIRST_OTHER
from highd_env.sim.sensors.onboard import Sensors
from highd_env.sim.settings import Noise, Settings
from highd_env.sim.simulator import Snapshot, as_bytes, parts_for
from highd_env.sim.state import NO_TRACK, Car, Env, PastState, Result
from highd_env.support.arrays import Array
from highd_env.support.records import Record


def _layout(*groups: tuple) -> np.dtype:
    """Return a dtype. Each group has names between spaces, a type, and perhaps a shape."""
    fields = [(name, *kind) for names, *kind in groups for name in names.split()]
    return np.dtype(fields, align=True)


_EGO_ARRAYS = (
    ("slots", "i4", 17),
    ("slot_distances", "f8", 17),
    ("lanes lane_entered", "i8", 3),
    ("overhangs", "f8", 3),
    ("past", "f4", (40, 4)),
)
_ENV_1 = _layout(
    ("random", "u8", 2),
    *_EGO_ARRAYS,
    ("desired_speed forced_braking actor_braking actor_speed stand_in_length stand_in_width", "f8"),
    ("merge_from merge_to merge_duration merge_time", "f8"),
    ("episode road frame first_frame last_frame simulated count next_track lookahead", "i8"),
    ("braking_called_for needless_frame actor onset played", "i8"),
    ("done dawdling hosts_hazard", "?"),
)
_ROLE_2 = _layout(
    ("braking speed closing mark leeway wander wander_speed surge", "f8"),
    ("track begins due overlooks donor row", "i8"),
)
_ENV_2 = _layout(
    ("random", "u8", 3),
    ("roles", _ROLE_2, 4),
    ("merge_shape", "f8", 2),
    *_EGO_ARRAYS,
    ("desired_speed forced_braking sway ramp_scale merge_shift merge_duration merge_time", "f8"),
    ("episode road frame first_frame last_frame simulated count next_track lookahead", "i8"),
    ("braking_called_for needless_frame cast actor cause onset threat played", "i8"),
    ("done dawdling hosts_hazard replaced", "?"),
)
_CAR_2 = _layout(
    ("lon v_lon a_lon lat v_lat a_lat lat_before length width", "f8"),
    ("track final_frame", "i4"),
    ("as_recorded staged guessed pushed holds_left holds_right truck", "?"),
    ("first_frame cursor drift_began", "i4"),
    ("command drift approach cruise drift_from", "f4"),
)
_SETTINGS_2 = _layout(
    ("jerk_lon jerk_lat accel_lon accel_lat braking accel_total heading", "f8"),
    ("progress comfort lane_keeping headway crash", "f8"),
    ("position_noise velocity_noise acceleration_noise severity detail onset", "f8"),
    ("kind episode frames_per_step max_steps autoreset", "i8"),
    ("reactive noisy recorded_driver tracing onboard twin", "?"),
)
_RESULT_2 = _layout(
    ("ego", "f8", 6),
    ("terms", "f8", 5),
    ("reward cost impact_speed", "f8"),
    ("episode outcome collision_type frames other", "i8"),
    ("at_fault terminated truncated", "?"),
)
_SIGHT_2 = _layout(
    ("rear front right left", "f4", 336),
    ("bearing cover", "i4", (4, 336)),
    ("start span opacity vehicle", "i4", 336),
    ("count", "i8"),
)
_SENSORS_2 = _layout(
    ("along across", "f8", (9, 104)),
    ("lon v_lon lat range", "f8", (2, 104)),
    ("track first_seen last_seen", "i8", 104),
    ("size", "f4", (104, 2)),
    ("hints", "u1", 64),
    ("believed", _CAR_2, 105),
    ("sight", _SIGHT_2),
    ("random", "u8", 1),
    ("count listed", "i8"),
)


def upgraded(snapshot: Snapshot, stored_format: int) -> Snapshot:
    """Return a snapshot of format 1 or 2 in the present format."""
    if stored_format == 1:
        snapshot = _from_1_to_2(snapshot)
    return _from_2_to_3(snapshot)


def _from_1_to_2(snapshot: Snapshot) -> Snapshot:
    """Let its one actor go on as it began: without wander, along a cosine, and braking at once."""
    cars, old_envs, settings, *others = (array.copy() for array in snapshot.arrays)
    # These flags took bytes that were padding.
    cars.view(_CAR_2)["truck"] = False
    settings.view(_SETTINGS_2)["onboard"] = False
    settings.view(_SETTINGS_2)["twin"] = False

    old = old_envs.view(_ENV_1)
    envs = np.zeros(len(old), _ENV_2)
    _copy_fields(old, envs, but=("random",))
    envs["random"][:, :2] = old["random"]
    envs["cast"] = old["actor"] != NO_TRACK
    envs["cause"] = old["onset"]
    envs["threat"] = old["onset"]
    envs["ramp_scale"] = 1e-9
    envs["merge_shift"] = old["merge_to"] - old["merge_from"]
    envs["merge_shape"] = 1.0
    role = envs["roles"][:, 0]
    role["track"] = old["actor"]
    role["begins"] = old["onset"]
    role["due"] = old["onset"]
    role["braking"] = old["actor_braking"]
    role["speed"] = old["actor_speed"]
    role["closing"] = np.nan
    role["donor"] = NO_TRACK
    role["overlooks"] = NO_TRACK
    return snapshot._replace(arrays=(cars, as_bytes(envs), settings, *others))


def _from_2_to_3(snapshot: Snapshot) -> Snapshot:
    """Move each field to its new record. The episode goes on without ``prevents_clashes``."""
    cars, envs, old_settings, results, observations, *sensors = snapshot.arrays
    settings = _settings_from_2(old_settings.view(_SETTINGS_2))
    arrays = [
        as_bytes(_by_name(cars.view(_CAR_2), Car)),
        as_bytes(_envs_from_2(envs.view(_ENV_2))),
        as_bytes(settings),
        as_bytes(_by_name(results.view(_RESULT_2), Result)),
        observations,
    ]
    if sensors:
        arrays.append(as_bytes(_sensors_from_2(sensors[0].view(_SENSORS_2))))
    return Snapshot(snapshot.indices, tuple(arrays), parts_for(settings))


def _envs_from_2(old: Array) -> Array:
    envs = Env.zeros(len(old))
    for part in ("scene", "log", "event"):
        _copy_fields(old, envs[part], but=("past",))
    envs["scene"]["between_episodes"]["state"] = old["random"][:, 0]
    envs["scene"]["within_episode"]["state"] = old["random"][:, 1]
    envs["event"]["style"]["state"] = old["random"][:, 2]
    envs["scene"]["egos"] = 1
    envs["event"]["hosted"] = old["hosts_hazard"]
    for column, name in enumerate(PastState.names()):
        envs["log"]["past"][name] = old["past"][..., column]
    return envs


def _settings_from_2(old: Array) -> Array:
    settings = _by_name(old, Settings)
    for part in ("limits", "weights", "hazard"):
        _copy_fields(old, settings[part])
    for name in Noise.names():
        settings["noise"][name] = old[f"{name}_noise"]
    return settings


def _sensors_from_2(old: Array) -> Array:
    """Return the sensors with their object lists, from which the ego is dropped."""
    sensors = Sensors.zeros(len(old))
    _copy_fields(old, sensors, but=("believed",))
    _copy_fields(old["believed"][:, FIRST_OTHER:], sensors["believed"])
    sensors["listed"] -= FIRST_OTHER
    sensors["length"] = old["size"][..., 0]
    sensors["width"] = old["size"][..., 1]
    sensors["noise"]["state"] = old["random"][:, 0]
    return sensors


def _by_name(old: Array, kind: type[Record]) -> Array:
    """Return records of a present ``kind``, with the fields that ``old`` has by the same names."""
    new = kind.zeros(old.shape)
    _copy_fields(old, new)
    return new


def _copy_fields(old: Array, new: Array, but: tuple[str, ...] = ()) -> None:
    """Copy the fields that both have by name. numpy would match nested ones by their position."""
    for name in new.dtype.names or ():
        if name in but or name not in (old.dtype.names or ()):
            continue
        if new[name].dtype.names:
            _copy_fields(old[name], new[name])
        else:
            new[name] = old[name]
