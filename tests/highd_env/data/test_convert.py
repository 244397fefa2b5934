"""Straight traffic with known lanes is bent into a table, and must come back."""

import functools
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from bending import COLUMNS, PLAIN, WHOLE, converted, milling, motorway, two_runs, world
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.interpolate import make_smoothing_spline
from staging import car, highd, track

from highd_env import DataError, InputError
from highd_env.data.convert.smoothing import smooth
from highd_env.data.convert.table import Excerpt, convert_table
from highd_env.data.convert.table_layout import Layout
from highd_env.data.dataset import load_dataset, split_of
from highd_env.data.generator.recordings import generate_recording
from highd_env.scenarios import After, ChangeLane

generated = functools.cache(lambda number: generate_recording(number, 3, 120).carriageways)


def errors_across(original, found, origin):
    """Pair vehicles by their size and their time in view, and compare them frame by frame."""
    errors, unmatched = [], 0
    theirs = defaultdict(list)
    for other in found.vehicles():
        theirs[round(other.length, 2), round(other.width, 2)].append(other)
    for vehicle in original.vehicles():
        frames = vehicle.first_frame - origin + np.arange(len(vehicle.states))
        fits = []
        for other in theirs[round(vehicle.length, 2), round(vehicle.width, 2)]:
            lead = other.first_frame - frames[0]
            if 0 <= lead < 100 and lead + len(other.states) <= len(frames):
                fits.append(other.states - vehicle.states[lead : lead + len(other.states)])
        if fits:
            errors.append(min(fits, key=lambda fit: np.abs(fit[:, [1, 3]]).mean())[:, 3])
        unmatched += not fits and len(frames) > 125
    return np.concatenate(errors), unmatched


def comes_back(folder, roads, curvature, angle, every):
    table = world(roads, curvature, angle, every)
    found = converted(folder, table).recordings[0].carriageways
    assert len(found) == 2
    # The lower carriageway is the one that runs towards +x.
    for original, road in zip(roads, found[:: -1 if math.cos(angle) > 0 else 1], strict=True):
        assert road.markings == pytest.approx(original.markings, abs=0.4)
        errors, unmatched = errors_across(original, road, round(25 * table["time"].min()))
        assert unmatched == 0
        inner = np.mean(road.markings[1:-1] - original.markings[1:-1])
        yield np.abs(errors).max(), np.abs(errors - inner).max()


BENDS = {
    "curvature": st.floats(1 / 5000, 1 / 400) | st.floats(-1 / 400, -1 / 5000),
    "angle": st.floats(0, 2 * math.pi).filter(lambda angle: abs(math.cos(angle)) > 0.1),
    "every": st.integers(3, 12),
}


@settings(max_examples=3, phases=[Phase.generate])
@given(number=st.sampled_from([1, 2, 4]), **BENDS)
def test_generated_traffic_comes_back(tmp_path_factory, number, curvature, angle, every):
    folder = tmp_path_factory.mktemp("bent")
    for from_edge, from_lanes in comes_back(folder, generated(number), curvature, angle, every):
        assert from_lanes < 0.2
        assert from_edge < 0.3  # these lanes differ in width, and traffic does not show the edge


@pytest.mark.slow
@settings(max_examples=2, phases=[Phase.generate])
@given(**BENDS)
def test_sumo_comes_back(shared, tmp_path_factory, curvature, angle, every):
    roads = load_dataset(shared("sumo"), 1).recordings[0].carriageways
    for errors in comes_back(tmp_path_factory.mktemp("bent"), roads, curvature, angle, every):
        assert max(errors) < 0.2


def test_the_smoother_is_a_smoothing_spline():
    rng = np.random.default_rng(0)
    places = np.sort(rng.uniform(0, 199, 40))
    values = 5e6 + np.sin(places / 20) + rng.normal(0, 0.1, 40)
    spline = make_smoothing_spline(places, values - 5e6, lam=8**4)
    inside = np.arange(math.ceil(places[0]), int(places[-1]))
    assert smooth(places, values, 200, 8, 2)[inside] - 5e6 == pytest.approx(
        spline(inside), abs=3e-3
    )


def test_units_reference_and_axis_give_the_same_traffic(tmp_path):
    roads = motorway(track(car(0, 20, 25, size=(16, 2.5)), number=99, seconds=20))
    table = world(roads, 1e-9, 0)
    plain = converted(tmp_path / "plain", table).carriageways[0][1]
    odd = table.assign(time=(table["time"] * 25).round(), x=table["x"] + table["length"] / 2)
    odd[["x", "y"]] /= [0.3048, -0.3048]
    odd[["length", "width"]] *= 100
    layout = Layout(PLAIN.columns, "ft", "cm", "0.04", "front", y_down=True)
    found = converted(tmp_path / "odd", odd, layout).carriageways[0][1]
    assert found.markings == pytest.approx(plain.markings, abs=0.01)

    def truck_and_neighbours(road):
        rows = road.frame(250)
        truck = rows[road.tracks["truck"][rows["track"]] == 1]
        nearest = np.sort(np.abs(rows["lon"] - truck["lon"]))[:5]
        return [*truck["lat"], *truck["v_lon"], *nearest]

    assert truck_and_neighbours(found) == pytest.approx(truck_and_neighbours(plain), abs=0.02)
    assert truck_and_neighbours(plain)[:2] == pytest.approx([1.8, 25], abs=0.02)


def test_broken_tracks_are_joined_smoothly(tmp_path):
    table = world(motorway(), 1e-9, 0)
    whole = converted(tmp_path / "whole", table).carriageways[0][1]
    broken = table["id"].between(25, 35)
    table.loc[broken & (table["time"] > 10), ["id", "x"]] += [1000, 3]
    table = table[~(broken & table["time"].between(9, 11))]
    joined = converted(tmp_path / "joined", table).carriageways[0][1]
    assert np.array_equal(joined.tracks["id"], whole.tracks["id"])
    assert 0.1 < np.abs(joined.rows["a_lon"]).max() < 1.2
    assert joined.rows["lat"][joined.by_track[::50]] % 3.6 == pytest.approx(1.8, abs=0.05)


def test_a_ramp_is_left_out(tmp_path):
    moving_left = car(0, 417, 25, ChangeLane(1, 4, After(4)))
    merging = [track(moving_left, number=100 + n, start=2.8 * n) for n in range(9)]
    for vehicle in merging:
        vehicle.states[:, 3] -= 3.6  # from the ramp
    dataset = converted(tmp_path, world(motorway(*merging)))
    assert [road.lanes for _, road in dataset.carriageways] == [2, 2]
    assert all(road.rows["lat"].min() > 1 for _, road in dataset.carriageways)
    assert 700 < sum(road.end for _, road in dataset.carriageways) < 860


def test_sections_share_their_period_split_and_ids(tmp_path):
    table = world(motorway(seconds=20))
    files = [tmp_path / f"{n}.csv" for n in range(3)]
    for n, file in enumerate(files):
        table.assign(time=table["time"] + 20 * n).to_csv(file)
    convert_table(files, tmp_path / "out", PLAIN, Excerpt(5, 50, 300))
    recordings = load_dataset(tmp_path / "out").recordings
    periods = {r.period: [s for s in recordings if s.period == r.period] for r in recordings}
    assert [[r.id for r in own] for own in periods.values()] == [[1, 2, 4], [3, 8, 13], [6, 7, 9]]
    assert [split_of(period) for period in periods] == ["train", "test", "train"]
    frames = [len(own[0].carriageways[0].frame_start) - 2 for own in periods.values()]
    assert frames == pytest.approx([375, 250, 500], abs=1)

    *_, middle, first = ({v.id: v for v in r.carriageways[0].vehicles()} for r in periods[1])
    handed_over = first.keys() & middle.keys()
    assert len(handed_over) > 5
    for id_ in handed_over:
        assert first[id_].first_frame + len(first[id_].states) == middle[id_].first_frame
    road = periods[1][1].carriageways[0]
    assert (np.diff(road.tracks["id"][road.frame(100)["track"]]) == -1).all()
    assert road.end == pytest.approx(300, abs=3)


def crossing(table):
    other = world(motorway(seconds=15), angle=2.3)
    return pd.concat([table, other.assign(id=other["id"] + 500)])


def without_lanes(table):
    aside = np.random.default_rng(0).uniform(-6, 6, 999)[table["id"]]
    return table.assign(y=table["y"] + aside)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (crossing, "junction"),
        (milling, "no motorway found"),
        (functools.partial(milling, speed=2), "car park"),
        (without_lanes, "does not keep to two or more lanes"),
        (lambda t: t[t["id"].between(20, 25)], "too few vehicles"),
        (lambda t: t.rename(columns={"x": "east"}), "no column x in the header, 'id,time,east,"),
        (lambda t: t.assign(length=t["length"] / 0.3048, width=6.5), "median width.*--unit"),
        (lambda t: t.assign(x=t["x"] / 0.3048, y=t["y"] / 0.3048), "would drive at 82.*--unit"),
        (lambda t: t.assign(time=t["time"] * 1000), "--time-unit"),
        (lambda t: t.assign(time=t["time"] // 10), "column time.*rounded"),
        (lambda t: t.assign(time="07.10.2024 06:00"), "line 2: time '07.10.2024 06:00'"),
        (lambda t: t.assign(id="1.72828E+15"), "line 2: id '1.72828E.15' was rounded"),
        (lambda t: t.assign(x=t["x"].where(t.index % 9 == 7)), "x is empty in 89% of the rows"),
        (lambda t: t.assign(x=t["x"].where(t.index != 7, np.inf)), "line 9: x 'inf' is not"),
        (two_runs, r"\d+% of the rows put a vehicle in a second place.*run="),
        (lambda t: two_runs(t, 500), r"\d+ of \d+ vehicles overlap another.*run="),
        (lambda t: pd.concat([t, t.assign(x=t["x"] + 9)]), "50% of the rows put a .*run="),
    ],
)
def test_what_is_no_motorway_or_misread_is_named_and_leaves_nothing(tmp_path, spoil, message):
    spoil(world(motorway(seconds=15))).to_csv(tmp_path / "odd.csv", index=False)
    with pytest.raises(DataError, match=rf"odd\.csv.*{message}"):
        convert_table([tmp_path / "odd.csv"], tmp_path / "new" / "out", PLAIN, WHOLE)
    assert [path.name for path in tmp_path.iterdir()] == ["odd.csv"]


def test_an_excerpt_beyond_the_data_says_where_that_ends(tmp_path):
    with pytest.raises(DataError, match="the data ends at 15 s"):
        converted(tmp_path, world(motorway(seconds=15)), excerpt=Excerpt(start=20))


def test_a_damaged_second_file_leaves_nothing_of_the_first(tmp_path):
    world(motorway(seconds=15)).to_csv(tmp_path / "a.csv")
    (tmp_path / "b.csv").write_text("")
    with pytest.raises(DataError, match=r"b\.csv: the file is empty"):
        convert_table([tmp_path / "a.csv", tmp_path / "b.csv"], tmp_path / "out", PLAIN, WHOLE)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "b.csv"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Excerpt(10, 5), "end must be after start"),
        (lambda: Excerpt(section=math.nan), "section must be"),
        (lambda: Layout({"id": "a"}), "name the column of time, x, y, length, width"),
        (lambda: replace(PLAIN, unit="yards"), "unit must be m, cm"),
        (lambda: replace(PLAIN, reference="nose"), "reference must be one of"),
    ],
)
def test_a_wrong_option_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_the_command_says_what_it_did(tmp_path):
    world(motorway(seconds=15)).to_csv(tmp_path / "a.csv")
    arguments = "convert", "table", tmp_path / "a.csv", "--columns", COLUMNS, "--end", 12
    said = highd(*arguments, "--speed-limit", 30, "--out", tmp_path / "out", check=True).stdout
    assert "12 s, 2 lanes" in said
    assert "rows outside --start and --end" in said
    assert (tmp_path / "out" / "01_lanes.png").read_bytes().startswith(b"\x89PNG")
    assert [r.speed_limit for r in load_dataset(tmp_path / "out").recordings] == [30, 30]
