"""A whole survey through `fit` and the command: pooled sites, density, biomass and totals."""

import csv as csv_module
import io
import json
import math
import pickle
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook
from scipy import stats

import jaxcap as jc
from jaxcap.core.numerics.student import student

pytestmark = [pytest.mark.xdist_group("everyday"), pytest.mark.slow]

# The catches halve, so p is 0.5 and each N is twice its first catch.
SITES = {"A": ("Alder", 200, [40, 20, 10]), "B": ("Alder", 50, [16, 8, 4]), "C": ("Birch", 400, [8, 4, 2])}
WIDE = "stream,site,area,pass1,pass2,pass3\n" + "".join(
    f"{stream},{site},{area},{a},{b},{c}\n" for site, (stream, area, (a, b, c)) in SITES.items()
)
PASSES = [
    (*key, k + 1, u)
    for site, (s, a, catch) in SITES.items()
    for key in [(s, site, a)]
    for k, u in enumerate(catch)
]
LONG = "stream,site,area,pass,catch\n" + "".join(",".join(map(str, row)) + "\n" for row in PASSES)
FISH = "stream,site,area,pass,length\n" + "".join(f"{s},{x},{a},{k},90\n" * u for s, x, a, k, u in PASSES)


def read(text, **options):
    return jc.read(io.StringIO(text), **options)


def quick(data, **options):
    return jc.fit(read(data) if isinstance(data, str) else data, "cmle", bootstrap=0, **options)


def column(result, key):
    return [fit.to_dict()[key] for fit in result.values()]


@pytest.mark.parametrize("text", [WIDE, LONG, FISH], ids=["wide", "long", "fish"])
def test_every_layout_gives_densities_and_totals(text, csv, json_page):
    flags = ["--method", "pooled", "--area", "area", "--per-area", "100", "--totals", "stream"]
    page = json_page("removal", csv(text), *flags)
    assert [x["N"] for x in page["results"]] == pytest.approx([80, 32, 16])
    assert [x["density"] for x in page["results"]] == pytest.approx([40, 64, 4])
    first, (model,) = page["results"][0], page["models"]
    assert first["group"] == {"stream": "Alder", "site": "A"}
    assert [first["density_se"], *first["density_ci"]] == pytest.approx(np.r_[first["se"], first["ci"]] / 2)
    whole = quick(jc.Removals([64, 32, 16]))
    assert [model["total"], model["total_se"], page["totals"][1]["N"]] == pytest.approx([128, whole.se, 16])
    assert 112 < model["total_ci"][0] < 128 < model["total_ci"][1]
    assert any("sigma, is estimated as 0" in note for note in page["notes"])
    alder = page["totals"][0]
    assert (alder["group"], alder["sites"], alder["sites_without_estimate"]) == ({"stream": "Alder"}, 2, 0)
    assert [alder["N"], alder["density"]] == pytest.approx([112, 44.8])
    assert alder["se"] > math.hypot(*(x["se"] for x in page["results"][:2]))  # they err together
    assert jc.fit(read(text), "pooled", area="area", per_area=100).to_dict()["results"] == page["results"]


def test_covariates_come_from_any_layout():
    catch = np.array([[30, 12, 6], [22, 14, 4], [50, 9, 3], [18, 13, 7]])
    temp, shade = np.array([[9, 10, 12], [8, 8, 9], [14, 13, 15], [7, 9, 8]]), [3, 1, 4, 1]
    expected = jc.fit(
        jc.SiteRemovals(catch, None, {"shade": shade}, {"temp": temp}), capture="~ temp + shade"
    )
    cells = [(i, k, catch[i, k], temp[i, k], shade[i]) for i, k in np.ndindex(4, 3)]
    texts = [
        "site,pass,catch,Temp (C),shade\n"
        + "".join(f"s{i},{k + 1},{u},{t},{s}\n" for i, k, u, t, s in cells),
        "site,pass,length,temp,shade\n"
        + "".join(f"s{i},{k + 1},80,{t},{s}\n" * u for i, k, u, t, s in cells),
        "site,pass1,pass2,pass3,temp1,temp2,temp3,shade\n"
        + "".join(",".join(map(str, [f"s{i}", *catch[i], *temp[i], shade[i]])) + "\n" for i in range(4)),
    ]
    for text in texts:
        result = jc.fit(read(text), capture="~ temp + shade")
        assert column(result, "N") == pytest.approx(column(expected, "N"))
        assert "shade" not in result.heading()
    passes = {
        str(i): jc.Removals(catch[i], None, {"temp": temp[i], "shade": [shade[i]] * 3}) for i in range(4)
    }
    assert column(jc.fit(jc.Sites(passes), capture="~ temp + shade"), "N") == pytest.approx(
        column(expected, "N")
    )


def test_a_covariate_or_an_area_is_not_left_as_a_site_across_the_top():
    data = read("pass,Site A,Site B,shade\n1,40,16,200\n2,20,8,200\n3,10,4,200\n", layout="across")
    assert len(data) == 3
    assert column(jc.fit(data, "pooled", area="shade"), "density") == pytest.approx([0.4, 0.16])


def test_notes_say_which_sites_rest_on_others_and_offer_pooling():
    sites = read(WIDE + "Birch,D,90,3,4,6\nBirch,E,90,7,,\nBirch,F,90,0,0,0\n")
    alone, pooled = quick(sites, totals="stream", area="area"), jc.fit(sites, "pooled")
    assert ["--method pooled" in str(result) for result in (alone, pooled, quick(WIDE))] == [
        True,
        False,
        False,
    ]
    assert ["rests on the other" in " ".join(x) for x in column(pooled, "notes")] == [0, 0, 0, 1, 1, 0]
    assert list(pooled.values())[-1].ci[0] == 0 < list(pooled.values())[-1].ci[1]
    birch = alone.to_dict()["totals"][1]
    assert (birch["N"], birch["sites"], birch["sites_without_estimate"]) == (None, 4, 3)
    assert "no estimate at: Birch, D; Birch, E; Birch, F" in birch["notes"][0]
    assert "There is no total" in str(alone)


def test_a_total_points_to_a_doubtful_site_that_decides_it():
    totals = jc.fit(read(WIDE + "Birch,D,90,5,9,14\n"), "carle_strub", totals="stream", area="area").totals
    assert ["are at Birch, D, so read" in " ".join(total["notes"]) for total in totals] == [False, True]


def test_areas_by_name_need_not_be_in_order():
    sites = jc.Sites({"A": jc.Removals([40, 20, 10]), "B": jc.Removals([16, 8, 4])})
    for areas in ({"B": 8, "A": 10}, pd.Series({"B": 8, "A": 10}), pd.Series([10, 8])):
        assert column(quick(sites, area=areas), "density") == pytest.approx([8, 4])


def test_a_site_with_a_faulty_row_leaves_no_total():
    result = jc.fit(read(WIDE + "Birch,D,90,3,-4,6\n"), "pooled", totals="stream", area="area")
    assert column(result, "N") == [pytest.approx(80), pytest.approx(32), pytest.approx(16), None]
    page = result.to_dict()
    assert [page["models"][0]["total"], *(x["N"] for x in page["totals"])] == [None, pytest.approx(112), None]


@pytest.mark.parametrize(
    ("catch", "words"), [([60, 15, 9], "totals are low"), ([40, 30, 6], "may be too high")]
)
def test_a_chance_that_changes_after_the_first_pass_joins_the_default_model(catch, words):
    survey = jc.SiteRemovals([catch] * 12)
    # The later passes alone give the number that the first one left.
    assert column(jc.fit(survey), "N") == pytest.approx(
        [catch[0] + catch[1] ** 2 / (catch[1] - catch[2])] * 12
    )
    result = jc.fit(survey, capture="~ 1")
    assert words in result.notes[0]
    assert all(result.notes[0] in fit.notes for fit in result.values())
    assert '--capture "~ later"' in result.notes[0]
    assert not any(words in note for note in jc.fit(survey, capture="~ later").notes)
    assert not any("later" in note for note in jc.fit(jc.SiteRemovals([[40, 20, 10]] * 12)).notes)


def test_each_species_has_a_chance_of_its_own_unless_it_is_rare():
    rows = [("trout", "64,16,4"), ("eel", "32,24,18"), ("chub", "2,1,0")]
    text = "site,common name,pass1,pass2,pass3\n" + "".join(
        f"{x},{name},{u}\n" for x in "AB" for name, u in rows
    )
    result = jc.fit(read(text), "pooled")
    assert result["A", "eel"].N == pytest.approx(32 / 0.25, rel=0.03)
    assert result["A", "trout"].N == pytest.approx(64 / 0.75, rel=0.01)
    assert len(result.models()[0]["coefficients"]["capture"]) == 2
    assert jc.fit(read(text), capture="~ 1", site_effect=False)["A", "eel"].N < 100


def test_a_total_has_an_upper_limit_if_and_only_if_its_sites_do():
    catch, habitat = [[17, 0, 0], [3, 0, 0], [52, 29, 12], [21, 8, 4]], ["pool", "pool", "run", "run"]
    result = jc.fit(
        jc.SiteRemovals(catch, covariates={"habitat": habitat}), capture="~ habitat", totals="habitat"
    )
    assert all(fit.seen < fit.ci[1] < math.inf for fit in result.values())
    assert result.totals[0]["ci"][1] >= 20 + result["2"].ci[1] - 3 > 21
    apart = jc.fit(
        jc.Sites({"A": jc.Removals([400, 200, 100]), "B": jc.Removals([5, 4, 3])}), "cmle", totals="all"
    )
    assert (apart["B"].ci[1], apart.totals[0]["ci"][1]) == (math.inf, math.inf)


def test_pooling_refuses_weights():
    with pytest.raises(jc.DataError, match="needs counts"):
        jc.fit(jc.SiteRemovals([[4.5, 2.1, 1.0]] * 3))


def test_conditional_fits_and_mixtures_have_separate_aic_tables():
    formulas = [{}, {"capture": "~ stream"}, {"abundance": "~ 1"}, {"abundance": "~ stream"}]
    result = jc.compare(
        read(WIDE), [*(partial(jc.removal.pooled, **x) for x in formulas), "cmle"], bootstrap=0
    )
    page = result.to_dict()
    assert len(page["models"]) == 4
    assert [x["parameters"] for x in page["aic"] if "given" in x["likelihood"]] == [2, 3]
    assert sorted(x["parameters"] for x in page["aic"] if "given" not in x["likelihood"]) == [4, 5]
    assert str(result).count("By the likelihood of") == 2


def test_a_pooled_bootstrap_and_one_site():
    result, formula = (jc.fit(read(WIDE), "pooled", site_effect=False, bootstrap=n) for n in (1000, 0))
    assert result.totals[0]["se"] == pytest.approx(formula.totals[0]["se"], rel=0.25)
    assert result.to_dict()["models"][0]["total_se"] == pytest.approx(result.totals[0]["se"])
    assert jc.fit(jc.Removals([40, 20, 10]), "pooled").N == pytest.approx(80)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (WIDE.replace("B,50", "B,"), "row 3, column 'area': the area is blank"),
        (WIDE.replace("B,50", "B,0"), "row 3, column 'area': the area is 0"),
        (WIDE.replace("B,50", "B,big"), "row 3, column 'area': 'big'"),
        (LONG.replace("B,50,2", "B,,2"), "row 6, column 'area': the area is blank"),
        (LONG.replace("B,50,2", "B,55,2"), "row 6, column 'area': the area is 55, but 50"),
        (FISH.replace("C,400,3", "C,-1,3"), "row 112, column 'area': the area is -1"),
    ],
)
def test_a_bad_area_names_its_cell(text, words, csv, command):
    code, out, err = command("removal", csv(text), "--method", "pooled", "--area", "area")
    assert (code, out) == (2, "")
    assert words in err


def test_an_area_written_once_does_not_run_on_to_the_next_site():
    once = re.sub(r",\d+(,[23],)", r",\1", LONG)
    assert column(quick(once, area="area"), "density") == pytest.approx([0.4, 0.64, 0.04])
    with pytest.raises(jc.DataError, match="row 5, column 'area': the area is blank"):
        quick(read(once.replace("B,50", "B,"), where="stream=Alder"), area="area")


def test_sites_that_were_pooled_by_a_column_do_not_take_the_area_of_one():
    with pytest.raises(jc.DataError, match="column 'site': a site has several of these"):
        quick(read(FISH.replace(",50,", ",200,"), by="stream"), area="area")


def weighed(rows):
    return "pass,weight (g),count\n" + "".join(f"{k},{w},{n}\n" for k, w, n in rows)


WEIGHTS = [12, 30, 18, 45, 25, 20]
COUNTED = [(1, "", 34), (2, "", 20), (3, "", 10)]


def test_biomass_allows_for_both_errors():
    fit = quick(weighed([*((1, w, 1) for w in WEIGHTS), *COUNTED]), weight="weight", area=200, per_area=100)
    found, mean, variance = fit.amounts, 25, np.var(WEIGHTS, ddof=1) / 6 * (1 - 6 / 80)
    assert [found["biomass"], found["biomass_density"], found["weighed"]] == pytest.approx([2000, 1000, 6])
    assert found["biomass_se"] ** 2 == pytest.approx(mean**2 * fit.se**2 + 80**2 * variance)
    reach = np.hypot(np.log(np.divide(fit.ci, 80)), stats.t.ppf(0.975, 5) * np.sqrt(variance) / mean)
    assert found["biomass_ci"] == pytest.approx(2000 * np.exp([-1, 1] * reach), rel=1e-3)
    assert quick(jc.Removals([40, 20, 10]), weight=WEIGHTS).amounts["biomass_ci"] == found["biomass_ci"]


@pytest.mark.parametrize(
    ("df", "wanted"), [(1, 12.706), (1.9, 4.53), (2, 4.303), (30, 2.042), (math.inf, 1.96)]
)
def test_students_quantile(df, wanted):
    assert student(0.95, df) == pytest.approx(wanted, rel=2e-3)


def test_a_batchs_weight_is_asked_about():
    text = weighed([(1, 10, 1), (1, 30, 1), (1, 76, 38), (2, "", 20), (3, "", 10)])
    with pytest.raises(jc.DataError, match=r"row 4, column 'weight \(g\)': this row counts several"):
        quick(text, weight="weight")
    means = [quick(text, weight="weight", batch_weight=x).amounts["mean_weight"] for x in ("total", "mean")]
    assert means == pytest.approx([116 / 40, (40 + 76 * 38) / 40])
    with pytest.raises(jc.DataError, match=r"row 2, .*the weight is 0"):
        quick(text.replace("1,10,1", "1,0,1"), weight="weight", batch_weight="total")
    with pytest.raises(jc.DataError, match="needs a row for each animal"):
        quick(WIDE, weight="area")


def test_sites_with_one_weight_or_none():
    result = quick(WIDE, weight=[WEIGHTS, [50], []], totals="stream")
    _, one, none = result.values()
    spread = 50 * np.std(WEIGHTS, ddof=1) / 25
    assert one.amounts["biomass_se"] ** 2 == pytest.approx((50 * one.se) ** 2 + 32 * 31 * spread**2)
    assert (math.isnan(none.amounts["biomass"]), "No animal was weighed" in none.notes[-1]) == (True, True)
    assert [x["biomass"] for x in result.to_dict()["totals"]] == [pytest.approx(3600), None]
    errors = [x.amounts["biomass_se"] for x in list(result.values())[:2]]
    assert result.totals[0]["biomass_se"] == pytest.approx(math.hypot(*errors))


def test_marked_animals_have_densities_and_count_once_in_the_mean_weight():
    log = "grid,area,id,night,weight\n" + "".join(
        f"{grid},2,{grid}{i},{night},{10 * i}\n"
        for grid in "NS"
        for i, nights in enumerate(["123", "12", "1", "2", "23", "3"], start=1)
        for night in nights
    )
    result = jc.fit(
        read(log, family="closed", by="grid"),
        "chao",
        bootstrap=0,
        area="area",
        enclosed=True,
        weight="weight",
        totals="all",
    )
    N = result["N"].N
    assert [result["N"].amounts[x] for x in ("density", "mean_weight")] == pytest.approx([N / 2, 35])
    assert [result.totals[0][x] for x in ("N", "density", "biomass")] == pytest.approx([2 * N, N / 2, 70 * N])


def test_a_total_of_sites_fitted_apart_adds_independent_errors():
    sites = jc.Sites({name: jc.Removals([400, 200, 100]) for name in "ABCDEFGHI"})
    result = jc.fit(sites, "cmle", totals="all")
    total, one = result.totals[0], result["A"]
    assert one.ci == jc.fit(sites["A"], "cmle").ci
    assert [total["N"], total["se"]] == pytest.approx([7200, 3 * one.se])
    assert np.ptp(total["ci"]) == pytest.approx(3 * np.ptp(one.ci), rel=0.12)  # with one seed it would be 9


def test_the_lower_limit_of_a_total_allows_for_the_bias_of_small_sites():
    # Each catch is just what 24 fish give on average, and there cmle runs high by nearly three.
    sites = jc.Sites({str(name): jc.Removals([12, 6, 3]) for name in range(200)})
    total = jc.fit(sites, "cmle", totals="all").totals[0]
    drawn = np.random.default_rng(0).multinomial(24, [4 / 8, 2 / 8, 1 / 8, 1 / 8], 4000)[:, :3]
    bias = np.nanmean(jc.removal.cmle(jc.Removals(drawn)).N) - 24
    assert total["N"] == pytest.approx(4800)
    assert total["ci"][0] < 4800 - 200 * bias / 2


YEARS = "site,area,year,species,pass1,pass2,pass3\n" + "".join(
    f"{site},100,{year},{species},{4 * n},{2 * n},{n}\n"
    for n, year in [(5, 2021), (10, 2022)]
    for site, species in [("A", "trout"), ("A", "eel"), ("B", "trout")]
)


@pytest.mark.parametrize(
    "text", [YEARS, YEARS.replace("year", "date").replace("2021", "2021-06-01").replace("2022", "2022-06-03")]
)
def test_species_and_years_stay_apart_and_an_absence_counts_in_the_area(text):
    result = quick(text, totals="all", area="area")
    found = {tuple(x["group"].values()): (x["N"], x["density"]) for x in result.totals}
    expected = {("2021", "trout"): (80, 0.4), ("2021", "eel"): (40, 0.2)}
    expected |= {("2022", "trout"): (160, 0.8), ("2022", "eel"): (80, 0.4)}
    assert found == {key: pytest.approx(x) for key, x in expected.items()}
    axes = result.plot(kind="density").axes[0]
    drawn = [line.get_ydata().tolist() for line in axes.lines if line.get_label() in ("trout", "eel")]
    assert (axes.get_xlabel(), drawn) == ("Year", [pytest.approx([0.4, 0.8]), pytest.approx([0.2, 0.4])])


def test_a_key_with_an_unknown_name_is_tested_against_the_places():
    def totals(rows, by):
        text = "stream,lot,pass1,pass2\n" + "".join(f"{a},{b},20,10\n" for a, b in rows.split())
        return [total["N"] for total in quick(text, totals=by).totals]

    assert totals("Aa Ab Bc", "all") == pytest.approx([120])  # each lot is in one stream, so is a place
    assert totals("Ax Ay Bx By", "all") == pytest.approx([80, 80])  # they could be ages
    assert totals("Ax Ay Bx", "stream") == pytest.approx([80, 40])


def test_sites_fished_on_different_days_make_one_total():
    text = "site,date,habitat,pass1,pass2\nA,2021-06-01,pool,20,10\nB,2021-07-09,run,10,5\n"
    assert [x["N"] for x in quick(text, totals="all").totals] == [pytest.approx(60)]
    years = "site,pass1,pass2,date\nA,20,10,2021-06-01\nB,10,5,2022-07-09\n"
    visits = "site,area,date,pass1,pass2\nA,90,2021-06-01,20,10\nA,70,2021-08-09,10,5\n"
    for text in (years, visits):
        assert [x["N"] for x in quick(text, totals="all").totals] == pytest.approx([40, 20])


@pytest.mark.parametrize("repeats", [1, 21])
def test_empty_sites_can_be_drawn_on_a_log_axis(repeats):
    survey = jc.SiteRemovals([[400, 200, 100], [2, 1, 0], [0, 0, 0]] * repeats, area=10)
    for options in ({}, {"abundance": "~ 1", "site_effect": False}):
        axes = jc.fit(survey, **options).plot(kind="density").axes[0]
        assert "log" in (axes.get_xscale(), axes.get_yscale())


def test_they_reach_every_file(csv, command, tmp_path):
    text = FISH.replace("length", "weight (g)")
    files = {kind: tmp_path / f"out.{kind}" for kind in ("csv", "xlsx", "html", "json")}
    flags = ["--method", "pooled", "--area", "area", "--weight", "weight", "--totals", "stream"]
    code, out, _ = command(
        "removal", csv(text), *flags, *(x for path in files.values() for x in ("--out", path))
    )
    assert code == 0
    assert re.search(r"Alder +10,100", out)
    row = next(csv_module.DictReader(files["csv"].read_text().splitlines()))
    names = "density", "biomass", "biomass_density", "total_N", "total_biomass"
    assert [float(row[name]) for name in names] == pytest.approx([0.4, 7200, 36, 112, 10_080])
    assert float(row["density_lower"]) == float(row["lower"]) / 200
    book = CalamineWorkbook.from_path(files["xlsx"])
    totals, summary = (
        dict(zip(*book.get_sheet_by_name(x, load_merged_cells=False).to_python()[:2], strict=True))
        for x in ("Totals", "Summary")
    )
    assert [totals["N"], totals["Biomass"], summary["Density"]] == [112, 10_080, 0.4]
    assert totals["Biomass, unit"] == "g"
    assert all(f'alt="{title}"' in files["html"].read_text() for title in ("The sites", "Biomass", "Totals"))
    assert json.loads(files["json"].read_text())["totals"][0]["biomass"] == pytest.approx(10_080)
    result = jc.fit(read(text), "pooled", area="area")
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_a_comparison_gives_them_for_each_method_and_for_its_answer():
    result = jc.compare(read(WIDE), area="area", totals="stream")
    page = result.to_dict()
    assert len(page["totals"]) == 2 * len(page["results"]) // 3
    assert page["groups"][0]["answer"]["density"] == pytest.approx(page["groups"][0]["answer"]["N"] / 200)
    assert "The density was about 1.48 per unit" in str(jc.compare(jc.Removals([90, 60, 40]), area=200))


def test_a_users_estimator_keeps_an_option_of_its_own():
    def scaled(data, area=1.0, weight=1.0):
        return jc.estimator(lambda data: data.seen * area * weight)(data)

    data = jc.Removals([40, 20, 10])
    assert jc.fit(data, scaled, area=2.0, weight=3.0, bootstrap=0).N == 420
    both = jc.compare(data, [scaled, "cmle"], area=2.0, bootstrap=0)
    assert (both["scaled"].N, both["cmle"].amounts) == (140, {})
    plain = jc.estimator(lambda data: 2 * data.seen)
    assert jc.fit(data, plain, area=70, bootstrap=0).amounts["density"] == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"per_area": 100}, "--per-area goes with --area"),
        ({"area": "area", "per_area": 0}, "--per-area must be a number over 0"),
        ({"area": "size"}, "no column is named 'size'"),
        ({"area": [1, 2]}, "a list of 3 entries"),
        ({"area": [1, 2, -3]}, "The area of site Birch, C"),
        ({"totals": "basin"}, "no column is named 'basin'"),
        ({"weight": [[1] * 99, [], []]}, "99 weights at site Alder, A"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(jc.DataError, match=re.escape(words)):
        quick(WIDE, **options)
