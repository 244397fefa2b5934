import numpy as np
import pandas as pd
import pytest
from staging import highd

from benchmarks import r157
from benchmarks.regulation.drivers import CC, CLEAR, CRASH, FSM, HIDDEN_CRASH
from benchmarks.regulation.grids import GRIDS, Case, cases_of, reference
from benchmarks.regulation.staging import case_of, episode_id_of, shown_model, stage
from benchmarks.runner.episodes import EpisodeRunner
from controllers import make_policy
from highd_env import InputError
from highd_env.config import EnvConfig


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
    runner = EpisodeRunner(stage(ids), EnvConfig(), 0)
    ours = [runner.drive(each, None)["outcome"] == "completed" for each in ids]
    theirs = [reference(case, shown_model(case)).outcome == CLEAR for case in map(case_of, ids)]
    assert 0.8 < np.mean(ours) < 0.97
    assert np.mean(np.equal(ours, theirs)) > 0.98  # the kernel looks more often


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
    assert own["avoidable"] == len(cases.query("crash > cc_crash * fsm_crash")) > 0
    assert own["crashes"] == sum(grid["crashes"] for grid in own["grids"].values())
    page = (tmp_path / "report.html").read_text()
    assert page.count('class="series avoidable"') == 4
    assert '"name":"CC"' in page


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
