"""A plan. The worked values are those of an independent simulation, so they hold to Monte Carlo error."""

import json

import numpy as np
import pytest

import jaxcap as jc
from jaxcap.monitoring import draws

pytestmark = pytest.mark.xdist_group("everyday")


@pytest.mark.slow
def test_the_worked_widths():
    found = jc.plan(size=100, chance=0.4, method="mqle")
    assert [x["half_width"] for x in found.designs] == pytest.approx([np.inf, 0.33, 0.16, 0.095], rel=0.12)
    assert (found.least, found.designs[2]["reached"]) == (4, pytest.approx(0.68, abs=0.08))


@pytest.mark.parametrize(
    ("years", "sites", "expected"),
    [
        (5, 6, [0.46, 0.29, 0.14]),
        *(
            pytest.param(*x, marks=pytest.mark.slow)
            for x in [(10, 6, [0.78, 0.44, 0.18]), (10, 20, [0.95, 0.55, 0.2])]
        ),
    ],
)
def test_the_worked_powers(years, sites, expected):
    found = jc.plan(jc.Removals([40, 24, 14]), 100, 0.4, precision=500, decline=50, years=years, sites=sites)
    assert (found.passes, [x["power"] for x in found.power]) == (3, pytest.approx(expected, abs=0.06))


def test_the_widths_are_those_of_the_default_answer():
    catch = np.random.default_rng(5).multinomial(60, [0.6, 0.24, 0.096, 0.064], 300)[:, :3]
    fits = jc.fit(jc.Sites({str(i): jc.Removals(u) for i, u in enumerate(catch)})).values()
    found = jc.plan(size=60, chance=0.6, precision=500)
    assert (found.least, [x["passes"] for x in found.designs]) == (2, [2, 3])
    assert found.designs[1]["half_width"] == pytest.approx(
        np.median([np.ptp(x.ci) / 2 / x.N for x in fits]), rel=0.06
    )


def test_the_draws_of_marked_animals_are_binomial():
    rng, N = np.random.default_rng(0), np.full(4000, 50)
    tally, (caught, first) = draws.captures(rng, N, 0.3, 3), draws.counts(rng, N, 0.3, 3)
    assert tally.marked[:, 2].mean(axis=0) == pytest.approx([50 * 0.42, 50 * 0.09], rel=0.03)
    for own in (tally.first + tally.recaught.sum(axis=2), caught):
        assert [own[:, 2].mean(), own[:, 2].var()] == pytest.approx([15, 10.5], rel=0.07)
    assert first.mean(axis=0) == pytest.approx([15, 10.5, 7.35], rel=0.03)


def test_where_no_design_will_do_it_names_the_cv_that_would():
    found = jc.plan(size=300, chance=0.25, precision=12)
    assert (
        found.least,
        len(found.designs),
        f"--max-cv {found.max_cv_needed:g} would" in " ".join(repr(found).split()),
    ) == (None, 7, True)
    assert jc.plan(size=300, chance=0.25, precision=12, max_cv=found.max_cv_needed).least is not None


def test_a_file_gives_the_size_and_the_chance_and_all_is_saved(command, csv, tmp_path):
    survey = csv("site,pass1,pass2,pass3\nA,40,20,10\nB,16,8,4\nC,100,50,25\n")
    files = [f"--out={tmp_path / 'plan'}.{kind}" for kind in ("json", "csv", "xlsx", "html")]
    for _ in range(2):  # it may replace its own files
        assert command("plan", survey, "--precision", 300, *files)[0] == 0
    page = json.loads((tmp_path / "plan.json").read_text())
    assert [page[key] for key in ("size", "chance", "sites", "passes")] == pytest.approx([80, 0.5, 3, 3])
    assert (
        (tmp_path / "plan.csv").read_text("utf-8-sig").startswith("passes,half_width,reached,open,coverage")
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--size 100", "both --size and --chance"),
        ("--size 100 --chance 40", "chance of capture must be over 0 and under 1"),
        ("--size 100 --chance 0.4 --decline 100", "decline"),
        ("--size 100 --chance 0.4 --decline 50 --years 2", "years must be a whole number, 3 or more"),
        ("--size 100 --chance 0.4 --decline 50 --sites 9999", "at most 5,000"),
        ("--size 100 --chance 0.4 --method pooled", "one site's N"),
    ],
)
def test_a_fault_is_named(command, flags, cause):
    code, out, err = command("plan", *flags.split())
    assert (code, out, cause in err) == (2, "", True), err
