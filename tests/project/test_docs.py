"""The examples in the README and the manual run, and print what they show."""

import doctest
import re
import shlex
from pathlib import Path

import flags
import jax
import pytest

import jaxcap as jc
from jaxcap.methods.table import FAMILIES, METHODS

ROOT = Path(__file__).parents[2]
PAGES = {
    path.name: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("examples/*.md"))]
}


# A page runs beside the tests whose compiled code it can use.
GROUPS = dict.fromkeys(["README.md", "command.md", "python.md", "surveys.md", "change.md"], "everyday") | {
    "closed.md": "closed",
    "spatial.md": "spatial files",
    "open.md": "open",
    "survival.md": "survival",
}


def blocks(language):
    found = {
        name: re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S) for name, text in PAGES.items()
    }
    marks = {name: [pytest.mark.xdist_group(GROUPS.get(name, name))] for name in found}
    marks["estimators.md"].append(pytest.mark.slow)
    return [pytest.param(page, id=name, marks=marks[name]) for name, page in found.items() if page]


@pytest.mark.parametrize("page", blocks("pycon"))
def test_python_examples(page):
    examples = doctest.DocTestParser().get_doctest("\n".join(page), {}, "page", None, 0)
    with jax.enable_x64(False):  # as a new user has it
        failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert tried
    assert not failed


@pytest.mark.parametrize("page", blocks("console"))
def test_command_examples(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example in re.split(r"^\$ ", "".join(page), flags=re.M)[1:]:
        line, _, shown = example.partition("\n")
        program, *args = shlex.split(line)
        if program == "cat":
            Path(args[0]).write_text(shown)
            continue
        _, out, err = command(*args)
        assert doctest.OutputChecker().check_output(shown, out + err, doctest.ELLIPSIS), out + err


def test_the_page_of_flags_is_the_commands_own():
    assert PAGES["flags.md"] == flags.page(), flags.__doc__


def test_every_link_leads_somewhere():
    def anchors(path):
        titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
        return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}

    patterns = ["*.md", "docs/**/*.md", "examples/*.md", "experiments/*/*.md"]
    links = [
        (page.parent / (file or page.name), anchor)
        for pattern in patterns
        for page in ROOT.glob(pattern)
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8"))
    ]
    assert len(links) > 100
    assert [
        (x, anchor) for x, anchor in links if not x.exists() or (anchor and anchor not in anchors(x))
    ] == []


def test_every_public_name_is_documented():
    manual = "\n".join(PAGES.values())
    assert [name for name in jc.__all__ if f"jc.{name}" not in manual] == []
    for family in FAMILIES:
        rows = {method.name for method in METHODS if method.family.name == family}
        assert [name for name in rows if f"| `{name}` |" not in PAGES[f"{family}.md"]] == []
        package = {"open": "openpop"}.get(family, family)
        others = set(getattr(jc, package).__all__) - rows
        assert [name for name in others if f"jc.{package}.{name}" not in manual] == []
