"""Where the cache is, and writing files so that a kill never leaves half of one."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

_PAUSES = (0.05, 0.2, 0.75)  # s


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` once the block has succeeded."""
    scratch = path.with_name(f".partial-{path.name}")
    try:
        yield scratch
        _replace(path, scratch)
    finally:
        scratch.unlink(missing_ok=True)


def _replace(path: Path, scratch: Path) -> None:
    """Move ``scratch`` to ``path``, in a few tries.

    Windows refuses while a program has either file open, as a virus scanner briefly does.
    """
    for pause in (*_PAUSES, 0.0):
        try:
            scratch.replace(path)
            return
        except PermissionError as error:
            refusal = error
            time.sleep(pause)
    reason = f"{refusal.strerror}. If a program has this file open, close it and try again"
    raise PermissionError(refusal.errno, reason, str(path))


def write_text(path: Path, text: str) -> None:
    """Write UTF-8. What that cannot hold, such as a path's undecodable bytes, becomes escapes."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def cache_folder() -> Path:
    chosen = os.environ.get("HIGHD_CACHE")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("highd-env")
