"""Agents that hang or die, and workers and schedulers that go away."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import types

import pandas as pd
import pytest

from benchmarks import evaluate
from benchmarks.runner import dask_cluster, pool
from benchmarks.runner.journal import Journal
from controllers import make_policy
from highd_env import InputError
from highd_env.config import EnvConfig

pytestmark = pytest.mark.slow  # most start processes

# It knows an episode by its first observation, and misbehaves at the third step.
MOODY = """
import ctypes, faulthandler, json, os, pathlib
FAULTS = json.loads(pathlib.Path(__file__).with_suffix(".json").read_text())
class Agent:
    def reset(self):
        self.seen = []
    def __call__(self, observation):
        print("chatter")
        self.seen.append(observation.tobytes().hex())
        exec(FAULTS.get(self.seen[0], "") if len(self.seen) == 3 else "")
        return [-0.01, 0.0]
"""
FAULTS = {
    "os._exit(3)": "Died: the agent's process ended with exit code 3",
    "faulthandler._sigsegv()": "Died: the agent's process was killed by SIGSEGV",
    "sum(range(10**15))": "Timeout: the agent did not return within 2 s",  # in C, with the GIL
}
START = list(sys.path)
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def rows_in(folder):
    table = pd.read_csv(folder / "episodes.csv", dtype=str, keep_default_na=False)
    return table.drop(columns=[name for name in table if name.startswith("decision_ms")])


@pytest.fixture
def run(small_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return {"data": small_data, "episodes": 5, "timeout": 2, "trajectories": False}


@pytest.fixture
def moody(run, tmp_path):
    """Write the agent with faults from its second episode on. Returns the rows without them."""

    def write(faults):
        firsts = []

        class Twin:
            def reset(self):
                firsts.append(None)

            def __call__(self, observation):
                firsts[-1] = firsts[-1] or observation.tobytes().hex()
                return [-0.01, 0.0]

        evaluate({"mine": Twin()}, **run, out="twin")
        (tmp_path / "moody.py").write_text(MOODY)
        (tmp_path / "moody.json").write_text(json.dumps(dict(zip(firsts[1:], faults))))  # noqa: B905
        return rows_in(tmp_path / "twin")

    return write


def assert_only_these_are_lost(folder, twin, faults):
    rows, lost = rows_in(folder), list(range(1, 1 + len(faults)))
    assert rows.loc[lost, "error"].tolist() == [FAULTS[fault] for fault in faults]
    assert rows.loc[lost, ["outcome", "steps"]].values.tolist() == [["agent_error", "2"]] * len(
        lost
    )
    assert rows.drop(lost).equals(twin.drop(lost))


@posix
def test_a_named_agent_that_hangs_or_dies_costs_only_that_episode(run, moody, tmp_path):
    twin = moody(FAULTS)
    evaluate({"mine": "moody:Agent"}, **run, out="out")
    assert_only_these_are_lost(tmp_path / "out", twin, FAULTS)
    assert rows_in(tmp_path / "out")["error_kind"].tolist() == ["", "died", "died", "timeout", ""]


def test_only_an_agent_that_raised_is_driven_again_for_its_film(run, tmp_path):
    (tmp_path / "bad.py").write_text(
        "import os\ndef dies(_): os._exit(3)\ndef raises(_): raise TimeoutError('Died: no')"
    )
    evaluate(["bad:dies", "bad:raises"], **run | {"episodes": 1, "trajectories": True}, out="out")
    dies, raises = json.loads((tmp_path / "out/player.json").read_text())["episodes"]
    assert "There is no film" in dies["note"]
    assert raises["views"]


# It signals the process of the run, and its own, once in its third step.
SIGNALLER = """
import os, pathlib, signal, subprocess, time
steps, mark = [], pathlib.Path("signalled")
def policy(observation):
    steps.append(0)
    if len(steps) == 3 and not mark.exists():
        mark.touch()
        both = f"{{os.environ['RUN']}} {{os.getpid()}}"
        subprocess.Popen(f"{command}", shell=True, start_new_session=True)
        time.sleep(0.2)
    return [0, 0]
"""
SCRIPT = """
import os, sys, benchmarks
os.environ["RUN"] = str(os.getpid())
{imports}
benchmarks.evaluate("signaller:policy", data=sys.argv[1], episodes=2, timeout=1, out="out")
"""


def signalled(run, tmp_path, command, imports=""):
    (tmp_path / "signaller.py").write_text(SIGNALLER.format(command=command))
    script = [sys.executable, "-c", SCRIPT.format(imports=imports), run["data"]]
    return subprocess.run(script, capture_output=True, timeout=120).returncode


@posix
@pytest.mark.parametrize("imports", ["", "import signaller"], ids=["own process", "caller's"])
def test_a_suspended_run_is_no_timeout(run, tmp_path, imports):
    assert signalled(run, tmp_path, "kill -STOP {both}; sleep 2; kill -CONT {both}", imports) == 0
    assert rows_in(tmp_path / "out")["error"].tolist() == ["", ""]


@posix
def test_a_terminated_run_stores_no_failure(run, tmp_path):
    late = "kill -TERM {os.getpid()}; sleep 0.05; kill -TERM {both}"
    signalled(run, tmp_path, late)
    assert signalled(run, tmp_path, late) == 0
    assert rows_in(tmp_path / "out")["error"].tolist() == ["", ""]


def test_a_script_on_standard_input_can_have_workers(run):
    script = (
        "import benchmarks\ndef mine(_): return [0, 0]\n"
        f"summary = benchmarks.evaluate(mine, data={str(run['data'])!r}, episodes=2, workers=2)\n"
        "assert summary['agents']['mine']['agent_errors'] == 0"
    )
    subprocess.run([sys.executable, "-"], input=script.encode(), check=True)


def test_closing_the_pool_spares_the_callers_own_children(run, monkeypatch):
    child = multiprocessing.get_context("spawn").Process(target=time.sleep, args=[60])
    after_the_first_task(monkeypatch, child.start)
    evaluate("idm", **run, workers=2)
    assert child.is_alive()
    child.kill()


def test_a_callable_that_kills_its_process_is_survived_with_workers(run):
    def dies(observation):
        __import__("os")._exit(3)

    run |= {"episodes": 1, "workers": 2, "out": "out"}
    first = evaluate([dies, "idm"], **run)
    assert [agent["agent_errors"] for agent in first["agents"].values()] == [1, 0]


def test_an_agent_that_dies_while_loading_is_named(run, tmp_path):
    (tmp_path / "doomed.py").write_text("import os; os._exit(4)")
    with pytest.raises(InputError, match=r"'doomed:agent' cannot be loaded: .* exit code 4"):
        evaluate("doomed:agent", **run)


@posix
def test_a_callable_stays_in_the_callers_process_and_is_interrupted(run):
    lock, calls = threading.Lock(), []  # a lock cannot be pickled

    def stuck_once(observation):
        with lock:
            calls.append(observation)
        while len(calls) == 3:
            try:  # noqa: SIM105
                time.sleep(100)
            except Exception:
                pass
        return [0, 0]

    handler = signal.getsignal(signal.SIGALRM)
    assert (
        evaluate(stuck_once, **run | {"timeout": 0.5})["agents"]["stuck_once"]["agent_errors"] == 1
    )
    assert len(calls) > 3
    assert signal.getsignal(signal.SIGALRM) == handler
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)


def test_a_module_that_the_caller_has_set_up_is_used_as_it_is(run, monkeypatch):
    module = types.ModuleType("prepared")
    module.agent = lambda observation: [-1, 0]
    monkeypatch.setitem(sys.modules, "prepared", module)
    assert evaluate("prepared:agent", **run)["agents"]["prepared:agent"]["progress"] < 0.8


def test_guards_change_no_row(run, tmp_path):
    source = "from controllers import make_policy\nfrom highd_env.config import EnvConfig\n"
    (tmp_path / "tuned.py").write_text(source + "agent = make_policy('scmpc', EnvConfig())")
    agents = ["scmpc", "tuned:agent", make_policy("scmpc", EnvConfig())]
    evaluate(agents, **run | {"episodes": 1, "timeout": 600}, out="out")
    rows = rows_in(tmp_path / "out").drop(columns="agent")
    assert (len(rows), len(rows.drop_duplicates())) == (3, 1)
    assert int(rows["rung_strict"][0]) > 0


@pytest.mark.parametrize("timeout", [0, -1, float("nan"), "5", None])
def test_a_time_limit_is_a_positive_number(run, timeout):
    with pytest.raises(InputError, match="timeout must be"):
        evaluate("idm", **run | {"timeout": timeout})


def after_the_first_task(monkeypatch, action):
    add = Journal.add

    def add_and_act(journal, *arguments):
        add(journal, *arguments)
        if len(journal.offsets) == 1:
            action()

    monkeypatch.setattr(Journal, "add", add_and_act)


@pytest.fixture
def long_run(run, tmp_path):
    """Many more tasks than are in flight at once, and the rows that they should give."""
    run |= {"agents": {f"random {n}": "random" for n in range(16)}, "episodes": 2}
    evaluate(**run, out="whole")
    return run | {"out": "out"}, rows_in(tmp_path / "whole")


def test_no_task_is_lost_with_a_local_worker(long_run, tmp_path, monkeypatch):
    run, whole = long_run
    started, start = [], pool.ChildProcess
    monkeypatch.setattr(pool, "ChildProcess", lambda **x: started.append(start(**x)) or started[-1])
    after_the_first_task(monkeypatch, lambda: started[0].kill())
    evaluate(**run, workers=2)
    assert len(started) == 3
    assert rows_in(tmp_path / "out").equals(whole)


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        yield cluster


def leave(cluster):
    cluster.scale(0)
    cluster.sync(cluster._correct_state)


@posix
@pytest.mark.extras
def test_on_dask_too_an_agent_costs_only_its_episode(run, moody, cluster, tmp_path):
    twin = moody(FAULTS)
    evaluate({"mine": "moody:Agent"}, **run, scheduler=cluster.scheduler_address, out="out")
    assert_only_these_are_lost(tmp_path / "out", twin, FAULTS)


@pytest.mark.extras
def test_a_dask_worker_drives_the_agent_that_is_here_or_says_what_it_has(run, cluster, tmp_path):
    run |= {"agents": "mine:policy", "episodes": 1, "scheduler": cluster.scheduler_address}
    (tmp_path / "mine.py").write_text("def policy(_): return [0, 0]")
    with cluster.get_client() as client:
        client.run(exec, "import sys; sys.path.append('.'); import mine")
        (tmp_path / "mine.py").write_text("def policy(_): return [-1.0, 0]")
        assert evaluate(**run)["agents"]["mine:policy"]["progress"] < 0.8

        (there := tmp_path / "there").mkdir()
        client.run(exec, f"import os, sys; os.chdir({str(there)!r}); sys.path[:] = {START!r}")
    with pytest.raises(InputError, match=r"Dask worker on .*there: .*No module named 'mine'"):
        evaluate(**run)
    (there / "mine.py").write_text("def policy(_): return [0, 0]")
    with pytest.raises(InputError, match=r"Dask worker on .*the module mine is not the one"):
        evaluate(**run)


@pytest.mark.extras
@pytest.mark.parametrize(
    ("mishap", "message"),
    [(leave, "has had no worker"), (lambda cluster: cluster.close(), "lost the connection")],
)
def test_a_cluster_that_goes_away_gives_one_message_and_the_run_resumes(
    long_run, cluster, tmp_path, monkeypatch, mishap, message
):
    run, whole = long_run
    monkeypatch.setattr(dask_cluster, "PATIENCE", 1)
    after_the_first_task(monkeypatch, lambda: mishap(cluster))
    with pytest.raises(InputError, match=f"{message}.* saved"):
        evaluate(**run, scheduler=cluster.scheduler_address)
    assert 0 < len(Journal(tmp_path / "out").offsets) < 16
    evaluate(**run)
    assert rows_in(tmp_path / "out").equals(whole)


@pytest.mark.extras
def test_workers_that_join_a_deserted_cluster_finish_the_run(
    long_run, cluster, tmp_path, monkeypatch
):
    run, whole = long_run
    after_the_first_task(monkeypatch, lambda: (leave(cluster), cluster.scale(2)))
    evaluate(**run, scheduler=cluster.scheduler_address)
    assert rows_in(tmp_path / "out").equals(whole)


@posix
@pytest.mark.extras
def test_workers_that_keep_dying_give_one_message(run, cluster):
    def poison(observation):
        os.kill(os.getppid(), signal.SIGKILL)  # the worker, since an agent has its own process

    cluster.scheduler.allowed_failures = 0
    with pytest.raises(InputError, match="keep dying"):
        evaluate(poison, **run, scheduler=cluster.scheduler_address)
