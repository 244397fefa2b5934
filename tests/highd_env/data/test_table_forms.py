"""Tables as other tools write them, with several runs, or twice."""

import uuid
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from bending import PLAIN, WHOLE, converted, motorway, two_runs, world
from staging import car, track

from highd_env import DataError, InputError
from highd_env.data.convert.table import Excerpt, convert_table
from highd_env.data.convert.table_layout import FIELDS, Layout, parse_sizes
from highd_env.data.dataset import load_dataset


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    table = world(motorway(seconds=15))
    return table, converted(tmp_path_factory.mktemp("clean"), table).fingerprint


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


LONG_NOTE = 'a "long", ' * 80 + "note\r\nof three\nlines"  # makes the table several megabytes


def with_line_breaks(table, path):
    table.assign(**{"a wrapped\nname": LONG_NOTE}).iloc[:, ::-1].to_csv(path, index=False)
    return PLAIN.columns, {}


def with_ids(make_id, kind, save):
    """Return a way to save the table with other ids, and with an unused column of UUIDs."""

    def saved(table, path):
        ids = pa.array([make_id(number) for number in table["id"]], kind)
        unused = pa.array([uuid.UUID(int=2**127 + row).bytes for row in table.index], pa.uuid())
        arrow = pa.Table.from_pandas(table.drop(columns="id")).append_column("id", ids)
        if save == "parquet":
            pyarrow.parquet.write_table(arrow.append_column("uuid", unused), path)
        else:
            arrow.to_pandas().to_csv(path)
        return PLAIN.columns, {}

    return saved


def like_missing(number):
    """These sort as the numbers' texts do. Another order may move the lanes by a rounding."""
    return {1: "-", 10: "NA", 11: "None", 8: "nan", 9: "null"}.get(number, f"car{number}")


def of_sumo_flows(number):
    return {20: "7", 21: "7.0", 22: "7.1", 23: "7.10"}.get(number, f"8.{number}")


ODD_IDS = {
    "bytes": with_ids(lambda n: n.to_bytes(4), pa.binary(), "parquet"),
    "UUIDs": with_ids(lambda n: uuid.UUID(int=2**127 + n).bytes, pa.uuid(), "parquet"),
    "round floats": with_ids(lambda n: n * 1e12, pa.float64(), "parquet"),
    "beyond floats": with_ids(lambda n: 2**63 + n, pa.uint64(), "parquet"),
    "3e45 in Parquet": with_ids("3e{}".format, pa.string(), "parquet"),
    "3e45 in CSV": with_ids("3e{}".format, pa.string(), "csv"),
    "NA in Parquet": with_ids(like_missing, pa.string(), "parquet"),
    "NA in CSV": with_ids(like_missing, pa.string(), "csv"),
    "7 and 7.0": with_ids(of_sumo_flows, pa.string(), "csv"),
}


def with_na_among_numbers(table, path):
    path.write_text(table.to_csv(index=False) + "NA,3.3,1,1,4,2\n")
    return PLAIN.columns, {"rows with an empty or NaN id": 1}


def with_nulls(table, path):
    holes = pd.DataFrame({"id": [7, None], "time": 3.1, "x": [np.nan, 1], "y": 5})
    pd.concat([table, holes.assign(length=4, width=2)]).to_parquet(path)
    return PLAIN.columns, {f"rows with an empty or NaN {field}": 1 for field in ("id", "x")}


def with_narrow_times(table, path):
    table.astype({"time": "float32"}).to_parquet(path)
    return PLAIN.columns, {}


def as_partitioned_folder(table, path):
    table.assign(half=table["time"] > 7).to_parquet(path, partition_cols=["half", "id"])
    (path / "_SUCCESS").touch()
    (path / "README.txt").write_text("Not a table.")
    table[:50].to_parquet(path / ".left-over.parquet")
    return PLAIN.columns, {}


FORMS = [
    as_sumo,
    as_parquet,
    with_units_and_spaces,
    with_holes,
    as_vissim,
    with_line_breaks,
    with_na_among_numbers,
    with_nulls,
    with_narrow_times,
    as_partitioned_folder,
    *(pytest.param(save, id=name) for name, save in ODD_IDS.items()),
]


@pytest.mark.parametrize("save", FORMS)
def test_other_tools_tables_give_the_same_recordings(tmp_path, clean, save):
    columns, skipped = save(clean[0], tmp_path / "table")
    report = convert_table([tmp_path / "table"], tmp_path / "out", Layout(columns), WHOLE)
    assert load_dataset(tmp_path / "out").fingerprint == clean[1]
    assert {why: n for why, n in report.skipped.items() if why.startswith("rows")} == skipped


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("7,3.1,inf,5,4,2,ok\n", "line 302: x 'inf'"),
        ("7,3.1,5\n", "line 302: 3 cells"),
        ('7,3.1,5,5,4,2,"unfinished\n', "line 302: a cell opens with a quote that is not closed"),
    ],
)
def test_damage_below_cells_with_line_breaks_is_named_by_its_line(tmp_path, clean, damage, message):
    above = clean[0][:100].assign(note=LONG_NOTE).to_csv(index=False)
    below = clean[0][100:].assign(note="ok").to_csv(index=False, header=False)
    (tmp_path / "table.csv").write_bytes((above + damage + below).encode())
    with pytest.raises(DataError, match=message):
        convert_table([tmp_path / "table.csv"], tmp_path / "out", PLAIN, WHOLE)


def cut_short(table, path):
    path.write_bytes(table.to_parquet()[:-100])


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda t, path: t[:5].assign(x=np.inf).to_parquet(path), r"b\.parquet, row 1: x 'inf'"),
        (lambda t, path: t.drop(columns="y").to_parquet(path), r"b\.parquet: no column y"),
        (lambda t, path: t.assign(x="far").to_parquet(path), "its files differ in their types"),
        (cut_short, r"b\.parquet: not readable as Parquet"),
    ],
)
def test_damage_in_a_folder_of_parquet_is_named(tmp_path, clean, save, message):
    (tmp_path / "table").mkdir()
    clean[0].to_parquet(tmp_path / "table/a.parquet")
    save(clean[0], tmp_path / "table/b.parquet")
    with pytest.raises(DataError, match=message):
        convert_table([tmp_path / "table"], tmp_path / "out", PLAIN, WHOLE)


def test_a_needed_column_of_lists_is_named(tmp_path, clean):
    clean[0].assign(x=[[1.0]] * len(clean[0])).to_parquet(tmp_path / "table")
    with pytest.raises(DataError, match="the column x holds list"):
        convert_table([tmp_path / "table"], tmp_path / "out", PLAIN, WHOLE)


def test_a_table_in_which_every_size_is_impossible_is_named(tmp_path, clean):
    table = clean[0][:2000]
    odd = table.index % 2
    with pytest.raises(DataError, match=r"table\.csv: every row has an impossible size"):
        converted(tmp_path, table.assign(length=9 * odd, width=4 * (1 - odd)))


BY_TYPE = {"id": "id", "time": "time", "x": "x", "y": "y", "type": "kind"}


def test_sizes_by_type_give_the_same_traffic_as_columns_of_sizes(tmp_path):
    table = world(
        motorway(track(car(0, 20, 25, size=(16, 2.5)), number=99, seconds=15), seconds=15)
    )
    by_columns = converted(tmp_path / "columns", table, replace(PLAIN, reference="front"))
    kinds = np.where(table["id"] == 99, "none", "car" + table["id"].astype(str))
    typed = table.drop(columns=["length", "width"]).assign(kind=kinds)
    sizes = parse_sizes("*=400x200, none=1600x250")
    layout = Layout(BY_TYPE, size_unit="cm", reference="front", sizes=sizes)
    by_type = converted(tmp_path / "types", typed, layout)
    assert by_type.fingerprint == by_columns.fingerprint
    assert by_type.carriageways[0][1].tracks["truck"].sum() == 1
    with pytest.raises(DataError, match="--sizes has no size for 'none' in the column kind"):
        converted(tmp_path / "lacking", typed, Layout(BY_TYPE, sizes={"car*": (4, 2)}))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Layout(BY_TYPE), "need type=COLUMN .* and --sizes"),
        (lambda: Layout(PLAIN.columns, sizes={"car": (4, 2)}), "in place of length and width"),
        (lambda: Layout(BY_TYPE, sizes={"bus": (2.5, 12)}), "the width of 'bus' is 12 m"),
        (lambda: parse_sizes("car=4.5"), "sizes must look like"),
        (lambda: parse_sizes("car=4x2,car=5x2"), "each type once"),
    ],
)
def test_wrong_sizes_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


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


@pytest.mark.parametrize("names", [("none", "NA"), ("0.5", "nan")])
def test_an_excerpt_counts_from_the_start_of_each_run_whatever_its_name(tmp_path, clean, names):
    table = clean[0]
    runs = [
        table.assign(run=names[0]),
        table.assign(run=names[1], time=table["time"] + 1000),
    ]
    excerpt = replace(WHOLE, start=3, end=11)
    alone = converted(tmp_path / "alone", table, excerpt=excerpt).carriageways[0][1]
    both = converted(tmp_path, pd.concat(runs), Layout(PLAIN.columns | {"run": "run"}), excerpt)
    assert len(both.carriageways) == 2
    for _, road in both.carriageways:
        assert road.rows["lon"] == pytest.approx(alone.rows["lon"], abs=0.01)


def test_a_run_that_goes_on_in_a_second_file_keeps_its_start(tmp_path, clean):
    table = clean[0].assign(run="a")
    is_early = table["time"] < table["time"].min() + 12
    files = [tmp_path / "early.csv", tmp_path / "late.csv"]
    table[is_early].to_csv(files[0])
    table[~is_early].to_csv(files[1])
    layout = Layout(PLAIN.columns | {"run": "run"})
    report = convert_table(files, tmp_path / "out", layout, replace(WHOLE, start=1, end=11))
    assert ["early.csv" in line for line in report.written] == [True]


def test_a_copy_of_a_table_is_left_out(tmp_path, clean):
    clean[0].to_csv(tmp_path / "a.csv")
    clean[0][::-1].to_csv(tmp_path / "b.csv", sep=";")
    report = convert_table([tmp_path / "a.csv", tmp_path / "b.csv"], tmp_path / "out", PLAIN, WHOLE)
    assert (len(report.written), report.skipped["copy of other traffic: b.csv"]) == (1, 1)


def test_traffic_without_an_episode_is_no_success(tmp_path, clean):
    with pytest.raises(DataError, match=r"no vehicle is eligible.*: \d+ tracked for less than 5 s"):
        converted(tmp_path, clean[0], excerpt=Excerpt(end=4))
    assert not (tmp_path / "out").exists()
