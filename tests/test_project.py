"""The project as a whole: its documentation, examples, structure and promises."""

import ast
import importlib
import json
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from dataclasses import fields
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from staging import highd

from benchmarks.metrics import calm, emergency
from benchmarks.regulation.run import CASE_COLUMNS
from benchmarks.runner.episodes import COLUMNS
from benchmarks.runner.run import LABEL_COLUMNS
from benchmarks.runner.teams import TEAM_COLUMNS
from benchmarks.runner.traces import SIGNALS
from benchmarks.sweeps.run import FIRST_COLUMNS, LAST_COLUMNS
from controllers import SCMPCSettings
from highd_env.data.tags import TAGS
from highd_env.scenarios import library
from predictors import FilterParameters

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = ["highd_env", "predictors", "controllers", "benchmarks"]
# Released names. Adding one is a promise for good; removing one breaks users' programs.
PUBLIC = {
    "highd_env": "SLOTS DataError HighDEnv InputError Limits Observation RewardWeights SensorNoise "
    "decode_observation parallel_env",
    "highd_env.scenarios": "After ChangeLane ChangeSpeed Ego Family GapBelow Road Scenario "
    "TimeToCollisionBelow Vehicle family",
    "predictors": "MODES FilterParameters History Prediction Predictor",
    "controllers": "Decision DelayAllowance SCMPCSettings ShieldWrapper VectorShieldWrapper "
    "make_policy",
    "benchmarks": "compare evaluate prediction_pairs r157 score stress sweep",
}


def python_in(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))


def run_python(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(python_in, PAGES)], ids=lambda page: page.name)
def test_the_python_in_a_page_runs(page, tmp_path):
    run_python(tmp_path, "-c", python_in(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_in_a_page_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_column_and_parameter_is_documented():
    for kind in SCMPCSettings, FilterParameters:
        assert [field.name for field in fields(kind) if field.name not in kind.__doc__] == []
    for page, names in (
        ("benchmark.md", COLUMNS + LABEL_COLUMNS),
        ("papers.md", SIGNALS),
        ("egos.md", TEAM_COLUMNS),
        ("score.md", calm.COLUMNS + emergency.COLUMNS),
        ("r157.md", CASE_COLUMNS[:-1]),
        ("scenarios.md", FIRST_COLUMNS + LAST_COLUMNS + tuple(library.__all__)),
        ("data.md", TAGS),
    ):
        text = (ROOT / "docs" / page).read_text()
        assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "says"),
    [
        ("evaluate_your_policy.py", "follow: 0 failures"),
        ("inspect_a_decision.py", "In the worst case it stops"),
        ("own_cost_and_grid.py", "##"),
        ("add_a_constraint.py", "With the hook: 0.50 m/s²"),
        ("make_a_table.py", r"& energy \\"),
        ("sweep_a_cut_in.py", "were avoidable"),
    ],
)
def test_an_example_runs(example, says, tmp_path):
    assert says in run_python(tmp_path, ROOT / "examples" / example)


@pytest.mark.extras
def test_the_sb3_example_runs(tmp_path):
    pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    assert "my_ppo.zip+shield: " in run_python(
        tmp_path, ROOT / "examples/train_with_sb3.py", "2048"
    )


@pytest.mark.extras
def test_the_examples_with_several_egos_run(tmp_path):
    pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    assert "of 100 egos collided" in run_python(tmp_path, ROOT / "examples/self_play.py", "2048")
    said = run_python(tmp_path, ROOT / "examples/train_an_adversary.py", "12000")
    before, after = map(float, re.findall(r"training: (\S+)", said))
    assert after > before


@pytest.mark.extras
def test_the_dqn_and_the_cloning_example_run(tmp_path):
    pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    dqn = run_python(tmp_path, ROOT / "examples/dqn_with_discrete_actions.py", "2000")
    assert "my_dqn.zip: score" in dqn
    options = "--split", "train", "--action", "acceleration", "--out", "shown"
    highd("collect", "human", *options, cwd=tmp_path, check=True)
    cloned = run_python(tmp_path, ROOT / "examples/clone_the_human.py", "shown", "500")
    clone, coast = map(float, re.findall(r"score (\S+)", cloned))
    assert clone > coast


@pytest.mark.extras
def test_the_predictor_example_beats_constant_velocity_and_drives(tmp_path):
    pytest.importorskip("torch", reason="needs the rl extra")
    example = shutil.copy(ROOT / "examples/train_a_predictor.py", tmp_path)
    said = run_python(tmp_path, example, "600", "10")
    (summary,) = tmp_path.glob("runs/predict-*/summary.json")
    errors = {name: x["rmse"] for name, x in json.loads(summary.read_text())["predictors"].items()}
    assert errors["train_a_predictor:Network"][4] < 0.8 * errors["cv"][4]
    assert "scmpc@train_a_predictor:Network" in said
    assert "with an error" not in said


def imports_of(path):
    """The project's modules that a file imports, also inside functions, as tuples of names."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                while parts and not (
                    (at := ROOT.joinpath(*parts)).is_dir() or at.with_suffix(".py").exists()
                ):
                    parts.pop()
                if parts and parts[0] in LAYERS:
                    yield tuple(parts)


def test_imports_go_one_way_between_the_packages_and_inside_each_folder():
    needs = defaultdict(set)
    for path in (path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")):
        own = path.relative_to(ROOT).with_suffix("").parts
        for other in imports_of(path):
            assert LAYERS.index(other[0]) <= LAYERS.index(own[0]), path
            # An import joins the two entries of the deepest folder that holds both files.
            other = (*other, "__init__")
            depth = 1 + next(at for at, name in enumerate(own) if name != other[at])
            needs[own[:depth]].add(other[:depth])
    assert ("highd_env", "sim") in needs["highd_env", "config"]
    TopologicalSorter(needs).prepare()  # raises, and names the circle


def test_the_benchmarks_leave_the_simulators_arrays_alone():
    arrays = (
        r"simulator\.(settings|roads|envs|cars|actions|observations|results|traces|carry_out)\b"
    )
    assert [
        p for p in (ROOT / "benchmarks").rglob("*.py") if re.search(arrays, p.read_text())
    ] == []


@pytest.mark.parametrize("package", PUBLIC)
def test_the_public_names_are_the_released_ones(package):
    module = importlib.import_module(package)
    assert module.__all__ == PUBLIC[package].split()
    assert all(hasattr(module, name) for name in module.__all__)
