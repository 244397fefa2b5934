"""A stored result of a user's agent is never shown as its present one, and never lost."""

import errno
import json

import numpy as np
import pandas as pd
import pytest

from benchmarks import evaluate
from benchmarks.evaluation.run import Evaluation
from benchmarks.report.terminal import print_summary
from benchmarks.runner.journal import Journal

pytestmark = pytest.mark.slow  # each drives its run several times

MINE = "from helper import JERK\ndef policy(observation): return [JERK, 0]"


@pytest.fixture
def run(small_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "helper.py").write_text("JERK = 0")
    return {"data": small_data, "episodes": np.int64(20), "trajectories": False, "out": "out"}


def distance(summary):
    return summary["agents"]["mine"]["distance_km"]


def interrupt(monkeypatch, agent, **run):
    """Leave a run after the first of its two tasks."""
    add = Journal.add

    def add_and_stop(*arguments):
        add(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Journal, "add", add_and_stop)
        evaluate({"mine": agent}, **run)


def test_a_finished_run_is_driven_again_and_kept(run, tmp_path, capsys):
    push = [0.0, 0.0]
    agents = {"mine": lambda _: push, "idm": "idm"}
    first = evaluate(agents, **run)
    files = {path.name: path.read_bytes() for path in (tmp_path / "out").glob("[!.]*")}
    assert distance(evaluate(agents, **run)) == distance(first)
    said = capsys.readouterr().err
    assert "Driving mine again" in said
    assert "Reusing 20 of 40" in said  # those of idm
    assert {x.name: x.read_bytes() for x in (tmp_path / "out/earlier/1").iterdir()} == files

    push[0] = -0.1
    changed = evaluate(agents, **run)
    assert distance(changed) == distance(evaluate(agents, **run | {"out": None})) < distance(first)
    assert changed["agents"]["idm"]["distance_km"] == first["agents"]["idm"]["distance_km"]
    assert distance(json.loads((tmp_path / "out/earlier/2/summary.json").read_text())) > 0


def test_an_unfinished_run_resumes_and_says_so(run, monkeypatch, capsys):
    interrupt(monkeypatch, "mine:policy", **run)
    (note,) = evaluate({"mine": "mine:policy"}, **run)["notes"]
    assert note == "this run was resumed: 16 episodes of mine are from before"
    assert "Reusing 16 of 20" in capsys.readouterr().err


@pytest.mark.parametrize("change", ["helper", "settings", "timeout", "environment"])
def test_an_unfinished_run_starts_again_after_a_change(run, tmp_path, monkeypatch, capsys, change):
    """All but the last leave the stored episodes as they are."""
    helper = "import os; open('settings.txt').close(); JERK = float(os.getenv('JERK', 0))"
    (tmp_path / "helper.py").write_text(helper)
    (tmp_path / "settings.txt").write_text("1")
    interrupt(monkeypatch, "mine:policy", **run)
    {
        "helper": lambda: (tmp_path / "helper.py").write_text(helper + "; RARE_CASE = 1"),
        "settings": lambda: (tmp_path / "settings.txt").write_text("2"),
        "timeout": lambda: run.update(timeout=7),
        "environment": lambda: monkeypatch.setenv("JERK", "-0.1"),
    }[change]()
    assert evaluate({"mine": "mine:policy"}, **run)["notes"] == []
    assert "Reusing" not in capsys.readouterr().err
    assert len(Journal(tmp_path / "out/earlier/1").offsets) == 1


@pytest.mark.parametrize(("rare", "resumed"), [(1, True), (2, False)])
def test_a_function_that_a_notebook_redefines_is_noticed(run, monkeypatch, rare, resumed):
    notebook, rule = {"__name__": "__main__"}, "def rule(x): return {} if x[0] > 1e9 else 0"
    exec(f"{rule.format(1)}\ndef policy(x): return [rule(x), 0]", notebook)
    interrupt(monkeypatch, notebook["policy"], **run)
    exec(rule.format(rare), notebook)
    assert bool(evaluate({"mine": notebook["policy"]}, **run)["notes"]) == resumed


def test_names_need_not_be_text(run):
    assert list(evaluate({0.4: "idm", 0.8: "coast"}, **run)["agents"]) == ["0.4", "0.8"]


@pytest.mark.parametrize("mishap", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_mishap_while_the_report_is_made_loses_no_driving(run, tmp_path, monkeypatch, mishap):
    def fail(*arguments):
        raise mishap

    with monkeypatch.context() as patch, pytest.raises(type(mishap)):
        patch.setattr(Evaluation, "write_page", fail)
        evaluate({"mine": "mine:policy"}, **run)
    journal = (tmp_path / "out/journal.jsonl").read_bytes()
    evaluate({"mine": "mine:policy"}, **run)
    assert (tmp_path / "out/journal.jsonl").read_bytes() == journal  # which holds timings
    assert (tmp_path / "out/report.html").exists()
    assert not (tmp_path / "out/earlier").exists()


@pytest.mark.parametrize(
    ("text", "shown"),
    [("a\rb", r"a\rb"), ("a\udc80b", r"a\udc80b"), ("a\0b", r"a\x00b"), ('ä,"\n', 'ä,"\n')],
    ids=["carriage return", "lone surrogate", "null", "harmless"],
)
def test_any_text_can_be_a_name_or_an_error(run, tmp_path, capsys, text, shown):
    def raises(observation):
        raise ValueError(text)

    summary = evaluate({text: raises, "idm": "idm"}, **run | {"episodes": 2, "trajectories": True})
    assert summary["agents"][shown]["agent_errors"] == 2
    row = pd.read_csv(tmp_path / "out/episodes.csv").iloc[0]
    assert (row["agent"], row["error"]) == (shown, f"ValueError: {shown}")
    print_summary(summary)
    assert shown in capsys.readouterr().out
