"""The default answer: what `fit`, `compare` and the command give with no method named."""

import csv as tables
import json
import math
import subprocess
import sys

import numpy as np
import pytest
from answer_designs import alike, beta, closed as closed_design, removal
from cases import EVERY_HISTORY
from scipy import stats

import jaxcap as jc

removals, closed = pytest.mark.xdist_group("everyday"), pytest.mark.xdist_group("closed")
DARTERS = jc.datasets.load("darters")
SWINGS = [410, 220, 390, 150, 300, 110, 200, 90]


def words(result):
    return " ".join(str(result).split())


def sites(*catches):
    return jc.Sites(
        {f"S{i}": x if isinstance(x, jc.Removals) else jc.Removals(x) for i, x in enumerate(catches)}
    )


def expected_histories(N, chances, effort):
    """What N animals give on average, with equal shares at each of the chances."""
    x, p = EVERY_HISTORY[:, None], 1 - (1 - np.array(chances)[None, :, None]) ** np.array(effort)
    return jc.Histories(EVERY_HISTORY, np.round(N * np.where(x, p, 1 - p).prod(axis=2).mean(axis=1)))


def test_the_darters_get_one_number_and_one_interval(command, json_page):
    fit = jc.fit(DARTERS, bootstrap=0)
    assert (fit.method, fit.N, fit.ci) == ("plausible", pytest.approx(1018.2, abs=0.05), (842, 1413))
    said = words(command("removal", "--example", "darters")[1])
    assert said.startswith(
        "There were about 1,018 animals (95% interval 842 to 1,413). - 666 were caught, or about 65%"
    )
    assert (said.count("interval"), said.count("assumes"), "Bootstrap" in said) == (1, 1, False)
    page = json_page("removal", "--example", "darters")
    assert (page["recommended"], page["answer"]) == (
        "plausible",
        {"N": fit.N, "ci": [842, 1413], "max_cv": 0.8},
    )


def test_the_command_imports_no_jax_for_it(csv, tmp_path):
    log = csv("id,date,sex\n" + "".join(f"{i % 9},2030-05-0{1 + i % 4},f\n" for i in range(16)), "log.csv")
    fish = csv(
        "site,pass,area,weight\n" + "".join(f"{'AB'[i % 2]},{1 + i // 14},9,{i + 1}\n" for i in range(20))
    )
    lines = [
        ["removal", "--example", "darters", "--out", tmp_path / "a.html", "--out", tmp_path / "a.xlsx"],
        ["removal", fish, "--area", "area", "--weight", "weight", "--totals", "all", "--json"],
        ["closed", log],
        ["closed", "--example", "deer-mice", "--method", "plausible"],
        ["continuous", log, "--max-cv", "0.5"],
        ["read", log, "--out", tmp_path / "tidy.csv"],
    ]
    code = """
import json, sys
from jaxcap.cli import main
for line in json.loads(sys.argv[1]):
    try:
        main(line)
    except SystemExit as stop:
        assert (stop.code, "jax" in sys.modules) == (0, False), line
import jax, jaxcap as jc
assert len(jax.tree.leaves(jc.datasets.load("darters"))) == 2  # the types become pytrees all the same
"""
    done = subprocess.run([sys.executable, "-c", code, json.dumps(lines, default=str)], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize(
    ("line", "start"),
    [
        (
            "removal --catch 10,15,20",
            "These data say little: the upper limit is mostly assumption. The catch did not",
        ),
        ("removal --catch 1000,1500,2000", "These data say little"),
        ("removal --catch 0,0,9", "These data say little"),
        (
            "removal --catch 40",
            "These data cannot say how many animals there were. There were at least 40. - One",
        ),
        ("removal --catch 0,0,0", "These data cannot say how many animals there were. - Nothing was caught"),
        ("closed --caught 20,30,25 --unmarked 20,30,25", "These data say little"),
        ("closed --caught 20 --unmarked 20", "These data cannot say"),
        (
            "continuous --frequencies 50",
            "These data say little: the upper limit is mostly assumption. No animal",
        ),
        ("continuous --frequencies 0", "These data cannot say"),
    ],
)
def test_data_that_say_little_say_so_first(command, line, start):
    code, out, _ = command(*line.split())
    assert (code, words(out)[: len(start)], "nan" in out.lower()) == (0, start, False)


def test_a_billion_animals_and_200_occasions():
    assert (fit := jc.fit(jc.Removals(1e9 * 0.5 ** np.arange(1, 5)))).ci[0] < 1e9 < fit.ci[1] < 1.3e9
    assert (fit := jc.fit(expected_histories(1e9, [0.15, 0.35], [1] * 5))).ci[0] < 1e9 < fit.ci[1] < 1.5e9
    for marked, again in [(1e6, 1000), (1e5, 10)]:  # Petersen's estimate is a billion, from few recaptures
        fit = jc.fit(jc.OccasionCounts([marked, marked], [marked, marked - again]), ordered=False)
        assert fit.N == pytest.approx(1e9, rel=0.15)
    fit = jc.fit(closed_design("", 100, beta(0.01, 0.4), 200).draw(np.random.default_rng(0)))
    assert fit.ci[0] < 100 < fit.ci[1] < 200


def test_data_that_press_on_max_cv_get_what_a_larger_one_gives():
    rabbits = jc.datasets.load("cottontails")
    larger = jc.fit(rabbits, max_cv=1.1)
    assert f"--max-cv 1.1 gives {larger.N:.0f} ({larger.ci[0]:.0f} to {larger.ci[1]:.0f})" in words(
        jc.fit(rabbits)
    )
    assert jc.fit(DARTERS).notes == []


def test_each_site_has_the_answer_that_it_has_alone(tmp_path):
    survey = sites([90, 60, 40], [5, 20, 70], [6, 3, 0, 0], [0, 0, 0], [7], [90, 60, 40])
    results = jc.fit(survey, area=50)
    for name, data in survey.items():
        alone = jc.fit(data)
        np.testing.assert_allclose([results[name].N, *results[name].ci], [alone.N, *alone.ci], rtol=1e-12)
    assert results["S0"].amounts["density_ci"] == pytest.approx((230 / 50, 492 / 50))  # the worked limits
    results.save(tmp_path / "a.csv")
    with open(tmp_path / "a.csv") as file:
        row = next(tables.DictReader(file))
    assert [row[x] for x in ("site", "lower", "answer_upper", "recommended")] == ["S0", "230", "492", "TRUE"]


def test_a_total_is_the_answer_of_the_added_catches_and_its_rows_add_up():
    survey = sites([50, 30, 25], [39, 30, 15], [1, 0, 0], [0, 0, 0])
    results, alone = jc.fit(survey, totals="all"), jc.fit(survey)
    (total,) = results.totals
    assert (total["N"], total["ci"]) == (pytest.approx(295.3, abs=0.05), (230, 492))  # as for 90, 60, 40
    assert sum(fit.N for fit in results.values()) == pytest.approx(total["N"])
    factors = [(results[x].N - alone[x].seen) / (alone[x].N - alone[x].seen) for x in ("S0", "S1")]
    assert factors[0] == pytest.approx(factors[1])
    assert (results["S0"].ci, results["S3"].N, math.isnan(alone["S3"].N)) == (alone["S0"].ci, 0, True)


def test_a_total_with_unequal_passes_and_efforts():
    doubled = [jc.Removals([40, 40, 10], [3, 6, 3]), jc.Removals([25, 23, 8], [50, 100, 50])]
    results = jc.fit(sites(*doubled, [40, 15], [13]), totals="all")
    # The worked values of 65, 63, 18 and of 40, 15. The site of one pass caught a fifth of 65.
    wanted = 1.2 * np.array([191.0, 160.1, 290.2]) + [72.6, 57.4, 129.1]
    (total,) = results.totals
    assert total["N"] == pytest.approx(wanted[0], abs=0.2)
    assert 0.93 * wanted[1] < total["ci"][0] < wanted[1] < wanted[2] < total["ci"][1] < 1.05 * wanted[2]
    assert results["S3"].ci[0] < 13 / stats.beta.ppf(0.9, 13, 26)  # chance alone allows for so few
    assert results["S3"].N == pytest.approx(191.0 / 5, abs=0.02)
    assert math.isnan(jc.fit(sites([9], [4]), totals="all").totals[0]["N"])


def test_a_totals_biomass_has_its_limits():
    weights = [np.full(105, 2.0), np.full(85, 5.0)]  # all alike, so they add no error
    results = jc.fit(sites([50, 30, 25], [40, 30, 15]), totals="all", weight=weights)
    mean = np.average([2, 5], weights=[fit.N for fit in results.values()])
    np.testing.assert_allclose(results.totals[0]["biomass_ci"], mean * np.array([230.2, 491.5]), rtol=3e-4)


@pytest.mark.parametrize(("passes", "spread"), [([3], 0), ([1, 1, 1, 4], 0.4)])
def test_totals_of_many_small_sites_cover(passes, spread):
    rng, sizes = np.random.default_rng(0), np.random.default_rng(1).integers(10, 60, (60, 24))
    data = {
        key: removal("", N, alike(1 / (1 + rng.lognormal(0, spread))), passes[key[1] % len(passes)]).draw(rng)
        for key, N in np.ndenumerate(sizes)
    }
    lower, upper = np.transpose(
        [x["ci"] for x in jc.fit(jc.Sites(data, ["stream", "reach"]), totals="stream").totals]
    )
    assert np.mean((lower <= sizes.sum(axis=1)) & (sizes.sum(axis=1) <= upper)) > 0.9


def test_histories_get_the_closed_answer_in_continuous_time_too():
    data = expected_histories(400, [0.3], [1] * 5)
    assert jc.fit(data, family="continuous").N == jc.fit(data).N == pytest.approx(400, rel=0.04)
    assert jc.fit(data.frequencies(), family="closed", occasions=5).N == pytest.approx(400, rel=0.04)


@closed
def test_counts_with_losses_get_schnabels_and_histories_the_posterior(command, csv):
    fit = jc.fit(jc.OccasionCounts([40, 50, 50], [40, 40, 30], lost=[0, 10, 0]))
    assert (fit.method, fit.N) == ("schnabel", pytest.approx((50 * 40 + 50 * 70) / 30))
    assert fit.page()["answer"]["ci"] == list(fit.ci)
    out = words(
        command("closed", csv("ch,freq,lost\n100,30,0\n100,5,1\n010,25,0\n110,9,0\n011,12,0\n001,20,0\n"))[1]
    )
    assert (out.count("interval"), "This assumes" in out) == (1, True)


def weighed(csv, name, factor):
    rows = "".join(f"{day},{factor * x:g}\n" for day, x in enumerate([420, 300, 260, 170, 150], start=1))
    return csv(f"day,{name}\n{rows}", f"{factor}.csv")


@removals
@pytest.mark.parametrize("method", ["plausible", "mqle", "leslie"])
def test_no_unit_of_weight_changes_the_interval(csv, method):
    files = [("catch (kg)", 1), ("Catch_g", 1000), ("catch", 0.001)]
    fits = [jc.fit(jc.read(weighed(csv, *file)), method) for file in files]
    found = [
        np.array([fit.N, fit.se, *fit.ci]) / factor for fit, (_, factor) in zip(fits, files, strict=True)
    ]
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-6)
    for fit, unit in zip(fits, ["kilograms", "grams", "in the unit of the catch"], strict=True):
        assert f" {unit} (95% interval" in " ".join(fit.lead()[0].items[0])


def test_a_sites_name_is_no_unit(csv):
    survey = jc.read(csv("pass,Site LB,Site RB\n1,90,40\n2,60,15\n3,40,6\n"), "removal")
    assert jc.fit(survey)["Site LB"].ci == (230, 492)  # the worked limits of these counts


def test_a_tidy_file_keeps_the_unit_and_two_weights_give_no_interval(csv, command, tmp_path):
    command("read", weighed(csv, "catch (kg)", 1), "--out", tmp_path / "tidy.csv")
    assert "kilograms" in words(jc.fit(jc.read(tmp_path / "tidy.csv")))
    fit = jc.fit(jc.Removals([12.8, 6.4]))
    assert (fit.N == pytest.approx(25.6, rel=0.15), np.isnan(fit.ci).all()) == (True, True)


def test_catches_that_swing_wildly_still_get_an_interval_that_covers():
    rng = np.random.default_rng(0)
    drawn = [removal("", 2500, alike(0.16), list(rng.lognormal(0, 0.5, 8))).draw(rng) for _ in range(150)]
    assert np.mean([fit.ci[0] <= 2500 <= fit.ci[1] for fit in jc.fit(sites(*drawn)).values()]) > 0.9


@removals
def test_catches_that_swing_widen_a_named_methods_interval():
    data, u = jc.Removals(SWINGS), np.array(SWINGS)
    fit, narrow = jc.fit(data, "mqle"), jc.fit(data, "mqle", interval="percentile")
    expected = fit.N * fit.params["rate"] * (1 - fit.params["rate"]) ** np.arange(8)
    dispersion = np.sum((u - expected) ** 2 / expected) / 6
    assert (fit.N, fit.se) == (narrow.N, pytest.approx(fit.se_asymptotic * np.sqrt(dispersion)))
    z, t = stats.norm.ppf(0.975), stats.t.ppf(0.975, 6)
    reach = z * np.sqrt(np.log1p((t / z * fit.se / (fit.N - u.sum())) ** 2))
    np.testing.assert_allclose(fit.ci, u.sum() + (fit.N - u.sum()) * np.exp([-reach, reach]), atol=1)
    leslie = jc.fit(data, "leslie")
    assert leslie.ci[1] - leslie.ci[0] > 2 * stats.t.ppf(0.975, 6) * leslie.se_asymptotic


@removals
def test_the_comparison_has_the_answer_and_then_the_main_estimators():
    comparison, fit = jc.compare(DARTERS), jc.fit(DARTERS)
    assert [x.label for x in comparison] == ["plausible", "mqle", "cmle", "leslie", "mqle_h", "coverage_h"]
    assert (comparison.recommended, comparison.N, comparison.ci) == ("plausible", fit.N, fit.ci)
    for text in (words(comparison), comparison._repr_html_()):
        places = [text.index(part) for part in ["There were about 1,018", "Assumes", "animals are alike"]]
        assert places == sorted(places)
    named = jc.compare(DARTERS, ["cmle", "leslie"], bootstrap=0, max_cv=0.4)
    assert (len(named), named.recommended, named.ci) == (2, None, jc.fit(DARTERS, max_cv=0.4).ci)


@removals
@pytest.mark.parametrize("flags", ["--compare", "--link poisson", "--interval log", "--bootstrap 1000"])
def test_an_option_that_it_does_not_take_means_a_comparison(json_page, flags):
    page = json_page("removal", "--example", "darters", *flags.split())
    assert (len(page["results"]), page["answer"]["ci"]) == (6, [842, 1413])


@removals
@pytest.mark.parametrize("options", [{"link": "poisson"}, {"interval": "log"}, {"bootstrap": 1000}])
def test_and_in_fit_the_papers_estimator(options):
    assert jc.fit(DARTERS, **options).method == "mqle"


@removals
@pytest.mark.slow
@pytest.mark.parametrize(("option", "value"), [("max_cv", 0.5), ("max_cv", 40), ("ordered", 7)])
def test_a_users_option_by_one_of_its_names_still_reaches_it(option, value):
    def own(data, max_cv=0, ordered=0):
        return jc.estimator(lambda data: data.seen + max_cv + ordered)(data)

    assert jc.compare(DARTERS, ["plausible", own], bootstrap=0, **{option: value})["own"].N == 666 + value
    assert jc.fit(DARTERS, own, bootstrap=0, **{option: value}).N == 666 + value


@pytest.mark.slow
@closed
def test_mh_as_occasions_are_added_is_mh_on_the_first_occasions():
    data = expected_histories(600, [0.15, 0.45], [1] * 5)
    added, first = jc.closed.mh_as_added(data), jc.Histories(EVERY_HISTORY[:, :3], data.counts)
    for t, part in [(3, first), (5, data)]:
        alone = jc.closed.mqle(part, model="Mh")
        found = added.N[t - 1], added.se[t - 1], added.params["seen"][t - 1]
        np.testing.assert_allclose(found, [alone.N, alone.se, part.seen], rtol=1e-9)
    assert added.ok.tolist() == [False, True, True, True, True]
