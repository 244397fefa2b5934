"""Traffic that you write yourself. ``docs/scenarios.md`` is the guide."""

from highd_env.scenarios.families import Family, family
from highd_env.scenarios.parts import (
    After,
    ChangeLane,
    ChangeSpeed,
    Ego,
    GapBelow,
    Road,
    TimeToCollisionBelow,
    Vehicle,
)
from highd_env.scenarios.scenario import Scenario

__all__ = [
    "After",
    "ChangeLane",
    "ChangeSpeed",
    "Ego",
    "Family",
    "GapBelow",
    "Road",
    "Scenario",
    "TimeToCollisionBelow",
    "Vehicle",
    "family",
]
