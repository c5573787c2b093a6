"""A small version of the papers' studies, and the ledger that judges them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxcap as jc

EXPERIMENTS = Path(__file__).parents[2] / "experiments" / "papers"
# Standard errors with so long a tail that their mean, near 900, has a Monte Carlo error of hundreds.
ERRORS = 300 * ((np.arange(2000) + 0.5) / 2000) ** -0.7
WILD = jc.Performance(
    **dict.fromkeys(["estimates", "se", "se_asymptotic", "ci", "status", "seen", "truth"], ERRORS), time=None
)


@pytest.mark.slow
def test_a_small_rerun_of_all_five_papers_shows_no_new_gap(tmp_path):
    command = [sys.executable, EXPERIMENTS / "papers.py", "--small", "--figures", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    agreeing = [int(line.split("|")[2]) for line in done.stdout.splitlines()[-5:]]
    assert min(agreeing) >= 5
    assert {file.name for file in tmp_path.iterdir()} == {
        file.name for file in EXPERIMENTS.glob("figures/huggins*")
    }


@pytest.mark.parametrize(
    ("entry", "code"),
    [
        (lambda ledger: ledger.compare("x", "400", 404.4, 1), 0),
        (lambda ledger: ledger.compare("x", "400.0", 404.4, 1), 1),
        (lambda ledger: ledger.compare("x", "400", 500, 1, meant=("500", "a misprint")), 0),
        (lambda ledger: ledger.compare("x", "400", 600, 1, meant=("500", "a misprint")), 1),
        (lambda ledger: ledger.compare("known", "400", 411, 1), 0),
        (lambda ledger: ledger.compare("known", "400", 414, 1), 1),
        (lambda ledger: ledger.compare("known", "400", 389, 1), 1),
        (lambda ledger: ledger.compare("known", "400", float("nan"), 1), 1),
        (lambda ledger: ledger.summary("x", "900", WILD, "mean_se", 200), 0),
        (lambda ledger: ledger.summary("x", "136", WILD, "mean_se", 200), 1),
        (lambda ledger: ledger.compare("x", "400", float("nan"), 1, meant=("500", "a misprint")), 1),
        (lambda ledger: ledger.exact("x", "123.3", 125.31, "125.3"), 0),
        (lambda ledger: ledger.exact("x", "123.3", 124.0, "125.3"), 1),
        (lambda ledger: ledger.exact("x", "123.3", float("nan")), 1),
        (lambda ledger: ledger.claim("x", False), 1),
        (lambda ledger: ledger.pooled("x", [3, -3, 3, -1]), 0),
        (lambda ledger: ledger.pooled("x", [3, 2, 3, 1]), 1),
    ],
)
def test_a_new_or_larger_gap_fails_the_run(monkeypatch, entry, code):
    monkeypatch.syspath_prepend(EXPERIMENTS)
    monkeypatch.setattr(sys, "argv", ["papers.py"])
    from ledger import main

    monkeypatch.setattr("ledger.known_gaps", lambda: {"known": 10.0})
    with pytest.raises(SystemExit) as stop:
        main(entry)
    assert stop.value.code == code
