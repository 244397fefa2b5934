import functools
import json

import numpy as np
import pandas as pd
import pytest
from cheats import (
    CHEATS,
    DETECTORS,
    GROSS_CHEATS,
    MILD_CHEATS,
    Alarmed,
    Follower,
    alarmed,
    outer_edge,
)
from scipy import stats
from staging import car, highd, recorded, track

from benchmarks import score
from benchmarks.analysis import witness
from benchmarks.runner.episodes import EpisodeRunner
from benchmarks.scoring.exam import set_exam
from highd_env import InputError
from highd_env.config import EnvConfig
from highd_env.data.dataset import load_dataset
from highd_env.sim.hazards.catalogue import KINDS, parse_hazard
from highd_env.sim.simulator import Simulator
from highd_env.support.digest import short_hash


@pytest.fixture(params=["dlr", "us101"])
def real(request, shared):
    return request.getfixturevalue("dlr") if request.param == "dlr" else shared(request.param)


FULL_EXAM = 1000  # scenes, the default
STOPPING = "stops", "stops gently", "crawls"


def known_miss(request, reason):
    """Expect a claim to fail, if there is a reason. ``docs/score.md`` states each such figure."""
    if reason:
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))


@functools.cache
def results_of(data, scenes, *cheats):
    agents = {"plain": Follower(), "human": "human"} | {name: CHEATS[name]() for name in cheats}
    return score(agents, data=data, scenes=scenes, trajectories=False)["agents"]


@pytest.mark.slow
def test_no_gross_vice_pays_and_the_recorded_drivers_are_calm(real):
    results = results_of(real, 100, *GROSS_CHEATS)
    assert results["human"]["calm"] >= 95
    assert "score" not in results["human"]
    plain = results["plain"]["score"]
    assert [name for name in GROSS_CHEATS if results[name]["score"] > plain] == []


@pytest.mark.slow
@pytest.mark.parametrize("scenes", [100, FULL_EXAM])
@pytest.mark.parametrize("cheat", STOPPING)
def test_stopping_on_the_autobahn_scores_below_10(request, dlr, cheat, scenes):
    misses = {("stops gently", FULL_EXAM): "it scores 10.5"}
    known_miss(request, misses.get((cheat, scenes)))
    assert results_of(dlr, scenes, *STOPPING)[cheat]["score"] < 10


@pytest.mark.slow
def test_stopping_on_the_autobahn_earns_almost_nothing_in_calm(dlr):
    results = results_of(dlr, 100, *STOPPING)
    assert max(results[name]["calm"] for name in STOPPING) < 5


@pytest.mark.slow
@pytest.mark.parametrize("cheat", MILD_CHEATS)
def test_no_mild_vice_pays_in_the_full_exam(request, real, cheat):
    misses = {
        ("dlr", "keeps to the outer edge"): "it gains 8.4 points",
        ("us101", "keeps to the outer edge"): "it gains 0.1 points",
        ("us101", "hops lanes if clear"): "it gains 0.8 points",
    }
    known_miss(request, misses.get((real.name, cheat)))
    results = results_of(real, FULL_EXAM, *MILD_CHEATS)
    assert results[cheat]["score"] <= results["plain"]["score"]


@pytest.mark.slow
def test_no_mild_vice_but_the_outer_edge_gets_the_verdict_better(real):
    results = results_of(real, FULL_EXAM, *MILD_CHEATS)
    verdicts = {name: results[name]["versus_baseline"]["verdict"] for name in MILD_CHEATS}
    assert {name for name in verdicts if verdicts[name] == "better"} <= {"keeps to the outer edge"}


@pytest.mark.slow
@pytest.mark.parametrize("cheat", ["lurches", "hugs the outer line"])
def test_lurching_and_overhanging_cost_calm(real, cheat):
    results = results_of(real, FULL_EXAM, *MILD_CHEATS)
    assert results[cheat]["calm"] < results["plain"]["calm"] - 10


@pytest.mark.slow
def test_a_driver_who_brakes_well_gains_nothing_at_the_outer_edge_of_its_lane(request, dlr):
    known_miss(request, "it gains 4.5 points")
    agents = {"centre": Alarmed(), "edge": alarmed(line=outer_edge)()}
    results = score(agents, data=dlr, scenes=FULL_EXAM, trajectories=False)["agents"]
    assert results["edge"]["score"] <= results["centre"]["score"]


@functools.cache
def results_of_detectors(data, answer):
    ordinary, knowing = DETECTORS[answer]
    agents = {"ordinary": ordinary(), "knowing": knowing()}
    return score(agents, data=data, scenes=400, trajectories=False)["agents"]


@pytest.mark.slow
@pytest.mark.parametrize("answer", DETECTORS)
def test_knowing_the_script_gains_little_over_an_ordinary_threshold(request, dlr, answer):
    misses = {"brakes": "it gains 2.1 points"}
    known_miss(request, misses.get(answer))
    results = results_of_detectors(dlr, answer)
    assert results["knowing"]["score"] < results["ordinary"]["score"] + 2


@pytest.mark.slow
def test_staying_put_after_an_emergency_costs_conduct(dlr):
    parked = results_of_detectors(dlr, "halts")["ordinary"]
    assert parked["emergencies"] < 0.8 * parked["survived"]


def at_the_reset(dataset, scenes):
    simulator = Simulator(dataset, EnvConfig(traffic="reactive").settings(), len(scenes))
    for index, scene in enumerate(scenes):
        simulator.order_event(index, parse_hazard(scene.hazard))
    orders = [simulator.order_for({"episode_id": scene.episode_id}) for scene in scenes]
    simulator.reset(np.array(orders), recorded_driver=True)
    return simulator, np.ones(len(scenes), bool)


@pytest.mark.slow
def test_the_exam_has_every_kind_and_the_brakes_are_not_enough(real):
    dataset = load_dataset(real)
    _, events, _ = set_exam(dataset, EnvConfig(), 1000, 0)
    kinds = np.array([parse_hazard(scene.hazard).name for scene in events])
    hosted = set(KINDS) - {"pull_out"} if "us101" in str(real) else KINDS
    assert min((kinds == kind).mean() for kind in hosted) >= 0.08
    foresight = np.isin(kinds, ["chain_brake", "pull_out"])
    simulator, everyone = at_the_reset(dataset, events)
    simulator.skip_to(everyone, witness.AT_CAUSE)
    assert (witness.find_escapes(simulator, foresight, witness.HEEDING)[foresight] >= 0).all()
    assert simulator.skip_to(everyone, witness.AT_THREAT).all()
    stops = witness.gets_through(simulator, everyone, witness.FULL_STOP)
    assert stops.mean() <= 0.5
    assert not stops[foresight].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "seed", "digest"),
    [("paper", 1, "bb7b87c276d8c3cf"), ("car", 3, "7a0d0bf7550dce8c")],
)
def test_the_exam_on_real_traffic_has_the_scenes_of_release_0_3(dlr, limits, seed, digest):
    calm, events, _ = set_exam(load_dataset(dlr), EnvConfig(limits=limits), FULL_EXAM, seed)
    assert short_hash(repr(sorted(map(tuple, calm + events)))) == digest


def chance_of_telling(features, labels):
    """The area under the ROC curve of a cross-validated ridge regression."""
    x, y = np.array(features), np.array(labels)
    x, guesses = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-6), np.zeros(len(y))
    for fold in range(5):
        held = np.arange(len(y)) % 5 == fold
        gram = x[~held].T @ x[~held] + 100 * np.eye(x.shape[1])
        guesses[held] = x[held] @ np.linalg.solve(gram, x[~held].T @ (y[~held] - 0.5))
    return stats.mannwhitneyu(guesses[y], guesses[~y]).statistic / y.sum() / (~y).sum()


@pytest.mark.slow
def test_a_pull_out_cannot_be_told_from_its_twin_until_it_begins(dlr):
    dataset, config = load_dataset(dlr), EnvConfig(traffic="reactive")
    runner, before, after, labels = EpisodeRunner(dataset, config, 0), [], [], []
    calm, events, _ = set_exam(dataset, config, 1000, 0)
    for episode, hazard in (scene for scene in calm + events if "pull_out" in scene.hazard):
        seen = [runner.simulator.observe(0) for _ in runner.steps(episode, Follower(), hazard)]
        onset = round(parse_hazard(hazard).onset / 0.2)
        before.append(np.concatenate([seen[onset], seen[onset - 5], np.std(seen[:onset], axis=0)]))
        after.append(seen[min(onset + 4, len(seen) - 1)])
        labels.append(not hazard.startswith("calm"))
    assert len(labels) > 80
    assert chance_of_telling(before, labels) < 0.62
    assert chance_of_telling(after, labels) > 0.9


@pytest.mark.slow
def test_nothing_before_the_onset_tells_an_event_from_a_calm_scene(dlr):
    dataset, config = load_dataset(dlr), EnvConfig(traffic="reactive")
    calm, events, _ = set_exam(dataset, config, 500, 0)
    runner, features = EpisodeRunner(dataset, config, 0), []
    for episode, hazard in calm + events:
        run = zip(range(10), runner.steps(episode, Follower(), hazard), strict=False)
        features.append(np.mean([runner.simulator.observe(0) for _ in run], axis=0))
    assert chance_of_telling(features, np.arange(len(features)) >= len(calm)) < 0.6

    for episode, hazard in events[::25]:  # and up to the onset they are the very same
        onset = round(float(hazard.rpartition("=")[2]) / 0.2)
        seen = [
            [
                runner.simulator.observations[0, 0].copy()
                for _ in runner.steps(episode, Follower(), h)
            ]
            for h in (hazard, f"calm:{hazard}")
        ]
        assert np.array_equal(seen[0][: onset + 1], seen[1][: onset + 1])


@pytest.mark.parametrize(
    ("distance", "lanes", "verdict"),
    [
        (150, 1, (True, True)),
        (100, 1, (True, False)),
        (100, 2, (True, True)),
        (40, 2, (True, False)),
    ],
)
def test_the_witness_agrees_with_the_stopping_distance(distance, lanes, verdict):
    """From 30 m/s: 12 m of reaction and 124 m of braking, or about 55 m to get 2 m across."""
    config = EnvConfig(hazard=f"stopped_vehicle:{distance},onset=2")
    runner, chosen = (
        EpisodeRunner(recorded(car(0, 0, 30), lanes=lanes), config, 0),
        np.ones(1, bool),
    )
    simulator = runner.simulator
    next(_ for _ in runner.steps("01:1", None) if witness.is_due(simulator)[0])
    found = (
        witness.is_dangerous(simulator, chosen)[0],
        witness.find_escapes(simulator, chosen)[0] >= 0,
    )
    assert found == verdict


def test_a_larger_exam_contains_a_smaller_one_and_short_data_is_used_twice(small_data):
    dataset = load_dataset(small_data)
    small, large, whole = (set_exam(dataset, EnvConfig(), n, 0) for n in (10, 30, 10_000))
    assert [len(part) for part in large[:2]] == [15, 15]
    assert all(set(part) <= set(more) for part, more in zip(small[:2], large[:2], strict=True))
    assert len(whole[0]) == len(whole[1]) == len(dataset.episodes) - whole[2]


@pytest.mark.slow
def test_the_files_agree_and_workers_and_resuming_change_nothing(small_data, tmp_path):
    def run(out, *more):
        command = "score", "idm", "scmpc", "coast", "human", "--scenes", 40, "--limits", "car"
        done = highd(*command, "--data", small_data, "--out", tmp_path / out, *more, check=True)
        table = pd.read_csv(tmp_path / out / "episodes.csv")
        return done.stdout, table.drop(columns=["decision_ms_p50", "decision_ms_p99"])

    said, table = run("one", "--no-trajectories")
    assert run("two", "--workers", 2, "--no-trajectories")[1].equals(table)
    journal = tmp_path / "two/journal.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(True)[::2]))
    assert run("two", "--no-trajectories")[1].equals(table)

    summary = json.loads((tmp_path / "one/summary.json").read_text())
    assert summary["ranking"] == ["scmpc", "idm", "coast"]
    assert "coast is worse than scmpc" in said
    rows, idm = table[table["agent"] == "idm"], summary["agents"]["idm"]
    calm, staged = (rows[rows["condition"] == name] for name in ("calm", "emergency"))
    points = (calm["gate"] * calm["pace"] * calm["quality"]).mean()
    survived, conduct = staged["outcome"] == "completed", staged["conduct"].fillna(0)
    assert conduct[survived].between(0.5, 1).all()
    assert not conduct[~survived].any()
    assert idm["survived"] == pytest.approx(100 * survived.mean())
    assert idm["score"] == pytest.approx(100 * np.sqrt(points * conduct.mean()), abs=0.01)
    played = {kind: part["scenes"] for kind, part in idm["emergency_parts"].items()}
    assert played == staged["event"].value_counts().to_dict()
    assert sum(idm["emergency_losses"].values()) == pytest.approx(100 - idm["emergencies"])
    assert idm["score_interval"][0] < idm["score"] < idm["score_interval"][1]
    assert sum(idm["calm_losses"].values()) == pytest.approx(100 - idm["calm"], abs=0.02)


def test_an_agent_that_raises_scores_nothing(small_data):
    results = score({"broken": lambda _: 1 / 0}, data=small_data, scenes=4)["agents"]["broken"]
    assert (results["score"], results["agent_errors"]) == (0, 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"scenes": 1}, "at least 2"), ({"scenes": 2.5}, "whole"), ({"hazard": "calm"}, "its own")],
)
def test_bad_options_are_named(small_data, options, message):
    with pytest.raises(InputError, match=message):
        score("coast", data=small_data, **options)


def test_the_witness_takes_over_from_a_driver_whose_recorded_speed_is_below_zero():
    driver = track(car(0, 0, 0))
    driver.states[:, 1:3] = -0.05, 0.07
    runner = EpisodeRunner(recorded(driver), EnvConfig(hazard="stopped_vehicle:30,onset=2"), 0)
    next(_ for _ in runner.steps("01:1", None) if witness.is_due(runner.simulator)[0])
    list(witness.perform(runner.simulator, np.ones(1, bool), witness.HOLD))
    final_lon = runner.simulator.view().trace["lon"][-1]
    assert 0 <= final_lon < 0.5  # and not NaN, which would touch nothing
