"""``info="numeric"``, and the libraries that need it, used as their users would."""

import gymnasium as gym
import numpy as np
import pytest

from controllers import ShieldWrapper
from highd_env import HighDEnv, InputError
from highd_env.sim.state import COLLISION_TYPES, OUTCOMES


def library(name):
    return pytest.importorskip(name, reason="make test-extras installs it")


@pytest.fixture
def options(small_data):
    return {"data": str(small_data), "info": "numeric", "traffic": "reactive"}


@pytest.mark.parametrize("wrap", [lambda env: env, ShieldWrapper], ids=["bare", "shielded"])
def test_numeric_info_always_has_the_same_numbers_and_says_what_the_full_one_does(options, wrap):
    numeric, full = wrap(HighDEnv(**options)), wrap(HighDEnv(**options | {"info": "full"}))
    pairs = [(numeric.reset(seed=1)[1], full.reset(seed=1)[1])]
    while "outcome" not in pairs[-1][1]:
        pairs.append(tuple(env.step(np.array([1.0, 0.1]))[-1] for env in (numeric, full)))
    kinds = {key: type(value) for key, value in pairs[0][0].items()}
    assert set(kinds.values()) == {np.int64, np.float64}
    for flat, info in pairs:
        assert {key: type(value) for key, value in flat.items()} == kinds
        assert f"{flat['recording']:02d}:{flat['vehicle']}" == info["episode_id"]
        assert [x for key, x in flat.items() if key.startswith("ego_")] == list(info["ego_state"])
        assert all(flat[f"reward_{name}"] == x for name, x in info["reward_terms"].items())
        assert OUTCOMES[flat["outcome"]] == info.get("outcome")
        assert COLLISION_TYPES[flat["collision_type"]] == info.get("collision_type")
        assert all(
            flat[key] == info[key]
            for key in flat.keys() & info.keys() - {"outcome", "collision_type"}
        )
    with pytest.raises(InputError, match="info must be one of"):
        HighDEnv(**options | {"info": "flat"})


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_native_vector_env_gives_what_gymnasiums_does(options, mode):
    ours = gym.make_vec("HighD-v0", 4, autoreset_mode=mode, **options)
    theirs = gym.make_vec("HighD-v0", 4, "sync", {"autoreset_mode": mode}, **options)
    infos, ends = [(ours.reset(seed=0)[1], theirs.reset(seed=0)[1])], 0
    for _ in range(30):
        infos.append(tuple(env.step(np.full((4, 2), 0.5))[-1] for env in (ours, theirs)))
    infos += [(a["final_info"], b["final_info"]) for a, b in infos if "final_info" in b]
    for mine, other in infos:
        assert mine.keys() == other.keys()
        for key in (key for key in infos[0][1] if not key.startswith("_")):
            assert np.array_equal(mine[key][mine[f"_{key}"]], other[key][other[f"_{key}"]])
        ends += mine["outcome"].any()
    assert ends


@pytest.mark.extras
def test_tianshous_ppo_trains(options):
    library("tianshou")
    import torch
    from tianshou.algorithm import PPO
    from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
    from tianshou.algorithm.optim import AdamOptimizerFactory
    from tianshou.data import Collector, VectorReplayBuffer
    from tianshou.env import DummyVectorEnv
    from tianshou.trainer import OnPolicyTrainerParams
    from tianshou.utils.net.common import Net
    from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic

    envs = DummyVectorEnv([lambda: gym.make("HighD-v0", **options)] * 4)
    nets = [Net(state_shape=176, hidden_sizes=[16]) for _ in range(2)]
    actor = ContinuousActorProbabilistic(preprocess_net=nets[0], action_shape=2, unbounded=True)
    policy = ProbabilisticActorPolicy(
        actor=actor,
        dist_fn=lambda both: torch.distributions.Independent(torch.distributions.Normal(*both), 1),
        action_space=envs.action_space[0],
    )
    ppo = PPO(
        policy=policy, critic=ContinuousCritic(preprocess_net=nets[1]), optim=AdamOptimizerFactory()
    )
    collector, before = Collector(ppo, envs, VectorReplayBuffer(400, 4)), actor.sigma_param.clone()
    result = ppo.run_training(
        OnPolicyTrainerParams(
            training_collector=collector,
            max_epochs=1,
            epoch_num_steps=800,
            collection_step_num_env_steps=400,
            show_progress=False,
        )
    )
    assert result.train_episode > 4
    assert 0 < (actor.sigma_param - before).abs().sum() < 1


@pytest.mark.extras
@pytest.mark.parametrize("vector", [False, True])
def test_torchrl_trains_on_the_cost(options, vector):
    library("torchrl")
    import torch
    from tensordict.nn import NormalParamExtractor, TensorDictModule
    from torchrl.envs import GymWrapper, check_env_specs
    from torchrl.modules import ProbabilisticActor, TanhNormal, ValueOperator
    from torchrl.objectives import ClipPPOLoss

    if vector:
        env = GymWrapper(gym.make_vec("HighD-v0", 4, autoreset_mode="SameStep", **options))
    else:
        env = GymWrapper(gym.make("HighD-v0", **options)).auto_register_info_dict()
    check_env_specs(env)
    net = torch.nn.Sequential(torch.nn.Linear(176, 4), NormalParamExtractor())
    module = TensorDictModule(net, ["observation"], ["loc", "scale"])
    actor = ProbabilisticActor(
        module, ["loc", "scale"], distribution_class=TanhNormal, return_log_prob=True
    )
    loss = ClipPPOLoss(actor, ValueOperator(torch.nn.Linear(176, 1)))
    with torch.no_grad():
        steps = env.rollout(150, actor, break_when_any_done=False)
    after = steps["next"]
    assert after["terminated"].any()
    assert torch.equal(after["cost"] > 0, after["terminated"][..., 0])
    after["reward"] -= after["cost"][..., None].float()
    optimiser, before = torch.optim.Adam(loss.parameters()), net[0].weight.clone()
    losses = loss(steps)
    (losses["loss_objective"] + losses["loss_critic"]).backward()
    optimiser.step()
    assert 0 < (net[0].weight - before).abs().max() < 1


@pytest.mark.extras
def test_minari_records_the_infos(options, tmp_path, monkeypatch):
    minari, _ = library("minari"), library("jax")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(
        ShieldWrapper(gym.make("HighD-v0", action="discrete", **options)), record_infos=True
    )
    for seed in range(2):
        info = env.reset(seed=seed)[1]
        while not info["outcome"]:
            info = env.step(env.action_space.sample(mask=info["action_mask"]))[-1]
    with pytest.warns(UserWarning, match="is set to None"):
        dataset = env.create_dataset("highd/masked-v0")
    for episode in dataset:
        assert episode.infos["action_mask"].shape == (len(episode) + 1, 5)
        assert list(episode.infos["outcome"] > 0) == [False] * len(episode) + [True]
    assert dataset.recover_environment().reset()[1].keys() == info.keys()
