"""The survival models from the command, in comparisons, and in saved files."""

import csv as csv_module
import datetime
import json
from functools import partial

import numpy as np
import pytest
from python_calamine import CalamineWorkbook
from scipy.special import expit, logit
from scipy.stats import norm

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("survival"), pytest.mark.slow]
WRENS, VOLES = jc.datasets.load("simulated-wrens"), jc.datasets.load("simulated-voles")
DAYS = np.repeat([0, 30, 58, 120, 150, 181], 4) + np.tile(np.arange(4), 6)
ONE_ROBUST_MODEL = ["--model", "Mb", "--survival", "~ 1", "--emigration", "none"]
RAIN = np.arange(24) * 7 % 5


def as_log(**columns):
    """The voles, with a column for each function of the occasion's number."""
    animals, occasions = np.nonzero(VOLES.matrix)
    rows = [
        [f"V{i}", *(str(cell(j)) for cell in columns.values())]
        for j, i in sorted(zip(occasions, animals, strict=True))
    ]
    return "\n".join(map(",".join, [["tag", *columns], *rows])) + "\n"


def date(j):
    return datetime.date(2023, 4, 3) + datetime.timedelta(int(DAYS[j]))


def as_inp(statement=""):
    rows = zip(WRENS.matrix.astype(int), WRENS.covariates["sex"], strict=True)
    return statement + "".join(f"{''.join(map(str, row))} {1 - male} {male};\n" for row, male in rows)


def test_the_default_set_is_ranked_by_aicc_and_averaged(json_page):
    page = json_page("open", "--example", "simulated-wrens", "--method", "cjs")
    models, scores = page["models"], np.array([model["aicc"] for model in page["models"]])
    assert {(x["survival"], x["capture"]) for x in models} == {
        (a, b) for a in ("~ 1", "~ time", "~ new", "~ time + new") for b in ("~ 1", "~ time")
    }
    assert (np.diff(scores) > 0).all()
    assert [x["label"] for x in page["aic"]] == [x["label"] for x in models]
    weights = np.exp((scores[0] - scores) / 2)
    np.testing.assert_allclose([x["weight"] for x in page["aic"]], weights / weights.sum())
    # The frosts make survival differ by time, and nothing changes the chance of capture.
    assert (page["recommended"], models[0]["survival"], models[0]["capture"]) == ("average", "~ time", "~ 1")
    assert {(x["method"], x["replicates"]) for x in page["results"]} == {("cjs", 0)}
    N = {x["label"]: x["N"] for x in page["results"] if x["time"] == 4}
    assert N.pop("average") == pytest.approx(np.average([N[x["label"]] for x in models], weights=weights))


def test_any_models_of_one_likelihood_are_ranked_and_no_others():
    models = {x: partial(jc.openpop.cjs, survival=x, capture="~ sex") for x in ("~ 1", "~ frost", "~ time")}
    table = jc.compare(WRENS, models)
    assert [table.recommended, *(x["parameters"] for x in table.aic)] == ["average", 4, 9, 3]
    assert table.average() is table["average"]
    assert jc.compare(WRENS, models, average=False).recommended == "~ frost"
    for other in (jc.openpop.popan, partial(jc.openpop.cjs, chat=2)):
        mixed = jc.compare(WRENS, models | {"other": other})
        assert (mixed.recommended, [x["label"] for x in mixed.aic]) == (None, [x["label"] for x in table.aic])
        with pytest.raises(jc.DataError, match="has 2 such sets"):
            mixed.average()


def test_a_users_own_function_joins_the_table_and_a_bootstrap_gives_the_errors():
    models = {"plain": jc.openpop.cjs, "own": lambda data: jc.openpop.cjs(data, "~ frost")}
    table = jc.compare(WRENS, models, bootstrap=200)
    assert table.average().ranked[0].label == "own"
    assert "Survival" in repr(table)
    for fit in table:
        np.testing.assert_allclose(fit.params_se["survival"], fit.params["survival_se"], rtol=0.25)
        assert (fit.ci[1:, 0] >= fit.caught[1:]).all()


def test_the_limits_are_walds_on_the_logit_and_chaos_over_the_catch():
    fit, z = jc.fit(WRENS, "openpop.cjs", survival="~ 1", capture="~ sex", level=0.9), norm.ppf([0.05, 0.95])
    phi, se = fit.params["survival"][0], fit.params["survival_se"][0]
    np.testing.assert_allclose(fit.params_ci["survival"][0], expit(logit(phi) + z * se / (phi * (1 - phi))))
    males = WRENS.matrix[WRENS.covariates["sex"] == 1]
    for name, limits, caught in [("N", fit.ci, WRENS.matrix), ("N[sex=m]", fit.params_ci["N[sex=m]"], males)]:
        n = caught[:, 3].sum()
        unseen, se = fit.params[name][3] - float(n), fit.params_se[name][3]
        np.testing.assert_allclose(limits[3], n + unseen * np.exp(z * np.sqrt(np.log1p((se / unseen) ** 2))))


def test_the_notes_name_what_is_confounded_and_what_the_tests_point_to():
    notes = " ".join(jc.fit(WRENS, "openpop.cjs", survival="~ time", capture="~ time").notes)
    assert "survival at time 7; the chance of capture at time 8; N at time 8" in notes
    assert "transients" not in notes
    popan = jc.fit(WRENS, "openpop.popan", survival="~ time", capture="~ time")
    assert "; the superpopulation. The last survival times" in popan.notes[0]
    passing = jc.Histories(np.r_[WRENS.matrix, np.eye(8)], np.r_[WRENS.counts, [80] * 8])
    assert '"+ new" in the formula allows' in " ".join(jc.fit(passing, "openpop.cjs", survival="~ 1").notes)
    runs = np.eye(8)[:-2] + np.eye(8)[1:-1] + np.eye(8)[2:]
    keen = jc.Histories(np.r_[WRENS.matrix, runs], np.r_[WRENS.counts, [150] * 6])
    fit = jc.fit(keen, "openpop.cjs")
    assert ("trap response" in " ".join(fit.notes), fit.ok.any()) == (True, False)
    fit = jc.fit(passing, "openpop.cjs", chat="test")
    assert fit.overall["chat"] == pytest.approx(fit.tests["total"]["statistic"] / fit.tests["total"]["df"])


def test_marks_groups_and_time_intervals(json_page, csv):
    path = csv(as_inp("time interval 1 1 2 1 1 1 1;\n"), "wrens.inp")
    page = json_page("open", path, "--groups", "f,m", "--capture", "~ group")
    same = jc.fit(WRENS.replace(times=np.array([1.0, 2, 3, 5, 6, 7, 8, 9])), "openpop.cjs", capture="~ sex")
    assert page["models"][0]["loglik"] == pytest.approx(same.overall["loglik"])
    assert page["results"][3]["params"]["N[group=m]"] == pytest.approx(same.params["N[sex=m]"][3])
    robust = jc.read(csv(as_inp("time interval 0 0 1 0 0 3 0;\n"), "wrens.inp"), "open", groups=2)
    assert "--periods 3,3,2" in " ".join(robust.notes)
    assert robust.times[[0, 3, 6]].tolist() == [1, 2, 5]


@pytest.mark.parametrize(
    ("columns", "periods", "times"),
    [
        ({"date": date, "trip": lambda j: f"T{j // 4}"}, "trip", DAYS[::4]),
        ({"session": lambda j: j // 4 + 1, "night": lambda j: j % 4 + 1, "date": date}, "session", DAYS[::4]),
        (
            {"year": lambda j: 2015 + j // 4 + (j > 11), "night": lambda j: j % 4 + 1},
            "year",
            [2015, 2016, 2017, 2019, 2020, 2021],
        ),
        ({"trip": lambda j: "ABCDEF"[j // 4], "night": lambda j: j + 1}, "trip", range(1, 7)),
        ({"trip": lambda j: j // 4, "day": lambda j: DAYS[j]}, "trip", DAYS[::4]),
    ],
)
def test_a_logs_column_gives_the_periods_and_their_times(json_page, csv, columns, periods, times):
    page = json_page("open", csv(as_log(**columns)), "--periods", periods, *ONE_ROBUST_MODEL)
    assert [result["time"] for result in page["results"]] == list(times)
    data = VOLES.replace(times=np.repeat(times, 4) + np.tile(np.arange(4), 6) / 10)
    same = jc.fit(
        data,
        "openpop.robust",
        periods=[4] * 6,
        capture="~ time + behaviour",
        survival="~ 1",
        emigration="none",
    )
    assert page["models"][0]["loglik"] == pytest.approx(same.overall["loglik"])


def test_a_logs_covariate_of_the_nights_is_not_taken_for_the_animals(csv):
    data = jc.read(csv(as_log(date=date, rain=RAIN.__getitem__)), "open", covariates="rain")
    assert (data.covariates, data.occasion_covariates["rain"].tolist()) == ({}, RAIN.tolist())


def test_the_robust_table_and_its_files(command, csv, tmp_path):
    files = [tmp_path / f"out.{kind}" for kind in ("json", "csv", "xlsx", "html")]
    log = csv(as_log(date=date, trip=lambda j: j // 4))
    code, out, _ = command("open", log, "--periods", "trip", "--per", 30, *(f"--out={x}" for x in files))
    assert (code, out.startswith("Survival over 30 days was about")) == (0, True)
    models = json.loads(files[0].read_text())["models"]
    assert {(x["capture"], x["emigration"]) for x in models} == {
        (a, b) for a in ("~ time", "~ occasion") for b in ("none", "random")
    }
    rows = [
        row
        for row in csv_module.DictReader(files[1].read_text().splitlines())
        if row["recommended"] == "TRUE"
    ]
    assert [row["date"] for row in rows] == [str(date(j)) for j in range(0, 24, 4)]
    assert float(rows[0]["survival_lower"]) < float(rows[0]["survival"]) < float(rows[0]["survival_upper"])
    names, best, *_ = (
        CalamineWorkbook.from_path(files[2]).get_sheet_by_name("Models", load_merged_cells=False).to_python()
    )
    assert best[names.index("aicc")] == pytest.approx(models[0]["aicc"])
    assert [x in files[3].read_text() for x in ('alt="Survival"', "Kendall", "2023-08-31")] == [True] * 3


def test_the_plots_show_each_group():
    fit = jc.fit(WRENS, "openpop.cjs", survival="~ sex + time")
    for axes, name in zip(fit.plot().axes[:2], ["N", "survival"], strict=True):
        lines = {line.get_label(): line.get_ydata() for line in axes.lines}
        np.testing.assert_array_equal(lines["sex=m"], fit.params[f"{name}[sex=m]"])


def test_each_site_gets_its_own_table(json_page, csv):
    page = json_page(
        "open", csv(as_inp(), "wrens.inp"), "--groups", "f,m", "--by", "group", "--method", "cjs"
    )
    assert [model["group"] for model in page["models"]] == [{"group": "f"}] * 8 + [{"group": "m"}] * 8
    assert [x["recommended"] for x in page["groups"]] == ["average"] * 2
    female = jc.fit(WRENS.replace(counts=1.0 - WRENS.covariates["sex"]), "openpop.cjs")
    assert page["groups"][0]["average"]["survival"]["se"] == pytest.approx(female.predict()[0]["se"])


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("flags", "methods"),
    [
        ("", "local"),
        ("--model Mt", "local"),
        ("--method all", "local jolly_seber cjs popan"),
        ("--method all --periods 4,4", "local jolly_seber cjs popan robust"),
    ],
)
def test_which_methods_a_comparison_runs(json_page, flags, methods):
    page = json_page("open", "--example", "simulated-wrens", "--bootstrap", 0, *flags.split())
    assert ({x["method"] for x in page["results"]}, page["recommended"]) == (
        set(methods.split()),
        None if "Mt" in flags else "local JSh",
    )


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("ch,sex\n1101,m\n1010,\n", "--survival ~sex", "row 3, column 'sex': the covariate is missing"),
        ("ch\n1101\n", "--survival ~sex", "no column is named 'sex'"),
        ("ch,time\n1101,9\n", "--survival ~Time", "or trend for a line"),
        ("ch\n1101\n", "--capture ~time*", "capture formula '~time*' ends"),
        ("ch\n1101\n", "--periods 2,3", "2,3 add up to 5 occasions"),
        ("ch\n1101\n", "--periods 2,x", "--periods, entry 2"),
        ("ch\n1101\n", "--periods 2,2 --model Mb --capture ~1", "Mb sets the capture formula"),
        ("ch\n1101\n", "--chat much", "--chat takes a number"),
        ("ch\n1101\n", "--occasion-covariate rain=1,2,3,4", "no formula names it"),
        ("ch\n1101\n", "--survival ~rain --occasion-covariate rain=1,2,3", "rain has 3 values"),
        (
            as_log(date=date, trip=lambda j: j // 4).replace(",0\n", ",1\n", 1),
            "--periods trip",
            "row 2 has the same",
        ),
        (as_log(date=date, trip=lambda j: j // 4 % 2), "--periods trip", "overlap: occasion 9"),
    ],
    ids=range(12),
)
def test_bad_input(command, csv, content, flags, message):
    code, out, err = command("open", csv(content), *flags.split())
    assert (code, out) == (2, "")
    assert message in err
