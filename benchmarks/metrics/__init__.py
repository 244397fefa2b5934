"""An episode's metrics, from its trace at frame rate. ``docs/benchmark.md`` defines each.

A trace has a record for each frame from the reset on. Traces are short, so the number of numpy
calls sets the cost, and ``mean`` and ``median`` are slow ones.
"""

from benchmarks.metrics import comfort, conduct, proximity
from highd_env.sim.state import TraceFrame
from highd_env.support.records import Records

METRICS = (
    "min_ttc",
    "time_exposed_ttc",
    "time_integrated_ttc",
    "min_headway",
    "median_headway",
    "max_drac",
    "rss_share",
    "rms_accel_lon",
    "peak_accel_lon",
    "rms_accel_lat",
    "peak_accel_lat",
    "rms_jerk_lon",
    "peak_jerk_lon",
    "rms_jerk_lat",
    "peak_jerk_lat",
    "comfortable",
    "max_forced_braking",
    "forced_hard_braking_time",
    "sideways_share",
    "speeding_share",
    "lane_changes",
)


def episode_metrics(trace: Records[TraceFrame], speed_limit: float) -> dict[str, float]:
    """Return all of ``METRICS``. One that does not apply is NaN."""
    return proximity.measure(trace) | comfort.measure(trace) | conduct.measure(trace, speed_limit)
