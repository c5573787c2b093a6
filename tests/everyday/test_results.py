"""What results promise, whichever method made them."""

import csv
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcap as jc
from jaxcap.methods.base import Method
from jaxcap.methods.table import METHODS

ALL_AT_FIRST = "ch,freq\n1111,3\n1101,4\n1011,2\n1100,5\n1000,2\n"


@pytest.mark.xdist_group("all at first")
def test_no_advice_goes_by_an_aic_that_is_missing(json_page, tmp_path):
    (tmp_path / "a.csv").write_text(ALL_AT_FIRST)
    flags = "--method loglinear,ice --model Mth --bootstrap 0 --interval wald"
    page = json_page("closed", tmp_path / "a.csv", *flags.split())
    assert page["recommended"] is None
    assert [(result["N"], result["aic"]) for result in page["results"][:4]] == [(16, None)] * 4


@pytest.mark.xdist_group("all at first")
def test_odds_in_a_limit_are_not_the_solvers_start(tmp_path):
    (tmp_path / "a.csv").write_text(ALL_AT_FIRST)
    data = jc.read(tmp_path / "a.csv").merged()
    unequal, equal = (jc.closed.loglinear(data, model=model) for model in ("Mth", "Mt"))
    np.testing.assert_array_equal(unequal.params["odds"], [np.inf, np.nan, np.nan, np.nan])
    assert np.isnan([*unequal.params["tau"], *unequal.params_se["odds"]]).all()
    np.testing.assert_allclose(equal.params["odds"], [np.inf, 12 / 4, 5 / 11, 9 / 7])  # caught over missed


@pytest.mark.parametrize("name", ["level", "status", "interval", "notes", "N", "intercept"])
def test_a_coefficient_takes_no_other_column(tmp_path, name):
    def estimator(data):
        N, params = (
            jnp.asarray(300.0),
            {"intercept": 0.25, "seed": 7.5, "coefficients": {name: 0.5, "sex": 2.0}},
        )
        return jc.Estimate(N=N, se=N / 10, params=params, cov=N, seen=data.seen, status=jnp.int32(0))

    fit = jc.fit(jc.Removals([90, 60, 40]), estimator, bootstrap=0)
    fit.save(tmp_path / "a.csv")
    with open(tmp_path / "a.csv") as file:
        (row,) = csv.DictReader(file)
    wanted = {f"coefficient {name}": "0.5", "sex": "2", "intercept": "0.25", "parameter seed": "7.5"}
    wanted |= {"N": "300", "level": "0.95", "status": "ok", "interval": "default", "seed": "0"}
    assert {key: row[key] for key in wanted} == wanted
    assert list(fit.to_frame().columns) == list(row)


@pytest.mark.xdist_group("open")
def test_a_curve_has_every_attribute_of_a_fit():
    curve = jc.fit(jc.datasets.load("simulated-birds"), "open.jolly_seber", bootstrap=0)
    names = [field.name for field in dataclasses.fields(jc.Fit)] + ["ok", "aic"]
    assert [name for name in names if not hasattr(curve, name)] == []
    assert np.isnan(curve.aic)
    assert curve.assessment is None
    np.testing.assert_allclose(curve.params_se["N"], curve.se)
    np.testing.assert_allclose(curve.params_se["survival"], curve.params["survival_se"])


@pytest.mark.xdist_group("survival")
def test_notes_are_worked_out_in_float64(monkeypatch):
    tested, precisions = jc.openpop.goodness_of_fit, []

    def watched(*args, **options):
        tests = tested(*args, **options)
        precisions.append(tests["total"].statistic.dtype.name)
        return tests

    monkeypatch.setattr(jc.openpop, "goodness_of_fit", watched)
    with jax.enable_x64(False):
        jc.fit(jc.datasets.load("simulated-wrens"), "open.cjs", survival="~ 1", capture="~ 1")
    assert precisions == ["float64"]


def test_a_method_needs_a_source_of_its_own():
    row = METHODS[0]
    with pytest.raises(ValueError, match="needs a source"):
        Method(row.family, "new", row.estimator, "equal", "A new one", ())
    cited = {f"{row.family.name}.{row.label}": " ".join([row.title, *row.sources]) for row in METHODS}
    credit = {
        "closed.mqle Mh": "Chao, A., Yip",
        "open.local Mt": "Huggins, R. M. and Yip",
        "open.local JS": "jaxcap's own",
        "removal.coverage": "Lee, S.-M. and Chao",
        "removal.ricker": "Ricker",
        "removal.cmle": "Gould",
        "continuous.mle": "Heyde",
    }
    assert [name for name, authors in credit.items() if authors not in cited[name]] == []


def test_an_estimate_made_by_hand_may_have_a_plain_nan_for_its_error():
    def estimator(data):
        N = jnp.asarray(300.0)
        return jc.Estimate(N=N, se=jnp.nan, params={"N": N}, cov=N, seen=data.seen, status=jnp.int32(0))

    fit = jc.fit(jc.Removals([90, 60, 40]), estimator, bootstrap=0)
    assert (fit.N, fit.failed_replicates) == (300, 0)
    assert np.isnan(fit.se)
