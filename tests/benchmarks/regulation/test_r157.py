import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from staging import highd

from benchmarks import r157
from benchmarks.regulation import scenarios, verdicts
from benchmarks.regulation.drivers import CC, CLEAR, CRASH, FSM, HIDDEN_CRASH
from benchmarks.regulation.grids import GRIDS, Case, cases_of, others_in, reference, travelled
from benchmarks.regulation.scenarios import episode_id_of, references_in, stage
from benchmarks.regulation.verdicts import crashes_in_kernel
from benchmarks.report.page import rebuild_page
from benchmarks.report.stored import read_summary
from benchmarks.runner.episodes import EpisodeRunner
from controllers import make_policy
from highd_env import InputError
from highd_env.config import EnvConfig

GRAZE = "01:7483"  # a cut-in that CC touches for less than 0.1 s


def outcomes(grid):
    table = pd.DataFrame(cases := cases_of(grid)).dropna(axis=1).round(4).drop(columns="grid")
    for name, model in ("cc", CC), ("fsm", FSM):
        table[name] = [reference(case, model).outcome for case in cases]
    return table


@pytest.mark.parametrize("grid", ["cut_in_low", "cut_out", "deceleration"])
def test_the_references_crash_exactly_where_jrcs_do(shared, grid):
    theirs, ours = pd.read_csv(shared("r157") / f"{grid}.csv").round(4), outcomes(grid)
    theirs = theirs[theirs.filter(like="lead_hit").sum(axis=1) == 0]
    both = theirs.merge(ours)
    assert len(both) == len(theirs) == len(ours)
    assert both["cc"].equals(both["cc_crash"])
    assert both["fsm"].equals(both["fsm_crash"])


def test_the_fast_grid_has_jrcs_totals():
    ours = outcomes("cut_in_high")
    assert (len(ours), ours["fsm"].sum()) == (14_040, 1_649)
    assert (ours["cc"] == CRASH).sum() == pytest.approx(3_552, abs=3)
    assert ours["cc"].isin([CRASH, HIDDEN_CRASH]).mean() == pytest.approx(0.373, abs=5e-4)


def test_a_reference_fares_in_our_kernel_as_in_its_own_steps():
    ids = [episode_id_of(g, at) for g in GRIDS for at in range(7, len(cases_of(g)), 151)]
    ours = [not crashes_in_kernel(each, model) for each in ids for model in (CC, FSM)]
    theirs = [references_in(each)[model].outcome == CLEAR for each in ids for model in (CC, FSM)]
    assert 0.8 < np.mean(ours) < 0.97
    assert np.mean(np.equal(ours, theirs)) > 0.98  # the kernel looks more often


def test_cc_touches_a_car_between_two_of_jrcs_steps():
    case = Case("cut_in_low", 50, 20, 3, vy_mps=0.1 * 12)
    assert episode_id_of(case.grid, cases_of(case.grid).index(case)) == GRAZE
    outcome, speeds = reference(case, CC)
    assert outcome == CLEAR
    # The boxes by hand, at each of our frames.
    (other,) = others_in(case)
    steps = 0.1 * np.arange(len(speeds))
    frames = np.arange(0, steps[-1], 0.04)
    along = np.interp(frames, steps, other.path["lon"] - travelled(speeds))
    across = np.interp(frames, steps, other.path["lat"])
    assert ((abs(along) < 4.3) & (abs(across) < 1.9)).any()
    assert crashes_in_kernel(GRAZE, CC)


def test_a_crash_is_avoidable_only_if_its_film_shows_a_reference_get_through(tmp_path):
    summary = r157("ppo", grids="cut_in_low,cut_in_high", cases=40, out=tmp_path)
    cases = pd.read_csv(tmp_path / "cases.csv", index_col="episode_id")
    columns = ["crash", "cc_crash", "fsm_crash", "cc_crash_kernel", "avoidable"]
    assert cases.loc[GRAZE, columns].tolist() == [1, 0, 1, 1, 0]
    counts = summary["agents"]["ppo"]
    assert (counts["crashes"], counts["avoidable"], counts["only_by_jrc"]) == (11, 5, 1)
    assert "more crashes as avoidable: 1 of ppo" in summary["notes"][-1]

    player = json.loads((tmp_path / "player.json").read_text())
    assert len(player["episodes"]) == 11
    for episode in player["episodes"]:
        shown = episode["views"][-1]
        gets_through = player["films"][shown["film"]]["outcome"] == "completed"
        assert gets_through == cases.loc[episode["episode_id"], "avoidable"]
        assert gets_through == (f"{shown['name']} avoids it" in episode["why"])


def test_each_reference_drives_a_case_once_for_all_agents(monkeypatch, tmp_path):
    drives = Counter()

    def counting(case, model):
        drives[case, model] += 1
        return reference(case, model)

    monkeypatch.setattr(scenarios, "reference", counting)
    references_in.cache_clear()
    verdicts._case_columns.cache_clear()
    r157(["coast", "idm"], grids="deceleration", cases=2, out=tmp_path)
    assert set(drives.values()) == {1}


def test_a_run_without_trajectories_has_its_list_and_maps_but_no_films(tmp_path):
    r157("coast", grids="deceleration", cases=2, trajectories=False, out=tmp_path)
    player = json.loads((tmp_path / "player.json").read_text())
    assert (len(player["episodes"]), player["films"]) == (2, [])
    assert "The agent collides." in (tmp_path / "report.html").read_text()


def test_a_finished_run_of_format_1_opens_as_it_was(tmp_path):
    out = shutil.copytree(Path(__file__).parents[2] / "formats/0.3.0/r157", tmp_path / "run")
    stored = json.loads((out / "summary.json").read_text())
    assert r157("idm", cases=1, out=out) == stored
    rebuild_page(out, read_summary(out), trajectories=True)
    assert "verdicts alone" in (out / "report.html").read_text()


def test_a_coasting_car_crashes_where_geometry_says(tmp_path):
    summary = r157({"=coast": "coast"}, cases=40, limits="car", out=tmp_path)
    cases = pd.read_csv(tmp_path / "cases.csv")
    assert cases["agent"].eq("'=coast").all()
    assert list(cases.groupby("grid", sort=False).size().items()) == [(g, 40) for g in GRIDS]
    assert cases.query("grid == 'deceleration'")["crash"].all()
    cut_in = cases.dropna(subset="dx0_m")
    passed = (cut_in["dx0_m"] + 8.6) / (cut_in["ego_kmh"] - cut_in["other_kmh"]) * 3.6
    margin = np.minimum(passed, 35) - 1.6 / cut_in["vy_mps"]
    assert ((margin > 0) == cut_in["crash"])[margin.abs() > 0.1].all()
    gaps = cases.dropna(subset="cc_gap0_m")
    assert np.allclose(gaps["cc_gap0_m"], gaps["ego_kmh"] / 1.8, atol=1e-3)
    own = summary["agents"]["=coast"]
    assert own["avoidable"] == cases["avoidable"].sum() > 0
    avoidable_for_jrc = len(cases.query("crash > cc_crash * fsm_crash"))
    assert own["avoidable"] + own["only_by_jrc"] == avoidable_for_jrc
    assert own["crashes"] == sum(grid["crashes"] for grid in own["grids"].values())
    page = (tmp_path / "report.html").read_text()
    assert page.count('class="series avoidable"') == 4
    assert '"name":"CC"' in page
    assert '"name":"FSM"' in page


@pytest.mark.slow
def test_the_command_resumes_and_its_run_opens_again(tmp_path):
    command = "r157", "idm", "--grids", "cut_out,deceleration", "--cases", 3, "--out", tmp_path
    first = highd(*command, "--sensors", "onboard", check=True).stdout
    assert "6 cases with on-board sensors" in first
    assert "no approval" in first
    assert "Reusing 6 of 6" in highd(*command, "--sensors", "onboard", check=True).stderr
    assert highd("report", tmp_path, check=True).stdout.startswith(first.partition("Report:")[0])


def test_an_error_is_a_crash():
    own = r157({"mine": lambda observation: 1 / 0}, grids="cut_out", cases=2)["agents"]["mine"]
    assert own["crashes"] == own["agent_errors"] == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grids": "cut_in"}, "a grid must be one of"),
        ({"grids": []}, "a grid must be one of"),
        ({"cases": 0}, "cases"),
        ({"agents": "human"}, "never drove"),
        ({"data": "builtin"}, "data: r157 drives"),
        ({"hazard": "calm"}, "hazard"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        r157(**options)


@pytest.mark.parametrize(("ego", "gap", "drift"), [(110, 35, 10), (110, 43, 6), (130, 55, 6)])
def test_a_plan_that_takes_over_from_a_swerve_keeps_the_car_on_the_road(ego, gap, drift):
    case, config = Case("cut_in_high", ego, 10, gap, vy_mps=0.1 * drift), EnvConfig(limits="car")
    episode_id = episode_id_of(case.grid, cases_of(case.grid).index(case))
    row = EpisodeRunner(stage([episode_id]), config, 0).drive(
        episode_id, make_policy("scmpc", config)
    )
    assert row["outcome"] == "completed"
