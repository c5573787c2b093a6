"""`fit`, `compare` and the commands on capture-recapture data."""

import numpy as np
import pytest
import reference_closed as reference
from cases import EVERY_HISTORY

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("closed"), pytest.mark.slow]
MICE = jc.datasets.load("deer-mice")
K = EVERY_HISTORY.sum(axis=1)


def histories(p, phi=1, spread=0):
    own = 1 + spread * np.resize([-1, 1], (500, 1))
    return jc.Histories(reference.draw_histories(np.random.default_rng(3), own * np.resize(p, 5), phi))


@pytest.mark.parametrize(
    ("data", "rejected"),
    [
        (histories(0.3), []),
        (histories(0.35, phi=0.5), ["M0 against Mb"]),
        (histories(0.3, spread=0.7), ["Leslie's test of equal catchability"]),
    ],
)
def test_a_comparison_has_the_answer_the_main_models_and_their_tests(data, rejected):
    comparison = jc.compare(data, bootstrap=0)
    assert [fit.model for fit in comparison] == [None, "M0", "Mt", "Mb", "Mtb", "Mh"]
    assert comparison.ci[0] < 500 < comparison.ci[1]
    found = {name for name, test in comparison.tests.items() if test["P"] < 0.001}
    assert found >= set(rejected) if rejected else not found
    assert max(map(len, str(comparison).splitlines())) <= 80


@pytest.mark.parametrize(
    ("data", "options", "phrase"),
    [
        (jc.Histories(EVERY_HISTORY, K == 1), {"model": "Mh"}, "No animal was caught twice"),
        (jc.Histories(EVERY_HISTORY, K > 1), {"model": "Mh"}, "f_1 = 0"),
        (histories(0.3, spread=0.7), {"model": "Mh"}, "tends to be low: the hardest"),
        (
            jc.Histories(EVERY_HISTORY, 500 * 0.2**K * 0.8 ** (5 - K)),
            {"model": "Mh"},
            "about what equally catchable animals give",
        ),
        (histories(0.3, spread=0.7), {"model": "Mt"}, "Leslie's test"),
        (jc.OccasionCounts(*[[30, 20, 10, 5, 2]] * 2), {"model": "Mb"}, "fall in first captures alone"),
        (jc.OccasionCounts([9, 12, 15, 20, 30], [9, 10, 12, 15, 22]), {"model": "Mb"}, "did not fall"),
        (jc.OccasionCounts([30, 0, 25, 0, 0], [30, 0, 15, 0, 0]), {"method": "mqle"}, "three occasions"),
        (jc.OccasionCounts([9, 9, 9, 9, 9], [9, 8, 8, 8, 7]), {"method": "umle"}, "do not rely"),
        (jc.Frequencies([0, 5, 3, 0, 0, 0, 0]), {"method": "coverage_h"}, "f_1 = 0"),
        (jc.Frequencies([9, 0, 0, 0, 0, 0, 0]), {"method": "mle"}, "No animal was caught twice"),
        (jc.Frequencies([20, 2, 0, 0, 0, 0, 0]), {"method": "coverage_h"}, "fewer than 10 recaptures (2)"),
    ],
)
def test_notes(data, options, phrase):
    assert phrase in " ".join(jc.fit(data, bootstrap=0, **options).notes)


def test_names_of_methods_and_models():
    comparison = jc.compare(MICE, ["umle", "removal.jackknife"], bootstrap=0)
    assert [fit.label for fit in comparison] == ["umle M0", "umle Mt", "umle Mb", "umle Mtb", "jackknife"]
    assert comparison["Mt"] is comparison["umle Mt"]
    assert "umle" not in comparison
    of_mtb = [fit.method for fit in jc.compare(MICE, model="Mtb", bootstrap=0)]
    assert of_mtb == ["plausible", "mqle", "cmle", "umle"]
    assert jc.fit(MICE, jc.closed.cmle, bootstrap=0).label == "cmle Mtb"
    assert jc.fit(MICE, "jackknife", model="Mbh", bootstrap=0).N == comparison["jackknife"].N == 158


def test_the_order_and_grouping_of_rows_change_nothing():
    data = histories(0.3)
    rows, counts = np.unique(data.matrix, axis=0, return_counts=True)
    first, second = (jc.fit(x, model="Mt").to_dict() for x in (data, jc.Histories(rows[::-1], counts[::-1])))
    assert first == second


def test_json(json_page):
    flags = "--caught 37,54,58,65,69 --unmarked 37,31,9,21,12 --bootstrap 0"
    page = json_page("closed", *flags.split(), "--model", "Mtb")
    assert [
        (r["method"], r["model"], round(r["N"], 3), len(r["params"]["p"])) for r in page["results"][1:]
    ] == [
        ("mqle", "Mtb", 151.952, 5),
        ("cmle", "Mtb", 173.736, 5),
        ("umle", "Mtb", 161.059, 5),
    ]
    assert round(page["tests"]["Mb against Mtb, full likelihood"]["statistic"], 3) == 1.553


def test_ids_in_order_get_all_five_estimators(json_page, csv):
    page = json_page(
        "continuous", csv("id\n" + "\n".join("123411111122")), "--bootstrap", 0, "--method", "all"
    )
    found = {result["method"]: round(result["N"], 4) for result in page["results"][1:-1]}
    assert found == {"mle": 3.4803, "coverage": 4.8, "becker": 4.75, "coverage_h": 6.24, "becker_h": -0.8}


def test_histories_in_continuous_time_are_compared_by_closed_models():
    data = histories(0.3)
    assert "mqle Mt" in jc.compare(data, family="continuous", bootstrap=0)
    assert "Use a closed method" in jc.fit(data, "continuous.mle", bootstrap=0).notes[0]


def test_with_losses_a_comparison_goes_by_first_captures():
    data = histories(0.3)
    comparison = jc.compare(data.replace(lost=np.arange(len(data.counts)) % 9 == 0), bootstrap=0)
    assert {fit.model for fit in comparison} == {None, "Mbh"}


def test_with_covariates_the_answer_is_the_best_model_by_aic():
    data = histories(0.35, phi=0.5)
    data = jc.Histories(data.matrix, covariates={"size": np.arange(len(data.counts)) % 2})
    comparison = jc.compare(data, covariates=["size"], bootstrap=0)
    best = comparison[comparison.aic[0]["label"]]
    assert (comparison.recommended, comparison.N, comparison.ci) == (best.label, best.N, best.ci)
    assert "b" in best.model
