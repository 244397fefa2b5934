import gymnasium as gym
import numpy as np
import pytest

from controllers import ShieldWrapper, VectorShieldWrapper
from highd_env import HighDEnv, InputError

COUNT = 6


def both(mode, **settings):
    def single():
        return ShieldWrapper(HighDEnv(**settings))

    native = gym.make_vec("HighD-v0", COUNT, autoreset_mode=mode, **settings)
    return VectorShieldWrapper(native), gym.vector.SyncVectorEnv(
        [single] * COUNT, autoreset_mode=mode
    )


def assert_same_info(ours, theirs):
    for key in ("shield_intervened", "shield_rate", "action_mask"):
        if key in theirs:
            assert np.array_equal(ours[f"_{key}"], theirs[f"_{key}"]), key
            assert np.array_equal(ours[key][ours[f"_{key}"]], theirs[key][theirs[f"_{key}"]]), key


@pytest.mark.parametrize(
    ("mode", "settings"),
    [
        ("NextStep", {"hazard": "surprise"}),
        ("NextStep", {"action": "discrete", "sensors": "onboard", "limits": "car"}),
        ("SameStep", {"action": "acceleration", "sensors": "onboard", "traffic": "reactive"}),
        ("SameStep", {"action": "discrete", "hazard": "surprise"}),
        ("SameStep", {"action": "discrete", "sensors": "onboard"}),
        ("Disabled", {"action": "discrete", "sensors": "onboard"}),
    ],
)
def test_it_acts_exactly_as_single_shields_do(small_data, mode, settings):
    ours, theirs = both(mode, data=small_data, **settings)
    assert_same_info(ours.reset(seed=3)[1], theirs.reset(seed=3)[1])
    ours.action_space.seed(0)
    changed = ends = 0
    for step in range(220):
        if step == 60:
            ours.unwrapped.configure(noise={"velocity": 0.3})
            for env in theirs.envs:
                env.unwrapped.configure(noise={"velocity": 0.3})
        actions = ours.action_space.sample()
        (*mine, info), (*other, their_info) = ours.step(actions), theirs.step(actions)
        assert all(map(np.array_equal, mine, other))
        assert_same_info(info, their_info)
        if "final_info" in info:
            assert_same_info(info["final_info"], their_info["final_info"])
        done = mine[2] | mine[3]
        changed, ends = changed + info["shield_intervened"].sum(), ends + done.sum()
        if mode == "Disabled" and done.any():
            assert_same_info(*(x.reset(options={"reset_mask": done})[1] for x in (ours, theirs)))
    assert changed > 20
    assert ends > COUNT


def test_masks_follow_gymnasiums_convention_and_a_restored_snapshot(small_data):
    env = ShieldWrapper(gym.make("HighD-v0", data=small_data, action="discrete"))
    envs = VectorShieldWrapper(gym.make_vec("HighD-v0", COUNT, data=small_data, action="discrete"))
    for each, form in (env, np.asarray), (envs, tuple):
        info = each.reset(seed=0)[1]
        each.action_space.seed(0)
        state, first, masks = each.unwrapped.snapshot(), info["action_mask"], set()
        for _ in range(150):
            mask = info["action_mask"]
            assert mask.dtype == np.int8
            assert np.array_equal(mask, each.action_masks())
            action = each.action_space.sample(mask=form(mask))
            assert np.take_along_axis(mask, np.expand_dims(action, -1), -1).all()
            *_, ended, cut, info = each.step(action)
            info = each.reset()[1] if each is env and (ended or cut) else info
            masks.add(mask.tobytes())
        assert len(masks) > 1
        each.unwrapped.restore(state)
        assert np.array_equal(each.action_masks(), first)


def test_each_wrapper_points_to_the_other(small_data):
    with pytest.raises(InputError, match="VectorShieldWrapper"):
        ShieldWrapper(gym.make_vec("HighD-v0", 2, data=small_data))
    with pytest.raises(InputError, match="put a ShieldWrapper"):
        VectorShieldWrapper(gym.make_vec("HighD-v0", 2, "sync", data=small_data))
    envs = VectorShieldWrapper(gym.make_vec("HighD-v0", 2, data=small_data))
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((2, 2)))
    envs.reset()
    with pytest.raises(InputError, match="shape"):
        envs.step(np.zeros(2))
