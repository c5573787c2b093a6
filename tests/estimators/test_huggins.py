"""Huggins's likelihood, against VGAM."""

import csv as csv_module
import json

import jax
import numpy as np
import pytest

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("huggins"), pytest.mark.slow]
FILES = ["closed/huggins89", "closed/house-mouse", "open/prinia"]
FILES += [f"closed/{name}" for name in ("hare", "meadow-vole", "hiv", "lesbian", "cottontail")]


def study(field_data, name, known_sex):
    with open(field_data / f"{name}.csv", newline="") as file:
        rows = [row for row in csv_module.DictReader(file) if not known_sex or row["sex"]]
    occasions = [key for key in rows[0] if key in "ABCD" or (key[0] in "yc" and key[1:].isdigit())]
    covariates = {key: [float(row[key]) for row in rows] for key in rows[0].keys() & {"x2", "length", "fat"}}
    if "sex" in rows[0]:
        covariates = {"adult": [row["age"] == "a" for row in rows], "male": [row["sex"] for row in rows]}
    matrix = [[int(row[key]) for key in occasions] for row in rows]
    return jc.Histories(matrix, [float(row.get("freq", 1)) for row in rows], covariates)


@pytest.mark.parametrize("name", FILES)
def test_vgam(field_data, name):
    peers = json.loads((field_data / "peers.json").read_text())[f"{name}.csv"]
    fits = {label: fit for call in peers if call.startswith("VGAM") for label, fit in peers[call].items()}
    assert fits
    for label in fits:
        model, _, formula = label.partition(",")[0].partition(" ~ ")
        options = {
            "model": "M0" if model == "Mh" else model.rstrip("h"),
            "covariates": formula.split(" + ") if formula else None,
        }
        data, peer = study(field_data, name, "known sex" in label), fits[label]
        estimate = jc.closed.huggins(data, **options)
        if "N.hat" not in peer:
            assert estimate.status == jc.Status.UNBOUNDED, label
            continue
        np.testing.assert_allclose(
            [estimate.N, estimate.se], [peer["N.hat"], peer["SE.N.hat"]], rtol=1e-4, err_msg=label
        )
        height = jc.closed.huggins_log_likelihood(estimate.params, data, **options)
        np.testing.assert_allclose(height, peer["logLik"], rtol=1e-9, err_msg=label)
        finite = np.isfinite(np.ravel(estimate.params["intercept"]))  # VGAM leaves out an empty occasion
        for ours, theirs in [(estimate.params, "coefficients"), (estimate.params_se, "se")]:
            slopes = [ours["coefficients"][{"male": "male=m"}.get(x, x)] for x in options["covariates"] or []]
            listed = [
                *([ours["behaviour"]] if "b" in model else []),
                *np.ravel(ours["intercept"])[finite],
                *slopes,
            ]
            np.testing.assert_allclose(listed, list(peer[theirs].values()), atol=1e-4, err_msg=label)
            last = list(peer[theirs].values())[len(listed) - len(slopes) :]
            np.testing.assert_allclose(slopes, last, rtol=1e-4, atol=1e-5, err_msg=label)


def test_many_animals_with_an_occasion_covariate_in_any_units():
    rng, rain = np.random.default_rng(0), np.array([0, 3, 1, 5.0])
    mass = rng.normal(size=6000)
    x = rng.random((6000, 4)) < 1 / (1 + np.exp(0.5 - 0.6 * mass[:, None] + 0.2 * rain))

    def fit(mass):
        data = jc.Histories(x, covariates={"mass": mass}, occasion_covariates={"rain": rain})
        return jc.closed.huggins(data, covariates=["mass", "rain"])

    estimate = fit(np.where(x.any(axis=1), mass, np.nan))  # the unseen have no mass
    truth = {"N": 6000, "intercept": -0.5, "coefficients": {"mass": 0.6, "rain": -0.2}}
    errors = jax.tree.map(lambda a, b, se: abs(a - b) / se, estimate.params, truth, estimate.params_se)
    assert max(jax.tree.leaves(errors)) < 3
    np.testing.assert_allclose(fit(1e4 * mass + 1e7).N, estimate.N, rtol=1e-9)
    assert fit(np.full(6000, 2.3)).status == jc.Status.NOT_IDENTIFIABLE


def test_mistakes_are_explained():
    data = jc.Histories([[1, 1], [0, 1]], [3, 4], {"sex": ["f", ""]}, {"rain": [1, 2]})
    for options, message in [
        ({"covariates": "sex"}, "'sex' is missing for 4 of the animals"),
        ({"covariates": "age"}, "no covariate 'age'. They have: sex, rain"),
        ({"covariates": "rain", "model": "Mt"}, "leaves nothing for the covariate 'rain'"),
    ]:
        with pytest.raises(jc.DataError, match=message):
            jc.closed.huggins(data, **options)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (
            "ch,sex\n11,f\n01,\n10,NA\n00,\n",
            "--covariates Sex",
            "row 3, column 'sex': the covariate is missing in this row, and in 1 more",
        ),
        ("ch,mass\n11,3\n01,4 g\n10,5\n", "--covariates mass", "row 3, column 'mass': '4 g' is not a number"),
        ("ch,sex\n11,f\n", "--covariates age", "no column is named 'age'"),
        ("ch,sex\n11,f\n", "--covariates sex --method mqle", "It takes: model"),
        ("ch\n11\n", "--occasion-covariate rain=1,2,3", "rain has 3 values"),
        ("ch\n11\n", "--occasion-covariate rain=1,", "'rain' is missing on occasion 2"),
    ],
)
def test_bad_covariates_on_the_command_line(command, csv, content, flags, message):
    code, out, err = command("closed", csv(content), *flags.split())
    assert (code, out) == (2, "")
    assert message in err
