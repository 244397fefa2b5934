"""Straight traffic with known lanes, bent into tables for the converters."""

import math

import numpy as np
import pandas as pd
from staging import car, track

from highd_env.data.convert.table import Excerpt, convert_table
from highd_env.data.convert.table_layout import FIELDS, Layout
from highd_env.data.dataset import load_dataset
from highd_env.data.recording import Carriageway

PLAIN = Layout({field: field for field in FIELDS})
COLUMNS = ",".join(f"{field}={field}" for field in FIELDS)
WHOLE = Excerpt(section=math.inf)


def world(roads, curvature=0.001, angle=0.7, every=5, seconds=math.inf):
    """The carriageways on either side of a circular median, in coordinates as large as UTM's."""
    tables = []
    for sign, road in zip((1, -1), roads, strict=False):
        for vehicle in road.vehicles():
            along = sign * (vehicle.states[:, 0] - road.end / 2)
            left = sign * (vehicle.states[:, 3] - road.markings[-1] - 1.5)
            point = 1j / curvature + 1j * (left - 1 / curvature) * np.exp(1j * curvature * along)
            point = point * np.exp(1j * angle) + 6e5 + 58e5j
            time = (vehicle.first_frame - 1 + np.arange(len(point))) / 25
            values = vehicle.id, time, point.real, point.imag, vehicle.length, vehicle.width
            table = pd.DataFrame(dict(zip(FIELDS, values, strict=True)))
            tables.append(table[time < seconds][vehicle.id % every :: every])
    return pd.concat(tables, ignore_index=True).round(3)


def motorway(*extra, lanes=2, seconds=40):
    """One carriageway of 1 km with evenly spaced traffic at 25 m/s, for the whole time."""
    vehicles = []
    for number, lon in enumerate(range(-25 * seconds, 990, 35), 1):
        start = max(-lon, 0) / 25
        lasts = min(seconds - start, (1000 - max(lon, 0)) / 25)
        vehicle = car(number % lanes, max(lon, 0), 25)
        vehicles.append(track(vehicle, number=number, start=start, seconds=lasts))
    return [Carriageway.from_vehicles(3.6 * np.arange(lanes + 1), [*vehicles, *extra])]


def converted(folder, table, layout=PLAIN, excerpt=WHOLE, **csv):
    folder.mkdir(exist_ok=True)
    table.to_csv(folder / "table.csv", index=False, **csv)
    convert_table([folder / "table.csv"], folder / "out", layout, excerpt)
    return load_dataset(folder / "out")


def milling(table, speed=8):
    turned = np.exp(1j * (table["id"] + table["time"] * speed / 20)) * 20 + table["id"] * (1 + 2j)
    return table.assign(x=np.real(turned), y=np.imag(turned))


def two_runs(table, renumbered=0):
    """The second is slower, so that the vehicles of the first drive through it."""
    other = table.assign(id=table["id"] + renumbered, time=table["time"] * 1.2, run="slow")
    return pd.concat([table.assign(run="fast"), other.round(3)])
