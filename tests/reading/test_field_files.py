"""Files as people keep and save them. The right numbers are from closed forms and SciPy."""

import io
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter

import jaxcap as jc

pytestmark = pytest.mark.xdist_group("cli")
FILES = Path(__file__).parents[1] / "files"
CMLE, SCHNABEL, CHAPMAN = "--method cmle", "--method schnabel", "--method chapman"
M0 = "--method cmle --model M0"


def arguments(line):
    family, name, *flags = shlex.split(line)
    return family, FILES / name, *flags, "--bootstrap", 0


@pytest.mark.parametrize(
    ("line", "sizes"),
    [
        (f"closed field/years-of-counts.csv {SCHNABEL}", [193.4545, 88.6087]),
        (f"closed field/two-seasons.csv {SCHNABEL} --by season", [28.7143, 17.6667]),
        (f"removal field/no-row-for-zero.csv {CMLE}", [55.8600, 12.5916, None, 9.0693]),
        (f"closed field/untagged-as-zero.csv {SCHNABEL} --untagged drop", [28.7143]),
        (f"closed field/untagged-as-zero.csv {SCHNABEL} --untagged new", [47.4286]),
        (f"closed field/seen-or-not.csv {SCHNABEL}", [28.7143]),
        (f"removal field/fish-two-lengths.csv {CMLE}", [16.6715]),
        (f"closed field/not-all-returned.csv {SCHNABEL}", [231.2821]),
        (f"closed field/tag-used-twice.csv {SCHNABEL} --use species=none", [45.0]),
        (f"closed field/tag-used-twice.csv {SCHNABEL} --by species", [28.7143, 17.6667]),
        (f"closed field/past-midnight.csv {SCHNABEL}", [28.7143]),
        (f"closed field/past-midnight.csv {SCHNABEL} --day-starts 12:00", [28.7143]),
        (f"removal field/fish-rows.csv {CMLE}", [16.6715, 9.2247, 12.5916]),
        (f"removal field/fish-tallies.csv {CMLE}", [70.5024]),
        (f"closed field/petersen-sites.csv {CHAPMAN}", [186.7778, 178.4]),
        (f"closed field/petersen-sites.csv {CHAPMAN} --by lake", [186.7778, 178.4]),
        (f"closed field/fin-clips.csv {CHAPMAN}", [31.5]),
        (f"closed field/empty-traps.csv {SCHNABEL}", [28.7143]),
        (f"closed field/night-not-trapped.csv {SCHNABEL} --by grid", [23.7143, 17.6667]),
        (f"closed field/date-in-parts.csv {SCHNABEL}", [28.7143]),
        (f"closed field/first-recaptures-blank.csv {SCHNABEL}", [136.7368]),
        (f"closed field/row-names.txt {SCHNABEL}", [28.7143]),
        (f"removal field/stray-cell.csv {CMLE}", [55.8600, 39.8671, 70.5024, 21.7839]),
        (f"closed field/record-id.csv {SCHNABEL}", [28.7143]),
    ],
)
def test_field_files(json_page, line, sizes):
    assert [result["N"] for result in json_page(*arguments(line))["results"]] == pytest.approx(
        sizes, abs=1e-4
    )


@pytest.mark.parametrize(
    ("line", "sizes"),
    [
        (f"closed saved/untagged.csv {M0} --untagged drop", [12.2]),
        (f"removal saved/fish-rows-dated.csv {CMLE}", [16.7, 10.9, 5.9]),
        (f"removal saved/average-row.csv {CMLE}", [266.6]),
        (f"removal saved/sites-across.csv {CMLE}", [83.3, 74.2, 47.0]),
        (f"removal saved/shock-time.csv {CMLE}", [93.0]),
        (f"removal saved/shock-time.csv {CMLE} --use effort=none", [83.3]),
        (f"removal saved/weeks.csv {CMLE}", [266.1]),
        (f"closed saved/sessions-restart.csv {M0} --use occasion=year,session", [12.2]),
        (f"removal saved/hours-fished.csv {CMLE}", [130.5]),
        (f"closed saved/number-column.csv {M0}", [195.5]),
        ("continuous saved/no-header.csv --method mle", [116.6]),
        ("continuous saved/no-header.csv --method mle --header 0", [116.6]),
        (f"closed saved/record-id.csv {M0}", [12.2]),
        (f"removal saved/reach-code.csv {CMLE} --decimal comma", [2480.0]),
        (f"closed saved/trap-groups.inp {M0} --groups 1", [12.2]),
        (f"removal saved/two-spellings.csv {CMLE}", [83.3]),
        (f"removal saved/fish-rows.csv {CMLE}", [16.7, 10.9, 5.9]),
        (f"closed saved/workbooks/merged-numbers.xlsx {M0}", [12.2]),
    ],
)
def test_saved_files(json_page, line, sizes):
    assert [round(result["N"], 1) for result in json_page(*arguments(line))["results"]] == sizes


@pytest.mark.parametrize(
    ("line", "phrases"),
    [
        (
            "closed field/two-seasons.csv",
            ["column 'season'", "--by season", "--use occasion=season,occasion"],
        ),
        ("closed field/untagged-as-zero.csv", ["row 11, column 'tag'", "--untagged drop", "--untagged new"]),
        ("closed field/rounded-tags.csv", ["row 2, column 'PIT'", "9.82E+14", "digits are lost"]),
        ("closed field/night-not-trapped.csv", ["row 18, column 'n4'", "--by grid"]),
        ("closed saved/pit-tags.csv", ["row 2, column 'PIT tag'", "digits are lost", "workbook", "as text"]),
        ("closed saved/untagged.csv", ["row 19, column 'tag'", "--untagged drop", "--untagged new"]),
        ("closed saved/sessions-restart.csv", ["--by year", "--use occasion=year,session"]),
        ("closed saved/counts-disagree.csv", ["row 4", "19 unmarked and 49 recaptured are not the 58"]),
        ("removal saved/date-typo.csv", ["row 4, column 'date'", "'2024-06-0l' is not a date"]),
        ("removal saved/reach-code.csv", ["row 2, column 'Catch'", "--decimal comma"]),
        ("closed saved/trap-groups.inp", ["--groups 1"]),
        ("removal saved/workbooks/two-sheets.xlsx", ['--sheet "This year"', '--sheet "Last year"']),
        ("removal saved/workbooks/error-cell.xls", ["row 4, column 'catch'", "'#REF!'"]),
    ],
)
def test_a_file_that_could_mean_two_things_or_is_wrong_is_refused(command, line, phrases):
    code, out, err = command(*arguments(line))
    assert (code, out, err.count("Error: ")) == (2, "", 1)
    assert [phrase for phrase in phrases if phrase not in err] == []


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("month-year.csv", [0, 92, 274, 366]),
        ("day-month.csv", [0, 1, 3, 4]),
        ("years-as-columns.csv", [2015, 2016, 2019, 2020]),
    ],
)
def test_occasions_keep_their_order_and_gaps(name, times):
    data = jc.read(FILES / "saved" / name, "open")
    assert (data.times.tolist(), data.occasion_counts().unmarked.tolist()) == (times, [4, 3, 2, 1])


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("field/empty-traps.csv", "Left out as an empty trap or an escape: rows"),
        ("field/stray-cell.csv", "'unnamed F'"),
        ("field/seen-or-not.csv", "Left out as not seen"),
        ("field/past-midnight.csv", "each day starts at 12:00"),
        ("saved/average-row.csv", "Left out as a total or a summary: row 7."),
    ],
)
def test_what_was_left_out_or_decided_is_said(name, phrase):
    assert phrase in " ".join(jc.read(FILES / name).notes)


def test_a_species_with_no_row_in_the_first_pass():
    assert jc.read(FILES / "saved/no-first-pass.csv")["eel"].catch.tolist() == [0, 6, 2]
    sites = jc.read(io.StringIO("site,pass,catch\nA,1,50\nA,2,20\nA,3,8\nB,2,6\nB,3,2\n"))
    assert (sites["B"], "no row here has a pass before 2" in sites.faults["B"]) == (None, True)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Ποτάμι Αώος", "cp1253"),
        ("Kızılırmak Çayı", "cp1254"),  # noqa: RUF001
        ("Žeimenos upė, Švenčionėliai", "cp1257"),
        ("נחל הירדן", "cp1255"),
        ("نهر النيل", "cp1256"),
        ("แม่น้ำโขง", "cp874"),
        ("Łososina Górna", "cp1250"),
        ("Černá Ostravice", "cp1250"),
        ("Großer Mühlbach", "cp1252"),
        ("Rivière à l'Écluse", "cp1252"),
        ("Þjórsá", "cp1252"),
        ("Ñuble", "cp1252"),
        ("ручей Холодный", "cp1251"),
        ("Rivière Sainte-Thérèse", "mac_roman"),
        ("石狩川", "cp932"),
        ("长江上游支流", "gb18030"),
        ("淡水河", "big5"),
        ("한강 상류", "cp949"),
    ],
)
def test_names_in_a_code_page(name, encoding):
    """A short name may be spelled wrongly, and then the note leads to the flag."""
    raw = f"site;pass1;pass2\n{name};50;20\nB;40;10\n".encode(encoding)
    guessed, given = jc.read(io.BytesIO(raw)), jc.read(io.BytesIO(raw), encoding=encoding)
    assert (guessed.batch().catch.tolist(), list(given)) == ([[50, 20], [40, 10]], [name, "B"])
    assert "--encoding" in guessed.notes[0]


def test_the_greek_file():
    assert list(jc.read(FILES / "saved/greek.csv")) == ["Ποτάμι Αώος", "B"]


def test_a_merged_count_is_counted_once(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["pass", "catch"])
        sheet.write_column(1, 0, [1, 2, 3])
        sheet.write(1, 1, 40)
        sheet.merge_range(2, 1, 3, 1, 20)
    assert jc.read(tmp_path / "a.xlsx").catch.tolist() == [40, 20, 0]


def test_a_workbook_with_a_password(command):
    code, _, err = command("removal", FILES / "saved/workbooks/secret.xlsx")
    assert (code, "has a password" in err) == (2, True)


def test_an_interval_starts_at_the_number_seen_when_the_estimate_does(removal_json):
    result = removal_json("--catch", "41,12,0", "--method", "schnute", "--bootstrap", 0)["schnute"]
    assert (result["N"], result["ci"][0]) == (pytest.approx(53), 53)


@pytest.mark.parametrize(("replicates", "noted"), [(1, True), (10, True), (1000, False)])
def test_too_few_replicates_are_noted(replicates, noted):
    fit = jc.fit(jc.Removals([72, 36, 21]), "cmle", bootstrap=replicates)
    assert any("Too few bootstrap replicates" in note for note in fit.notes) == noted


QUICK = ["removal", "--catch", "72,36,21", "--method", "cmle", "--bootstrap", "0"]


def test_output_that_cannot_be_made_is_refused_before_the_work(command, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxcap.cli.analyse.fit", lambda *_, **__: pytest.fail("the work was started"))
    (kept := tmp_path / "a.csv").write_text("keep")
    kept.chmod(0o444)
    for flags, phrase in [
        (["--out", kept], "the file is write-protected"),
        (["--plot", tmp_path / "a.png", "--plot-kind", "cacth"], "no plot 'cacth'"),
    ]:
        code, out, err = command(*QUICK, *flags)
        assert (code, out, phrase in err) == (2, "", True)
    assert kept.read_text() == "keep"


def test_the_estimates_are_printed_when_a_write_fails_later(command, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    code, out, err = command(*QUICK, "--out", tmp_path / "a.csv")
    assert (code, "N = 151.8" in out, "No space left" in err, list(tmp_path.iterdir())) == (2, True, True, [])


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_the_command_needs_no_backend_or_style_and_reports_a_full_disk(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\n")
    program = [sys.executable, "-c", "from jaxcap.cli import main; main()", *QUICK, "--plot", "a.png"]
    environment = os.environ | {
        "MPLBACKEND": "module://no_such_backend",
        "JAXCAP_CACHE": str(tmp_path),
        "PATH": "",
    }
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            program, cwd=tmp_path, env=environment, stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (done.returncode, done.stderr) == (
        1,
        "Error: the output cannot be written (No space left on device).\n",
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_losses_among_counts():
    data = jc.OccasionCounts([50, 46, 52, 40], [50, 38, 37, 24], lost=[12, 10, 7, 0])
    n, m, M = np.array([46, 52, 40]), np.array([8, 15, 16]), np.array([38, 66, 96])
    table = jc.compare(data, bootstrap=0)
    assert {fit.method: fit.N for fit in table} == pytest.approx(
        {
            "petersen": 38 * 46 / 8,
            "chapman": 39 * 47 / 9 - 1,
            "schnabel": n @ M / m.sum(),
            "schumacher": n @ M**2 / (m @ M),
        }
    )
    with pytest.raises(jc.DataError, match="cannot use losses"):
        jc.fit(data, "cmle", model="Mt")
    with pytest.raises(jc.DataError, match=r"Occasion 2: 8 were recaptured .* only 5 had been marked"):
        jc.OccasionCounts([50, 46], [50, 38], lost=[45, 0])


def test_a_bootstrap_with_losses_redraws_from_the_marks_at_large():
    data = jc.OccasionCounts([500, 460, 520, 400], [500, 380, 370, 240], lost=[120, 100, 70, 0])
    fit = jc.fit(data, "schnabel")
    # With no allowance for the losses the replicates would centre on 3,045.
    assert (fit.failed_replicates, sum(fit.ci) / 2) == (0, pytest.approx(2312.8, rel=0.02))
