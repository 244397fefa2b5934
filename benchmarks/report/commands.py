"""The ``highd render`` commands that a page gives for its episodes."""

import os
import re
import shlex
from pathlib import Path

from benchmarks.runner.run import Run
from highd_env.support.digest import short_hash

_LONGEST_NAME = 40  # characters of an agent's name in a file's
_HASH_LENGTH = 6


def render_command(run: Run, agent: str, episode_id: str, staging: list[str]) -> str | None:
    """Return the command that films an episode, or None if no flags can express the run.

    ``staging`` is the flag ``--hazard``, ``--traffic`` or ``--scenarios``, and its value.
    """
    spec = run.agents.specs[agent]
    source = run.dataset.source
    is_traffic_named = source is not None or "--scenarios" in staging
    if spec.function is not None or callable(run.options.others) or not is_traffic_named:
        return None
    words = ["highd", "render", str(spec), "--episode", episode_id]
    if source is not None:
        words += ["--data", _shortest(source)]
    return with_own_file(shlex.join(words + staging + run.options.flags()), agent, episode_id)


def with_own_file(command: str, agent: str, episode_id: str) -> str:
    """Return a command that writes to a file which no other command does."""
    if "--out" in shlex.split(command):
        return command
    name = re.sub(r"[^A-Za-z0-9]+", "-", f"{agent[:_LONGEST_NAME]} {episode_id}").strip("-")
    digest = short_hash(ascii(command))[:_HASH_LENGTH]  # tells events and settings apart
    return f"{command} --out runs/{name}-{digest}.mp4"


def _shortest(source: str) -> str:
    """Return a relative path where it is shorter, so that a page gives away less of a machine."""
    if not Path(source).is_absolute():
        return source
    return min(source, os.path.relpath(source), key=len)
