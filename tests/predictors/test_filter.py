"""The IMM-KF against FilterPy, and each correction of the paper against a calculation."""

from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter
from scipy.linalg import block_diag, expm
from staging import LEFT, MIDDLE, RIGHT, car, lane_of, speeding_up, stopping, track

from highd_env import InputError, SensorNoise
from highd_env.scenarios import After, ChangeLane
from predictors import MODES, FilterParameters, Predictor
from predictors.model import build_model, closed_loop, jerk_model, lqr_gains

MARKINGS = [0, 3.6, 7.2, 10.8]
FITTED = FilterParameters.load()


def watch(predictor, *vehicles, frames, stride=5):
    vehicles = list(map(track, vehicles))
    for frame in range(0, frames + 1, stride):
        states = [vehicle.states[frame] for vehicle in vehicles]
        yield predictor.update(states, [(v.length, v.width) for v in vehicles], MARKINGS)


def last(predictions):
    return list(predictions)[-1]


def test_with_linear_modes_and_no_interaction_it_is_filterpy():
    """One vehicle alone has three modes, each a linear system in (lon, v_ref, lat, offset)."""
    p, (a, b) = FITTED.without_trend().without_intent(), jerk_model(0.04)
    model = build_model(p, 0.04, np.array([0.04]), SensorNoise(), "exact", projects=False)
    changes = speeding_up(0.3), ChangeLane(lane_of(LEFT - 0.4), 9, After(1))
    truth = track(car(lane_of(MIDDLE - 0.2), 0, 25, *changes))
    noisy = truth._replace(states=truth.states + np.random.default_rng(0).normal(0, 0.01, (301, 6)))
    first, variance = noisy.states[0], np.square(p.measurement_noise)

    def axis(gains, reference_gain):
        matrix = block_diag(a - np.outer(b, gains), 1)
        matrix[:3, 3] = b * reference_gain
        return matrix

    filters = []
    for centre in (MIDDLE, LEFT, RIGHT):
        gains, keeps = (p.keep_gains, True) if centre == MIDDLE else (p.change_gains, False)
        kf = KalmanFilter(8, 6, 1)
        kf.F = block_diag(
            axis(p.velocity_gains, p.velocity_gains[1]), axis(gains, gains[0] * keeps)
        )
        kf.B = np.r_[np.zeros(4), b * gains[0] * centre, 0][:, None]
        kf.H, kf.R = np.eye(8)[[0, 1, 2, 4, 5, 6]], np.diag(variance)
        kf.Q = block_diag(model.process_noise[0], model.process_noise[2 if keeps else 3])
        kf.x = np.r_[first[:3], first[1], first[3:], first[3] - MIDDLE]
        spread = np.square(p.reference_spread)
        kf.P = np.diag(np.r_[variance[:3], spread[0], variance[3:], spread[2]])
        filters.append(kf)
    start, give_up = p.switching_rates[2:]
    rates = np.array([[-2 * start, start, start], [give_up, -give_up, 0], [give_up, 0, -give_up]])
    theirs = IMMEstimator(filters, np.array([give_up, start, start]), expm(0.04 * rates))

    ours = watch(Predictor(0.04, times=[0.04], parameters=p), noisy, frames=100, stride=1)
    next(ours)
    for measured, prediction in zip(noisy.states[1:], ours, strict=False):
        theirs.predict(u=np.ones(1))
        theirs.update(measured)
        assert np.allclose(prediction.probabilities[0], [*theirs.mu, 0, 0, 0], atol=1e-8)
        ahead = [(kf.F @ kf.x + kf.B[:, 0])[[0, 4]] for kf in filters]
        assert np.allclose(prediction.paths[0, :3, 0], ahead, atol=1e-8)
    assert theirs.mu[1] > 0.3  # the comparison covered a change of mind


def test_the_lateral_loop_includes_a_and_converges():
    gains = 1.15, 3.39, 3.58
    assert abs(np.linalg.eigvals(closed_loop(gains, 1))).max() < 1
    path = [22.98 + (closed_loop(gains, frames) @ [3.9, 0, 0])[0] for frames in (50, 100)]
    assert path == pytest.approx([25.59, 23.90], abs=0.005)


def test_a_follower_at_equilibrium_stays_there():
    """The printed E_lon would throw it back by the leader's position."""
    prediction = last(watch(Predictor(), car(0, 155, 20), car(0, 199, 20), frames=50))
    expected = 195 + 20 * prediction.times
    assert np.allclose(prediction.paths[0, MODES.index("DK own"), :, 0], expected, atol=1e-6)


@pytest.mark.parametrize("mode", ["VT own", "DK own"])
def test_a_prediction_is_its_feedback_law_integrated_frame_by_frame(mode):
    """This covers the printed slips in F_lon: the T³/6 terms, and K₁ in the time gap's column."""
    states = np.array([[0, 22, 0.8, RIGHT, 0, 0], [34, 20, 0, RIGHT, 0, 0]])
    prediction = Predictor(method="imm-no-projection").update(states, [[4, 2]] * 2, MARKINGS)
    (a, b), x = jerk_model(0.04), states[0, :3]
    for frame in range(150):
        if mode == "VT own":
            jerk = -np.dot(FITTED.velocity_gains, x - [0, 22, 0])
        else:
            jerk = -np.dot(FITTED.distance_gains, x - [20 * frame / 25, 20, 0])
        x = a @ x + b * jerk
    assert prediction.paths[0, MODES.index(mode), -1, 0] == pytest.approx(x[0], abs=1e-6)


def test_a_reference_speed_never_leaks_into_a_time_gap():
    predictor = Predictor()
    last(watch(predictor, car(0, 0, 30), car(0, 40, 30), frames=250))
    speed, time_gap = predictor._tracker.filters[0].estimate[[0, 3], 0, 3]
    assert (speed, time_gap) == pytest.approx((30, 36 / (30 + FITTED.creep_speed)), abs=1e-3)


def test_lqr_gains_approach_the_continuous_closed_form():
    assert lqr_gains(np.array([1.0, 0.0, 0.0])) == pytest.approx([1, 2, 2], rel=0.05)


@pytest.mark.parametrize("offset", [-1.0, 0.6, 1.0])
def test_holding_a_position_off_centre_is_not_a_lane_change(offset):
    for step, prediction in enumerate(
        watch(Predictor(), car(lane_of(MIDDLE + offset), 0, 20), frames=150)
    ):
        keeps, *others = prediction.probabilities[0]
        assert max(others) < 0.25 * keeps  # in no scenario
        assert keeps > 0.85 or step < 2  # a new track starts from the prior
    assert prediction.fused[0, -1, 1] == pytest.approx(MIDDLE + offset, abs=0.15)


def test_a_lane_change_is_seen_early_and_followed_across_the_line():
    predictions = list(watch(Predictor(), car(0, 0, 25, ChangeLane(1, 6, After(2))), frames=200))
    assert predictions[20].probabilities[0, MODES.index("VT left")] > 0.5  # 1 s before the line
    assert predictions[-1].probabilities[0, MODES.index("VT own")] > 0.9


def test_braking_beside_a_slow_lane_is_not_taken_for_a_lane_change():
    braking = car(0, 0, 20, stopping(4, after=2))
    for prediction in watch(Predictor(), braking, car(1, 40, 12), frames=150):
        assert prediction.probabilities[0, MODES.index("VT own")] > 0.85


def test_nobody_is_predicted_to_reverse():
    prediction = last(watch(Predictor(), car(0, 0, 4, stopping(3)), car(0, 9, 0), frames=25))
    assert (np.diff(prediction.fused[..., 0]) >= 0).all()


def test_tracks_survive_any_order_and_vehicles_coming_and_going():
    changes = [*map(stopping, (1, 0.8, 0.6, 0.4, 0.2)), *map(speeding_up, (0.1, 0.2, 0.4, 0.6))]
    vehicles = [track(car(n % 3, 12 * n, 10 + n % 3, change)) for n, change in enumerate(changes)]
    rng, shuffled = np.random.default_rng(0), Predictor()
    for frame, expected in zip(
        range(0, 51, 5), watch(Predictor(), *vehicles, frames=50), strict=True
    ):
        states = [v.states[frame] for v in vehicles] + [[9000, 0, 0, RIGHT, 0, 0]] * (frame % 2)
        order = rng.permutation(len(states))
        got = shuffled.update(np.array(states)[order], [[4, 2]] * len(states), MARKINGS)
        assert np.allclose(got.fused[np.argsort(order)][:9], expected.fused)


def test_parameters_round_trip_and_bad_ones_are_named(tmp_path):
    changed = replace(FITTED, creep_speed=2.5)
    changed.save(tmp_path / "filter.json")
    assert FilterParameters.load(tmp_path / "filter.json") == changed
    (tmp_path / "filter.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match=r"filter\.json.*upgrade"):
        FilterParameters.load(tmp_path / "filter.json")
    with pytest.raises(InputError, match="jerk_noise"):
        replace(FITTED, jerk_noise=(1, 1, 1, -1))
    with pytest.raises(InputError, match="times"):
        Predictor(times=[0.5])
    with pytest.raises(InputError, match="finite"):
        Predictor().update([[np.nan] * 6], [[4, 2]], MARKINGS)
