import json
import re
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
from staging import HIGHD, highd

from benchmarks import evaluate
from highd_env import InputError

RUN = (
    "evaluate",
    "scmpc",
    "random+shield",
    "--hazard",
    "lead_brake:4",
    "--episodes",
    "40",
    "--no-trajectories",
)


def without_timings(folder):
    table = pd.read_csv(folder / "episodes.csv", dtype=str)
    return table.drop(columns=[name for name in table if name.startswith("decision_ms")])


@pytest.fixture(scope="module")
def one_worker(small_data, tmp_path_factory):
    out = tmp_path_factory.mktemp("one")
    highd(*RUN, "--data", small_data, "--out", out, check=True)
    return without_timings(out)


def test_the_files_agree_with_each_other(small_data, tmp_path):
    returned = evaluate(["scmpc", "coast", "human"], data=small_data, episodes=20, out=tmp_path)
    assert returned == json.loads((tmp_path / "summary.json").read_text())
    table = pd.read_csv(tmp_path / "episodes.csv")
    leading = "agent episode_id outcome collision_type at_fault duration distance return"
    assert list(table)[:8] == leading.split()
    assert table.groupby("agent")["episode_id"].agg(tuple).nunique() == 1
    for agent, rows in table.groupby("agent"):
        scores = returned["agents"][agent]
        assert (scores["episodes"], scores["collisions"]) == (
            20,
            sum(rows["outcome"] == "collision"),
        )
        assert scores["mean_return"] == pytest.approx(rows["return"].mean())
        assert scores["progress"] == pytest.approx(
            rows["distance"].sum() / rows["driver_distance"].sum()
        )
    assert returned["agents"]["human"]["progress"] == 1
    medians = table["decision_ms_p50"][table["agent"] == "scmpc"]
    assert (
        0.98 * medians.min()
        <= returned["agents"]["scmpc"]["decision_ms_p50"]
        <= 1.02 * medians.max()
    )
    page = (tmp_path / "report.html").read_text()
    assert "synthetic" in page
    assert "not significant" in page
    assert not re.search(r"""(src|href)=["'](?!data:)""", page)


@pytest.mark.slow
def test_two_workers_give_the_same_rows(small_data, tmp_path, one_worker):
    highd(*RUN, "--data", small_data, "--out", tmp_path, "--workers", 2, check=True)
    assert without_timings(tmp_path).equals(one_worker)


@pytest.mark.extras
def test_a_dask_cluster_gives_the_same_rows(small_data, tmp_path, one_worker):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=2, **loopback) as cluster:
        address = cluster.scheduler_address
        highd(*RUN, "--data", small_data, "--out", tmp_path, "--scheduler", address, check=True)
    assert without_timings(tmp_path).equals(one_worker)


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "workers"), [(signal.SIGKILL, 1), (signal.SIGINT, 2)])
def test_a_stopped_run_resumes_to_the_same_rows(small_data, tmp_path, one_worker, stop, workers):
    command = [HIGHD, *RUN, "--data", small_data, "--out", tmp_path, "--workers", str(workers)]
    journal = tmp_path / "journal.jsonl"
    default_interrupt = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **default_interrupt) as run:
        while run.poll() is None and not (journal.exists() and b"\n" in journal.read_bytes()):
            time.sleep(0.005)
        run.send_signal(stop)
        assert "Traceback" not in run.stderr.read()
    assert run.returncode in (-signal.SIGKILL, 130)
    saved = journal.read_bytes().rpartition(b"\n")[0] + b"\n"
    journal.write_bytes(saved + b'{"task": 5, "rows": [{"ag')
    subprocess.run(command, check=True, capture_output=True)
    assert journal.read_bytes().startswith(saved)
    assert journal.read_bytes().count(b"\n") == 6  # no task was run twice
    assert without_timings(tmp_path).equals(one_worker)


def test_other_folders_are_refused_and_left_whole(small_data, tmp_path):
    run = {"agents": "coast", "data": small_data, "episodes": 2}
    evaluate(**run, out=tmp_path / "run")
    before = (tmp_path / "run/episodes.csv").read_text()
    for out, message in (
        (tmp_path / "run", "different run .it differs in seed"),
        (tmp_path, "holds other files"),
        (small_data / "results", "is in the data folder"),
    ):
        with pytest.raises(InputError, match=message):
            evaluate(**run, seed=1, out=out)
    assert (tmp_path / "run/episodes.csv").read_text() == before
    assert not (small_data / "results").exists()


def test_a_broken_agent_is_counted_and_its_words_stay_text(small_data, tmp_path):
    def raises(observation):
        raise RuntimeError("<script>alert(1)</script>")

    late = iter([[0, 0]] * 3 + [[np.nan, 0]] + [[0, 0]] * 10**4)
    agents = {"=SUM(A1)": raises, "<b>$x_{$": lambda _: "left", "late": lambda _: next(late)}
    summary = evaluate(agents, data=small_data, episodes=3, out=tmp_path)
    assert [scores["agent_errors"] for scores in summary["agents"].values()] == [3, 3, 1]
    assert summary["agents"]["=SUM(A1)"]["failures"] == 3
    assert "\n'=SUM(A1)," in (tmp_path / "episodes.csv").read_text()
    page = (tmp_path / "report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "<b>$" not in page


@pytest.mark.slow
def test_the_suite_counts_what_it_leaves_out_and_its_commands_replay(small_data, tmp_path):
    names = ["scmpc", "coast", "human"]
    conditions = evaluate(names, data=small_data, episodes=8, suite=True, out=tmp_path)[
        "conditions"
    ]
    assert len(conditions) == 21
    braking = conditions["lead_brake:3"]
    assert braking["scenes"] + braking["scenes_left_out"] == conditions["replay"]["scenes"]
    assert [scores["at_fault_collisions"] for scores in braking["agents"].values()] == [0, 8]
    assert braking["agents"]["coast"]["versus_baseline"]["failures"]["significant"]
    command = re.search(
        r"<code>highd (render coast.*?)</code>", (tmp_path / "report.html").read_text()
    )
    highd(*command[1].split(), "--out", tmp_path / "worst.mp4", check=True)


@pytest.mark.slow
@pytest.mark.parametrize("package", [True, False])
def test_a_users_agent_loads_from_a_folder_with_its_own_controllers(small_data, tmp_path, package):
    for name in ("controllers", "benchmarks"):
        (tmp_path / name).mkdir()
        if package:
            (tmp_path / name / "__init__.py").write_text("")
    (tmp_path / "controllers/gains.py").write_text("BRAKE = -1.0")
    source = (
        "from controllers.gains import BRAKE\n"
        "class Stop:\n  def __call__(self, o): return [BRAKE, 0]"
    )
    (tmp_path / "controllers/mine.py").write_text(source)
    run = (
        "evaluate",
        "controllers.mine:Stop+shield",
        "scmpc",
        "--data",
        small_data,
        "--episodes",
        3,
    )
    highd(*run, "--workers", 2, "--out", "out", cwd=tmp_path, check=True)
    scores = json.loads((tmp_path / "out/summary.json").read_text())["agents"][run[1]]
    assert scores["agent_errors"] == 0
    assert scores["progress"] < 0.8
    (tmp_path / "controllers/mine.py").write_text(source + "  # changed")
    assert "Stop+shield again" in highd(*run, "--out", "out", cwd=tmp_path).stderr
