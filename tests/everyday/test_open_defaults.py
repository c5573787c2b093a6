"""The defaults for open populations: transients, sets of models, age classes and predictions.

The files are made up. The values that go with them are from a prototype that shares no code with jaxcap.
"""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
import reference_survival as reference
from python_calamine import CalamineWorkbook
from scipy.special import expit, logit
from scipy.stats import norm

import jaxcap as jc
from jaxcap.openpop import moments

pytestmark = [pytest.mark.xdist_group("survival"), pytest.mark.slow]
FILES = Path(__file__).parents[1] / "files" / "open"
WRENS, VOLES = jc.datasets.load("simulated-wrens"), jc.datasets.load("simulated-voles")
AGES = ["--age", "stage", "--age-classes", "young=0,adult=1"]
CONSTANT = {"survival": "~ 1", "capture": "~ 1"}
LOG = "ring,date,age\na,2020-06-10,J\nb,2020-06-10,A\na,2021-06-09,A\nc,2021-06-09,{}\nc,2022-06-10,A\n"


def read(name, **options):
    return jc.read(FILES / f"{name}.csv", "open", **options)


def numbers(record):
    return [record[key] for key in ("value", "lower", "upper")]


def test_the_curves_worked_values():
    data = read("both")
    params = jc.openpop.local(data, window=4).params
    assert [params[name][3] for name in ("cv", "transients", "capped")] == pytest.approx(
        [0.2018, 0.2122, 0], abs=5e-5
    )
    assert params["N"][3] == pytest.approx(176.97, abs=5e-3)
    assert jc.openpop.local(data, window=4, transients=False).N[3] == pytest.approx(436.81, abs=5e-3)
    usual, uneven = jax.jit(
        lambda x: [moments.Residents.of(moments.moments_of(moments.sums_of(x)), k) for k in (1, 2)]
    )(data)
    assert [usual.r_2, usual.r_3] == pytest.approx([0.3905, 0.5137], abs=5e-5)
    assert params["N"][3] * usual.p / uneven.p == pytest.approx(194.82, abs=5e-3)


def test_the_curve_counts_transients_and_is_not_misled_by_them():
    rng, t, residents, passing = np.random.default_rng(0), 10, 30_000, 10_000
    born = np.r_[np.zeros(residents), np.arange(1, t).repeat(4500), np.arange(t).repeat(passing)]
    lived = np.r_[rng.geometric(0.15, len(born) - t * passing), np.ones(t * passing)]
    age = np.arange(t)[None] - born[:, None]
    present, p = (age >= 0) & (age < lived[:, None]), rng.beta(4, 6, (len(born), 1))
    estimate = jc.openpop.local(jc.Histories(present & (rng.random(age.shape) < p)).merged())
    np.testing.assert_allclose(estimate.N[2:-2], present.sum(axis=0)[2:-2], rtol=0.06)
    assert [estimate.params[x][0] for x in ("transients", "cv")] == pytest.approx([0.25, 0.37], abs=0.06)


def test_the_default_is_one_curve_and_at_the_cap_only_a_range(command, json_page):
    page = json_page("open", FILES / "both.csv")
    assert ({x["label"] for x in page["results"]}, page["recommended"]) == ({"local JSh"}, "local JSh")
    assert all(x["ci"][0] < 201 < x["ci"][1] for x in page["results"][2:-2])
    results = json_page("open", FILES / "passing.csv")["results"]
    assert {(x["N"], x["params"]["capped"]) for x in results} == {(None, 1)}
    assert all(x["ci"][0] < 200 < x["ci"][1] for x in results)
    assert command("open", FILES / "passing.csv")[1].startswith("These data give only a range")


def test_the_averages_worked_values(json_page):
    page = json_page("open", FILES / "passing.csv", "--method", "cjs")
    average, best = page["average"], page["aic"][0]
    assert (average["chat"], average["chat_tests"]) == (
        pytest.approx(1.5720, abs=5e-5),
        ["3.Sm", "2.CT", "2.CL"],
    )
    assert (best["aicc"], best["weight"]) == (
        pytest.approx(966.776, abs=1e-3),
        pytest.approx(0.9272, abs=5e-5),
    )
    assert numbers(average["survival"]) == pytest.approx([0.8399, 0.7730, 0.8898], abs=5e-5)
    third, fourth = [x for x in page["results"] if x["label"] == "average"][2:4]
    (predicted,) = [x for x in page["predictions"] if (x["rate"], x["time"]) == ("survival", 3)]
    for found in ([third["params"]["survival"], *third["params_ci"]["survival"]], numbers(predicted)):
        assert found == pytest.approx([0.8414, 0.7275, 0.9445], abs=5e-5)
    assert [fourth["N"], fourth["se"]] == pytest.approx([200.96, 20.56], abs=5e-3)


def test_popan_gives_way_to_cjs_only_if_there_are_transients():
    fit = jc.fit(read("passing"), "popan")
    assert (fit.method, "recruits" in fit.params, "superpopulation" in fit.overall) == ("cjs", False, False)
    assert fit.predict()[0]["value"] == pytest.approx(0.8399, abs=5e-5)
    assert [x.method for x in jc.fit(WRENS, "popan").ranked] == ["popan"] * 4
    assert jc.fit(read("passing"), "popan", survival="~ 1").method == "popan"


def test_c_hat_applied_afterwards_is_the_estimators_own():
    fit = jc.fit(read("passing"), "popan", **CONSTANT)
    same = jc.fit(read("passing"), "popan", chat=fit.overall["chat"], **CONSTANT)
    assert fit.overall["chat"] == pytest.approx(fit.tests["total"]["statistic"] / fit.tests["total"]["df"])
    for name in ("overall", "params", "params_ci", "ci"):
        jax.tree.map(np.testing.assert_allclose, getattr(fit, name), getattr(same, name))
    assert numbers(fit.predict()[0]) == pytest.approx(numbers(same.predict()[0]))


def test_one_formula_leaves_the_rest_to_be_chosen():
    fit = jc.fit(VOLES, "robust", periods=[4] * 6, survival="~ 1")
    assert (len(fit.ranked), fit.formulas["emigration"]) == (4, "random")


def test_the_worked_values_with_an_occasion_that_caught_nothing():
    fit = jc.fit(read("empty"), "cjs", **CONSTANT)
    assert (fit.params["survival"][0], fit.N[3]) == (
        pytest.approx(0.7355, abs=5e-5),
        pytest.approx(70.06, abs=5e-3),
    )


@pytest.mark.parametrize(
    ("method", "options", "gone"),
    [
        ("cjs", {"survival": "~ time", "capture": "~ time"}, [3]),
        ("popan", {"survival": "~ 1", "capture": "~ time"}, [0, 3]),
        ("robust", {"survival": "~ 1", "capture": "~ occasion", "emigration": "none"}, [1, 8, 9, 10, 11]),
    ],
)
def test_an_occasion_that_caught_nothing_is_as_if_there_had_been_none(method, options, gone):
    data = (VOLES if method == "robust" else WRENS).without_covariates
    kept, times = np.delete(np.arange(data.occasions), gone), np.arange(1.0, data.occasions + 1)
    emptied = jc.Histories(data.matrix * np.isin(np.arange(data.occasions), kept), times=times)
    without = jc.Histories(data.matrix[:, kept], times=times[kept])
    periods = [{"periods": [4] * 6}, {"periods": [3, 4, 4, 4, 4]}] if method == "robust" else [{}, {}]
    a, b = (
        jc.fit(x, method, chat=1, **options, **y) for x, y in zip((emptied, without), periods, strict=True)
    )
    assert a.overall["parameters"] == b.overall["parameters"]
    assert a.overall["loglik"] == pytest.approx(b.overall["loglik"])
    np.testing.assert_allclose(a.N[np.isin(a.time, b.time)], b.N, rtol=1e-5)


def test_the_worked_values_with_ages_and_their_files(command, tmp_path):
    files = [tmp_path / f"out.{kind}" for kind in ("json", "html", "xlsx")]
    models = [
        "--survival",
        "~ age",
        "--survival",
        "~ age + mass",
        "--capture",
        "~ 1",
        "--predict",
        "mass=18,22",
    ]
    code, out, _ = command("open", FILES / "ages.csv", *AGES, *models, *(f"--out={x}" for x in files))
    page, lead = json.loads(files[0].read_text()), " ".join(out.split("\n\n")[0].split())
    assert (code, "for young, and about" in lead, "N counts 'adult', and not 'young'" in lead) == (
        0,
        True,
        True,
    )
    assert [-2 * x["loglik"] for x in page["models"]] == pytest.approx([538.856, 545.620], abs=5e-4)
    assert [x["weight"] for x in page["aic"]] == pytest.approx([0.9134, 0.0866], abs=5e-5)
    found = {x["at"]["age"]: numbers(x) for x in page["predictions"] if x["at"].get("mass") == 18}
    assert found["young"] == pytest.approx([0.3087, 0.1995, 0.4444], abs=5e-5)
    assert found["adult"] == pytest.approx([0.6890, 0.5818, 0.7792], abs=5e-5)
    assert [x in files[1].read_text() for x in ("<title>Survival: ages.csv", 'class="rates"')] == [True] * 2
    sheet = CalamineWorkbook.from_path(files[2]).get_sheet_by_name("Predictions", load_merged_cells=False)
    assert sheet.to_python()[1][:5] == ["survival", "young", 18, "", pytest.approx(0.3087, abs=5e-5)]


def test_one_models_predictions_follow_from_its_covariance_and_are_drawn():
    data, ages = read("ages", covariates="mass", age="stage"), {"young": 0, "adult": 1}
    fit = jc.fit(data, "cjs", survival="~ age", capture="~ 1", age="stage", age_classes=ages)
    expected = [[0.3895, 0.2906, 0.4984], [0.7459, 0.6664, 0.8118]]
    np.testing.assert_allclose(list(map(numbers, fit.predict())), expected, atol=5e-5)
    assert (fit.to_dict().get("recommended"), np.isnan(fit.params["N[age=young]"]).all()) == (None, True)

    fit = jc.fit(data, "cjs", survival="~ age + mass", capture="~ 1", age="stage", age_classes=ages, chat=2)
    names = [(role, name) for role, own in fit.overall["coefficients"].items() for name in own]
    x = {"intercept": 1, "age=adult": 1, "mass": 25}
    row = np.array([x[name] * (role == "survival") for role, name in names])
    middle = row @ [fit.overall["coefficients"][role][name] for role, name in names]
    reach = norm.ppf([0.5, 0.025, 0.975]) * np.sqrt(row @ fit.overall["covariance"] @ row)
    (record,) = fit.predict("survival", age="adult", mass=25)
    np.testing.assert_allclose(numbers(record), expit(middle + reach))
    lines = {line.get_label(): line for line in fit.plot(kind="rates").axes[0].lines}
    mass, survival = lines["young"].get_data()
    assert len(mass) == 25
    np.testing.assert_allclose(
        np.diff(logit(survival)) / np.diff(mass), fit.overall["coefficients"]["survival"]["mass"]
    )


def test_animals_advance_by_the_time_since_marking():
    rng, days = np.random.default_rng(0), np.array([0, 364, 731, 1093, 1826, 2190.0])
    caught, at_marking = rng.random((200, 6)) < 0.5, rng.integers(0, 4, 200)
    caught[:, 0] |= ~caught.any(axis=1)
    years = at_marking[:, None] + np.round((days[None] - days[caught.argmax(axis=1), None]) / 365)
    classes = (years >= 1) * 1 + (years >= 3)
    phi = expit(np.array([-0.5, 0.5, 1.5])[classes]) ** (np.append(np.diff(days), 0) / 365)
    expected = reference.after_release(
        caught, np.zeros(200, bool), phi, expit(np.array([0, 0.3, -0.4])[classes])
    ).sum()
    coefficients = {
        "survival": {"intercept": -0.5, "age=sub": 1.0, "age=old": 2.0},
        "capture": {"intercept": 0.0, "age=sub": 0.3, "age=old": -0.4},
    }
    options = {"per": 365, "age": "age", "age_classes": {"chick": 0, "sub": 1, "old": 3}}
    for ages in (at_marking, np.array(["Chick", "sub", "2", "old"])[at_marking]):
        data = jc.Histories(caught, covariates={"age": ages}, times=days)
        assert jc.openpop.cjs_log_likelihood(
            coefficients, data, "~ age", "~ age", **options
        ) == pytest.approx(expected)


def test_models_with_other_groups_are_averaged_group_by_group():
    table = jc.compare(WRENS, "cjs", survival=["~ 1", "~ sex"], capture="~ 1")
    weights = {x["label"]: x["weight"] for x in table.aic}
    plain = table["cjs (survival ~ 1, capture ~ 1)"]
    males = WRENS.matrix[WRENS.covariates["sex"] == 1].sum(axis=0)
    np.testing.assert_allclose(plain.params["N[sex=m]"], males / plain.params["capture"])
    for name in ("N[sex=m]", "survival[sex=m]"):
        np.testing.assert_allclose(
            table.average().params[name], sum(weights[x.label] * x.params[name] for x in table)
        )


def test_what_the_data_cannot_say_gets_no_number():
    fit = jc.fit(read("group-never-small", covariates="sex"), "cjs", survival="~ sex", capture="~ sex")
    assert np.isnan([fit.params[x] for x in ("N", "survival", "capture", "capture[sex=m]")]).all()
    assert np.isnan([x["value"] for x in fit.predict("capture")]).tolist() == [False, True]
    for method, options in [("popan", {"survival": "~ 1"}), ("cjs", {})]:
        fit = jc.fit(read("one-recapture"), method, **options)
        assert np.isnan([fit.N, fit.params["survival"]]).all()
        assert fit.notes[0].startswith("With 1 recapture")


def test_a_constant_or_repeated_covariate_is_named():
    x = np.arange(len(WRENS.counts)) % 17 * 1.0
    data = jc.Histories(WRENS.matrix, covariates={"x": x, "twice": 2 * x, "one": 1 + 0 * x})
    notes = " ".join(jc.fit(data, "cjs", survival="~ x + twice", capture="~ one").notes)
    assert "'capture one', 'survival twice', 'survival x'" in notes


def test_per_1_is_not_taken_for_none(command):
    flags = [FILES / "per-one-year.csv", "--times", "0,0.5,2.5,3", "--survival", "~ 1", "--capture", "~ 1"]
    assert command("open", *flags, "--per", 1)[1].startswith("Survival over 1 time unit was about 0.79 ")
    # Without it, survival is over the median interval: 0.7915 to the power of 0.5.
    assert command("open", *flags)[1].startswith("Survival over 0.5 time units was about 0.89 ")


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (None, "--age stage --age-classes chick=0,adult=1", "has 'young', which is neither an age nor"),
        (None, "--age stage --age-classes young=0,adult=0", "must rise, but 'adult' has 0"),
        (None, "--age stage --age-classes young=1,adult=2", "must start at 0"),
        (None, "--age stage --age-classes young,adult", "as in young=0,adult=1"),
        (None, "--age stage", "needs each class's least age"),
        (None, "--age-classes young=0,adult=1", "needs --age"),
        (None, "--age stage --age-classes young=0,adult=1 --method popan", "popan cannot take --age"),
        (None, "--survival ~stage", "--age stage --age-classes young=0,adult=1. To keep"),
        (None, "--survival ~mass --predict wing=3", "'wing', since it is in no formula"),
        (None, "--survival ~mass --capture ~1 --predict mass=heavy", "needs numbers for 'mass'"),
        (None, "--survival ~stage --capture ~1 --age none --predict stage=old", "has no class 'old'"),
        (None, "--chat 1 --chat 2", "--chat is given twice"),
        (LOG.format("J"), "--age age --age-classes J=0,A=1", "such as --per 365"),
        (
            LOG.format(""),
            "--age age --age-classes J=0,A=1 --per 365",
            "row 5, column 'age': the age is missing",
        ),
    ],
    ids=range(14),
)
def test_bad_input(command, csv, content, flags, message):
    code, out, err = command("open", csv(content) if content else FILES / "ages.csv", *flags.split())
    assert (code, out) == (2, "")
    assert message in err
