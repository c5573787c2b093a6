"""Change over the years. The worked values are those of an independent implementation in NumPy."""

import csv as csv_module
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook
from scipy import stats

import jaxcap as jc
from jaxcap.core.numerics.student import student, two_tails

pytestmark = pytest.mark.xdist_group("everyday")
D = pd.read_csv(Path(__file__).parents[1] / "files/survey/change.csv")
RESTORED = (D.group == "restored").to_numpy()


def worked(rows=D, **question):
    return jc.change(rows.N, rows.se, rows.site, rows.year, rows.area_m2, **question)


@pytest.mark.parametrize(
    ("rows", "question", "kind", "expected"),
    [
        (D, {"trend": True}, "trend", [1.0954, 0.8597, 1.3957]),
        (D, {"after": 2021}, "after", [1.4400, 0.7083, 2.9277]),
        (D, {"versus": RESTORED}, "versus", [0.9758, 0.2899, 3.2846]),
        (D, {"after": 2021, "versus": RESTORED}, "baci", [2.0062, 1.5025, 2.6789]),
        (D[D.year >= 2022], {"trend": True}, "after", [1.4036, 1.2450, 1.5824]),
    ],
)
def test_the_worked_values(rows, question, kind, expected):
    found = worked(rows, **question)
    assert (found.kind, [found.ratio, *found.ci]) == (kind, pytest.approx(expected, abs=1e-4))
    assert (found.p_value < 0.05) == (not found.ci[0] <= 1 <= found.ci[1])
    assert any("Two years" in note for note in found.notes) == (len(rows) < len(D))


def test_a_site_that_was_missed_does_not_pass_for_a_change():
    site, year = np.array(list("AAAABB")), np.array([1, 2, 3, 4, 1, 2])
    found = jc.change(np.where(site == "A", 10, 1000) * 0.8**year, np.zeros(6), site, year, trend=True)
    assert found.ratio == pytest.approx(0.8)


def test_a_batch_gives_each_members_answer_and_a_gradient():
    def of(N):
        return jc.change(N, D.se.to_numpy(), D.site, D.year, after=2021, versus=RESTORED)

    N = np.random.default_rng(0).poisson(D.N + 1, (2, len(D))).astype(float)
    N[1, 3] = np.nan
    step = 1e-4 * (np.arange(len(D)) == 0)
    with jax.enable_x64(True):
        batch, slope = of(N), jax.grad(lambda x: of(x).ratio)(jnp.asarray(N[0]))[0]
    for i, one in enumerate(map(of, N)):
        assert [float(batch.ratio[i]), *np.asarray(batch.ci[i])] == pytest.approx([one.ratio, *one.ci])
    assert float(slope) == pytest.approx((of(N[0] + step).ratio - of(N[0] - step).ratio) / 2e-4)


@pytest.mark.parametrize("df", [1, 2.5, 30, 1e6])
def test_students_t_in_jax(df):
    with jax.enable_x64(True):
        found = (
            float(student(0.95, jnp.asarray(df * 1.0))),
            float(two_tails(jnp.asarray(2.0), jnp.asarray(df * 1.0))),
        )
    assert found == pytest.approx((stats.t.ppf(0.975, df), 2 * stats.t.sf(2, df)), rel=1e-5)


def sheet(*more, years=(2020, 2021, 2022, 2023), header="reach,kind,year,species,area,pass1,pass2,pass3"):
    """Trout halve each year, at two reaches. Eels are at one of them in some years."""
    rows = [
        f"{reach},{kind},{year},trout,{area},{4 * n},{2 * n},{n}"
        for i, year in enumerate(years)
        for reach, kind, area in [("Mill", "restored", 100), ("Weir", "control", 300)]
        for n in [area * 8 // 100 // 2**i]
    ]
    return "\n".join([header, *rows, *more]) + "\n"


EELS = ["Mill,restored,2020,eel,100,4,2,1", "Mill,restored,2022,eel,100,8,4,2"]


@pytest.mark.parametrize("flags", [["--method", "cmle", "--bootstrap", 0], ["--method", "pooled"]])
def test_each_species_has_its_own_and_no_row_is_none(json_page, csv, flags):
    trout, eel = json_page(
        "removal", csv(sheet(*EELS)), "--trend", "--area", "area", "--per-area", 100, *flags
    )["changes"]
    assert (trout["group"], trout["ratio"]) == ({"species": "trout"}, pytest.approx(0.5, rel=1e-4))
    assert trout["index"] == pytest.approx([64, 32, 16, 8], rel=1e-4)
    assert eel["index"] == pytest.approx(np.array([8.5, 0.5, 16.5, 0.5]) / 4, rel=1e-4)


def test_the_default_answer_is_each_sites_own_with_its_error_if_alike(csv):
    data = jc.read(csv(sheet(years=(2020, 2021))))
    own, alike = jc.fit(data).values(), jc.fit(data, max_cv=0).values()
    expected = jc.change([x.N for x in own], [x.se for x in alike], list("abab"), [1, 1, 2, 2], trend=True)
    for more in ({}, {"totals": "all"}):
        (found,) = jc.fit(data, trend=True, **more).changes
        assert [found["ratio"], *found["ci"]] == pytest.approx([expected.ratio, *expected.ci])


def test_a_sample_of_a_large_surveys_errors_stands_for_all():
    catch = np.random.default_rng(0).multinomial(40, [0.5, 0.25, 0.125, 0.125], 250)[:, :3].tolist()
    keys = [(str(site), year) for year in ("2020", "2021") for site in range(250)]
    data = jc.Sites(dict(zip(keys, map(jc.Removals, catch * 2), strict=True)), by=("site", "year"))
    own, alike = jc.fit(data, trend=True), jc.fit(data, max_cv=0).values()
    expected = jc.change(
        [x.N for x in own.values()], [x.se for x in alike], *zip(*keys, strict=True), trend=True
    )
    assert own.changes[0]["log_se"] == pytest.approx(expected.log_se, rel=0.01)


def test_it_reaches_every_file(command, csv, tmp_path):
    files = [tmp_path / f"out.{kind}" for kind in ("csv", "xlsx", "html")]
    flags = [
        "--method",
        "cmle",
        "--bootstrap",
        0,
        "--trend",
        "--area",
        "area",
        *(f"--out={x}" for x in files),
    ]
    code, out, _ = command("removal", csv(sheet()), *flags)
    assert (code, out.partition(" (")[0]) == (0, "trout: Density fell 50% a year from 2020 to 2023")
    assert float(
        next(csv_module.DictReader(files[0].read_text("utf-8-sig").splitlines()))["change_ratio"]
    ) == pytest.approx(0.5)
    book = CalamineWorkbook.from_path(files[1]).get_sheet_by_name("Changes", load_merged_cells=False)
    assert dict(zip(*book.to_python(), strict=True))["Ratio"] == pytest.approx(0.5)
    page = files[2].read_text("utf-8")
    assert page.index("Density fell 50%") < page.index('alt="Change over the years"') < page.index("<table")


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (sheet("Ford,control,2030,trout,5,4,2,1"), "--trend", "No site of 2030"),
        (sheet("Ford,control,2O21,trout,5,4,2,1"), "--trend", "At Ford, '2O21' is not a year"),
        (sheet("Ford,control,221,trout,5,4,2,1"), "--trend", "At Ford, the year 221 is far"),
        (
            sheet("Ford,dry,2021,trout,5,0,0,0"),
            "--versus kind=dry",
            "Nothing was caught at the chosen sites: 'Ford, dry'",
        ),
        (sheet(), "--after 2020", "no year before 2020"),
        (sheet(), "--after 2024", "no year from 2024"),
        (sheet(), "--versus kind=wild", "no site has kind 'wild'"),
        (sheet(), "--versus year=2021", "Mill, restored is among the chosen sites in some years"),
        (sheet(), "--trend --after 2021", "not for both"),
        (sheet(years=[2020]), "--trend", "two years"),
        (
            sheet("Mill,fall,2021,trout,100,4,2,1").replace("kind", "season"),
            "--trend",
            "two visits to Mill in 2021",
        ),
        (sheet(), "--trend --abundance ~1", "would hide a change"),
    ],
    ids=lambda x: x[-20:],
)
def test_a_fault_is_named(command, csv, content, flags, cause):
    code, out, err = command("removal", csv(content), *flags.split())
    assert (code, out, cause in err) == (2, "", True), err


def test_abundance_gives_no_error_for_repeated_sites(json_page, csv):
    page = json_page(
        "removal", csv(sheet()), "--abundance", "~ year", "--mixture", "poisson", "--no-site-effect"
    )
    (model,) = page["models"]
    assert model["coefficients"]["abundance"]["year"] == pytest.approx(np.log(0.5), rel=1e-4)
    assert set(model["coefficients_se"]["abundance"].values()) == {None}
    assert any("--trend" in note for note in page["notes"])


def test_the_unit_of_a_weighed_catch_changes_nothing(csv):
    def ratio(unit, factor):
        catches = {2020: [9, 4, 2.5], 2021: [6, 3.5, 1], 2022: [0, 0, 0]}
        rows = [f"{year},{k + 1},{x * factor}" for year, own in catches.items() for k, x in enumerate(own)]
        (found,) = jc.fit(jc.read(csv("\n".join([f"year,pass,catch ({unit})", *rows]))), trend=True).changes
        return [found["ratio"], *found["ci"], found["index"][0] / factor]

    assert ratio("g", 1000) == pytest.approx(ratio("kg", 1))
