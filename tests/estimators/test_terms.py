"""The public log-likelihoods and estimating functions."""

import jax
import numpy as np
import pytest
import reference_closed as reference
from cases import CASES, EVERY_HISTORY
from scipy.special import gammaln
from scipy.stats import multinomial

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("closed"), pytest.mark.slow]
MICE = jc.datasets.load("deer-mice")


def test_the_removal_likelihood_is_the_multinomials():
    data, p = jc.Removals([[20, 9, 0, 4]], [1, 2, 0, 1]), np.array([0.2, 0.4, 0.2])
    cells = p * np.cumprod(np.r_[1, 1 - p[:-1]])
    values = jc.removal.log_likelihood(
        {"N": np.array([33, 60, 32, 60]), "rate": np.array([0.2, 0.2, 0.2, 0.6])}, data
    )
    expected = [multinomial.logpmf([20, 9, 4, N - 33], N, [*cells, 1 - cells.sum()]) for N in (33, 60)]
    np.testing.assert_allclose(values, [*expected, -np.inf, -np.inf])
    conditional = jc.removal.log_likelihood({"rate": 0.2}, data, conditional=True)
    np.testing.assert_allclose(conditional, multinomial.logpmf([20, 9, 4], 33, cells / cells.sum()))


@pytest.mark.parametrize("model", ["M0", "Mt", "Mb", "Mtb"])
def test_the_closed_likelihood_is_the_papers(model):
    p, phi = reference.chances(140, MICE.caught, MICE.unmarked, model)
    params = {"N": 140, "p": p if "t" in model else p[0], "phi": phi}
    full = jc.closed.log_likelihood(params, MICE, model=model)
    np.testing.assert_allclose(full, reference.log_likelihood(140, MICE.caught, MICE.unmarked, model))
    Q = np.prod(1 - p)
    of_the_number_seen = gammaln(141) - gammaln(31) + 110 * np.log(1 - Q) + 30 * np.log(Q)
    np.testing.assert_allclose(
        jc.closed.log_likelihood(params, MICE, model=model, conditional=True), full - of_the_number_seen
    )


@pytest.mark.parametrize("method", ["mqle", "cmle", "umle"])
def test_estimating_functions_vanish_at_the_estimate_alone(method):
    for family, data, options in [
        (jc.closed, MICE, {"model": "Mtb"}),
        (jc.removal, MICE.first_captures(), {}),
    ]:
        params = getattr(family, method)(data, **options).params
        functions = jax.jit(
            lambda p, f=family, d=data, o=options: f.estimating_functions(p, d, method=method, **o)
        )
        np.testing.assert_allclose(np.hstack(jax.tree.leaves(functions(params))), 0, atol=1e-9)
        assert functions(params | {"N": params["N"] + 5})["N"] < -1e-3


def test_mh_and_continuous_time():
    data = jc.Histories(EVERY_HISTORY, CASES["closed.mqle-Mh"].counts)
    N = jc.closed.mqle(data, model="Mh").N
    values = [jc.closed.estimating_functions({"N": x}, data, model="Mh")["N"] for x in (N, N + 5)]
    assert abs(values[0]) < 1e-9 < -values[1]
    rabbits = jc.datasets.load("cottontails")
    values = jc.continuous.log_likelihood({"N": np.array([100, 70])}, rabbits)
    np.testing.assert_allclose(values, [gammaln(101) - gammaln(25) - 142 * np.log(100), -np.inf])
