"""What the manual of a release names is still there, and the files that it wrote read back the same.

A name leaves `released/names.toml` only with its upgrade step in the changelog.
"""

import itertools
import tomllib
from pathlib import Path

import pytest
import surface

import jaxcap as jc
from jaxcap.io.roles.sites import same_data

RELEASED = Path(__file__).parents[1] / "released"
CALLS, WORDS, KEYS = (
    {name: entries.split() for name, entries in part.items()}
    for part in tomllib.loads((RELEASED / "names.toml").read_text("utf-8")).values()
)
# What each release's `jaxcap read --out` was given. Its files are in a folder named for its commit.
TIDY = {
    "removals": jc.Removals([40, 20, 9], [1.5, 1.25, 2]),
    "sites": jc.Sites(
        {
            ("=Mill", "2030"): jc.Removals([40, 20, 10]),
            ("Bjørn", "2030"): jc.Removals([30, 12, None]),
            ("'t Zand", "2031"): jc.Removals([5, 0, 1]),
        },
        by=("site", "year"),
    ),
    "histories": jc.Histories(
        [[1, 0, 0], [0, 1, 1], [1, 1, 0]],
        [9, 3, 1],
        {"sex": list("fmf"), "mass": [20.5, 18, 22]},
        lost=[False, False, True],
    ),
    "times": jc.Histories([[1, 1, 0], [1, 0, 1], [0, 1, 0]], times=[0, 2, 9]),
    "counts": jc.OccasionCounts([37, 54, 58], [37, 31, 9]),
    "frequencies": jc.Frequencies([43, 16, 0, 2]),
    "sequence": jc.CaptureSequence(list("ABACA")),
}


def suits(then, now):
    """Whether every call that suited the arguments `then` suits those of `now`."""
    old, new = (
        [x.rstrip("=") for x in itertools.takewhile(lambda x: x[0] != "*", each)] for each in (then, now)
    )
    kept = all(x in now or f"{x}=" in now for x in then if x != "*")
    return kept and new[: len(old)] == old and all(x in then or x[0] == "*" or x[-1] == "=" for x in now)


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        (lambda data, method=None, more=1, *, seed=0, new=2: 0, True),
        (lambda data=None, method=None, seed=0: 0, True),
        (lambda data, *, seed=0: 0, False),
        (lambda data, method, *, seed=0: 0, False),
        (lambda data, *, method=None, seed=0: 0, False),
        (lambda data, family=None, method=None, *, seed=0: 0, False),
        (lambda data, method=None, *, seed=0, family: 0, False),
    ],
)
def test_a_broken_call_is_noticed(now, expected):
    assert suits(["data", "method=", "*", "seed="], surface.arguments(now)) == expected


def test_calls_still_suit():
    now = surface.names()
    assert len(CALLS) > 100
    assert [name for name, then in CALLS.items() if now.get(name) is None or not suits(then, now[name])] == []


def test_attributes_flags_methods_and_statuses_stay():
    now = surface.words()
    assert [(name, x) for name, then in WORDS.items() for x in then if x not in now.get(name, [])] == []


@pytest.mark.xdist_group("everyday")
@pytest.mark.parametrize("command", KEYS)
def test_documented_keys_and_columns_stay(command):
    assert set(KEYS[command]) - set(surface.keys(command)) == set()


@pytest.mark.parametrize("name", TIDY)
@pytest.mark.parametrize("release", ["ce5a769"])
def test_a_releases_tidy_file_reads_back_the_same(release, name):
    assert same_data(jc.read(RELEASED / release / f"{name}.csv"), TIDY[name])
