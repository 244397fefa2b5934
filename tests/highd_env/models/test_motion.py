import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from highd_env.models.kinematics import advance, advance_forwards

speeds, accelerations = st.floats(0, 5) | st.just(0.0), st.floats(-4, 4)
jerks = st.floats(-5, 5).map(lambda jerk: round(jerk, 3))


def tiny_steps(v, a, jerk, seconds, forwards):
    p, h = 0.0, seconds / 20_000
    for _ in range(20_000):
        a = min(max(a + jerk * h, -4), 4)
        v += a * h
        if forwards and v < 0:
            v = a = 0.0
        p += v * h
    return p, v


def test_constant_jerk_matches_the_closed_form():
    assert np.allclose(advance(1.0, 2.0, 0.5, 3.0, 1.0, 4.0), (1 + 2 + 0.25 + 0.5, 4.0, 3.5))


@given(speeds, accelerations, jerks)
def test_saturating_and_stopping_match_tiny_steps(v, a, jerk):
    for move, forwards in (advance, False), (advance_forwards, True):
        exact = move(0.0, v, a, jerk, 1.0, 4.0)
        grazes = forwards and jerk > 0 and a < 0 and abs(a * a - 2 * jerk * v) < 0.02
        assert grazes or np.allclose(exact[:2], tiny_steps(v, a, jerk, 1.0, forwards), atol=2e-3)


@given(speeds, accelerations, jerks)
def test_frames_add_up_to_a_step(v, a, jerk):
    state = 0.0, v, a
    for _ in range(10):
        state = advance_forwards(*state, jerk, 0.04, 4.0)
        assert state[1] >= 0
    assert np.allclose(state[:2], advance_forwards(0.0, v, a, jerk, 0.4, 4.0)[:2], atol=1e-9)
