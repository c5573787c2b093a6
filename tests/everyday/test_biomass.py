"""Biomass from lengths, sums over size classes, and a basin's mean. The worked values are independent."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcap as jc
from jaxcap.monitoring.basin import mean_density

pytestmark = pytest.mark.xdist_group("everyday")
FILES = Path(__file__).parents[1] / "files" / "survey"
HEADER = "site,pass,species,length (mm),weight (g)\n"


def fish(site="A", species="trout", condition=1e-5, unit=1, over=150):
    """Lengths of 60 to 280 mm, whose weight goes as their cube. Only those `over` a length were weighed."""
    lengths = [x for x in range(60, 300, 20) for _ in range(2)]
    passes = [1, 1, 1, 1, 2, 1, 2, 3] * 3
    return "".join(
        f"{site},{k},{species},{x / unit:g},{f'{condition * x**3:g}' * (x > over)}\n"
        for x, k in zip(lengths, passes, strict=True)
    )


def fitted(text, *method, read=None, **options):
    return jc.fit(jc.read(io.BytesIO(text.encode()), **read or {}), *method, weight="weight", **options)


MEAN = 1e-5 * np.mean(np.arange(60, 300, 20) ** 3)


def test_the_worked_values(json_page):
    flags = "--weight", "weight_g", "--method", "carle_strub", "--bootstrap", 0, "--totals", "all"
    page = json_page("removal", FILES / "fish.csv", *flags)
    (line,), (a, b, c), (total,) = page["length_weight"], page["results"], page["totals"]
    assert [line["a"], line["b"], line["sd"]] == pytest.approx([-11.4589, 3.0000, 0.0984], abs=5e-5)
    assert line["outliers"] == [55, 56]
    found = [
        a["biomass"],
        *a["biomass_ci"],
        b["biomass"],
        c["biomass"],
        *c["biomass_ci"],
        total["biomass"],
        total["biomass_se"],
    ]
    assert found == pytest.approx(
        [1970.2, 1703.5, 2760.5, 1317.8, 942.2, 798.0, 1312.9, 4230.2, 250.9], abs=0.05
    )
    assert (c["weighed"], c["from_length"], a["counted_only"]) == (0, 33, 2)
    assert not any("not used" in note for note in page["notes"])


def test_weighing_only_the_large_ones_biases_nothing():
    found = fitted(HEADER + fish())
    assert found.amounts["biomass"] == pytest.approx(found.N * MEAN, rel=1e-5)
    assert fitted(HEADER + fish(), length="none").amounts["mean_weight"] > 1.5 * MEAN
    assert len(found.plot(kind="weights").axes[0].lines[0].get_xdata()) == 14


def test_each_species_has_its_line_even_where_they_are_pooled():
    text = HEADER + fish() + fish(species="eel", condition=2e-6)
    assert fitted(text, read={"use": "species=none"}).amounts["mean_weight"] == pytest.approx(
        0.6 * MEAN, rel=1e-5
    )


def test_fish_far_beyond_those_weighed_widen_the_interval():
    small = "".join(
        x if float(x.split(",")[3]) < 150 else x.rpartition(",")[0] + ",\n"
        for x in fish(over=0).splitlines(True)
    )
    beyond, within = (fitted(HEADER + x, max_cv=0).amounts["biomass_se"] for x in (small, fish(over=0)))
    # A slope that is off by 0.2 beyond 140 mm would move the mean weight by this share.
    lengths = np.arange(60, 300, 20)
    share = 0.2 * np.average(np.log(np.maximum(lengths / 140, 1)), weights=lengths**3)
    N = fitted(HEADER + small, max_cv=0).N
    assert np.sqrt(beyond**2 - within**2) == pytest.approx(share * N * MEAN, rel=0.01)


def test_a_slip_is_named_and_does_no_harm():
    slips = "A,1,trout,1000,\nA,1,trout,100,1000\nA,1,trout,1000,10\n"
    found, clean = (
        fitted(HEADER + fish() + slips),
        fitted(HEADER + fish() + "A,1,trout,,\n" + 2 * "A,1,trout,100,10\n"),
    )
    assert found.amounts["biomass"] == pytest.approx(clean.amounts["biomass"], rel=1e-5)
    assert all(x in " ".join(found.notes) for x in ("rows 27, 28", "row 26"))


def test_two_pairs_give_no_biomass():
    found = fitted(HEADER + fish(over=270))
    assert (np.isnan(found.amounts["biomass"]), any("Under three" in x for x in found.notes)) == (True, True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + fish() + fish("B") + fish("C", unit=10), r"At C \(rows 50, .* other units"),
        (HEADER + fish() + fish("C", unit=10, over=999), r"At C \(rows 26, .* other units"),
        (HEADER + fish() + "A,1,trout,12 cm,\n", "row 26, column 'length"),
        (HEADER + fish() + "A,1,trout,0,\n", "row 26, .* the length is 0"),
        (
            "FL," + HEADER + "".join(f"{50 + i},{x}" for i, x in enumerate(fish().splitlines(True))),
            "--length FL",
        ),
    ],
    ids=lambda x: x[-16:],
)
def test_a_fault_is_named(text, cause):
    with pytest.raises(jc.DataError, match=cause):
        fitted(text)


@pytest.mark.parametrize("method", [(), ("cmle",), ("pooled",)])
def test_the_classes_are_added_up(method):
    found = fitted(HEADER + fish() + fish("B"), *method, read={"classes": "length=170"}, totals="all")
    sums = [x for x in found.totals if "all" in x["group"].values()]
    parts = [[fit for key, fit in found.items() if site in key] for site in "AB"] + [list(found.values())]
    assert [x["group"].get("site") for x in sums] == ["A", "B", None]
    for total, fits in zip(sums, parts, strict=True):
        assert total["N"] == pytest.approx(sum(fit.N for fit in fits))
        assert total["biomass"] == pytest.approx(sum(fit.amounts["biomass"] for fit in fits))
        assert total["seen"] <= total["ci"][0] <= total["N"] < total["ci"][1]
    assert found.to_frame()["all_classes_N"].tolist() == pytest.approx([sums[0]["N"]] * 4)


def test_the_worked_basin_and_a_batch_of_it():
    rows = pd.read_csv(FILES / "change.csv").query("year == 2023")
    N, area, variance = np.stack([rows.N] * 2), np.stack([rows.area_m2] * 2), (rows.se**2).sum()
    found = np.array(mean_density(N, area, variance, variance, 20_000, 0.95))
    assert found[:, 1] == pytest.approx([0.3130, 0.0476, 0.2117, 0.5082], abs=5e-5)


REACHES = "reach,species,area,pass1,pass2,pass3\nA,trout,100,40,20,10\nB,trout,100,4,2,1\nC,eel,200,8,4,2\n"


def test_a_basin_counts_the_places_without_the_species(json_page, command, csv):
    flags = [csv(REACHES), "--area", "area", "--per-area", 100, "--method", "cmle", "--bootstrap", 0]
    trout = json_page("removal", *flags, "--basin-area", 4000)["totals"][0]
    assert [trout["mean_density"], trout["basin_N"]] == pytest.approx([22, 880])
    # The residuals are 58, -14 and -44, and a tenth of the basin was fished.
    between = 0.9 * (2 / 3) * ((58 / 0.75) ** 2 + (14 / 0.75) ** 2 + (44 / 0.5) ** 2)
    assert trout["mean_density_se"] == pytest.approx(np.sqrt(between + 0.1 * trout["se"] ** 2) / 4)
    out = command("removal", *flags, "--totals", "all")[1]
    assert ("of the reaches fished" in out, "if these reaches were chosen at random" in out) == (True, True)
    assert "under the 400 that was surveyed" in command("removal", *flags, "--basin-area", 4)[2]
