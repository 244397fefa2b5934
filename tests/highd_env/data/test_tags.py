import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from staging import car, highd, lane_of, recording, track

from benchmarks import evaluate, score
from benchmarks.inspection import episode_table
from benchmarks.report.formats import weak_tags
from controllers import make_policy
from highd_env import HighDEnv, InputError, decode_observation
from highd_env.data import tags
from highd_env.data.dataset import Dataset, load_dataset
from highd_env.data.tags import FLOWS, TAGS
from highd_env.scenarios import After, ChangeLane, ChangeSpeed


def table_of(*vehicles):
    return episode_table(Dataset([recording(*vehicles, lanes=3)])).set_index("episode_id")


def tagged(row):
    return {tag for tag in TAGS if row[tag]}


def test_a_lane_change_is_a_cut_in_for_one_follower_and_a_cut_out_for_the_other():
    changer = car(1, 50, 28, ChangeLane(0, 3.96, After(1)))
    table = table_of(car(0, 0, 30), changer, car(1, 5, 28), car(2, 0, 30))
    kinds = [tagged(row) - {"free", "close_following"} for _, row in table.iterrows()]
    assert kinds == [{"cut_in"}, {"lane_change"}, {"cut_out"}, set()]
    moment = ["time", "gap", "speed", "other_speed", "other_id"]
    cut_in = table.loc["01:1", [f"cut_in_{name}" for name in moment]]
    cut_out = table.loc["01:3", [f"cut_out_{name}" for name in moment]]
    assert list(cut_in) == pytest.approx([3, 50 - 2 * 3 - 4, 30, 28, 2], abs=1e-3)
    assert list(cut_out) == pytest.approx([3, 41, 28, 28, 2], abs=1e-3)
    assert table.loc["01:2", ["lane_change_gap", "lane_change_other_id"]].isna().all()


def test_what_is_far_off_or_brief_earns_no_tag():
    far = car(1, 150, 30, ChangeLane(0, 4, After(1)))
    wobbling = track(car(lane_of(3.7), 40, 30))
    wobbling.states[50:70, 3] = 3.5
    table = table_of(car(lane_of(1.0), 0, 30), far, wobbling)
    assert tagged(table.loc["01:1"]) == tagged(table.loc["01:3"]) == {"free"}


def test_a_truck_hard_braking_and_close_following():
    braking = car(2, 0, 30, ChangeSpeed(26.5, 3.5, After(2)))
    table = table_of(car(0, 0, 25), car(0, 32, 25, size=(12, 2.5)), braking)
    kinds = [tagged(row) - {"free"} for _, row in table.iterrows()]
    assert kinds == [{"close_following"}, {"truck"}, {"hard_braking"}]
    assert table.loc["01:1", "close_following_gap"] == pytest.approx(24, abs=1e-3)
    assert table.loc["01:3", "hard_braking_time"] == pytest.approx(2)


def test_flows_are_exclusive_and_agree_with_what_the_generator_was_asked_for():
    dataset = load_dataset("builtin", [7, 9, 13])
    assert (sum(dataset.tagged[flow].astype(int) for flow in FLOWS) == 1).all()
    for number, flow in zip(dataset.ids, FLOWS, strict=True):
        assert dataset.tagged[flow][dataset.episodes["recording"] == number].mean() > 0.7


def test_lane_changes_are_those_that_sumo_counted(shared):
    dataset = load_dataset(shared("sumo"))
    for recorded, road in dataset.carriageways:
        meta = pd.read_csv(shared("sumo") / f"{recorded.id:02d}_tracksMeta.csv", index_col="id")
        theirs = meta.loc[road.tracks["id"], "numLaneChanges"] > 0
        assert (tags.tags_of(road)["lane_change"] != theirs).sum() <= 1


def test_tags_come_from_the_cache(small_data, monkeypatch):
    expected = load_dataset(small_data).tagged
    monkeypatch.delattr(tags, "_Following")
    assert (load_dataset(small_data).tagged[list(TAGS)] == expected[list(TAGS)]).all()
    with pytest.raises(NameError):
        Dataset([recording(car(0, 0, 30))]).tagged  # noqa: B018


def test_environments_draw_only_episodes_with_all_the_tags(small_data):
    table = episode_table(load_dataset(small_data))
    wanted = list(table.query("free == lane_change == 1")["episode_id"])
    assert 1 < len(wanted) < len(table)
    for chosen in ("lane_change, free", ["free", "lane_change"]):
        env = HighDEnv(small_data, tags=chosen)
        assert env.episode_ids == pickle.loads(pickle.dumps(env)).episode_ids == wanted
    envs = gym.make_vec("HighD-v0", 64, data=small_data, tags=chosen)
    assert set(envs.reset(seed=0)[1]["episode_id"]) <= set(wanted)
    whole, start = HighDEnv(small_data), {"episode_id": wanted[0]}
    assert (env.reset(options=start)[0] == whole.reset(options=start)[0]).all()
    with pytest.raises(InputError, match="other tags"):
        whole.restore(env.snapshot())
    with pytest.raises(InputError, match="is not tagged lane_change"):
        env.reset(options={"episode_id": table.query("free > lane_change").iloc[0, 0]})


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ("cutin", "a tag must be one of .*'cut_in'"),
        ("", "a tag must be one of"),
        (3, "tags must be a name"),
        ("free,jam", r"no episode of .* is tagged free and jam. Recordings 1,3,5 have: free \d"),
    ],
)
def test_a_bad_selection_is_a_clear_error(small_data, chosen, message):
    with pytest.raises(InputError, match=message):
        HighDEnv(small_data, tags=chosen)


def test_inspect_counts_and_lists_a_selection(small_data, tmp_path):
    out, chosen = tmp_path / "episodes.csv", ("--tags", "truck", "--tags", "free")
    said = highd("inspect", small_data, *chosen, "--episodes", out, check=True).stdout
    table = pd.read_csv(out)
    assert list(table["episode_id"]) == HighDEnv(small_data, tags="truck,free").episode_ids
    assert all(f"  {table[tag].sum()} {tag}\n" in said for tag in TAGS)
    assert (
        "in the data folder"
        in highd("inspect", small_data, "--episodes", small_data / "x.csv").stderr
    )


def test_runs_of_other_tags_are_other_runs(small_data, tmp_path):
    options = {"data": small_data, "episodes": "all", "out": tmp_path, "trajectories": False}
    own = evaluate("coast", tags="truck", **options)["agents"]["coast"]
    assert own["episodes"] == own["by_tag"]["truck"]["episodes"]
    with pytest.raises(InputError, match="differs in tags"):
        evaluate("coast", **options)


@pytest.mark.slow
def test_an_agent_that_fails_in_jams_is_told_so(tmp_path):
    def fair_weather(observation):
        return [0, -1] if decode_observation(observation).ego[1] < 12 else idm(observation)

    idm = make_policy("idm", HighDEnv("builtin", recordings=3))
    fair_weather.reset = idm.reset
    options = {"data": "builtin", "recordings": [3, 13], "trajectories": False}
    counts = evaluate({"mine": fair_weather}, episodes=120, out=tmp_path, **options)["agents"][
        "mine"
    ]
    rows = pd.read_csv(tmp_path / "episodes.csv").merge(
        episode_table(load_dataset("builtin", [3, 13]))
    )
    failed = rows["at_fault"] | (rows["outcome"] == "off_road")
    for tag, own in counts["by_tag"].items():
        assert (own["episodes"], own["failures"]) == (rows[tag].sum(), failed[rows[tag] == 1].sum())
    assert "mine is clearly worse in episodes tagged jam (failures in" in weak_tags("mine", counts)
    assert not counts["by_tag"]["free"]["clearly_worse"]
    header, body = (tmp_path / "report.html").read_text().split("</header>")
    assert weak_tags("mine", counts) in header
    assert 'id="tags"' in body

    scores = score({"mine": fair_weather, "human": "human"}, scenes=240, **options)["agents"]
    by_tag = scores["mine"]["by_tag"]
    assert sum(by_tag[flow]["scenes"] for flow in FLOWS if flow in by_tag) == 240
    assert by_tag["jam"]["clearly_worse"]
    assert np.diff(by_tag["jam"]["score_interval"]) > 0
    assert not weak_tags("human", scores["human"])
