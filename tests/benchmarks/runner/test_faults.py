"""Agents that hang or die, and workers and schedulers that go away."""

import json
import signal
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
    first = evaluate({"mine": "moody:Agent"}, **run, out="out")
    assert_only_these_are_lost(tmp_path / "out", twin, FAULTS)
    assert evaluate({"mine": "moody:Agent"}, **run, out="out") == first


def test_a_callable_that_kills_its_process_is_survived_with_workers_and_on_resuming(run):
    def dies(observation):
        __import__("os")._exit(3)

    run |= {"episodes": 1, "workers": 2, "out": "out"}
    first = evaluate([dies, "idm"], **run)
    assert [agent["agent_errors"] for agent in first["agents"].values()] == [1, 0]
    assert evaluate([dies, "idm"], **run) == first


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


@pytest.mark.extras
def test_workers_that_keep_dying_give_one_message(run, cluster):
    class Poison:
        def __call__(self, observation):
            return [0, 0]

        def __reduce__(self):
            return __import__("os")._exit, (1,)  # as the worker unpacks it

    cluster.scheduler.allowed_failures = 0
    with pytest.raises(InputError, match="keep dying"):
        evaluate(Poison(), **run, scheduler=cluster.scheduler_address)
