"""What a reader who has only the report, a plot or the workbook is told."""

import datetime
import html
import itertools
import re
import zipfile

import numpy as np
import pytest
from matplotlib import font_manager
from matplotlib.text import Text
from python_calamine import CalamineWorkbook

import jaxcap as jc
from jaxcap.core import text
from jaxcap.methods.table import METHODS
from jaxcap.output.units import unit_in

pytestmark = pytest.mark.xdist_group("everyday")
RIVER = "North Fork Clearwater River at the reach 12"
NAMES = f"site,pass1,pass2,pass3\n{RIVER} inlet,30,12,4\n{RIVER} outlet,20,9,5\nLake,760,380,190\n"


def text_of(path):
    body = path.read_text(encoding="utf-8").partition("<body")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", "<" + body)).split())


def sites(catches):
    return jc.fit(jc.Sites({name: jc.Removals(x) for name, x in catches.items()}), "cmle", bootstrap=0)


def labels(axis):
    low, high = sorted(axis.get_view_interval())
    ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=True)
    return [label.get_text() for at, label in ticks if low <= at <= high]


def test_a_report_begins_with_the_answer_and_hides_the_folders(command, csv, tmp_path):
    path, report = csv("catch\n90\n60\n40\n"), tmp_path / "a.html"
    command("removal", path, "--out", report)
    said, today = text_of(report), datetime.date.today()
    assert said.startswith(
        f"Population size: catch.csv {today.day} {today:%B %Y} There were about 295 animals"
    )
    assert "chance of capture was 0.29 in each pass" in said  # 190 of 295 + 205 + 145
    assert ("weighed by how well it explains" in said, "on the computer" in said) == (True, False)
    assert "CV The coefficient of variation" in said
    assert "In a table over time" not in said
    assert str(tmp_path) not in report.read_text(encoding="utf-8")
    command("removal", path, "--method", "cmle", "--out", report, "--title", "Trout <2 kg")
    assert text_of(report).startswith("Trout <2 kg")
    assert "repeated 1,000 times on the computer" in text_of(report)


def test_a_report_of_sites_cites_only_what_it_shows(command, csv, tmp_path):
    command(
        "removal",
        csv(NAMES),
        "--method",
        "mqle,mqle_h,ricker",
        "--bootstrap",
        0,
        "--out",
        tmp_path / "a.html",
    )
    said = text_of(tmp_path / "a.html")
    assert "An estimating function approach to the inference of catch-effort models" in said
    assert "Ricker" not in said


def test_every_method_says_what_it_assumes_and_has_whole_references():
    published = [row for row in METHODS if not row.is_posterior]  # what that assumes depends on the data
    assert [row.label for row in published if not row.assumes] == []
    sources = {source for row in published for source in row.sources}
    assert [x for x in sources if not re.search(r"\(\d{4}\)\. \S+ \S+ \S+.*\. \S", x)] == []


@pytest.mark.xdist_group("closed")
def test_the_closed_models_are_told_apart(tmp_path):
    jc.compare(jc.datasets.load("deer-mice"), bootstrap=0).save(tmp_path / "a.html")
    meanings = re.findall(
        r"mqle M\w+ Optimal estimating functions\. It assumes that ([^.]*)", text_of(tmp_path / "a.html")
    )
    assert len(set(meanings)) == 4


@pytest.mark.slow
def test_a_logs_dates_reach_every_output(command, csv, tmp_path):
    dates, rng = (
        ["2024-03-01", "2024-03-29", "2024-04-25", "2024-05-24", "2024-06-20"],
        np.random.default_rng(0),
    )
    rows = [f"A{i},{date}\n" for i, date in itertools.product(range(90), dates) if rng.random() < 0.4]
    path, files = csv("id,date\n" + "".join(rows)), [tmp_path / f"a.{kind}" for kind in ("html", "csv")]
    _, out, _ = command("open", path, "--model", "JS", "--bootstrap", 0, "--out", files[0], "--out", files[1])
    for said in (out, text_of(files[0]), files[1].read_text()):
        assert [date for date in dates if date not in said] == []
    assert "Support In a table over time" in text_of(files[0])
    (axes,) = jc.fit(jc.read(path), "open.local", model="JS", bootstrap=0).plot().axes
    assert "Apr" in labels(axes.xaxis)


def test_long_names_differ_and_a_large_site_flattens_no_other(csv):
    (axes,) = jc.fit(jc.read(csv(NAMES)), "cmle", bootstrap=0).plot().axes
    assert [" ".join(x.split()) for x in labels(axes.yaxis)] == [f"{RIVER} inlet", f"{RIVER} outlet", "Lake"]
    assert axes.get_xscale() == "log"
    (axes,) = sites({"x" * 60 + middle + "y" * 60: [30, 12, 4] for middle in "ab"}).plot().axes
    assert (len(set(labels(axes.yaxis))), axes.get_xscale()) == (2, "linear")


def test_a_log_axis_has_plain_numbers():
    (axes,) = sites({f"S{i}": np.round([15 + i, 7 + i / 2, 4 + i / 4]) for i in range(70)}).plot().axes
    assert axes.get_yscale() == "log"
    assert [label for label in labels(axes.yaxis) if not label.isdigit()] == []
    assert {"50", "100", "200"} <= set(labels(axes.yaxis))
    assert not any(label.get_text() for label in axes.yaxis.get_minorticklabels())


def test_a_name_in_another_script_gets_an_installed_font(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr("jaxcap.output.plots._FONTS", ["No such font", "STIXGeneral"])
    figure = sites({"⟰": [30, 12, 4], "石狩川": [50, 20, 8]}).plot(tmp_path / "a.png")
    label = next(x for x in figure.findobj(Text) if x.get_text() == "⟰")
    paths = [font_manager.findfont(font_manager.FontProperties(family=[x])) for x in label.get_fontfamily()]
    assert font_manager.get_font(paths[-1]).family_name == "STIXGeneral"
    assert not caplog.records


def test_a_workbook_opens_on_a_rounded_row_for_each_site(csv, tmp_path):
    jc.compare(jc.read(csv(NAMES)), ["mqle", "mqle_h"], bootstrap=0).save(tmp_path / "a.xlsx")
    book = CalamineWorkbook.from_path(str(tmp_path / "a.xlsx"))
    header, *rows = book.get_sheet_by_index(0, load_merged_cells=False).to_python()
    assert (book.sheet_names, header[:3]) == (
        ["Summary", "Estimates", "Data", "About"],
        ["site", "Seen", "N"],
    )
    assert (len(rows), rows[2][:3]) == (3, ["Lake", 1330, 1520])  # half are caught in each pass
    with zipfile.ZipFile(tmp_path / "a.xlsx") as parts:
        assert b"<autoFilter" in parts.read("xl/worksheets/sheet1.xml")


SURVEY = "reach,year,species,area_m2,pass1,pass2,pass3\n" + "".join(
    f"{reach},{year},{species},{area},{4 * n},{2 * n},{n}\n"
    for year in (2031, 2029, 2030)
    for reach, area in [("Weir", 300), ("Mill", 100)]
    for species, n in [("eel", year - 2025), ("trout", area // 10)]
)


def test_a_surveys_report_opens_with_each_species_and_orders_its_sites(command, json_page, csv, tmp_path):
    flags = [csv(SURVEY), "--area", "area_m2", "--per-area", 100]
    assert command("removal", *flags, "--out", tmp_path / "a.html")[0] == 0
    words = text_of(tmp_path / "a.html").partition("The data, as read")[0]
    opening = re.findall(
        r"(\w+), 2031: about ([\d,]+) animals at the 2 sites .*? or ([\d.]+) per 100 m2", words
    )
    totals = {
        x["group"]["species"]: x["N"]
        for x in json_page("removal", *flags, "--totals", "all")["totals"]
        if x["group"]["year"] == "2031"
    }
    assert [x[0] for x in opening] == ["trout", "eel"]
    for species, N, density in opening:
        assert (float(N), 4 * float(density)) == pytest.approx([totals[species]] * 2, rel=0.02)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert page[: page.index("<table")].count("<img") == 2
    rows = re.findall(r"(Weir|Mill) (20\d\d) (?:eel|trout)", words)
    assert list(dict.fromkeys(rows)) == list(itertools.product(["Weir", "Mill"], ["2029", "2030", "2031"]))
    assert re.findall(r"(20\d\d) trout 2 ", words) == ["2029", "2030", "2031"]


@pytest.mark.parametrize(
    ("column", "unit"),
    [
        ("Area (m²)", "m2"),
        ("area_sq_ft", "ft2"),
        ("Length.m", "m"),
        ("wt [lbs]", "lb"),
        ("area", ""),
        ("g", ""),
    ],
)
def test_a_unit_comes_from_the_columns_name(column, unit):
    assert unit_in(column) == unit


@pytest.mark.parametrize(
    ("value", "limits", "expected"),
    [
        (3462.7, (1974.3, 6825.7), ("3,500", "1,900 to 6,900")),
        (29.93, (27.11, 44.22), ("29.9", "27.1 to 44.3")),
        (0.012345, (0.0101, 0.0199), ("0.0123", "0.0101 to 0.0199")),
    ],
)
def test_an_amount_is_rounded_to_what_its_interval_bears(value, limits, expected):
    assert text.amount(value, limits) == expected
