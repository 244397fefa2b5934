"""``highd render``: one episode with several agents, as a film or as plots."""

from pathlib import Path

from benchmarks.report.time_plots import write_plots
from benchmarks.report.video import write_video
from benchmarks.runner.agents import AgentSet
from benchmarks.runner.single import SingleDrive, choose_episode
from benchmarks.support.folders import make_folder
from highd_env.errors import InputError

_WRITERS = {".mp4": write_video, ".gif": write_video, ".pdf": write_plots}


def render_episode(agents: AgentSet, episode_id: str | None, out: Path) -> list[str]:
    """Write the file, and return how each drive ended. Without an id, the seed draws one."""
    if out.suffix.lower() not in _WRITERS or out.is_dir():
        raise InputError(f"out: {out} must be a file that ends in .mp4 or .gif, or in .pdf")
    episode_id = choose_episode(agents, episode_id)
    agents.warn_of_mismatches()
    drives = [SingleDrive(agents, name, episode_id) for name in agents.specs]
    make_folder(out.parent, agents.dataset)
    _WRITERS[out.suffix.lower()](drives, out)
    return [f"{drive.name} in episode {episode_id}: {drive.story()}" for drive in drives]
