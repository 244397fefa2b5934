"""What a result says about where it came from."""

import platform
from importlib.metadata import version
from typing import Any

from highd_env.data.dataset import Dataset


def versions() -> dict[str, str]:
    packages = ("highd-env", "gymnasium", "numpy", "numba", "scipy", "daqp")
    return {"python": platform.python_version(), **{name: version(name) for name in packages}}


def describe_data(dataset: Dataset) -> dict[str, Any]:
    return {
        "label": dataset.label,
        "synthetic": dataset.synthetic,
        "recordings": dataset.ids,
        "fingerprint": dataset.fingerprint,
    }
