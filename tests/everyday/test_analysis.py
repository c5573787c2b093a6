import json
import math

import jax
import numpy as np
import pytest
from scipy.stats import norm

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("everyday"), pytest.mark.slow]
DARTERS = jc.datasets.load("darters")


def seven(*catch):
    """The darters' shape, so that the tests share compiled code."""
    return jc.Removals([*catch, *[None] * (7 - len(catch))])


@pytest.mark.parametrize(
    ("catch", "method", "phrases"),
    [
        ([20, 19], "mqle", ["hardly falls", "no upper limit", "replicates gave no estimate"]),
        ([30, 25, 70], "cmle", ["did not fall,", "at least 125"]),
        ([30, 25, 70], "jackknife", ["did not fall"]),
        ([10, 10, 10], "umle", ["did not fall"]),
        ([50, 90, 55, 52], "coverage", ["did not fall steadily"]),
        ([0, 0, 0], "mqle", ["Nothing was caught"]),
        ([12], "leslie", ["One pass"]),
        ([9, 0, 0], "mqle", ["cannot prove"]),
        ([9, 0, 0], "coverage", ["no width"]),
        ([20, 6, 2], "coverage", ["probably too narrow"]),
        ([6, 3, 0], "delury", ["logarithm"]),
        ([40, 10, 0, 5], "mqle_h", ["fewer than the 55 seen"]),
        ([0.8, 0.4, 0.1], "cmle", ["The catch is a weight"]),
        ([900, 300, 500, 100, 200], "cmle", ["scatter more than counts do"]),
        ([180, 115, 94, 84, 75, 58, 60], "mqle", ["CV 0.91", "too low"]),
    ],
)
def test_notes(catch, method, phrases):
    notes = " ".join(jc.fit(seven(*catch), method).notes)
    assert [phrase for phrase in phrases if phrase not in notes] == []


def test_good_data_need_no_note():
    assert jc.fit(seven(400, 200, 100, 50), "mqle").notes == []


def test_no_interval_claims_certainty_or_too_few():
    for catch in ([9, 0, 0], [2, 1, 0], [1, 0], [0.8, 0.4, 0.1]):
        for fit in jc.compare(seven(*catch)):
            assert fit.ci[0] != fit.ci[1]
            assert not fit.ci[0] < fit.seen
            assert fit.notes or not math.isnan(fit.ci[1])


def test_tiny_catches_count_their_failed_replicates():
    fit = jc.fit(seven(2, 1, 0), "cmle")
    assert fit.replicates == 1000
    assert 0 < fit.failed_replicates == np.isnan(fit.samples).sum() < 1000


def test_without_the_bootstrap_the_interval_is_the_log_transform():
    fit = jc.fit(DARTERS, "mqle", bootstrap=0)
    c = np.exp(norm.ppf(0.975) * np.sqrt(np.log(1 + (48.396 / 234.0946) ** 2)))
    assert fit.ci == pytest.approx((666 + 234.0946 / c, 666 + 234.0946 * c), rel=1e-5)
    assert (fit.se, fit.replicates) == (fit.se_asymptotic, 0)
    assert "needs the bootstrap" in jc.fit(DARTERS, "mqle_h", bootstrap=0).notes[-1]


def test_fit_is_in_double_precision_and_plain_python_whatever_jax_is_set_to():
    with jax.enable_x64(False):
        fit = jc.fit(seven(6e8, 3e8, 1.5e8), "umle")
        assert jax.numpy.ones(()).dtype == "float32"
    assert f"{fit.N:.1f}" == "1199999998.1"
    assert {type(x) for x in (fit.N, fit.se, *fit.ci, *fit.params.values())} == {float}
    assert fit.status is jc.Status.OK
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["status"] == "ok"


def test_a_method_by_any_name_and_a_seed_give_one_result():
    first, *others = (
        jc.fit(DARTERS, method).to_dict() for method in ("cmle", "removal.cmle", jc.removal.cmle)
    )
    assert others == [first, first]
    assert jc.compare(DARTERS, family="removal")["cmle"].to_dict() == first
    assert jc.fit(DARTERS, "cmle", seed=1).se != first["se"]


@pytest.mark.parametrize(
    "catch", [[2100, 1500, 2300, 1400, 1700, 900, 1100], [20, 19], [30, 25, 70], [0, 0, 0]]
)
def test_a_comparison_of_hard_data_begins_with_the_answer(catch):
    comparison = jc.compare(seven(*catch))
    assert str(comparison).startswith(str(jc.fit(seven(*catch))))
    assert "nan" not in str(comparison)


def test_compare_takes_a_choice_of_methods_and_hands_out_options():
    comparison = jc.compare(DARTERS, {"a": "mqle", "b": jc.removal.leslie}, link="poisson", bootstrap=0)
    assert [(fit.method, fit.options) for fit in comparison] == [("a", {"link": "poisson"}), ("b", {})]
    assert (len(comparison), "a" in comparison, comparison.recommended) == (2, True, None)
    profiled = jc.compare(DARTERS, ["leslie"], interval="profile", bootstrap=0)["leslie"]
    assert "needs a likelihood" in profiled.notes[-1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.fit(DARTERS, "moran"), "no method 'moran'. Choose from: plausible, mqle"),
        (lambda: jc.fit(DARTERS, "leslie", link="poisson"), "takes no options"),
        (lambda: jc.fit(DARTERS, lnik="poisson"), "It takes: link"),
        (lambda: jc.fit(DARTERS, level=95), "between 0 and 1"),
        (lambda: jc.fit(DARTERS, seed=1.5), "seed"),
        (lambda: jc.fit(DARTERS, bootstrap=-1), "replicates"),
        (lambda: jc.fit(DARTERS, bootstrap=0, interval="percentile"), "needs the bootstrap"),
        (lambda: jc.fit(DARTERS, family="fish"), "no family"),
        (lambda: jc.fit([30, 12]), r"jaxcap\.Removals"),
        (lambda: jax.jit(jc.fit)(DARTERS), "cannot be traced"),
        (lambda: jc.compare(DARTERS, lnik="poisson"), "takes the option 'lnik'"),
        (lambda: jc.compare(DARTERS, ["mqle", "mqle"]), "name of its own"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(jc.DataError, match=message):
        call()


@pytest.mark.parametrize(
    ("data", "method", "warned"),
    [
        (jc.Removals([400, 200, 100]), "delury", True),
        (jc.Removals([400, 380, 361]), "delury", False),  # a pass takes a twentieth
        (jc.Removals([400, 200, 100]), "ricker", False),
        (jc.Removals([200, 300, 75], [1, 2, 1]), "ricker", True),
        (jc.Removals([400, 200, 100]), "jackknife", True),
        (jc.Removals([400, 200, 100]), "mqle_h", False),
        (jc.Removals([400, 150, 110]), "mqle_h", True),
        (jc.OccasionCounts([15, 20, 18, 21, 19], [15, 12, 8, 5, 3]), "mqle", True),
        (jc.OccasionCounts([37, 54, 58, 65, 69], [37, 31, 9, 21, 12]), "mqle", False),
    ],
)
def test_a_note_says_where_the_interval_is_known_to_fall_short(data, method, warned):
    notes = jc.fit(data, method, bootstrap=0).notes
    assert any("covers N less often" in note for note in notes) == warned


def test_a_batch_is_refused_in_words():
    with pytest.raises(jc.DataError, match="not a batch"):
        jc.fit(jc.Removals([[3, 1], [4, 2]]), "jackknife")
