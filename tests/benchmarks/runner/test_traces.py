"""Traces, users' metrics, and the choice of single episodes."""

import math
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from staging import car, highd, recorded, speeding_up, still

from benchmarks import evaluate, stress
from benchmarks.analysis.clusters import clusters_of
from benchmarks.runner import traces
from highd_env import InputError
from highd_env.data.dataset import load_dataset


def distance(trace):
    return trace["lon"].iloc[-1] - trace["lon"].iloc[0]


def test_a_trace_has_the_closed_form_of_its_drive(tmp_path):
    data = recorded(car(0, 0, 20, speeding_up(0.5)), car(0, 60, 30), car(1, 0, 20))
    agents = {"pushes": lambda observation: [0.02, 0.0], "human": "human"}
    evaluate(agents, data=data, traces=True, out=tmp_path, trajectories=False)
    table = pd.read_parquet(tmp_path / "traces.parquet")
    assert list(table.columns) == [*traces.LABELS, "ego", "time", *traces.SIGNALS]
    own = table[table["agent"] == "pushes"]
    t = own["time"].to_numpy()
    assert t == pytest.approx(np.arange(301) / 25)
    lon = 20 * t + 0.5 * t**2 / 2 + 0.1 * t**3 / 6
    assert own["lon"].to_numpy() - own["lon"].iloc[0] == pytest.approx(lon, abs=1e-3)
    assert own["jerk_lon"].to_numpy() == pytest.approx([0] + [0.1] * 300, abs=1e-5)
    assert own["gap"].to_numpy() == pytest.approx(56 + 30 * t - lon, abs=1e-3)
    assert set(own["leader_speed"]) == {30}
    assert own["driver_speed"].to_numpy() == pytest.approx(20 + 0.5 * t, abs=1e-3)
    human = table[table["agent"] == "human"]
    assert np.array_equal(human[["lon", "lat"]], own[["driver_lon", "driver_lat"]])


def test_without_a_leader_there_is_no_gap():
    metrics = {"gaps": lambda trace: trace[["gap", "leader_speed"]].count().sum()}
    summary = evaluate("coast", data=recorded(car(0, 0, 20)), metrics=metrics)
    assert summary["agents"]["coast"]["metrics"]["gaps"]["mean"] == 0


def test_a_metric_gets_a_column_an_interval_and_a_place_on_the_page(small_data, tmp_path):
    def spoils(trace):
        trace["lon"] = 0.0
        return 1e-9

    metrics = {"<tiny>": spoils, "metres": distance}
    options = {"episodes": 12, "out": tmp_path, "trajectories": False}
    summary = evaluate(["idm", "ppo"], data=small_data, metrics=metrics, **options)
    table = pd.read_csv(tmp_path / "episodes.csv")
    assert table["metres"].to_numpy() == pytest.approx(table["distance"], abs=1e-3)
    assert table["<tiny>"].to_numpy() == pytest.approx(1e-9)
    own = summary["agents"]["ppo"]["metrics"]["metres"]
    assert own["interval"][0] < own["mean"] < own["interval"][1]
    assert own["mean"] == pytest.approx(1000 * summary["agents"]["ppo"]["distance_km"] / 12)
    page = (tmp_path / "report.html").read_text()
    assert "&lt;tiny&gt;" in page
    assert f"{own['mean']:.1f}" in page
    assert not (tmp_path / "traces.parquet").exists()


@pytest.mark.parametrize(
    ("metric", "says"),
    [
        (lambda trace: trace["fuel"], "KeyError"),
        (lambda trace: sys.exit(1), "SystemExit"),
        (lambda trace: trace["lon"], "it returned a Series"),
        (lambda trace: "3", "it returned a str"),
        (lambda trace: math.inf, "it returned inf"),
    ],
)
def test_a_metric_that_fails_loses_no_driving(small_data, tmp_path, capsys, metric, says):
    run = {"data": small_data, "episodes": 3, "out": tmp_path, "trajectories": False}
    summary = evaluate(still, metrics={"own": metric}, **run)
    assert summary["agents"]["still"]["metrics"]["own"]["episodes"] == 0
    (note,) = summary["notes"]
    assert "the metric own failed in 3 episodes" in note
    assert says in note
    mended = evaluate(still, metrics={"own": distance}, **run)
    assert "Reusing 3 of 3" in capsys.readouterr().err
    assert mended["agents"]["still"]["metrics"]["own"]["episodes"] == 3


def test_a_stored_run_gains_traces_once(small_data, tmp_path):
    run = {"data": small_data, "episodes": 3, "out": tmp_path, "trajectories": False}
    before = evaluate("coast", **run)["agents"]["coast"]
    after = evaluate("coast", traces=True, **run)["agents"]["coast"]
    assert (after["episodes"], after["distance_km"]) == (3, before["distance_km"])
    table = pd.read_parquet(tmp_path / "traces.parquet")
    assert (table["time"] == 0).sum() == 3


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ({"return": distance}, "the results have a column 'return'"),
        ([distance], "the results have a column 'distance'"),
        (["math:sqrt", "numpy:sqrt"], "'sqrt' is given twice"),
        ("fuel", "must be written as module:attr"),
        ("nowhere:fuel", "metric 'nowhere:fuel' cannot be loaded"),
        ({"=x": distance}, "cannot head a column"),
        ({"fuel": 3}, "must be a function"),
    ],
)
def test_a_wrong_metric_is_refused_before_any_driving(small_data, tmp_path, metrics, message):
    with pytest.raises(InputError, match=message):
        evaluate("coast", data=small_data, metrics=metrics, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_search_refuses_metrics(small_data):
    with pytest.raises(InputError, match="stress takes no metrics"):
        stress("coast", data=small_data, traces=True)


@pytest.mark.slow
def test_traces_need_no_more_memory_in_a_longer_run(tmp_path):
    """More agents make it longer. More episodes would also make its longest task longer."""

    def peak(count, episodes=300):
        agents = {f"driver {number}": "human" for number in range(count)}
        out = tmp_path / f"{count}-{episodes}"
        tracemalloc.start()
        evaluate(agents, episodes=episodes, traces=True, out=out, trajectories=False)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1, episodes=2)
    growth = peak(5) - peak(1)
    stored = (tmp_path / "5-300/journal.jsonl").stat().st_size
    assert growth < stored / 4


@pytest.mark.slow
def test_the_flags_work_with_workers(small_data, tmp_path):
    (tmp_path / "mine.py").write_text("def frames(trace): return len(trace)")
    flags = "--metric", "mine:frames", "--traces", "--workers", 2, "--out", "run"
    chosen = "--episode", "01:4", "--episode", "03:2"
    done = highd("evaluate", "idm", "--data", small_data, *chosen, *flags, cwd=tmp_path, check=True)
    frames = len(pd.read_parquet(tmp_path / "run/traces.parquet"))
    assert pd.read_csv(tmp_path / "run/episodes.csv")["frames"].sum() == frames
    assert "frames of idm" in done.stdout
    assert "collisions per 1,000 km" in done.stdout


def test_named_episodes_are_driven_with_their_clusters_and_tags(small_data, tmp_path):
    dataset = load_dataset(small_data)
    first, last = dataset.episode_ids[[0, -1]]
    run = {"data": small_data, "trajectories": False}
    evaluate("coast", episodes=[last, first, first.lstrip("0")], out=tmp_path, **run)
    table = pd.read_csv(tmp_path / "episodes.csv")
    assert list(table["episode_id"]) == [first, last]
    assert list(table["cluster"]) == [clusters_of(dataset)[each] for each in (first, last)]
    for episode_id, tags in zip(table["episode_id"], table["tags"], strict=True):
        assert episode_id in load_dataset(small_data, tags=tags).episode_ids
    with pytest.raises(InputError, match="no vehicle 9999"):
        evaluate("coast", episodes=["01:9999"], **run)
