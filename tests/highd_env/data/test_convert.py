"""Straight traffic with known lanes is bent into a table, and must come back."""

import functools
import math
import zipfile
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.interpolate import make_smoothing_spline
from staging import car, highd

from benchmarks.metrics.comfort import measure
from highd_env import DataError, InputError
from highd_env.data.convert.dlr import convert_dlr
from highd_env.data.convert.smoothing import smooth
from highd_env.data.convert.table import Excerpt, convert_table
from highd_env.data.convert.table_rows import FIELDS, Layout
from highd_env.data.dataset import load_dataset, split_of
from highd_env.data.generator.recordings import generate_recording
from highd_env.data.recording import ELIGIBLE, Carriageway

PLAIN = Layout({field: field for field in FIELDS})
COLUMNS = ",".join(f"{field}={field}" for field in FIELDS)
WHOLE = Excerpt(section=math.inf)
generated = functools.cache(lambda number: generate_recording(number, 3, 120).carriageways)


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
        lat = 1.8 + 3.6 * (number % lanes)
        start = max(-lon, 0) / 25
        lasts = min(seconds - start, (1000 - max(lon, 0)) / 25)
        vehicles.append(car(number, max(lon, 0), 25, lat, start=start, seconds=lasts))
    return [Carriageway.from_vehicles(3.6 * np.arange(lanes + 1), [*vehicles, *extra])]


def converted(folder, table, layout=PLAIN, excerpt=WHOLE, **csv):
    folder.mkdir(exist_ok=True)
    table.to_csv(folder / "table.csv", index=False, **csv)
    convert_table([folder / "table.csv"], folder / "out", layout, excerpt)
    return load_dataset(folder / "out")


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
    roads = motorway(car(99, 20, 25, seconds=20, size=(16, 2.5)))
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


def test_a_resaved_table_gives_the_same_recordings(tmp_path):
    table = world(motorway(seconds=15))
    clean = converted(tmp_path / "clean", table)
    messy = pd.concat([table, table[:9]]).sample(frac=1, random_state=0).rename(columns=str.upper)
    messy = converted(tmp_path / "messy", messy, sep=";", decimal=",", encoding="utf-16")
    assert messy.fingerprint == clean.fingerprint


def as_sumo(table, path):
    names = {"time": "timestep_time", "id": "vehicle_id", "x": "vehicle_x", "y": "vehicle_y"}
    text = table[list(names)].rename(columns=names).assign(lane="a").to_csv(sep=";", index=False)
    path.write_text(text + "158.10;;;;\n158.20;;\n")
    sizes = {field: str(table[field][0]) for field in ("length", "width")}
    return names | sizes, {"rows without a vehicle": 2}


def as_parquet(table, path):
    table.assign(id=table["id"].astype(str).astype("category"), more=[[1]] * len(table)).to_parquet(
        path
    )
    return PLAIN.columns, {}


def with_units_and_spaces(table, path):
    rows = table.map(lambda x: f"{x:,}".replace(",", "\u00a0").replace(".", ","))
    units = pd.DataFrame([["", "[s]", "m", "m", "m", "m"]], columns=FIELDS)
    pd.concat([units, rows]).to_csv(path, sep=";", index=False, encoding="cp1252")
    return PLAIN.columns, {"rows of units": 1}


def with_holes(table, path):
    path.write_text(table.to_csv(index=False) + "7,3.1,,5,4,2\n7,3.2,1,NaN,4,2\n,3.3,1,1,4,2\n")
    return PLAIN.columns, {f"rows with an empty or NaN {field}": 1 for field in ("id", "x", "y")}


def as_vissim(table, path):
    names = {"time": "SIMSEC", "id": "NO", "x": "COORDFRONTX", "y": "COORDFRONTY"}
    names |= {"length": "LENGTH", "width": "WIDTH"}
    notes = (
        "$VISION\n" + "* A note\n" * 120 + f"* {'; '.join(names.values()).title()}\n*\n$VEHICLE:"
    )
    path.write_text(notes + table[list(names)].rename(columns=names).to_csv(sep=";", index=False))
    return names, {}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    table = world(motorway(seconds=15))
    return table, converted(tmp_path_factory.mktemp("clean"), table).fingerprint


@pytest.mark.parametrize(
    "save", [as_sumo, as_parquet, with_units_and_spaces, with_holes, as_vissim]
)
def test_other_tools_tables_give_the_same_recordings(tmp_path, clean, save):
    columns, skipped = save(clean[0], tmp_path / "table")
    report = convert_table([tmp_path / "table"], tmp_path / "out", Layout(columns), WHOLE)
    assert load_dataset(tmp_path / "out").fingerprint == clean[1]
    assert {why: n for why, n in report.skipped.items() if why.startswith("rows")} == skipped


def test_a_unit_may_be_a_fraction():
    assert replace(PLAIN, time_unit="1/30").scales()["time"] == 1 / 30
    with pytest.raises(InputError, match=r"time-unit must be .* a fraction, not '1/0'"):
        replace(PLAIN, time_unit="1/0")


def test_other_bytes_are_not_printed_as_a_header(tmp_path, clean):
    clean[0].to_csv(tmp_path / "table.csv.gz")
    with pytest.raises(DataError, match=r"table\.csv\.gz: this is neither text nor Parquet"):
        convert_table([tmp_path / "table.csv.gz"], tmp_path / "out", PLAIN, WHOLE)


def test_each_run_is_a_period_of_its_own(tmp_path, clean):
    layout = Layout(PLAIN.columns | {"run": "run"})
    both = converted(tmp_path, two_runs(clean[0]), layout)
    assert load_dataset(tmp_path / "out", 1).fingerprint == clean[1]
    speeds = {r.period: r.carriageways[0].rows["v_lon"].mean() for r in both.recordings}
    assert speeds == pytest.approx({1: 25, 2: 25 / 1.2}, rel=0.01)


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
    merging = [
        car(100 + n, 417, 25, -1.8, start=2.8 * n, seconds=12, move=(4, 4, 1.8)) for n in range(9)
    ]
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


def test_oncoming_traffic_on_the_right_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="--y-down"):
        converted(tmp_path, world(generated(1), seconds=40), replace(PLAIN, y_down=True))


def crossing(table):
    other = world(motorway(seconds=15), angle=2.3)
    return pd.concat([table, other.assign(id=other["id"] + 500)])


def milling(table, speed=8):
    turned = np.exp(1j * (table["id"] + table["time"] * speed / 20)) * 20 + table["id"] * (1 + 2j)
    return table.assign(x=np.real(turned), y=np.imag(turned))


def two_runs(table, renumbered=0):
    """The second is slower, so that the vehicles of the first drive through it."""
    other = table.assign(id=table["id"] + renumbered, time=table["time"] * 1.2, run="slow")
    return pd.concat([table.assign(run="fast"), other.round(3)])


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


def test_traffic_without_an_episode_is_no_success(tmp_path, clean):
    with pytest.raises(DataError, match=r"no vehicle is eligible.*: \d+ tracked for less than 5 s"):
        converted(tmp_path, clean[0], excerpt=Excerpt(end=4))
    assert not (tmp_path / "out").exists()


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


def as_dlr(table):
    time = pd.Timestamp("2024-10-07 06:00Z") + pd.to_timedelta(table["time"], "s")
    names = "id timestamp center_easting center_northing dimension_length dimension_width"
    table = table.assign(time=time, id=table["id"] + 1728280701706084)
    return table.set_axis(names.split(), axis=1).to_csv(index=False)


def test_dlrs_traffic_is_converted_once_whatever_lies_beside_it(tmp_path, clean):
    table, name = clean[0], "trajectories_241007-060000_241007-060500.csv"
    files = {
        f"DLR-Highway-Traffic-dataset_v1-2-0/{name}": as_dlr(table[table["id"] > 9]),
        "DLR-Urban-Traffic-dataset_v1-2-0/trajectories_230924-120000.csv": as_dlr(milling(table)),
        "more/trajectories_241007-060500_241007-061000.csv": as_dlr(table[:0]),
        "more/trajectories_excerpt.csv": as_dlr(table[table["time"] < 9]),
    }
    for path, text in files.items():
        (tmp_path / "in" / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "in" / path).write_text(text)
    with zipfile.ZipFile(
        tmp_path / "in" / "DLR-Highway-Traffic-dataset_v1-10-0.zip", "w"
    ) as zipped:
        zipped.writestr(name, as_dlr(table))
    skipped = convert_dlr([tmp_path / "in"], tmp_path / "out", WHOLE).skipped
    (recording,) = load_dataset(tmp_path / "out").recordings
    assert len(recording.carriageways[0].tracks) > (table["id"].unique() > 9).sum()
    assert skipped["files that are there twice"] == 1
    assert skipped["file with only a header: trajectories_241007-060500_241007-061000.csv"] == 1
    assert skipped["rows whose time is in another file"] == (table["time"] < 9).sum()


def test_a_copy_of_a_table_is_left_out(tmp_path, clean):
    clean[0].to_csv(tmp_path / "a.csv")
    clean[0][::-1].to_csv(tmp_path / "b.csv", sep=";")
    report = convert_table([tmp_path / "a.csv", tmp_path / "b.csv"], tmp_path / "out", PLAIN, WHOLE)
    assert (len(report.written), report.skipped["copy of other traffic: b.csv"]) == (1, 1)


def test_every_form_of_dlrs_download_gives_the_same(tmp_path):
    member = "DLR-HT/raw_data/trajectories/trajectories_241007-060000_241007-060500.csv"
    download = tmp_path / "DLR-Highway-Traffic-dataset_v1-1-0.zip"
    with zipfile.ZipFile(download, "w") as archive:
        archive.writestr(member, as_dlr(world(motorway(seconds=8))))
        archive.writestr("DLR-HT/raw_data/weather/weather_241007.csv", "timestamp,rain\n")
        archive.extractall(tmp_path)
    with zipfile.ZipFile(tmp_path / "tasi.whl", "w") as wheel:
        wheel.write(download, f"tasi/dataset/data/{download.name}")
        wheel.writestr("tasi/dataset/data/DLR-Urban-Traffic-dataset_v1-2-0.zip", "another road")
    fingerprints = set()
    for n, source in enumerate([download.name, "DLR-HT", member, "tasi.whl"]):
        convert_dlr([tmp_path / source], tmp_path / f"out{n}", WHOLE)
        fingerprints.add(load_dataset(tmp_path / f"out{n}").fingerprint)
    assert len(fingerprints) == 1
    with pytest.raises(InputError, match="folder of the source"):
        convert_dlr([tmp_path / "DLR-HT"], tmp_path / "DLR-HT" / "out", WHOLE)


def test_dlrs_drivers_are_many_smooth_and_as_predictable_as_in_the_source(dlr):
    dataset = load_dataset(dlr, split="train")
    assert len(dataset.episodes) >= 1100
    assert {(recording.period, road.lanes) for recording, road in dataset.carriageways} == {(1, 2)}
    comfortable, changes, misses = [], [], []
    for _, road in dataset.carriageways:
        for index in np.flatnonzero(road.tracks["status"] == ELIGIBLE):
            states = road.vehicle(index).states
            comfortable.append(
                measure({"a_lon": states[:, 2], "a_lat": states[:, 5]})["comfortable"]
            )
            changes.append(np.count_nonzero(np.diff(road.lane_of(states[:, 3]))))
            now, later = states[50:-125:5], states[175::5]
            misses.append(later[:, [0, 3]] - now[:, [0, 3]] - 5 * now[:, [1, 4]])
    assert np.mean(comfortable) >= 0.99
    assert np.mean(changes) == pytest.approx(0.17, abs=0.02)
    assert np.sqrt(2 * np.mean(np.concatenate(misses) ** 2)) == pytest.approx(4.19, abs=0.25)
