"""A second sheet of sites gives what one joined sheet would."""

import pandas as pd
import pytest
import xlsxwriter

import jaxcap as jc

pytestmark = pytest.mark.xdist_group("everyday")
CATCHES = "reach,year,pass1,pass2,pass3\nMill,2030,40,20,10\n07,2030,30,12,4\nMill,2031,35,20,9\n"
FLAGS = ["--area", "area", "--per-area", 100]


@pytest.mark.parametrize(
    ("sites", "areas"),
    [
        ("reach,area (m2)\nWeir,\n7,50\nmill ,200\n", [200, 50, 200]),
        ("Year;Reach;Area (m2)\n2031;Mill;180,5\n2030;07;50\n2030;Mill;200\n", [200, 50, 180.5]),
    ],
)
def test_each_site_gets_its_own_area(json_page, csv, sites, areas):
    found = json_page("removal", csv(CATCHES), "--site-table", csv(sites, "sites.csv"), *FLAGS)["results"]
    assert [x["area"] for x in found] == areas
    assert [x["density"] for x in found] == pytest.approx(
        [100 * x["N"] / a for x, a in zip(found, areas, strict=True)]
    )


def test_a_frame_gives_covariates_and_totals(csv):
    sites = pd.DataFrame({"reach": ["07", "Mill"], "habitat": ["pool", "run"], "basin": ["N", "S"]})
    options = {"capture": "~ habitat", "site_effect": False, "totals": "basin"}
    apart = jc.fit(jc.read(csv(CATCHES)), "pooled", site_table=sites, **options)
    assert apart[("07", "2030")].N == pytest.approx(jc.fit(jc.Removals([30, 12, 4]), "cmle", bootstrap=0).N)
    assert [(x["group"]["basin"], x["seen"]) for x in apart.totals] == [("S", 70), ("N", 46), ("S", 64)]


def test_a_sheet_of_the_same_workbook(json_page, tmp_path):
    sheets = {
        "Catch": [x.split(",") for x in CATCHES.split()],
        "Sites": [["reach", "area"], [7, 5], ["Mill", 2]],
    }
    with xlsxwriter.Workbook(book := tmp_path / "a.xlsx") as workbook:
        for name, rows in sheets.items():
            sheet = workbook.add_worksheet(name)
            for i, row in enumerate(rows):
                sheet.write_row(i, 0, row)
    page = json_page("removal", book, "--sheet", "Catch", "--site-table", f"{book}#Sites", *FLAGS)
    assert [x["area"] for x in page["results"]] == [2, 5, 2]


@pytest.mark.parametrize(
    ("sites", "cause"),
    [
        ("reach,area\nMill,200\nWeir,50\n", "no row for the site '07'"),
        ("reach,area\nMill,200\n07,50\nMILL,210\n", "the site 'Mill' more than once: rows 2, 4"),
        ("reach,area\nMill,200\n07,0\n", "row 3, column 'area': the area is 0"),
        ("reach,area\nMill,\n07,5\n", "row 2, column 'area': this is blank"),
        ("code,area\nMill,200\n07,50\n", "no column that names the sites"),
    ],
)
def test_a_fault_is_named(command, csv, sites, cause):
    code, out, err = command("removal", csv(CATCHES), "--site-table", csv(sites, "sites.csv"), *FLAGS)
    assert (code, out, cause in err) == (2, "", True), err
