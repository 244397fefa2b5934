"""How many processor cores this process may use."""

import os


def usable_cores() -> int:
    """Return the number of cores, within the affinity that a cluster's scheduler may have set."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
