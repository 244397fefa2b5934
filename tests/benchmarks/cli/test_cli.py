import json
import os
import select
import subprocess
import sys
from pathlib import Path

import imageio_ffmpeg
import pytest
from staging import highd
from typer.main import get_command

from benchmarks.cli import compiling
from benchmarks.cli.app import app
from benchmarks.report import time_plots
from benchmarks.report.rendering import render_episode
from benchmarks.runner.agents import AgentSet
from benchmarks.runner.options import RunOptions


def test_every_command_and_option_has_help():
    commands = get_command(app).commands
    assert {"evaluate", "predict", "cases", "speed", "train", "render", "inspect", "convert"} < set(
        commands
    )
    for command in commands.values():
        assert command.help
        assert all(parameter.help for parameter in command.params)
    assert "--suite" in highd("evaluate", "--help", check=True).stdout


def test_the_version_is_the_one_to_cite():
    version = highd("--version", check=True).stdout.split()[-1]
    assert f"\nversion: {version}\n" in (Path(__file__).parents[3] / "CITATION.cff").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("evaluate --data nowhere", "nowhere does not exist"),
        ("evaluate scmcp", "unknown agent 'scmcp'"),
        ("score --noise 0.3", "noise must be three numbers"),
        ("score --limits bus", "limits must be one of"),
        ("score --limits car,brakes=4", "a key of limits must be one of"),
        ("score --delay 0.1", "delay must be a whole number of frames"),
        ("evaluate --episodes some", "episodes"),
        ("evaluate --suite --hazard cut_in:1", "leave out traffic and hazard"),
        ("evaluate human --hazard cut_in:1", "never saw"),
        ("render --episode 01:99999", "no vehicle 99999"),
        ("render --out film.avi", "ends in .mp4 or .gif"),
        ("predict --filter none.json", "none.json is not a file from"),
        ("convert ngsim none.txt --out converted", "none.txt does not exist"),
        ("inspect --split val", "split must be one of"),
        ("cases --data builtin", "no frame with the vehicles"),
    ],
)
def test_a_mistake_ends_in_one_line_and_leaves_nothing(
    small_data, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.setenv("HIGHD_DATA", str(small_data))
    done = highd(*arguments.split(), cwd=tmp_path)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert message in done.stderr.splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_a_pdf_plots_each_agents_signals_over_time(folder, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(time_plots, "write_pdf", lambda path, pages: figures.extend(pages))
    agents = AgentSet({"$pushes": lambda _: [0.02, 0], "human": "human"}, RunOptions(data=folder))
    render_episode(agents, "01:1", tmp_path / "drive.pdf")
    speed, acceleration, jerk, _, lane = (panel.lines for panel in figures[0].axes)
    times = speed[0].get_xdata()
    assert speed[1].get_ydata() == pytest.approx(20.5 + 0.25 * times, abs=1e-2)
    assert acceleration[0].get_ydata() == pytest.approx(0.25 + 0.1 * times)
    assert jerk[0].get_ydata()[1:] == pytest.approx(0.1)
    assert lane[1].get_ydata() == pytest.approx(1.8, abs=1e-3)


@pytest.mark.parametrize("ending", ["mp4", "gif"])
def test_a_film_runs_in_real_time_with_agents_one_above_the_other(folder, tmp_path, ending):
    film = tmp_path / f"film.{ending}"
    highd(
        "render", "scmpc", "human", "--episode", "01:1", "--data", folder, "--out", film, check=True
    )
    frames = imageio_ffmpeg.read_frames(film)
    about = next(frames)
    frames.close()
    assert about["size"] == (1200, 2 * 128)
    assert about["duration"] == pytest.approx(6 + 1, abs=0.3)  # it rests on the last frame


@pytest.mark.slow
def test_generate_inspect_fit_and_predict_chain_together(tmp_path):
    highd("generate", "--out", "made", "--count", 1, "--duration", 15, cwd=tmp_path, check=True)
    shown = highd("inspect", "made", "--plot", "made.png", cwd=tmp_path, check=True).stdout
    assert "made (synthetic)" in shown
    assert "tracked for less than 5 s" in shown
    assert (tmp_path / "made.png").stat().st_size > 10_000
    highd("fit", "--data", "made", "--samples", 100, "--iterations", 1, cwd=tmp_path, check=True)
    highd(
        "predict",
        "--data",
        "made",
        "--filter",
        "runs/filter.json",
        "--out",
        "p",
        cwd=tmp_path,
        check=True,
    )
    predictors = json.loads((tmp_path / "p/summary.json").read_text())["predictors"]
    assert {name: len(s["rmse"]) for name, s in predictors.items()} == dict.fromkeys(
        ("imm", "imm-no-projection", "cv", "ca"), 5
    )


@pytest.mark.slow
def test_speed_reports_its_ratios_and_its_caveat(small_data):
    shown = highd("speed", "--data", small_data, "--seconds", 0.05, check=True).stdout
    assert shown.count("x CartPole") == 11
    assert "8 egos in a scene" in shown
    assert "vector envs, scenarios" in shown
    assert "less work than a simulator" in shown


def test_the_helper_of_a_first_run_reaches_the_baselines_plans_and_its_escapes():
    rungs = compiling.exercise_baseline()
    assert (rungs[0], rungs[-1]) == ("strict", "escape")


linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's affinity and pidfd")


@linux
def test_no_helper_starts_where_a_scheduler_grants_one_core(monkeypatch):
    monkeypatch.setattr(compiling, "before_compiling", [])
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        compiling.compile_ahead()
    finally:
        os.sched_setaffinity(0, cores)
    assert compiling.before_compiling == []


FIRST_RUN = """
import subprocess, time
from benchmarks.cli import compiling

class Reported(subprocess.Popen):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        print(self.pid, flush=True)

subprocess.Popen = Reported
compiling._start_helper()
time.sleep(600)
"""


@linux
@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 5], ids=["while it starts", "while it compiles"])
def test_the_helper_ends_with_a_terminated_run(tmp_path, monkeypatch, delay):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with subprocess.Popen([sys.executable, "-c", FIRST_RUN], stdout=subprocess.PIPE) as run:
        helper = os.pidfd_open(int(run.stdout.readline()))
        select.select([helper], [], [], delay)
        run.terminate()
    stored = set(tmp_path.rglob("*.code"))
    select.select([helper], [], [])  # until it has ended
    os.close(helper)
    assert set(tmp_path.rglob("*.code")) == stored


def test_r157_can_leave_out_the_trajectories(tmp_path):
    flags = "--grids", "deceleration", "--cases", 2, "--no-trajectories", "--out", tmp_path
    highd("r157", "coast", *flags, check=True)
    player = json.loads((tmp_path / "player.json").read_text())
    assert player["episodes"]
    assert not player["films"]
