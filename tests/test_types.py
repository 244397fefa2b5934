"""mypy checks the fields of every record, wherever the source reads or writes one."""

import importlib
import pkgutil
import re
from pathlib import Path

import pytest
from mypy import build
from mypy.main import process_options
from mypy.nodes import Decorator, IndexExpr, MemberExpr, StrExpr
from mypy.server.subexpr import get_subexpressions
from mypy.types import AnyType, Instance, get_proper_type

from highd_env.support.records import Record

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
PACKAGES = ("highd_env", "predictors", "controllers", "benchmarks")


def descendants(kind):
    for child in kind.__subclasses__():
        yield child
        yield from descendants(child)


@pytest.fixture(scope="module")
def records():
    for package in PACKAGES:
        for module in pkgutil.walk_packages([ROOT / package], f"{package}."):
            if not module.name.startswith("benchmarks.training."):  # which needs torch
                importlib.import_module(module.name)
    return [kind for kind in descendants(Record) if kind.__module__.startswith(PACKAGES)]


@pytest.fixture(scope="module")
def checked(records):
    """mypy's result for the source, and for a file that spells each field rightly and wrongly."""
    lines = ["from highd_env.support.records import Records"]
    for number, kind in enumerate(records):
        lines.append(f"from {kind.__module__} import {kind.__name__} as Kind{number}")
        lines.append(f"def read{number}(many: Records[Kind{number}]) -> None:")
        lines += [f"    print(many[0].{name}, many[0].{name}_{number})" for name in kind.names()]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(ROOT)
        sources, options = process_options(["--no-incremental", "--cache-dir", "/dev/null"])
        options.export_types = True
        options.preserve_asts = True
        misspelling = build.BuildSource("misspelling.py", "misspelling", "\n".join(lines))
        return build.build([*sources, misspelling], options)


def test_mypy_reports_a_misspelt_field_of_any_record(records, checked):
    assert len(records) > 25
    misspelt = {f"{name}_{number}" for number, x in enumerate(records) for name in x.names()}
    reported = re.findall(r'has no attribute "(\w+)"', "\n".join(checked.errors))
    assert set(reported) == misspelt


def test_no_compiled_function_reads_an_attribute_of_something_untyped(checked):
    """mypy would accept any spelling there."""
    reads = []
    for name, tree in checked.files.items():
        if name.startswith(PACKAGES):
            for function in filter(is_compiled, tree.defs):
                found = get_subexpressions(function)
                reads += [(name, each) for each in found if isinstance(each, MemberExpr)]
    assert len(reads) > 2000
    untyped = [
        f"{name}:{read.line} .{read.name}"
        for name, read in reads
        if isinstance(get_proper_type(checked.types.get(read.expr)), AnyType)
    ]
    assert untyped == []


def test_each_column_that_is_read_by_its_name_is_a_field(records, checked):
    dtypes = {f"{kind.__module__}.{kind.__name__}": kind.dtype for kind in records}

    def dtype_of(expression):
        """That of an array of records, or of a column that holds nested ones, or else None."""
        if is_column(expression):
            outer = dtype_of(expression.base)
            has_it = outer is not None and expression.index.value in outer.names
            inner = outer[expression.index.value].base if has_it else None
            return inner if inner is not None and inner.names else None
        kind = get_proper_type(checked.types.get(expression))
        if isinstance(kind, Instance) and kind.type.name == "Records":
            element = get_proper_type(kind.args[0])
            return dtypes.get(element.type.fullname) if isinstance(element, Instance) else None
        return None

    columns = []
    for name, tree in checked.files.items():
        if name.startswith(PACKAGES):
            for read in filter(is_column, get_subexpressions(tree)):
                if (dtype := dtype_of(read.base)) is not None:
                    columns.append((f"{name}:{read.line}", read.index.value, dtype.names))
    assert len(columns) > 200
    assert [(place, column) for place, column, names in columns if column not in names] == []


def is_column(expression):
    return isinstance(expression, IndexExpr) and isinstance(expression.index, StrExpr)


def is_compiled(definition):
    if not isinstance(definition, Decorator):
        return False
    return any(getattr(x, "name", "").startswith("compil") for x in definition.decorators)
