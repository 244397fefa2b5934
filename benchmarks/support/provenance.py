"""What a result says about where it came from."""

import hashlib
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.support.text import printable
from highd_env.data.dataset import Dataset
from highd_env.support.digest import short_hash
from highd_env.support.jit_cache import PACKAGES


def versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that results depend on."""
    packages = ("highd-env", "gymnasium", "numpy", "numba", "scipy", "daqp")
    return {"python": platform.python_version(), **{name: version(name) for name in packages}}


def describe_data(dataset: Dataset) -> dict[str, Any]:
    """Return the ``data`` of a summary."""
    return {
        "label": printable(dataset.label),
        "synthetic": dataset.synthetic,
        "recordings": dataset.ids,
        **dataset.selection,
        "fingerprint": dataset.fingerprint,
    }


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _project_digest() -> str:
    root = Path(__file__).parents[2]
    digests = []
    for package in PACKAGES:
        for path in sorted((root / package).rglob("*")):
            if path.suffix in (".py", ".json"):
                digests.append(file_digest(path))
    return short_hash(" ".join(digests))


PROJECT_DIGEST = _project_digest()  # taken at the import, to be that of the code that runs
