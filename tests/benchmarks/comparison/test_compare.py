import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from staging import highd, still

from benchmarks import compare, evaluate, score, sweep
from highd_env import InputError

FORMATS = Path(__file__).parents[2] / "formats"
ODD_NAME = '=[a]_b&c%\\input{x}$^~#|<"--\né'


def pedal(jerk):
    return lambda observation: np.array([jerk, 0.0])


def top_speed(trace):
    return trace["v_lon"].max()


@pytest.fixture(scope="module")
def days(small_data, tmp_path_factory):
    """Two runs of one exam, and their summaries. Both have `idm`, and an agent called `new`."""
    folder = tmp_path_factory.mktemp("days")
    monday = {"idm": "idm", "ours-1": "rss", "ours-2": "ppo", "new": "coast", "human": "human"}
    tuesday = {"idm": "idm", "ours-3": pedal(-0.02), "new": "rss", ODD_NAME: still}
    exam = {"data": small_data, "scenes": 12, "trajectories": False}
    summaries = (
        score(monday, out=folder / "monday", **exam),
        score(tuesday, out=folder / "tuesday", metrics=top_speed, **exam),
    )
    return [folder / "monday", folder / "tuesday"], summaries


def table_of(comparison):
    return pd.DataFrame(comparison["table"]).set_index("agent")


def test_a_lone_agent_has_the_figures_of_its_run(days):
    (monday, _), (summary, _) = days
    comparison = compare(monday)
    table = table_of(comparison)
    for lead in comparison["differences"]:
        own = summary["agents"][lead["agent"]]
        row = table.loc[lead["agent"]]
        assert [row.score, row.low, row.high] == pytest.approx(
            [own["score"], *own["score_interval"]]
        )
        assert [row.calm_low, row.calm_high] == pytest.approx(own["calm_interval"])
        test = own["versus_baseline"]
        expected = [test["p"], *np.clip(test["difference_interval"], -100, 100)]
        assert [lead["p"], lead["low"], lead["high"]] == pytest.approx(expected)
    assert len(comparison["differences"]) == 3
    assert table.loc["human", "calm"] == pytest.approx(summary["agents"]["human"]["calm"])


def test_a_group_is_the_mean_of_its_members_from_all_runs(days):
    runs, (monday, tuesday) = days
    comparison = compare(runs, groups={"ours": "ours-*", "newer": "new"})
    table = table_of(comparison)
    agents = monday["agents"] | tuesday["agents"]
    ours = [agents[f"ours-{seed}"]["score"] for seed in (1, 2, 3)]
    newer = [day["agents"]["new"]["score"] for day in (monday, tuesday)]
    assert table.loc["ours", "score"] == pytest.approx(np.mean(ours))
    assert list(table[table["group"] == "ours"]["score"]) == pytest.approx(ours)
    assert list(table[table["group"] == "newer"].index) == ["new (monday)", "new (tuesday)"]
    assert list(table.index).count("idm") == 1
    assert table.loc["idm", "top_speed"] == pytest.approx(
        agents["idm"]["metrics"]["top_speed"]["mean"]
    )
    assert np.isnan(table.loc["ours", "top_speed"])  # which only one of its members has
    lead = comparison["differences"][0]
    assert (lead["agent"], lead["against"]) == ("ours", "newer")
    assert lead["score"] == pytest.approx(np.mean(ours) - np.mean(newer))
    wins = [(one > other) + (one == other) / 2 for one in ours for other in newer]
    assert lead["beats"] == pytest.approx(np.mean(wins))


def test_the_files_hold_what_is_returned_and_names_stay_text(days, tmp_path):
    comparison = compare(days[0], groups="ours=ours-*", out=tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text()) == comparison
    stored = pd.read_csv(tmp_path / "table.csv")
    assert list(stored.columns[:4]) == ["agent", "score", "low", "high"]
    assert np.allclose(stored["high"], table_of(comparison)["high"], equal_nan=True)
    assert stored["agent"].iloc[-1] == f"'{ODD_NAME}"
    assert r"| =\[a\]\_b\&c%\\input{x}\$^\~#\|\<" in (tmp_path / "table.md").read_text()
    latex = (tmp_path / "table.tex").read_text()
    assert r"={[}a{]}\_b\&c\%\textbackslash{}input\{x\}\$" in latex
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_tables_compile(days, tmp_path):
    compare(days[0], groups={"(ours)": "ours-*"}, out=tmp_path)
    body = r"\begin{document}\input{table}\input{differences}\end{document}"
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\usepackage{booktabs}" + body)
    subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, check=True, input=b"")


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"seed": 1}, r"differ in seed \(0, and 1\)"),
        ({"delay": 0.2, "episodes": 3}, r"delay \(0.0, and 0.2\); episodes \(2, and 3\)"),
        ({"limits": "car"}, r"limits \(paper, and car\)"),
        ({"recordings": 3}, r"data \(small\d* \(synthetic\) with the fingerprint"),
    ],
)
def test_runs_that_differ_are_refused(small_data, tmp_path, other, message):
    options = {"data": small_data, "episodes": 2, "trajectories": False}
    evaluate("coast", out=tmp_path / "one", **options)
    evaluate("coast", out=tmp_path / "other", **options | other)
    with pytest.raises(InputError, match=message):
        compare([tmp_path / "one", tmp_path / "other"])


def test_runs_with_another_event_are_refused(days, tmp_path):
    monday, tuesday = days[0]
    changed = shutil.copytree(tuesday, tmp_path / "changed")
    table = pd.read_csv(changed / "episodes.csv")
    table.loc[table["condition"] == "emergency", "hazard"] = "cut_in:9"
    table.to_csv(changed / "episodes.csv", index=False)
    with pytest.raises(InputError, match="differ in their scenes: only one has episode"):
        compare([monday, changed])


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (["ours=theirs*"], "matches none of idm, ours-1"),
        (["a=ours-*", "b=*-2"], "ours-2 is in the group 'a' too"),
        (["ours"], "give a name and a pattern"),
        (["idm=ours-*"], "an agent outside it has that name"),
        (["all=*"], "idm and human drove other scenes"),
    ],
)
def test_a_wrong_group_is_named(days, groups, message):
    with pytest.raises(InputError, match=message):
        compare(days[0], groups=groups)


@pytest.mark.parametrize(("kept", "message"), [(-1, "has 1 of 2 episodes"), (-0.5, "cut short")])
def test_a_table_that_is_cut_short_is_refused(small_data, tmp_path, kept, message):
    evaluate("coast", data=small_data, episodes=2, out=tmp_path, trajectories=False)
    text = (tmp_path / "episodes.csv").read_text()
    last_line = text.splitlines(keepends=True)[-1]
    (tmp_path / "episodes.csv").write_text(text[: int(kept * len(last_line))])
    with pytest.raises(InputError, match=message):
        compare(tmp_path)


def test_a_metric_with_gaps_keeps_its_interval_and_is_paired_where_both_have_it(
    small_data, tmp_path
):
    def start_of_fast(trace):
        least = 33 if trace["agent"].iloc[0] == "coast" else 28
        speed = trace["v_lon"].iloc[0]
        return speed if speed > least else np.nan

    options = {"data": small_data, "episodes": 20, "trajectories": False}
    evaluate("coast", metrics={"fast": lambda trace: 1 / 0}, out=tmp_path / "failed", **options)
    metrics = {"fast": start_of_fast, "fast_low": top_speed}
    summary = evaluate(["coast", "rss"], metrics=metrics, out=tmp_path / "good", **options)
    comparison = compare([tmp_path / "failed", tmp_path / "good"])
    assert "replay" in comparison["title"]
    for row in comparison["table"]:
        own = summary["agents"][row["agent"]]["metrics"]["fast"]
        assert 1 < own["episodes"] < 20
        assert [row["fast_low"], row["fast_high"]] == pytest.approx(own["interval"])
    assert comparison["table"][0]["fast"] > comparison["table"][1]["fast"]
    assert comparison["differences"][0]["fast"] == 0


def test_a_seed_that_always_fails_is_neither_dropped_nor_averaged(small_data, tmp_path):
    agents = {"seed1": "coast", "seed2": lambda observation: 1 / 0}
    evaluate(agents, data=small_data, episodes=2, out=tmp_path, trajectories=False)
    assert "seed2 is left out" in compare(tmp_path)["notes"]
    with pytest.raises(InputError, match="seed2 failed with an error in every episode"):
        compare(tmp_path, groups={"ours": "seed*"})


def test_a_sweep_is_compared_in_all_and_by_family(tmp_path):
    options = {"cases": 3, "trajectories": False, "metrics": {"progress": top_speed}}
    summary = sweep("cut_out,lost_load", ["coast", "rss"], out=tmp_path, **options)
    rows = compare(tmp_path)["table"]
    assert [row["condition"] for row in rows[::2]] == ["all", "cut_out", "lost_load"]
    for row in rows:
        own = summary["agents"][row["agent"]]
        own = own["families"].get(row["condition"], own)
        assert row["crash_rate"] == pytest.approx(own["crashes"] / own["cases"])
        assert row["progress"] == pytest.approx(own["progress"])
        assert row["progress (own)"] == pytest.approx(own["metrics"]["progress"]["mean"])


@pytest.mark.parametrize("run", ["0.1.0/results", "0.2.0/score", "0.3.0/score", "0.3.0/evaluate"])
def test_a_run_of_an_earlier_release_is_compared(run):
    stored = json.loads((FORMATS / run / "summary.json").read_text())["agents"]
    comparison = compare(FORMATS / run)
    name = "score" if run.endswith("score") else "progress"
    for row in comparison["table"]:
        assert row[name] == pytest.approx(stored[row["agent"]].get(name))
    assert any("store no clusters" in note for note in comparison["notes"])


@pytest.mark.slow
def test_the_command_prints_the_tables_and_spares_a_runs_folder(days, tmp_path):
    said = highd("compare", *days[0], "--group", "ours=ours-*", cwd=tmp_path, check=True).stdout
    assert "ours, mean of 3" in said
    assert len(list(tmp_path.glob("runs/compare-*/table.tex"))) == 1
    assert "holds a different run" in highd("compare", days[0][0], "--out", days[0][0]).stderr
    assert "compare takes score" in highd("compare", FORMATS / "0.3.0/stress").stderr
