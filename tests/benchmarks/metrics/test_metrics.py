"""Each metric on an example that can be worked out by hand."""

import math

import numpy as np
import pytest
from staging import car, recorded, stopping

from benchmarks.metrics import METRICS, calm, episode_metrics
from benchmarks.runner.episodes import EpisodeRunner
from controllers import make_policy
from highd_env.config import EnvConfig
from highd_env.sim.hazards.kind import ONSET
from highd_env.sim.state import TRACE

T = np.arange(101) / 25  # 4 s


def measure(limit=math.inf, **columns):
    trace = np.zeros(len(T), TRACE)
    for name, values in {"v_lon": 20, "leader_speed": 20, "gap": np.inf, **columns}.items():
        trace[name] = values
    return episode_metrics(trace, limit)


def test_closing_at_5_m_per_s_from_25_m_to_5_m():
    metrics = measure(gap=25 - 5 * T, leader_speed=15)
    assert tuple(metrics) == METRICS
    assert metrics["min_ttc"] == pytest.approx(1)
    assert metrics["time_exposed_ttc"] == pytest.approx(2, abs=0.05)
    assert metrics["time_integrated_ttc"] == pytest.approx(2, abs=0.05)
    assert metrics["min_headway"] == pytest.approx(0.25)
    assert metrics["median_headway"] == pytest.approx(0.75, abs=0.01)
    assert metrics["max_drac"] == pytest.approx(5**2 / (2 * 5))


def test_the_rss_distance_at_20_m_per_s_is_15_375_m():
    # 20 * 0.5 + 2 * 0.5² / 2 + 21² / 8 - 20² / 8
    assert measure(gap=np.where(T <= 1, 15.37, 15.38))["rss_share"] == 0.25


def test_an_empty_road_has_no_ttc_or_headway():
    metrics = measure()
    assert np.isnan([metrics["min_ttc"], metrics["min_headway"]]).all()
    assert metrics["max_drac"] == metrics["rss_share"] == metrics["time_exposed_ttc"] == 0


def test_a_ramp_of_acceleration():
    metrics = measure(a_lon=0.5 * T, a_lat=-1)
    assert [metrics[f"{kind}_jerk_lon"] for kind in ("rms", "peak")] == pytest.approx([0.5, 0.5])
    assert metrics["peak_accel_lon"] == pytest.approx(2)
    assert metrics["rms_accel_lon"] == pytest.approx(2 / math.sqrt(3), abs=0.01)
    assert (metrics["rms_accel_lat"], metrics["peak_jerk_lat"]) == pytest.approx((1, 0))


@pytest.mark.parametrize(
    ("signal", "inside", "outside"),
    [("a_lon", 2.39, 2.41), ("a_lon", -4.04, -4.06), ("a_lat", 4.88, -4.9)],
)
def test_the_comfort_bounds(signal, inside, outside):
    assert [measure(**{signal: value})["comfortable"] for value in (inside, outside)] == [1, 0]


def test_smoothing_forgives_a_flicker_but_not_sustained_jerk():
    assert measure(a_lon=0.15 * (-1) ** np.arange(101))["comfortable"] == 1
    assert measure(a_lon=np.clip(2 - 5 * (T - 1), -4, 2))["comfortable"] == 0


def test_conduct():
    lanes = np.select([T < 1, T < 1.4, T < 2.5], [0, 1, 0], 1)  # a brief visit, and then a change
    metrics = measure(
        limit=19,
        v_lon=np.where(T <= 1, 20, 1),
        v_lat=np.where(T > 2, 1, 0),
        lane=lanes,
        forced_braking=np.where(T > 3, 5, 2),
    )
    assert (metrics["speeding_share"], metrics["sideways_share"]) == (0.25, 0.5)
    assert (metrics["max_forced_braking"], metrics["forced_hard_braking_time"]) == (5, 1)
    assert metrics["lane_changes"] == 1


def test_a_row_from_a_real_episode():
    config = EnvConfig()
    runner = EpisodeRunner(recorded(car(0, 0, 20, stopping(2)), car(0, 43.9, 10)), config, 0)
    row = runner.drive("01:1", make_policy("coast", config))
    assert row["impact_speed"] == pytest.approx(9.4, abs=0.3)
    assert row["driver_distance"] == pytest.approx(20 * row["duration"] - row["duration"] ** 2)
    assert row["distance"] == pytest.approx(39.9 + 10 * row["duration"], abs=0.4)

    config = EnvConfig(traffic="reactive")
    runner = EpisodeRunner(recorded(car(0, 0, 20), car(0, -15, 20)), config, 0)
    assert (
        runner.drive("01:1", make_policy(lambda _: [-1, 0], config))["forced_hard_braking_time"] > 1
    )


def test_the_pace_is_taken_at_the_latest_onset_of_the_exam():
    assert ONSET.severe == calm.LATEST_ONSET
