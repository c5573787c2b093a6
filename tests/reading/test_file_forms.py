"""The same table gives the same data, however it was saved; and input past a limit is refused."""

import csv as csv_module
import io
import re
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pytest
import xlsxwriter

import jaxcap as jc
from jaxcap.core import limits

pytestmark = pytest.mark.xdist_group("forms")
SEEDS = 8
NAMES = ["Mill Brook", "Río Frío", "Weir, upper", "a;b", 'The "Cut"', "Reach 2", "7", "Äsche", "x|y"]


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def saved(rng, header, rows):
    """A table as some program in some country might save it."""
    separator = pick(rng, ",", ";", "\t", " ", "|")
    decimal, case = pick(rng, ".", ","), pick(rng, str, str.upper, str.title)
    gap = pick(rng, "", "", " ") * (separator != " ")
    page = io.StringIO()
    if rng.random() < 0.4:
        page.write(
            pick(rng, "Electrofishing, spring 2024\n", "Survey\nCrew: AB\n\n", "# exported 2024-05-03\n")
        )
    quoting = pick(rng, csv_module.QUOTE_MINIMAL, csv_module.QUOTE_ALL)
    writer = csv_module.writer(page, delimiter=separator, lineterminator="\n", quoting=quoting)
    writer.writerow([case(name) + gap for name in header])
    for row in rows:
        cells = [f"{x:g}".replace(".", decimal) if isinstance(x, float) else x for x in row]
        writer.writerow([("NA" if cell is None else str(cell)) + gap for cell in cells])
        page.write(pick(rng, "\n", separator * (len(row) - 1) + "\n") * (rng.random() < 0.1))
    content = page.getvalue().replace("\n", pick(rng, "\n", "\r\n", "\r"))
    return io.BytesIO(content.encode(pick(rng, "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")))


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_removal_tables(seed):
    rng = np.random.default_rng(seed)
    for _ in range(25):
        sites = [
            str(name) for name in rng.permutation(NAMES)[: rng.integers(2, 8)] if '"' not in name or seed % 2
        ]
        sites += ["Ford", "Pool"]
        passes = rng.integers(2, 6, len(sites))
        made = np.arange(passes.max())[None] < passes[:, None]
        catch, effort = rng.integers(0, 3000, made.shape) * made, rng.integers(1, 900, made.shape) / 4 * made
        if wide := rng.random() < 0.5:
            header = ["site", *(f"pass{k + 1}" for k in range(made.shape[1]))]
            rows = [[name, *np.where(m, u, None)] for name, u, m in zip(sites, catch, made, strict=True)]
        else:
            header = ["site", "pass", "catch", "effort"]
            rows = [
                [sites[i], k + 1, catch[i, k], float(effort[i, k])]
                for i, k in rng.permutation(np.argwhere(made))
            ]
        file = saved(rng, header, rows)
        data = jc.read(file)
        named = re.search(r"taken to be in (cp\d+|big5|gb\d+|mac.roman)", " ".join(data.notes))
        sites = [name.encode("cp1252").decode(named[1]) for name in sites] if named else sites
        assert sorted(data) == sorted(sites), file.getvalue()
        batch = jc.Sites({name: data[name] for name in sites}).batch()
        assert (batch.catch == catch).all()
        assert (batch.effort == (made if wide else effort)).all()


def tallied(matrix, counts):
    return np.bincount((matrix @ 2 ** np.arange(matrix.shape[1])).astype(int), counts, 2**9).tolist()


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_capture_tables(seed):
    rng = np.random.default_rng(seed)
    for _ in range(25):
        t = int(rng.integers(3, 9))
        matrix = np.vstack([np.eye(t, dtype=int), np.ones((1, t), int), rng.integers(0, 2, (12, t))])
        matrix = rng.permutation(matrix[matrix.any(axis=1)])
        layout = pick(rng, "matrix", "ch", "log")
        counts = np.ones(len(matrix), int) if layout == "log" else rng.integers(1, 2000, len(matrix))
        if layout == "matrix":
            header = ["id", *(f"y{j + 1}" for j in range(t)), "freq"]
            rows = [[f"b{i}", *row, counts[i]] for i, row in enumerate(matrix)]
        elif layout == "ch":
            header = ["ch", "freq", "mass"]
            rows = [["".join(map(str, row)), counts[i], i / 4] for i, row in enumerate(matrix)]
        else:
            form = pick(rng, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%d.%m.%Y")
            days = [day.strftime(form) for day in (np.datetime64("2023-12-20") + 9 * np.arange(t)).tolist()]
            header, rows = (
                ["tag", "date"],
                [[f"{i:03}", days[j]] for i, j in rng.permutation(np.argwhere(matrix))],
            )
        file = saved(rng, header, rows)
        data = jc.read(file)
        assert tallied(data.matrix, data.counts) == tallied(matrix, counts), file.getvalue()


@pytest.mark.parametrize("seed", range(4))
def test_random_inp_files(seed):
    rng = np.random.default_rng(seed)

    def space():
        return pick(rng, " ", " ", "\t", "   ", "\n ", " /* tag; 0110 1; */ ", " /* two\nlines */ ")

    for _ in range(25):
        t, groups, covariates = rng.integers(2, 9), int(rng.integers(1, 4)), rng.integers(0, 3)
        matrix = np.vstack([np.ones((1, t), int), rng.integers(0, 2, (10, t))])
        matrix = matrix[matrix.any(axis=1)]
        counts = np.vstack([np.ones((1, groups), int), rng.integers(-3, 120, (len(matrix) - 1, groups))])
        records = [
            space().join(
                ["".join(map(str, row)), *map(str, n), *(f"{x:.2f}" for x in rng.normal(size=covariates))]
            )
            for row, n in zip(matrix, counts, strict=True)
        ]
        content = "/* made up */\n" + "".join(
            record + pick(rng, ";", " ;") + space() + "\n" for record in records
        )
        raw = content.replace("\n", pick(rng, "\n", "\r\n")).encode(pick(rng, "ascii", "utf-16"))
        data = jc.read(io.BytesIO(raw), groups=groups)
        assert tallied(data.matrix, data.counts) == tallied(matrix, np.abs(counts).sum(axis=1))
        assert (0 if data.lost is None else data.counts @ data.lost) == -counts[counts < 0].sum()


@pytest.mark.parametrize(
    ("name", "encoding"), [("Река Волга", "cp1251"), ("多摩川ヤマメ", "cp932"), ("Øvre å", "cp1252")]
)
def test_a_code_page_is_found_and_named(name, encoding):
    sites = jc.read(io.BytesIO(f"site,pass1,pass2\n{name},9,4\nB,8,3\n".encode(encoding)))
    assert list(sites) == [name, "B"]
    assert encoding in sites.notes[0]


@pytest.mark.parametrize(
    ("cells", "options", "catch"),
    [
        ("1 200;2\n800;2", {}, 1200),
        ("1.200;2,5\n800;2", {}, 1200),
        ("1,200;2,5\n0,8;2", {}, 1.2),
        ("1'200.5;2\n800;2", {}, 1200.5),
        ("1.200;2\n800;2", {"decimal": "point"}, 1.2),
        ("1.200;2\n800;2", {"decimal": "comma"}, 1200),
    ],
)
def test_marks_in_numbers(cells, options, catch):
    assert jc.read(io.StringIO(f"catch;effort\n{cells}\n"), **options).catch[0] == catch


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for title, fill in sheets.items():
            fill(book.add_worksheet(title))
    return path


def survey(sheet):
    sheet.write(0, 1, "Spring survey")
    for i, row in enumerate(
        [["Site", "Pass", "Catch"], [None, 1, 40.125], [None, 2, 20], ["B", 1, 9], ["B", 2, 4]]
    ):
        sheet.write_row(i + 2, 1, row)
    sheet.merge_range(3, 1, 4, 1, "A")


def test_a_workbook_with_a_title_merged_cells_and_a_sheet_of_notes(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx", Notes=lambda sheet: sheet.write_column(0, 0, ["Read me", "Hi"]), Fish=survey
    )
    assert jc.read(path).batch().catch.tolist() == [[40.125, 20], [9, 4]]
    path = workbook(
        tmp_path / "b.xlsx", May=lambda sheet: sheet.write_column(0, 0, ["catch", 8, 3]), June=survey
    )
    with pytest.raises(jc.DataError, match=r"(?s)\* --sheet June .* --sheet May "):
        jc.read(path)
    assert (list(jc.read(path, sheet="june")), jc.read(path, sheet=1).seen) == (["A", "B"], 11)


def test_an_error_in_a_workbook_is_no_pass_not_made(tmp_path):
    def fill(sheet):
        sheet.write_column(0, 0, ["catch", 8, 3])
        sheet.write_formula(3, 0, "=1/0", None, "#DIV/0!")

    with pytest.raises(jc.DataError, match=r"sheet 'S', row 4, column 'catch' \(pass 3\): '#DIV/0!'"):
        jc.read(workbook(tmp_path / "a.xlsx", S=fill))


def ods(rows):
    def cell(x):
        value = 'string"' if isinstance(x, str) else f'float" office:value="{x}"'
        shown = f"<text:p>{escape(str(x))}</text:p>"
        return f'<table:table-cell office:value-type="{value}>{shown}</table:table-cell>'

    body = "".join(
        row if isinstance(row, str) else f"<table:table-row>{''.join(map(cell, row))}</table:table-row>"
        for row in rows
    )
    spaces = " ".join(
        f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("office", "table", "text")
    )
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="S">'
            f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return io.BytesIO(file.getvalue())


def test_an_opendocument_sheet():
    data = jc.read(ods([["ch", "freq"], ["0011", 4], ["1010", 2]]))
    assert data.occasion_counts().caught.tolist() == [2, 0, 6, 4]


def packed_zeros(_):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(limits.UNPACKED_BYTES + 1))
    return file.getvalue()


def stray_cell(path):
    def fill(sheet):
        sheet.write_column(0, 0, ["catch", 8, 3])
        sheet.write(500_000, 10_000, 1)

    return workbook(path, S=fill).read_bytes()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda _: b"1" * (limits.FILE_BYTES + 1), "over 150,000,000 bytes"),
        (packed_zeros, "over 200,000,000 bytes unpacked"),
        (stray_cell, "too large|over 15,000,000 cells"),
        (lambda _: b"catch\n" + b"1\n" * (limits.ROWS + 1), "over 1,100,000 rows"),
        (lambda _: (b"1," * 999 + b"0\n") * 15_001, "over 15,000,000 cells"),
        (lambda _: b"catch\n" + b"1\n" * 2001, "over 2,000 passes"),
        (lambda _: b"ch\n" + b"1" * 2001, "over 2,000 occasions"),
        (lambda _: b"id,day\n" + b"".join(b"a,%d\n" % day for day in range(2001)), "over 2,000 occasions"),
        (lambda _: b"ch,freq\n101,1e16\n", "The most is 1e15"),
        (lambda _: b"times,animals\n1000000000,1\n", "up to 100,000"),
    ],
)
def test_input_past_a_limit_is_refused(tmp_path, make, message):
    with pytest.raises(jc.DataError, match=message):
        jc.read(io.BytesIO(make(tmp_path / "a.xlsx")))


def test_too_many_replicates_are_refused():
    with pytest.raises(jc.DataError, match="over 10,000,000 replicates"):
        jc.fit(jc.Removals([9, 4]), bootstrap=limits.REPLICATES + 1)
    with pytest.raises(jc.DataError, match=r"Ask for [\d,]+ or fewer"):
        jc.fit(jc.datasets.load("simulated-birds"), "open.jolly_seber", bootstrap=limits.REPLICATES)
