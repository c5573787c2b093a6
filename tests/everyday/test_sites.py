"""Many sites at once, and the files and plots that results make."""

import csv as csv_module
import html.parser
import io
import json
import os
import zipfile

import numpy as np
import pytest
from python_calamine import CalamineWorkbook

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("cli"), pytest.mark.slow]
WIDE = """Site,Species,Pass 1,Pass 2,Pass 3
Mill Brook,trout,50,20,8
Mill Brook,sculpin,5,9,14
Río Frío,trout,30,12,NA
Río Frío,sculpin,0,0,0
=Weir pool,trout,6,3,0
Top reach,trout,9,0,0
"""
HOSTILE = [
    "=1+1",
    "<b>",
    "@SUM(A1)",
    "-2+3",
    "x;=2",
    "\x1b[31m$^$",
    "[red]_a",
    "<script>alert(1)</script>",
    "ヤマメ",
]


def test_a_wide_table_gives_a_result_for_each_row_in_order(json_page, csv):
    page = json_page("removal", csv(WIDE + "Ford,trout,7,,2\n"), "--method", "cmle")
    results = page["results"]
    assert [result["N"] for result in results] == pytest.approx(
        [83.3333, None, 50, None, 9.2247, 9, None], abs=1e-4
    )
    statuses = "ok unbounded ok not_identifiable ok boundary invalid_data"
    assert [result["status"] for result in results] == statuses.split()
    assert results[2]["group"] == {"Site": "Río Frío", "Species": "trout"}
    assert "row 8, column 'Pass 2' (pass 2): the catch is blank" in results[-1]["notes"][0]
    assert (page["data"]["sites"], page["data"]["animals"], page["version"]) == (7, 166, jc.__version__)


def test_a_long_table_is_put_in_order(json_page, csv):
    rows = "A,2,20,1\nA,1,40,1\nA,3,10,1\nA,4,0,0\nB,1,61,30\nB,2,52,45\nB,3,14,20\n"
    page = json_page(
        "removal",
        csv("site,pass,catch,effort\n" + rows),
        "--by",
        "site",
        "--method",
        "cmle",
        "--bootstrap",
        0,
    )
    assert [result["N"] for result in page["results"]] == pytest.approx([80, 168.9339])


@pytest.mark.parametrize("replicates", [1000, 0])
def test_a_batch_gives_each_site_what_it_gets_alone(monkeypatch, replicates):
    rng = np.random.default_rng(0)
    catches = [rng.binomial(rng.integers(1, 80), [0.5, 0.25, 0.12])[: rng.integers(2, 4)] for _ in range(30)]
    sites = jc.Sites({str(i): jc.Removals(catch) for i, catch in enumerate([*catches, [0, 0], [3, 9, 20]])})
    monkeypatch.setattr("jaxcap.data.sites.FEW_SITES", 2)
    together = jc.fit(sites, "cmle", bootstrap=replicates, seed=3)
    assert {fit.status for fit in together.values()} >= {jc.Status.OK, jc.Status.UNBOUNDED}
    for name, data in sites.items():
        a, b = together[name], jc.fit(data, "cmle", bootstrap=replicates, seed=3)
        numbers = [
            [x.N, x.se, *x.ci, x.aic, x.params_se["rate"], x.failed_replicates, x.replicates] for x in (a, b)
        ]
        np.testing.assert_allclose(*numbers, rtol=1e-8, atol=1e-8)
        assert (a.status, a.notes) == (b.status, b.notes)


def test_a_group_that_a_model_cannot_use_does_not_stop_the_others():
    sites = jc.read(io.StringIO("110 5 4;\n110 0 -2;\n101 5 3;\n010 4 1;"), groups="adult,jack", by="group")
    results = jc.compare(sites, ["cmle"], model="M0", bootstrap=0)
    assert results["adult"]["cmle"].N == jc.fit(sites["adult"], "cmle", model="M0", bootstrap=0).N
    assert results["jack"]["cmle"].status == jc.Status.INVALID_DATA
    assert "cannot use losses" in results["jack"].advice
    assert [group["group"] for group in results.to_dict()["groups"]] == [
        {"group": "adult"},
        {"group": "jack"},
    ]


def test_a_terminal_gets_a_progress_bar(command, csv, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    _, out, err = command("removal", csv(WIDE), "--method", "cmle", "--json")
    assert "Fitting 6 sites" in err
    assert len(json.loads(out)["results"]) == 6


class Page(html.parser.HTMLParser):
    def __init__(self, content):
        super().__init__()
        self.tags, self.words, self.links = set(), [], []
        self.feed(content)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, words):
        self.words.append(words)


def test_a_users_text_stays_text(command, csv, tmp_path):
    rows = "".join(f'"{name}",40,20,10\n' for name in HOSTILE)
    outs = [word for kind in ("csv", "xlsx", "html") for word in ("--out", tmp_path / f"out.{kind}")]
    code, out, _ = command("removal", csv(f"=site,pass1,pass2,pass3\n{rows}"), "--method", "cmle", *outs)
    assert code == 0
    assert "\x1b" not in out
    assert "[red]_a" in out

    table = list(csv_module.reader(io.StringIO((tmp_path / "out.csv").read_text("utf-8-sig"))))
    assert [row[0] for row in table[:6]] == ["'=site", "'=1+1", "<b>", "'@SUM(A1)", "'-2+3", "x;'=2"]
    assert [float(row[table[0].index("N")]) for row in table[1:]] == pytest.approx([80] * len(HOSTILE))

    with zipfile.ZipFile(tmp_path / "out.xlsx") as book:
        assert not any(b"<f>" in book.read(part) for part in book.namelist())
    sheet = (
        CalamineWorkbook.from_path(tmp_path / "out.xlsx")
        .get_sheet_by_name("Estimates", load_merged_cells=False)
        .to_python()
    )
    assert (sheet[1][0], sheet[1][sheet[0].index("N")]) == ("=1+1", pytest.approx(80))

    page = Page((tmp_path / "out.html").read_text("utf-8"))
    assert not page.tags & {"script", "b", "link"}
    assert {"<b>", "<script>alert(1)</script>", "ヤマメ"} <= set(page.words)
    assert [link[:10] for link in page.links] == ["data:image"]


def test_output_is_whole_and_never_over_the_input(command, csv, tmp_path, monkeypatch):
    path, old = csv("catch\n40\n20\n10\n"), csv("last year's", "old.csv")
    os.link(path, tmp_path / "same.csv")
    for target in (path, tmp_path / "same.csv"):
        assert "is the input file" in command("removal", path, "--out", target)[2]
    with path.open() as stream:
        monkeypatch.setattr("sys.stdin", stream)
        assert "is the input file" in command("removal", "-", "--out", path)[2]
    fit = jc.fit(jc.read(path), "cmle")
    with pytest.raises(jc.DataError, match="is the input file"):
        fit.save(path)

    def full_disk(self, content):
        self.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pathlib.Path.write_bytes", full_disk)
    with pytest.raises(jc.DataError, match="No space left"):
        fit.save(old, force=True)
    assert (old.read_text(), path.read_text()) == ("last year's", "catch\n40\n20\n10\n")
    assert len(list(tmp_path.iterdir())) == 3


@pytest.fixture(scope="module")
def comparison():
    return jc.compare(jc.Removals([40, 20, 10]), ["cmle", "leslie"], seed=7)


def test_a_report_says_all_that_a_reader_needs(comparison, tmp_path):
    comparison.save(tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    words = " ".join(page.words)
    for phrase in (
        "3 passes of equal effort, 70 caught",
        "80.0",
        "seed 7",
        "Zippin, C. (1956)",
        jc.__version__,
    ):
        assert phrase in words
    assert len(page.links) == 3


def test_frames_and_notebooks(comparison):
    for library in ("pandas", "polars"):
        frame = comparison.to_frame(library)
        assert (list(frame["method"]), list(frame["N"])) == (["cmle", "leslie"], pytest.approx([80, 80]))
    assert comparison["cmle"].to_frame()["rate"][0] == pytest.approx(0.5)
    assert "80.0" in Page(comparison._repr_html_()).words
    assert comparison.plot()._repr_png_().startswith(b"\x89PNG")


def test_the_plots_show_the_numbers(comparison):
    fit = comparison["cmle"]
    observed, line = fit.plot(kind="catch").axes[0].lines[:2]
    assert observed.get_xydata().tolist() == [[0, 40], [40, 20], [60, 10]]
    np.testing.assert_allclose(line.get_xydata(), [[0, 40], [40, 20], [60, 10], [80, 0]])
    assert 985 < sum(bar.get_height() for bar in fit.plot(kind="bootstrap").axes[0].patches) <= 1000
    assert tuple(comparison.plot(kind="estimates").axes[0].lines[0].get_xdata()) == fit.ci
    rabbits = jc.fit(jc.Frequencies([43, 16, 8]), "coverage", bootstrap=0)
    heights = [bar.get_height() for bar in rabbits.plot().axes[0].patches]
    assert heights == pytest.approx([43, 16, 8, 67 / (1 - 43 / 99) - 67])
    with pytest.raises(jc.DataError, match=r"no sites plot\. Choose from: catch, bootstrap"):
        fit.plot(kind="sites")


@pytest.mark.parametrize("catch", [[0, 0, 0], [9, 0, 0], [30, 25, 70], [20, 19, 17]])
def test_hard_results_can_be_plotted_and_saved(catch, tmp_path):
    result = jc.compare(jc.Removals(catch), ["cmle", "leslie"])
    result.plot(tmp_path / "a.svg")
    result.save(tmp_path / "a.xlsx")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.svg", "a.xlsx"]
