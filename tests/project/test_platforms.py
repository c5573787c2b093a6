"""What Windows does to the command, imitated on any system; and the commands that we print, in a shell."""

import builtins
import json
import ntpath
import os
import re
import shutil
import subprocess
import sys
import types
from pathlib import Path

import pytest
import typer.core

import jaxcap as jc
from jaxcap import cli
from jaxcap.core import text
from jaxcap.core.system import files
from jaxcap.core.system.process import Process
from jaxcap.data.formulas import as_term, parse

pytestmark = pytest.mark.xdist_group("cli")
CATCH = "pass,catch\n1,40\n2,20\n3,10\n"
HOSTILE = [
    "a b",
    "`touch x`",
    "$(touch x)",
    "$HOME",
    'a"; touch x; "',
    "it's",
    "a'\"`b",
    "a\\",
    "!!",
    "a>b",
    "=a",
]
in_a_shell = pytest.mark.skipif(sys.platform == "win32" or not shutil.which("bash"), reason="needs bash")


@pytest.fixture
def home(monkeypatch, tmp_path):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    return tmp_path


def test_a_formula_is_not_taken_for_a_users_folder(monkeypatch, home):
    seen, windows = {}, types.SimpleNamespace(**vars(os) | {"name": "nt"})
    for module in (typer.core, sys.modules[typer.core.TyperGroup.__mro__[1].__module__]):
        monkeypatch.setattr(module, "os", windows)
    monkeypatch.setenv("USERNAME", home.name)
    monkeypatch.setattr(os.path, "expanduser", ntpath.expanduser)
    monkeypatch.setattr(
        sys, "argv", ["jaxcap", "open", "--example", "simulated-wrens", "--survival", "~ frost"]
    )
    monkeypatch.setattr("jaxcap.cli.analyse.analyse", lambda data, flags, **options: seen.update(options))
    monkeypatch.setattr(Process, "owned", False)  # so that it is put back
    with pytest.raises(SystemExit):
        cli.main()
    assert seen["survival"] == ["~ frost"]


def test_a_tilde_in_a_path_is_the_users_folder(command, home):
    (home / "a.csv").write_text(CATCH)
    assert command("read", "~/a.csv", "--out", "~/b.csv")[0] == 0
    assert jc.read(home / "b.csv").catch.tolist() == [40, 20, 10]
    for target in ("~/a.csv", home / "a.csv"):
        assert "this is the input file" in command("read", "~/a.csv", "--out", target)[2]


def test_a_folder_that_only_looks_read_only_takes_a_file(command, csv, tmp_path, monkeypatch):
    source, stat = csv(CATCH), os.stat

    def as_on_windows(*args, **options):
        status = stat(*args, **options)
        return os.stat_result((0o40555, *status[1:])) if status.st_mode & 0o40000 else status

    monkeypatch.setattr(os, "stat", as_on_windows)
    assert command("read", source, "--out", tmp_path / "b.csv")[0] == 0
    assert sorted(file.name for file in tmp_path.iterdir()) == ["b.csv", "catch.csv"]


def deny(monkeypatch, owner, name, wanted):
    allowed = getattr(owner, name)

    def call(path, *args, **options):
        if wanted in str(path):
            raise PermissionError(13, "Permission denied")
        return allowed(path, *args, **options)

    monkeypatch.setattr(owner, name, call)


def test_a_folder_that_is_shut_gives_its_error_before_the_work(command, tmp_path, monkeypatch):
    deny(monkeypatch, Path, "touch", files.DRAFT)
    code, out, err = command("removal", "--catch", "40,20,10", "--out", tmp_path / "a.csv")
    assert (code, out) == (2, "")
    assert err.endswith("a.csv: cannot be written (Permission denied).\n")


@pytest.mark.parametrize(
    "refusal", [(os, "open", "kept.csv"), (Path, "replace", files.DRAFT), (builtins, "open", "catch.csv")]
)
def test_a_file_that_is_open_in_excel_gets_the_hint(command, csv, tmp_path, monkeypatch, refusal):
    source, kept = csv(CATCH), csv("keep", "kept.csv")
    deny(monkeypatch, *refusal)
    code, _, err = command("read", source, "--out", kept, "--force")
    assert (code, "open in Excel" in err, kept.read_text()) == (2, True, "keep")
    assert len(list(tmp_path.iterdir())) == 2


def test_files_with_no_number_are_told_apart_by_their_paths(csv, monkeypatch):
    source, other, stat = csv(CATCH), csv("", "other.csv"), os.stat
    monkeypatch.setattr(os, "stat", lambda *x, **y: os.stat_result((stat(*x, **y)[0], 0, *stat(*x, **y)[2:])))
    assert files.check_target(other, source, ["csv"]) == "csv"
    with pytest.raises(jc.DataError, match="this is the input file"):
        files.check_target(source.parent / ".." / source.parent.name / source.name, source, ["csv"])


def test_redirected_output_is_utf8_whatever_the_code_page(csv):
    source = csv("site,pass1,pass2\nŁyna,40,20\n川,30,9\n")
    program = [sys.executable, "-m", "jaxcap", "read", source, "--out", source.parent / "川" / "a.csv"]
    for args, stream in [(program[:5], "stdout"), (program, "stderr")]:
        done = subprocess.run(args, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True)
        assert "川".encode() in getattr(done, stream)


def pasted(flags, folder):
    """The arguments that a shell makes of them."""
    show = [sys.executable, "-c", "import json, sys; print(json.dumps(sys.argv[1:]))"]
    done = subprocess.run(["bash", "-c", f'"$@" {flags}', "bash", *show], cwd=folder, capture_output=True)
    assert not list(folder.iterdir())
    return json.loads(done.stdout)


@in_a_shell
def test_a_shell_passes_on_what_we_quote(tmp_path):
    assert pasted(" ".join(map(text.quoted, HOSTILE)), tmp_path) == HOSTILE


@pytest.mark.parametrize("name", HOSTILE)
def test_on_windows_nothing_is_left_for_either_shell_to_act_on(monkeypatch, name):
    monkeypatch.setattr(sys, "platform", "win32")
    assert re.fullmatch(r'"[^"$`%!\\]*"', text.quoted(name + "%PATH%"))


def test_on_windows_the_column_is_still_found(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        typed = text.quoted("fish $ taken!").strip('"')
    data = jc.read({"pass": [1, 2], "fish $ taken!": [9, 4], "other": [7, 7]}, use={"catch": typed})
    assert data.catch.tolist() == [9, 4]


@pytest.mark.parametrize("name", HOSTILE)
def test_a_formula_takes_any_name_in_quotes(name):
    assert parse(f"~ {as_term(name)} * sex", "capture").terms == ((name,), ("sex",), (name, "sex"))


def test_a_formula_takes_each_kind_of_quote():
    assert parse("~ 'a b' + \"c d\":`e f`", "capture").terms == (("a b",), ("c d", "e f"))
    with pytest.raises(jc.DataError, match="needs the same mark at its end"):
        parse("~ 'a b", "capture")


def test_a_flag_is_not_wrapped_within_its_quotes():
    flag = f"--capture {text.quoted('~ ' + ' + '.join(['habitat'] * 10))}"
    assert flag in text.paragraph(f"{'word ' * 13}{flag} parts them.", "- ")


@in_a_shell
@pytest.mark.xdist_group("everyday")
def test_a_notes_advice_can_be_pasted(csv, json_page, tmp_path):
    name = "species (`touch x`, it's $HOME)"
    rows = "A,trout,40,20,10\nA,sculpin,30,22,15\nB,trout,50,21,12\nB,sculpin,25,19,14\n"
    source = csv(f'site,"{name}",pass1,pass2,pass3\n{rows}')
    page = json_page("removal", source, "--capture", "~ 1")
    (advice,) = re.findall(r"(--capture .*) parts them", " ".join(page["models"][0]["notes"]))
    (tmp_path / "shell").mkdir()
    (model,) = json_page("removal", source, *pasted(advice, tmp_path / "shell"))["models"]
    assert f"{name}=trout" in model["coefficients"]["capture"]
