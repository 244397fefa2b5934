"""Tables as other tools write them, with several runs, or twice."""

from dataclasses import replace

import pandas as pd
import pytest
from bending import PLAIN, WHOLE, converted, motorway, two_runs, world

from highd_env import DataError, InputError
from highd_env.data.convert.table import Excerpt, convert_table
from highd_env.data.convert.table_rows import FIELDS, Layout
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


def test_a_copy_of_a_table_is_left_out(tmp_path, clean):
    clean[0].to_csv(tmp_path / "a.csv")
    clean[0][::-1].to_csv(tmp_path / "b.csv", sep=";")
    report = convert_table([tmp_path / "a.csv", tmp_path / "b.csv"], tmp_path / "out", PLAIN, WHOLE)
    assert (len(report.written), report.skipped["copy of other traffic: b.csv"]) == (1, 1)


def test_traffic_without_an_episode_is_no_success(tmp_path, clean):
    with pytest.raises(DataError, match=r"no vehicle is eligible.*: \d+ tracked for less than 5 s"):
        converted(tmp_path, clean[0], excerpt=Excerpt(end=4))
    assert not (tmp_path / "out").exists()
