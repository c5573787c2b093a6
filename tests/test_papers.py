"""A small version of the papers' studies, and the ledger that judges them."""

import subprocess
import sys
from pathlib import Path

import pytest

EXPERIMENTS = Path(__file__).parents[1] / "experiments"


def test_a_small_rerun_of_all_five_papers_leaves_no_gap_unexplained(tmp_path):
    command = [sys.executable, EXPERIMENTS / "papers.py", "--small", "--figures", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    agreeing = [int(line.split("|")[2]) for line in done.stdout.splitlines()[-5:]]
    assert min(agreeing) >= 5
    assert {file.name for file in tmp_path.iterdir()} == {
        file.name for file in EXPERIMENTS.parent.glob("docs/figures/huggins*")
    }


@pytest.mark.parametrize(
    ("entry", "code"),
    [
        (lambda ledger: ledger.compare("x", "400", 404.4, 1), 0),
        (lambda ledger: ledger.compare("x", "400.0", 404.4, 1), 1),
        (lambda ledger: ledger.compare("x", "400", 500, 1, why="a misprint"), 0),
        (lambda ledger: ledger.compare("x", "400", float("nan"), 1, why="a misprint"), 1),
        (lambda ledger: ledger.exact("x", "123.3", 125.31, "125.3"), 0),
        (lambda ledger: ledger.exact("x", "123.3", 124.0, "125.3"), 1),
        (lambda ledger: ledger.exact("x", "123.3", float("nan")), 1),
        (lambda ledger: ledger.claim("x", False), 1),
    ],
)
def test_an_unexplained_gap_fails_the_run(monkeypatch, entry, code):
    monkeypatch.syspath_prepend(EXPERIMENTS)
    monkeypatch.setattr(sys, "argv", ["papers.py"])
    from ledger import main

    with pytest.raises(SystemExit) as stop:
        main(entry)
    assert stop.value.code == code
