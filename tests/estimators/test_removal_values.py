"""Values from Chao and Chang (1999), from an independent SciPy implementation, and from FSA."""

import json

import numpy as np
import pytest
import reference

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("everyday"), pytest.mark.values]

# N and the asymptotic s.e. as recomputed, then the paper's bootstrap s.e.
DARTERS = {
    "umle": ("900.4015", "48.459", None),
    "cmle": ("904.1259", "49.229", 56),
    "mqle": ("900.0946", "48.396", 53),
    "coverage": ("909.0", None, 64),
    "coverage_h": ("1338.925", None, 234),
    "mqle_h": ("1219.3685", None, 168),
    "leslie": ("857.4076", "69.543", None),
    "delury": ("856.0667", "69.943", None),
    "ricker": ("933.0045", "67.714", None),
    "jackknife": ("1026", "50.2", None),
    "generalized": ("1026.53", "105.15", None),
}
LOBSTERS = {
    "umle": ("125518.30", None, None),
    "cmle": ("125529.30", "1578.7", 1540),
    "mqle": ("125313.97", "1570.9", 1480),
    "coverage": ("130171.80", None, 2650),
    "coverage_h": ("191962.35", None, 26200),
    "mqle_h": ("211059.07", None, 26600),
    "leslie": ("120521.44", "8924.8", None),
    "delury": ("115201.83", "6831.9", None),
    "ricker": ("115648.69", "6819.7", None),
}


def shown(value, like):
    return f"{value:.{len(like.partition('.')[2])}f}"


def check(results, expected):
    for method, (N, se, bootstrap_se) in expected.items():
        result = results[method]
        assert (method, shown(result["N"], N), result["status"]) == (method, N, "ok")
        if se:
            assert shown(result["se_asymptotic"], se) == se
        if bootstrap_se:
            assert result["se"] == pytest.approx(bootstrap_se, rel=0.1)


def test_darters(removal_json):
    results = removal_json("--example", "darters", "--method", ",".join(DARTERS))
    check(results, DARTERS)
    assert shown(results["mqle_h"]["params"]["cv"], "0.908") == "0.908"
    assert results["generalized"]["params"]["k"] == 2
    assert results["mqle_h"]["se_asymptotic"] is None


def test_darters_by_link(removal_json):
    flags = "--example", "darters", "--method", "mqle", "--bootstrap", 0, "--link"
    check(removal_json(*flags, "poisson"), {"mqle": ("900.0946", "48.396", None)})
    logistic = removal_json(*flags, "logistic")["mqle"]
    assert (logistic["N"], logistic["status"]) == (None, "not_identifiable")
    assert "slope is not identifiable" in logistic["notes"][0]


def test_the_papers_log_interval():
    fit = jc.fit(jc.datasets.load("darters"), "mqle_h", interval="log")
    assert fit.ci == pytest.approx((975, 1657), rel=0.02)


def test_lobsters(removal_json, field_data):
    flags = field_data / "lobster.csv", "--passes", "17-33"
    # The paper's errors are the bootstrap's, which the default interval would scale for the poor fit.
    named = ",".join([*LOBSTERS, "jackknife", "generalized"])
    results = removal_json(*flags, "--method", named, "--interval", "percentile")
    check(results, LOBSTERS)
    assert results["jackknife"]["status"] == results["generalized"]["status"] == "not_identifiable"
    assert "fits the catches poorly" in " ".join(results["mqle"]["notes"])
    assert "scatter about the line" in " ".join(results["leslie"]["notes"])
    for link, N in [("poisson", "124748.17"), ("logistic", "127871")]:
        check(
            removal_json(*flags, "--method", "mqle", "--bootstrap", 0, "--link", link),
            {"mqle": (N, None, None)},
        )


def padded(catch, effort=None, length=7):
    """One shape for all small examples, so that they share compiled code."""
    effort = np.ones(len(catch)) if effort is None else effort
    return jc.Removals(*(np.pad(np.asarray(x, float), (0, length - len(catch))) for x in (catch, effort)))


@pytest.mark.parametrize(
    ("catch", "umle", "cmle", "mqle"),
    [
        ([90, 60, 40], "265.2552", "270.0000", "270.0000"),
        ([9, 6, 4], "23.1699", "27.0000", "27.0000"),
        ([100, 50, 25], "198.1436", "200.0000", "200.0000"),
        ([38, 26, 12], "92.1506", "94.9260", "94.3987"),
        ([20, 19], "146.3869", "400.0000", "400.0000"),
        ([10, 10, 10], "148.1025", "unbounded", "unbounded"),
        ([30, 25, 70], "unbounded", "unbounded", "unbounded"),
        ([0, 0, 5], "unbounded", "unbounded", "unbounded"),
        ([6, 3, 0], "boundary", "9.2247", "boundary"),
        ([9, 0, 0], "boundary", "boundary", "boundary"),
        ([0, 0, 0], "not_identifiable", "not_identifiable", "not_identifiable"),
        ([12], "not_identifiable", "not_identifiable", "not_identifiable"),
        ([2, 1, 0], "boundary", "3.0749", "boundary"),
        ([30, 12, np.nan], "47.5158", "50.0000", "50.0000"),
        ([30, 12, 0], "boundary", "42.6667", "boundary"),
        ([6e8, 3e8, 1.5e8], "1199999998.1", "1200000000.0", "1200000000.0"),
    ],
)
@pytest.mark.parametrize("link", ["multiplicative", "poisson"])
def test_hard_catches(catch, umle, cmle, mqle, link):
    data = padded(catch) if np.isfinite(catch).all() else jc.Removals(catch + [None] * 4)
    for method, expected in {"umle": umle, "cmle": cmle, "mqle": mqle}.items():
        estimate = getattr(jc.removal, method)(data, link=link)
        status = jc.Status(int(estimate.status))
        assert (shown(estimate.N, expected) if status == jc.Status.OK else str(status)) == expected
        if estimate.ok:
            assert np.isfinite([estimate.se, *estimate.params.values(), *estimate.cov.ravel()]).all()
            assert (estimate.seen == estimate.N) == (status == jc.Status.BOUNDARY)
        else:
            assert np.isnan([estimate.N, estimate.se, *estimate.params.values()]).all()


@pytest.mark.parametrize("unit", [1, 0.1, 1 / 3, 7e5])
def test_a_flat_catch_per_effort_is_unbounded_in_any_unit(unit):
    data = padded([30, 10, 70, 20], unit * np.array([3, 1, 7, 2]))
    for method in ("cmle", "mqle", "coverage", "coverage_h", "mqle_h", "leslie", "delury", "ricker"):
        assert getattr(jc.removal, method)(data).status == jc.Status.UNBOUNDED, method


@pytest.mark.parametrize("first", [1e3, 1e6, 1e9])
def test_a_catch_that_barely_falls_keeps_its_digits(first):
    """Seber's two-pass formulas: N = u1^2 / (u1 - u2), with s.e. u1 u2 sqrt(u1 + u2) / (u1 - u2)^2."""
    for estimator in (jc.removal.cmle, jc.removal.mqle):
        estimate = estimator(padded([first, first - 1]))
        assert float(estimate.N) == pytest.approx(first**2, rel=1e-5)
        assert float(estimate.se) == pytest.approx(first * (first - 1) * np.sqrt(2 * first - 1), rel=1e-4)


def test_mqle_h_with_a_zero_catch_is_the_limit():
    at_zero = jc.removal.mqle_h(padded([40, 10, 0, 5]))
    # Only pass 3 counts: D_2 + 2 u_2 gamma^2, where gamma^2 = (50 / 0.875) 30 / 1600 - 1 = 1/14.
    assert float(at_zero.N) == pytest.approx(50 + 20 / 14)
    assert at_zero.status == jc.Status.BELOW_SEEN
    assert not at_zero.ok
    assert float(jc.removal.mqle_h(padded([40, 10, 1e-9, 5])).N) == pytest.approx(float(at_zero.N))


def test_regressions_say_what_they_lack():
    assert jc.removal.delury(padded([6, 3, 0])).status == jc.Status.NOT_IDENTIFIABLE
    two = jc.removal.leslie(padded([30, 12]))
    assert float(two.N) == pytest.approx(50)
    assert np.isnan(two.se)


def test_generalized_removal_takes_the_first_model_that_fits():
    geometric = padded([640, 320, 160, 80, 40])
    assert jc.removal.generalized(geometric).params["k"] == 1
    late = jc.removal.generalized(padded([3000, 1500, 160, 80, 40, 20]))
    assert late.params["k"] == 3
    assert float(late.N) == pytest.approx(
        4500 + reference.solutions([160, 80, 40, 20], np.ones(4), "umle")[0]
    )


def peer_fits(folder, prefix):
    """FSA's fits whose names start with `prefix`, each with its catches and efforts."""
    for file, functions in json.loads((folder / "peers.json").read_text()).items():
        if not file.startswith("removal/"):
            continue
        for name, fit in (functions.get("FSA::removal", {}) | functions.get("FSA::depletion", {})).items():
            if not name.startswith(prefix):
                continue
            if "rows" in fit:
                yield from ((padded(row["catch"], length=34), row) for row in fit["rows"])
                continue
            table = np.genfromtxt(folder / file, delimiter=",", names=True)
            table = table[: int(name[5])] if prefix == "Seber" else table
            yield padded(table["catch"], table["effort"] if "effort" in table.dtype.names else None, 34), fit


@pytest.mark.parametrize(
    ("prefix", "method", "fits"), [("Seber", "cmle", 48), ("Leslie", "leslie", 8), ("DeLury", "delury", 8)]
)
def test_fsa_closed_forms(field_data, prefix, method, fits):
    cases = list(peer_fits(field_data, prefix))
    assert len(cases) == fits
    for data, peer in cases:
        estimate = getattr(jc.removal, method)(data)
        if peer["No"] is None:
            assert estimate.status == jc.Status.UNBOUNDED
        else:
            assert [estimate.N, estimate.se] == pytest.approx([peer["No"], peer["No.se"]], rel=1e-9)


def test_fsa_moran_and_its_profile_limits(field_data):
    cases = [(data, peer) for data, peer in peer_fits(field_data, "Moran") if peer.get("No")]
    assert len(cases) == 46
    for data, peer in cases:
        fit = jc.fit(data, "umle", bootstrap=0, interval="profile")
        assert fit.N == pytest.approx(peer["No"], abs=2e-4)
        assert fit.ci[0] == pytest.approx(peer["No.LCI"], abs=0.1)
        if "No.UCI" in peer:
            assert fit.ci[1] == pytest.approx(float(peer["No.UCI"]), abs=0.1)
