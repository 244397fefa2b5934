from dataclasses import replace

import pytest
from staging import MIDDLE, RIGHT

from benchmarks.prediction.scoring import score_predictors
from highd_env import InputError
from highd_env.data.dataset import load_dataset
from predictors import FilterParameters, Predictor

FITTED = FilterParameters.load()
TRUCK = 50, 22, RIGHT


def chances_of(own_lat, *others, accel=0.0, lanes=2, parameters=FITTED):
    """The modes of a car at 30 m/s, after 2 s. The others are (lon, speed, lat) by then."""
    predictor, vehicles = Predictor(parameters=parameters), [(0, 30, own_lat), *others]
    for step in range(-10, 1):
        states = [[lon + speed * step / 5, speed, 0, lat, 0, 0] for lon, speed, lat in vehicles]
        states[0][2] = accel
        markings = [3.6 * line for line in range(lanes + 1)]
        chances = predictor.update(states, [[4.5, 1.8]] * len(states), markings).probabilities
    assert chances.sum(axis=1) == pytest.approx(1)
    return chances[0]


def chance_of_left(*others, **more):
    return chances_of(RIGHT, *others, **more)[[1, 4]].sum()


def test_the_chance_rises_with_what_a_driver_would_gain():
    chances = [chance_of_left((gap, 22, RIGHT)) for gap in (290, 160, 100, 50)]
    assert chances == sorted(chances)
    assert chance_of_left() < 0.03 < 0.6 < chances[-1]


def test_it_falls_without_gain_room_or_a_lane_and_when_the_driver_brakes():
    free = chance_of_left(TRUCK)
    assert chance_of_left(TRUCK, (45, 22, MIDDLE)) < 0.05
    assert chance_of_left(TRUCK, (-2, 30, MIDDLE)) < 0.7 * free
    assert chance_of_left(TRUCK, accel=-2.5) < 0.1
    assert chance_of_left(TRUCK, lanes=1) == 0
    assert chance_of_left(TRUCK, parameters=FITTED.without_intent()) < 0.03


@pytest.mark.parametrize(
    ("others", "accel", "may_go"),
    [
        ([(30, 22, MIDDLE)], 0, True),
        ([(200, 22, MIDDLE)], 0, False),
        ([(30, 22, MIDDLE)], -2.5, False),
        ([(30, 22, MIDDLE), (28, 22, RIGHT)], 0, False),
    ],
)
def test_a_driver_who_is_about_to_hit_its_leader_may_go_right(others, accel, may_go):
    chance = chances_of(MIDDLE, *others, accel=accel)[[2, 5]].sum()
    assert 0.25 < chance < 0.5 if may_go else chance < 0.03


def test_an_intent_needs_its_scales():
    with pytest.raises(InputError, match="intent_room"):
        replace(FITTED, intent_room=0)


@pytest.mark.slow
def test_it_foresees_real_drivers_and_costs_no_accuracy(dlr):
    with_it, without = (
        score_predictors(load_dataset(dlr), each)["imm"]
        for each in (FITTED, FITTED.without_intent())
    )
    assert without["intent"]["skill"] < 0.1 < 0.2 < with_it["intent"]["skill"]
    assert with_it["calibration"]["expected_error"] < 0.012
    assert with_it["rmse"][4] <= without["rmse"][4]
