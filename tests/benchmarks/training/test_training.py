import json
import shutil
import zipfile

import numpy as np
import pytest
from staging import car, highd, recorded, track

from benchmarks import evaluate, sweep
from controllers import make_policy
from controllers.learned.models import read_card
from highd_env import HighDEnv, InputError
from highd_env.config import EnvConfig
from highd_env.data.dataset import load_dataset

pytestmark = pytest.mark.extras


@pytest.fixture(scope="module")
def sb3():
    return pytest.importorskip("stable_baselines3", reason="needs the rl extra")


@pytest.fixture(scope="module")
def trained(sb3, small_data, tmp_path_factory):
    out = tmp_path_factory.mktemp("trained")
    for steps in (30_000, 250_000):
        highd("train", "--data", small_data, "--steps", steps, "--out", out, check=True)
    return out


def training_env(vehicles, config, envs):
    from benchmarks.training.sampler import EpisodeSampler
    from benchmarks.training.vec_env import TrainingVecEnv

    sampler = EpisodeSampler(road := recorded(*vehicles), road, config)
    sampler.add(1.0)
    return TrainingVecEnv(sampler, envs)


def test_the_env_tells_truncation_from_termination(sb3):
    env = training_env([track(car(0, 0, 10), seconds=2)], EnvConfig(), 2)
    first, ends = env.reset(), {}
    for _ in range(10):
        observations, _, dones, infos = env.step(np.array([[0.1, 0], [0, -1]]))
        for index in np.flatnonzero(dones):
            ends[index] = infos[index]["TimeLimit.truncated"]
            assert np.array_equal(observations[index], first[index])
            assert not np.array_equal(infos[index]["terminal_observation"], first[index])
    assert ends == {0: True, 1: False}


def test_a_crash_is_tried_again_from_the_onset_three_times(sb3):
    env = training_env([car(0, 0, 20)], EnvConfig(hazard="stopped_vehicle:39,onset=3"), 1)
    env.reset()
    ends = np.flatnonzero([env.step(np.zeros((1, 2)))[2][0] for _ in range(80)]) + 1
    assert np.diff([0, *ends]).tolist() == [25, 10, 10, 10, 25]


def test_episodes_come_by_their_shares_and_only_from_their_recordings(sb3, small_data):
    from benchmarks.runner.episodes import Scene
    from benchmarks.training.sampler import EpisodeSampler

    sampler = EpisodeSampler(
        dataset := load_dataset(small_data),
        load_dataset(small_data, [1, 5]),
        EnvConfig(),
        ("exact", "onboard"),
    )
    sampler.add(3.0)
    case = Scene(HighDEnv(small_data, split="test").episode_ids[2], "cut_in:0.5,onset=3")
    sampler.add_scenes([case], 1.0)
    drawn = sampler.draw(np.random.default_rng(0), 20_000)
    recordings = dataset.episodes["recording"][drawn["episode"]]
    one, five = np.bincount(dataset.episodes["recording"])[[1, 5]]
    shares = 0.75 * one / (one + five), 0.25, 0.75 * five / (one + five)
    assert np.allclose(np.bincount(recordings)[[1, 3, 5]] / 20_000, shares, atol=0.02)
    assert drawn["onboard"].mean() == pytest.approx(0.5, abs=0.02)
    assert np.array_equal(drawn["hazard"]["severity"] == 0.5, recordings == 3)
    assert len(set(drawn["episode"][recordings == 3])) == 1


def test_training_learns_resumes_and_keeps_its_best_checkpoint(trained, small_data):
    curve = read_card(trained / "latest.zip")["curve"]
    steps, returns = ([point[key] for point in curve] for key in ("steps", "return"))
    assert steps == sorted(set(steps))
    assert steps[-1] >= 250_000
    assert read_card(trained / "model.zip")["validation"]["return"] == max(returns) > returns[0] + 3
    assert (trained / "curve.png").exists()
    assert (
        "different run"
        in highd("train", "--data", small_data, "--seed", 1, "--out", trained).stderr
    )


def test_training_goes_on_with_cases_and_its_card_says_so(trained, small_data, tmp_path):
    from benchmarks.support.provenance import describe_data
    from benchmarks.training.trainer import train

    out, test = shutil.copytree(trained, tmp_path / "out"), load_dataset(small_data, split="test")
    case = {"episode_id": HighDEnv(test).episode_ids[0], "hazard": "lead_brake:7,drop=1,onset=3"}
    summary, file = {"cases": [case], "data": describe_data(test)}, tmp_path / "summary.json"
    for wrong, message in [
        ({"data": summary["data"] | {"fingerprint": "0"}}, "other traffic"),
        ({"cases": [case | {"episode_id": "03:99999"}]}, "no vehicle 99999"),
        ({"cases": [{}]}, "no summary.json of highd stress"),
        ({"cases": []}, "no case"),
        ({}, "give more"),
    ]:
        file.write_text(json.dumps(summary | wrong))
        with pytest.raises(InputError, match=message):
            train(out, data=small_data, steps=250_000, cases=file)
    train(out, data=small_data, steps=280_000, cases=tmp_path)
    assert np.nextafter(0.0, 1.0) * 2 > 0  # the caller's arithmetic has its denormals back
    card = read_card(out / "model.zip")
    assert card["cases"] == [list(case.values())]
    assert card["validation"]["steps"] >= 280_000
    with pytest.warns(UserWarning, match=r"trained on recordings \[3\]"):
        evaluate(str(out / "policy.npz"), data=test, episodes=1)


def test_the_array_file_acts_like_the_model(trained, small_data):
    env = HighDEnv(small_data)
    model, arrays = (make_policy(str(trained / name), env) for name in ("model.zip", "policy.npz"))
    for seed in range(5):
        observation, _ = env.reset(seed=seed)
        assert np.allclose(model(observation), arrays(observation), atol=1e-5)


def test_scoring_on_training_recordings_is_flagged(trained, small_data):
    run = {"agents": str(trained / "model.zip"), "data": small_data, "episodes": 1}
    with pytest.warns(UserWarning, match=r"trained on recordings \[1\]"):
        evaluate(**run, split="train")
    assert evaluate(**run, split="test")["notes"] == []


def test_a_model_for_another_layout_is_refused(small_data, tmp_path):
    with zipfile.ZipFile(tmp_path / "old.zip", "w") as archive:
        archive.writestr("highd.json", '{"format": 1, "observation_layout": 0}')
    with pytest.raises(InputError, match="observation layout 0"):
        evaluate(str(tmp_path / "old.zip"), data=small_data)


def test_sac_trains_and_resumes_with_its_replay_buffer(sb3, small_data, tmp_path):
    from benchmarks.training.trainer import train

    for steps in (2_400, 2_800):
        curve = train(tmp_path, data=small_data, algorithm="sac", steps=steps)
    assert curve["steps"].tolist() == [0, 2_400, 2_800]
    summary = evaluate(str(tmp_path / "model.zip"), data=small_data, split="test", episodes=2)
    assert summary["agents"][str(tmp_path / "model.zip")]["agent_errors"] == 0


def test_scenarios_are_mixed_in_by_their_share_and_never_get_a_hazard(sb3, small_data, monkeypatch):
    from benchmarks.training import trainer

    def draw(out, algorithm, sampler, seed):
        drawn.append((sampler.dataset, sampler.draw(np.random.default_rng(0), 4000)))
        raise KeyboardInterrupt

    drawn = []
    monkeypatch.setattr(trainer, "_model", draw)
    with pytest.raises(KeyboardInterrupt):
        out = small_data.parent / "mixed"
        trainer.train(out, data=small_data, scenarios="jam_end", scenario_share=0.3)
    ((dataset, settings),) = drawn
    roads = dataset.episodes["road"][settings["episode"]]
    is_scenario = np.array([dataset.carriageways[road][1].script is not None for road in roads])
    assert is_scenario.mean() == pytest.approx(0.3, abs=0.03)
    assert not settings["reactive"][is_scenario].any()
    assert settings["reactive"][~is_scenario].any()


def test_a_model_records_its_delay_and_its_slots(sb3, small_data, tmp_path):
    options = "--delay", 0.2, "--slots", 20, "--limits", "car,braking=4", "--steps", 100
    highd("train", "--data", small_data, *options, "--out", tmp_path, check=True)
    for name in ("model.zip", "policy.npz"):
        card = read_card(tmp_path / name)
        assert (card["delay"], card["slots"], card["limits"]["braking"]) == (0.2, 20, 4)
        summary = sweep("jam_end", str(tmp_path / name), cases=2, delay=0.2, limits="car,braking=4")
        assert summary["notes"] == []


def test_a_sweep_says_that_a_model_was_trained_on_its_family(sb3, small_data, tmp_path):
    options = "--scenarios", "on_ramp", "--scenario-share", 1, "--steps", 100
    highd("train", "--data", small_data, *options, "--out", tmp_path, check=True)
    summary = sweep("on_ramp,jam_end", {"mine": str(tmp_path / "policy.npz")}, cases=1)
    assert summary["notes"] == ["mine was trained on on_ramp"]
