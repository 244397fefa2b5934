"""Compiled code and its cache, on a tiny package whose `outer` calls into another file."""

import importlib
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from highd_env.support import jit_cache

OUTER = """
from highd_env.support.jit import compiled
{imports}

@compiled
def outer(x):
    return {call}(x, 1) + {call}(x, 2)
"""
INNER = """
from highd_env.support.jit import compiled

@compiled
def inner(x, times):
    if x < 0:
        raise ValueError("negative")
    return {factor} * x * times
"""


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    monkeypatch.setenv("HIGHD_CACHE", str(tmp_path / "home"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys, "path", list(sys.path))
    jit_cache.say_once.cache_clear()


def start(root, factor, imports="from tiny.reward import inner", call="inner"):
    """Install a version in `root`, and import it as a new process would."""
    (root / "tiny").mkdir(parents=True, exist_ok=True)
    (root / "tiny/__init__.py").touch()
    (root / "tiny/kernel.py").write_text(OUTER.format(imports=imports, call=call))
    (root / "tiny/reward.py").write_text(INNER.format(factor=factor))
    for name in ("tiny", "tiny.kernel", "tiny.reward"):
        sys.modules.pop(name, None)
    sys.path.insert(0, str(root))
    importlib.invalidate_caches()
    return importlib.import_module("tiny.kernel").outer


def run(root, factor, **source):
    """Whether the version's code came from the cache. It must be the right code either way."""
    outer = start(root, factor, **source)
    assert outer(1.0) == 3 * factor
    return bool(outer.stats.cache_hits)


def block(folder):
    """Unwritable even for root."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    folder.touch()


@pytest.mark.parametrize(
    ("imports", "call"),
    [
        ("from tiny.reward import inner", "inner"),
        ("from tiny import (\n    reward,\n)", "reward.inner"),
        ("import tiny.reward as reward", "reward.inner"),
    ],
)
def test_a_changed_callee_is_compiled_anew(tmp_path, imports, call):
    hits = [run(tmp_path, factor, imports=imports, call=call) for factor in (1, 1, 2)]
    assert hits == [False, True, False]
    assert len(list(tmp_path.rglob("*.code"))) == 1


def test_code_is_stored_as_what_it_is_and_not_as_its_file_is_now(tmp_path):
    outer = start(tmp_path, 1)
    (tmp_path / "tiny/reward.py").write_text(INNER.format(factor=2))
    assert outer(1.0) == 3
    assert [run(tmp_path, 2), run(tmp_path, 2)] == [False, True]


def test_a_reloaded_module_runs_its_new_code(tmp_path):
    run(tmp_path, 1)
    (tmp_path / "tiny/reward.py").write_text(INNER.format(factor=2))
    importlib.reload(sys.modules["tiny.reward"])
    assert importlib.reload(sys.modules["tiny.kernel"]).outer(1.0) == 6


def test_a_callee_from_before_a_constant_changed_is_not_stored(tmp_path, monkeypatch):
    monkeypatch.setitem(globals(), "INNER", INNER.replace("{factor}", "K") + "K = {factor}")
    outer = start(tmp_path, 1)
    assert outer(1.0) == 3
    sys.modules["tiny.reward"].K = 2
    assert importlib.reload(sys.modules["tiny.kernel"]).outer(1.0) == 3
    assert not run(tmp_path, 2)


def test_a_callee_that_reads_an_attribute_of_its_own_name_is_stored(tmp_path, monkeypatch):
    source = INNER.replace("* x *", "* x.real *") + "real = inner"
    monkeypatch.setitem(globals(), "INNER", source)
    assert [run(tmp_path, 1), run(tmp_path, 1)] == [False, True]


def test_running_without_compiling_is_refused_clearly():
    script = "import highd_env; highd_env.HighDEnv().reset()"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    ended = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert b"InputError: NUMBA_DISABLE_JIT is set" in ended.stderr


def test_a_read_only_install_runs_no_stale_code(tmp_path):
    block(tmp_path / "tiny/__pycache__")
    assert [run(tmp_path, factor) for factor in (1, 2, 2)] == [False, False, True]


def test_code_from_before_an_install_became_read_only_is_used(tmp_path, monkeypatch):
    run(tmp_path, 1)
    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert run(tmp_path, 1)


def test_it_runs_with_nowhere_to_write(tmp_path, capsys):
    block(tmp_path / "tiny/__pycache__")
    block(tmp_path / "home")
    assert [run(tmp_path, factor) for factor in (1, 2, 2)] == [False] * 3
    assert capsys.readouterr().err.count("set NUMBA_CACHE_DIR") == 1


def test_importing_needs_no_folder(tmp_path):
    start(tmp_path, 1)
    block(tmp_path / "tiny/__pycache__")
    block(tmp_path / "home")
    names = "HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR"
    environment = os.environ | dict.fromkeys(names, str(tmp_path / "home"))
    subprocess.run(
        [sys.executable, "-c", "import tiny.kernel"], cwd=tmp_path, env=environment, check=True
    )


@pytest.mark.parametrize("other", ["one", "two"], ids=["same path", "other path"])
def test_two_versions_share_a_cache_folder(tmp_path, monkeypatch, other):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "shared"))
    versions = [(tmp_path / "one", 1), (tmp_path / other, 2)]
    assert [run(*version) for version in versions * 2] == [False, False, True, True]
    assert len(list((tmp_path / "shared").rglob("*.code"))) == 2


def refuse(*arguments):
    raise PermissionError("in use")


def test_files_that_cannot_be_replaced_or_deleted_do_no_harm(tmp_path, monkeypatch):
    run(tmp_path, 1)
    monkeypatch.setattr(Path, "unlink", refuse)  # as on Windows, while another process reads them
    assert [run(tmp_path, 2), run(tmp_path, 2)] == [False, True]
    monkeypatch.setattr(Path, "replace", refuse)
    assert not run(tmp_path, 3)


def test_a_cut_off_file_is_made_anew(tmp_path):
    run(tmp_path, 1)
    (path,) = tmp_path.rglob("*.code")
    path.write_bytes(path.read_bytes()[:1000])
    assert [run(tmp_path, 1), run(tmp_path, 1)] == [False, True]


def test_a_callee_is_compiled_once_and_still_serves_python(tmp_path):
    outer = start(tmp_path, 1)
    inner = sys.modules["tiny.reward"].inner
    with numba.core.event.install_recorder("numba:compile") as recorder:
        outer(1.0)
    started = [event.data["dispatcher"].py_func for _, event in recorder.buffer if event.is_start]
    assert started.count(inner.py_func) == 1
    assert inner(2.0, 4) == 8
    with pytest.raises(ValueError, match="negative"):
        outer(-1.0)
    assert pickle.loads(pickle.dumps(outer)) is outer


def test_a_users_own_numba_code_can_call_ours(tmp_path):
    outer = start(tmp_path, 1)
    assert numba.njit(lambda values: outer(values[0]))(np.ones(1)) == 3


def test_a_callee_that_is_compiled_apart_gives_the_same(tmp_path, monkeypatch):
    monkeypatch.setitem(globals(), "INNER", INNER.replace("compiled", "compiled_apart"))
    assert [run(tmp_path, 2), run(tmp_path, 2)] == [False, True]
