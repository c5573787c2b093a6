"""The conventions that no linter holds."""

import ast
import functools
import inspect
import re
from pathlib import Path

import pytest
import surface

import jaxcap as jc
from jaxcap.methods.table import METHODS

PACKAGE = Path(jc.__file__).parent
SOURCES = {path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}
HEAVY = (
    "chardet",
    "clevercsv",
    "narwhals",
    "dateutil",
    "jax",
    "jaxcap.output.plots",
    "matplotlib",
    "optax",
    "python_calamine",
)
HEAVY += ("jinja2", "resource", "rich", "scipy", "xlsxwriter")  # `resource` is light, but Windows lacks it
# These import JAX, which the default answer does without.
HEAVY += (
    "jaxcap.analysis.named",
    "jaxcap.closed",
    "jaxcap.core.tracing.devices",
    "jaxcap.core.numerics.loops",
)
HEAVY += ("jaxcap.analysis.trials", "jaxcap.monitoring.batches", "jaxcap.core.numerics.linalg")
HEAVY += ("jaxcap.analysis.compare", "jaxcap.data.traced_ids", "jaxcap.methods.table")


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (start + alias.name for alias in node.names)


def test_an_import_inside_a_function_puts_off_a_heavy_library():
    inside = [
        (str(path), name)
        for path, tree in SOURCES.items()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef) and path.parts[0] != "cli"  # which puts off JAX itself
        for name in imports(function)
    ]
    assert inside
    heavy = tuple(f"{name}." for name in HEAVY)
    assert [(path, name) for path, name in inside if not f"{name}.".startswith(heavy)] == []


def test_no_package_imports_anothers_private_name():
    found = [
        (str(path), name)
        for path, tree in SOURCES.items()
        for name in imports(tree)
        if re.match(r"jaxcap.*\._[a-z]", name) and not name.startswith(f"jaxcap.{path.parts[0]}.")
    ]
    assert found == []


def test_only_the_table_of_methods_names_a_method():
    names = {x for row in METHODS for x in (row.name, row.model, row.label, row.title) if x} | {"Mbh"}
    compared = [
        (str(path), constant.value)
        for path, tree in SOURCES.items()
        if path.parts[0] in ("analysis", "cli", "core", "output", "results")
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare)
        for constant in ast.walk(node)
        if isinstance(constant, ast.Constant) and constant.value in names
    ]
    assert compared == []


@pytest.mark.parametrize("name", [name for name, arguments in surface.names().items() if arguments])
def test_a_docstring_gives_every_argument(name):
    words = inspect.getdoc(functools.reduce(getattr, name.split(".")[1:], jc))
    arguments = [x.strip("*=") for x in surface.names()[name] if x != "*"]
    missing = [x for x in arguments if not re.search(rf"^ +\**{x}: ", words, re.M)]
    assert missing == []
    assert not re.search(r"\b[Aa]s for `", words)


def test_the_reference_has_every_public_name():
    pages = "".join(path.read_text() for path in (Path(__file__).parents[2] / "docs" / "api").iterdir())
    listed = dict(re.findall(r"::: jaxcap\.(\w+)\n(?: +options:\n +members: (.*))?", pages))
    assert listed.keys() == set(jc.__all__)
    inherited = {
        "OpenFit": inspect.getdoc(jc.Fit),
        "SurvivalFit": inspect.getdoc(jc.Fit) + inspect.getdoc(jc.OpenFit),
        "SpatialFit": inspect.getdoc(jc.Fit) + inspect.getdoc(jc.OpenFit),
    }
    for name, members in listed.items():
        described = members + (inspect.getdoc(getattr(jc, name)) or "") + inherited.get(name, "")
        if members:
            assert [
                x for x in surface.members(getattr(jc, name)) if not re.search(rf"\b{x}\b", described)
            ] == []
