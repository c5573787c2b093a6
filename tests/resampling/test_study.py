import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import binom

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("study"), pytest.mark.slow]
KEY = jax.random.key(3)
JACKKNIFE = {"jackknife": jc.removal.jackknife}


def stream(key, p=0.5, N=200):
    return jc.simulate.removal(key, [p] * N, [1, 1, 1])


def run(simulator=stream, estimators=JACKKNIFE, **options):
    return jc.study(simulator, estimators, **{"key": KEY, "runs": 4000, "truth": 200} | options)


def test_the_summaries_match_a_closed_form():
    """The jackknife is a sum over animals, of 1, 1, 3 or 0 with the chances 1/2, 1/4, 1/8 and 1/8."""
    result = run()["jackknife"]
    bias, sd = 200 * (9 / 8 - 1), np.sqrt(200 * (15 / 8 - (9 / 8) ** 2))
    u = np.arange(201)
    expected = {"bias": bias, "mean": 200 + bias, "sd": sd, "rmse": np.hypot(bias, sd)}
    expected["mean_se"] = binom.pmf(u, 200, 1 / 8) @ np.sqrt(6 * u)
    for name, value in expected.items():
        assert getattr(result, name) == pytest.approx(value, abs=4 * result.mc_error[name])
    assert result.failed == 0


def test_monte_carlo_errors_are_the_spread_among_studies():
    whole = run(partial(stream, p=0.2, N=30), {"c": jc.removal.coverage_h}, runs=40_000, truth=30)["c"]
    whole = dataclasses.replace(whole, se=whole.seen, ci=whole.estimates[:, None] + np.array([-9, 9]))
    studies = jax.tree.map(lambda x: x.reshape(200, 200, *x.shape[1:]), whole)
    for name, errors in studies.mc_error.items():
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(np.std(getattr(studies, name)), rel=0.2), name


def test_each_run_is_what_a_loop_gives():
    simulator = partial(stream, p=0.15, N=40)
    result = run(simulator, {"c": jc.removal.coverage}, runs=12, truth=40, bootstrap=200, level=0.8)["c"]
    boots = []
    for i in range(12):
        key = jax.random.fold_in(KEY, i)
        second = jax.random.fold_in(key, 2**32 - 1)
        boots.append(jc.bootstrap(jc.removal.coverage, simulator(key), key=second, replicates=200))
    N, se, ci = (
        np.array(x) for x in zip(*[(b.estimate.N, b.se, b.interval(0.8)) for b in boots], strict=True)
    )
    ok = ~np.isnan(N)
    assert 0 < result.failed == np.sum(~ok)
    np.testing.assert_allclose(result.estimates, N)
    np.testing.assert_allclose(result.ci, ci)
    assert result.mean_se == pytest.approx(se[ok].mean())
    assert result.sd == pytest.approx(N[ok].std(ddof=1))
    assert result.coverage == pytest.approx(np.mean((ci[ok, 0] <= 40) & (ci[ok, 1] >= 40)))


def test_chunks_and_tracing_change_no_run():
    whole = run()["jackknife"]
    np.testing.assert_array_equal(run(runs=101, memory=2**19)["jackknife"].estimates, whole.estimates[:101])
    assert jax.jit(lambda key: run(key=key)["jackknife"].rmse)(KEY) == pytest.approx(whole.rmse)


def test_a_simulator_is_read_afresh():
    design = {"p": 0.5}

    def simulator(key):
        return stream(key, design["p"])

    before = run(simulator)["jackknife"].bias
    design["p"] = 1.0
    assert before > 20
    assert run(simulator)["jackknife"].bias == 0


def test_a_run_is_dropped_as_a_replicate_is():
    kept, cut = (run(drop_above=x)["jackknife"] for x in (None, 1.3))
    over = kept.estimates > 1.3 * kept.seen
    assert 0 < cut.failed == over.sum()
    assert cut.mean == pytest.approx(kept.estimates[~over].mean())


def test_a_parameter_of_an_estimator_with_no_size():
    mean = {"mean": jc.m_estimator(lambda params, x: x - params["mu"], {"mu": 0.0})}

    def sample(key):
        return 2 + jax.random.normal(key, (100,))

    result = run(sample, mean, truth=2, parameter="mu", runs=2000)["mean"]
    assert result.sd == pytest.approx(0.1, abs=4 * result.mc_error["sd"])
    assert result.coverage == pytest.approx(0.946, abs=0.02)  # Student's t at 1.96 sqrt(0.99)
    with pytest.raises(jc.DataError, match="Set parameter= to one of: mu"):
        run(sample, mean)


def test_an_open_population_is_judged_at_each_time():
    def marsh(key):
        return jc.simulate.open_population(key, [1.0] * 60, [1] * 4, survival=0.8)

    options = {"estimators": {"JS": jc.openpop.jolly_seber}, "runs": 20}
    result = run(marsh, truth=lambda data: data.occasion_covariates["true_N"], **options)
    np.testing.assert_allclose(result["JS"].rmse, [np.nan, 0, 0, np.nan], atol=1e-9)  # all are caught
    np.testing.assert_array_equal(result["JS"].failed, [20, 0, 0, 20])
    assert [line.split()[:2] for line in result.table().splitlines()[2:6]] == [["JS", t] for t in "1234"]
    with pytest.raises(jc.DataError, match="one for each of its 4 times"):
        run(marsh, truth=[1, 2], **options)


def test_the_table_and_the_bar(capsys):
    result = run(estimators={"z": jc.removal.jackknife, "a": jc.removal.jackknife}, progress=True)
    assert "100%" in capsys.readouterr().err
    run()
    assert capsys.readouterr() == ("", "")
    lines = result.table().splitlines()
    assert lines[2].split()[:3] == ["z", f"{result['z'].bias:.1f}", f"({result['z'].mc_error['bias']:.1f})"]
    assert list(jax.tree.map(jnp.asarray, result)) == ["z", "a"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"simulator": jc.Removals([3, 2])}, "function of a key"),
        ({"simulator": lambda key: jc.Removals(np.ones(int(jax.random.bits(key))))}, "must be traceable"),
        ({"estimators": ["mqle"]}, "dict of functions"),
        ({"estimators": {"N": lambda data: data.seen}}, "must return a jaxcap.Estimate"),
        ({"runs": 0}, "number of runs"),
        ({"key": 0}, "random key"),
        ({"truth": [200, 200]}, "must be one number"),
        ({"truth": None}, "truth"),
        ({"interval": "percentile"}, "needs the bootstrap"),
        ({"parameter": "phi"}, "no parameter 'phi'"),
        ({"devices": 99}, "99 devices"),
        ({"devices": ["cpu"]}, "such as jax.devices"),
        ({"memory": 2}, "in bytes"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(jc.DataError, match=message):
        run(**options)
