"""The bootstrap, `fit`, the plot and the command for open populations."""

from functools import partial

import jax
import numpy as np
import pytest
from scipy.stats import norm

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("open"), pytest.mark.slow]
BIRDS = jc.datasets.load("simulated-birds")
TRUTH = BIRDS.occasion_covariates["true_N"]
SMALL = "ch,freq\n1100,4\n1010,3\n1011,2\n0011,3\n0100,6\n1001,5\n"


def test_the_default_interval_is_lognormal_and_holds_the_truth():
    fit = jc.fit(BIRDS, "openpop.local", model="Mh")
    assert (fit.model, fit.samples.shape, fit.time.tolist()) == ("Mh", (200, 20), list(range(1, 21)))
    spread = np.log(fit.samples).std(axis=0, ddof=1)
    np.testing.assert_allclose(fit.ci, fit.N[:, None] * np.exp(np.outer(spread, norm.ppf([0.025, 0.975]))))
    np.testing.assert_allclose(fit.se, fit.samples.std(axis=0, ddof=1))
    assert np.mean((fit.ci[:, 0] < TRUTH) & (fit.ci[:, 1] > TRUTH)) > 0.8
    assert "They inflate it" in fit.notes[0]
    at_an_end = [any("one-sided" in note for note in result["notes"]) for result in fit.to_dict()["results"]]
    assert at_an_end == [True] * 3 + [False] * 14 + [True] * 3


def test_the_bootstrap_redraws_the_animals_seen_and_counts_failures_by_time():
    # Time 2 has an estimate just when one of the two animals with the first history is drawn.
    matrix = np.array([[1, 1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0]])
    estimator = partial(jc.openpop.local, window=2, model="Mt", at=np.array([2.0, 9.0]))

    def run(counts):
        boot = jc.bootstrap(estimator, jc.Histories(matrix, counts), key=jax.random.key(0), replicates=4000)
        return boot.failed, boot.interval(), boot.estimate.seen

    failed, interval, seen = jax.jit(jax.vmap(run))(np.array([[2, 10, 8], [9, 3, 8]]))
    assert failed[:, 1].tolist() == [4000, 4000]
    assert float(failed[0, 0] / 4000) == pytest.approx(0.9**20, abs=0.02)
    assert (interval.shape, seen.tolist()) == ((2, 2, 2), [20, 20])
    assert np.isnan(interval[:, 1]).all()


def test_equation_10_stands_in_without_the_bootstrap():
    fit = jc.fit(BIRDS, family="open", variant="published", bootstrap=0, interval="wald")
    se = jc.openpop.local(BIRDS, variant="published").se
    np.testing.assert_allclose(fit.ci[:, 1], fit.N + norm.ppf(0.975) * se)
    assert "often too small" in fit.notes[0]


def test_the_plot_shows_each_model_with_its_band(tmp_path):
    comparison = jc.compare(BIRDS, family="open")
    axes = comparison.plot(tmp_path / "birds.svg").axes[0]
    curves = {line.get_label(): line.get_ydata() for line in axes.lines if line.get_label()[0] != "_"}
    assert list(curves) == ["JSh", "Mh", "Mt", "JS"]
    for band, fit in zip(axes.collections, comparison, strict=True):
        np.testing.assert_array_equal(curves[fit.model], fit.N)
        assert set(band.get_paths()[0].vertices[:, 1]) == set(fit.ci.ravel())
    assert [path.name for path in tmp_path.iterdir()] == ["birds.svg"]


def test_json_has_a_result_for_each_time(json_page, csv, tmp_path):
    flags = [
        "--method",
        "jolly_seber",
        "--times",
        "0,7,14,28",
        "--bootstrap",
        0,
        "--plot",
        tmp_path / "a.png",
    ]
    results = json_page("open", csv(SMALL), *flags)["results"]
    assert [(r["time"], r["status"]) for r in results] == [
        (0, "not_identifiable"),
        (7, "ok"),
        (14, "ok"),
        (28, "not_identifiable"),
    ]
    assert (results[1]["N"], results[1]["se"]) == (pytest.approx(11 * 114 / 5), None)
    assert "s.e. is infinite" in results[1]["notes"][-1]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_no_recapture(csv, command):
    _, out, _ = command("open", csv("ch\n1000\n0100\n0010\n0001\n"), "--method", "jolly_seber")
    assert "unbounded" in out
    assert "No animal was caught twice" in out


def test_prinias(field_data, json_page):
    page = json_page(
        "open", field_data / "open" / "prinia.csv", "--window", 2, "--model", "Mh", "--bootstrap", 0
    )
    first, *others = page["results"]
    assert (len(others), first["status"], first["N"]) == (18, "unbounded", None)
    assert max(result["N"] for result in others) < 2 * 151
    assert "'fat'" in " ".join(page["notes"])


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (SMALL, "--window 1", "2 or more"),
        ("ch\n11\n", "", "catch.csv: an open population needs three occasions or more; there are 2"),
        (SMALL, "--times 1,2,3", "There are 4 occasions, so --times needs a list of 4 values; got 3"),
        (SMALL, "--times 1,3,2,4", "--times, occasion 3: the times must increase"),
        (SMALL, "--times 1,x,3,4", "--times, entry 2: 'x' is not a number"),
        (SMALL, "--smooth -1", "one positive number"),
        (SMALL, "--model Mb", "Choose from: JSh, Mh, Mt, JS"),
        (SMALL, "--method jolly_seber --window 3", "takes no options"),
        (SMALL, "--plot a.txt", "must end in .png"),
        (SMALL, "--plot nowhere/a.png", "there is no folder"),
    ],
)
def test_bad_input(command, csv, content, flags, message):
    code, out, err = command("open", csv(content), *flags.split())
    assert (code, out) == (2, "")
    assert message in err


def test_a_plot_never_replaces_the_input(command, tmp_path):
    (path := tmp_path / "data.svg").write_text(SMALL)
    assert command("open", path, "--plot", path)[0] == 2
    assert path.read_text() == SMALL
