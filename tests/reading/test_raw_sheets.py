"""Raw sheets and exports, made up after real ones. The right numbers are from closed forms and SciPy."""

import io
import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter
from scipy import optimize, special

import jaxcap as jc

pytestmark = pytest.mark.xdist_group("cli")
FILES = {path.name: path for path in (Path(__file__).parents[1] / "files" / "raw").rglob("*.*")}
CMLE, SCHNABEL = "--method cmle --bootstrap 0", "--method schnabel --bootstrap 0"
CJS = "--survival '~ 1' --capture '~ 1' --chat 1"


@pytest.fixture
def run(command):
    """The JSON of a command. If the file `asks`, that of the command which the question ends with."""

    def run(line, asks=None):
        family, name, *flags = shlex.split(line)
        code, out, err = command(family, FILES[name], *flags, "--json")
        if asks is not None:
            assert (code, out, asks in err) == (2, "", True), err
            program, *pasted = shlex.split(err.splitlines()[-1])
            assert program == "jaxcap", err
            code, out, err = command(*pasted)
        assert (code, err) == (0, "")
        return json.loads(out)

    return run


@pytest.mark.parametrize(
    ("line", "asks", "sizes"),
    [
        (f"removal tissue-samples.csv {CMLE}", None, [32.6456]),
        (f"removal effort-number.csv {CMLE}", "--use pass=EffortNo", [52.9240, 54.3506]),
        (f"closed either-ear.csv {SCHNABEL} --untagged drop", None, [19.3333]),
        (f"closed either-ear.csv {SCHNABEL}", None, [19.3333]),
        (f"closed joined-with-id.csv {SCHNABEL} --use id=species,id", None, [14.2]),
        (f"closed roaming-animals.csv {SCHNABEL}", None, [7.75]),
        ("closed mark-catch-recap.csv --method chapman --bootstrap 0", None, [150.9, 122, 213.2903, 107]),
        (f"closed photo-matches.csv {SCHNABEL}", "--use id=Match.value", [14.9375]),
        (f"closed dead-by-mistake.csv {SCHNABEL}", "row 2, column 'dead'", [13.1667]),
        (f"closed long-column-names.csv {SCHNABEL}", None, [14.1818]),
        (f"closed name-used-twice.csv {SCHNABEL}", None, [17.1429]),
        (
            f"closed counts-by-pot.csv {SCHNABEL} --use unmarked=unclipped_crabs "
            "--use recaptured=recap_orange --use occasion=haul",
            None,
            [164.125],
        ),
    ],
)
def test_sizes(run, line, asks, sizes):
    assert [x["N"] for x in run(line, asks)["results"]] == pytest.approx(sizes, abs=1e-4)


@pytest.mark.parametrize(
    ("line", "asks", "rows"),
    [
        (
            "read read-disagrees.csv",
            None,
            "Wrasse 1 60 5,Wrasse 2 31 4,Wrasse 3 30 6,Wrasse 4 14 5,Pollack 1 22 5",
        ),
        ("read day-number-nets.csv", None, "1 40 10,2 20 9,3 10 10"),
        ("read unlabelled-total.csv", "--passes 1-4", "1 60 1,2 30 1,3 15 1"),
        ("read not-measured.csv --where length>=100", None, "1 40 1,2 20 1,3 10 1"),
        ("read unmeasured.csv --where length>=100", None, "1 60 1,2 30 1,3 15 1"),
        ("read empty-last-pass.csv", "--passes-made rows", "A 1 9 1,A 2 6 1,A 3 0 1,B 1 40 1"),
        ("read empty-last-pass.csv --passes-made rows", None, "A 1 9 1,A 2 6 1,B 1 40 1"),
        (
            "read mistyped-site.csv",
            "--same none",
            "Alder Creek 1 30 1,Alder Creek 2 15 1,Alder Creek 3 8 1,Birch",
        ),
        (
            "read mistyped-site-some.csv",
            "'Alder Crek'",
            "Alder Creek 1 30 1,Alder Creek 2 15 1,Alder Creek 3 8 1,Birch",
        ),
    ],
)
def test_catches(run, line, asks, rows):
    assert ",".join(map(" ".join, run(line, asks)["rows"])).startswith(rows)


@pytest.mark.parametrize(
    ("line", "asks", "animals"),
    [
        ("read zero-row.inp", "--groups 3", 4),
        ("read group-words.inp", "--groups 1", 252),
        (
            "read tag-case-log.csv",
            "--id-case keep",
            len({x.split(",")[0].upper() for x in FILES["tag-case-log.csv"].read_text().split()[1:]}),
        ),
        (
            "read repeated-id.csv",
            "--ignore id",
            len({x.split(",")[0] for x in FILES["repeated-id.csv"].read_text().split()[1:]}),
        ),
    ],
)
def test_animals(run, line, asks, animals):
    page = run(line, asks)
    assert sum(float(row[page["columns"].index("freq")]) for row in page["rows"]) == animals


@pytest.mark.parametrize(
    ("line", "asks", "survival"),
    [
        (f"two-day-surveys.csv {CJS} --per 365", "come in 4 runs", 0.3245),
        (f"year-and-month.csv {CJS} --per 365 --use occasion=year,month", None, 0.3245),
        (f"year-and-month.csv {CJS} --per 365", None, 0.3245),
        (f"years-1970s.csv {CJS} --per 365", None, 0.902),
        (f"live-dead.inp {CJS}", "live/dead", 0.80),
    ],
)
def test_survival(run, line, asks, survival):
    places = len(str(survival)) - 2
    assert round(run(f"open {line}", asks)["predictions"][0]["value"], max(places, 1)) == survival


def test_a_robust_designs_occasions_lie_within_its_periods(run):
    page = run("open primary-secondary.csv --periods primary --model M0 --survival '~ 1' --emigration none")
    assert [x["N"] for x in page["results"]] == pytest.approx([12.25, 11.45, 8.10], abs=0.005)


def test_species_in_a_log_are_parted_unless_asked():
    assert list(jc.read(FILES["two-species-log.csv"], "closed")) == ["vole", "shrew"]
    assert isinstance(jc.read(FILES["two-species-log.csv"], "closed", use="species=none"), jc.Histories)


def test_two_digit_years_are_not_added_together(run):
    totals = run(f"removal short-years.csv {CMLE} --totals all")["totals"]
    assert [round(total["N"]) for total in totals] == [135, 166]


def test_dates_are_in_one_century_that_is_not_to_come():
    assert np.diff(jc.read(FILES["six-digit-dates.csv"], "open").times).tolist() == [2] * 5
    for name in ("years-1960s.csv", "years-1970s.csv"):
        assert set(np.diff(jc.read(FILES[name], "open").times).tolist()) == {365, 366}
    data = jc.read(io.StringIO("id,date\na,15/06/98\na,15/06/99\na,15/06/01\n"), "open")
    assert data.times.tolist() == [0, 365, 1096]


def test_what_a_mark_file_only_hints_at_is_asked(run):
    assert run("read known-fate.inp", "--occasions 8")["columns"] == ["y1", "y2", "y3", "y4", "freq"]
    assert run("read intervals-comment.inp", "--times 1,2,3,4")["columns"][:4] == ["t=1", "t=2", "t=3", "t=6"]


def test_a_dot_leaves_an_occasion_out_of_that_animals_likelihood(run, command):
    def minus_log_likelihood(x):
        phi, p = special.expit(x)
        chances = [phi**2 * p, phi * p * (1 - phi * p), phi**2 * (1 - p) * p, phi * p]  # the last p is 0
        return -np.dot([3, 4, 2, 5], np.log(chances))

    best = optimize.minimize(minus_log_likelihood, [0, 0], tol=1e-12)
    assert run(f"open dots.inp {CJS}")["models"][0]["loglik"] == pytest.approx(-best.fun, abs=1e-6)
    assert run("open dots.inp --method cjs")["recommended"] == "average"
    for flags in ([], ["--method", "popan"]):
        code, _, err = command("open", FILES["dots.inp"], *flags)
        assert (code, "The method cjs can" in err) == (2, True)


@pytest.mark.parametrize(
    ("name", "cell"),
    [("never-calculated.xlsx", "row 4, column 'catch'"), ("merged-across.xlsx", "row 4, column 'pass2'")],
)
def test_a_cell_that_holds_no_one_catch_is_refused(command, name, cell):
    code, out, err = command("removal", FILES[name], "--method", "mqle")
    assert (code, out, cell in err) == (2, "", True)


def test_a_tidy_copy_has_every_site_or_is_not_saved(command, tmp_path):
    code, _, err = command("read", FILES["one-bad-site.csv"], "--out", tmp_path / "a.csv")
    assert (code, "would lack 'B'" in err, list(tmp_path.iterdir())) == (2, True, [])


def test_a_tidy_copy_runs_nothing_and_reads_back(command, csv, tmp_path):
    path = csv(FILES["tidy-semicolon.csv"].read_text() + "a\x1b[2Jb,9,4,1\n")
    assert command("read", path, "--out", tmp_path / "t.csv")[0] == 0
    saved = (tmp_path / "t.csv").read_text()
    assert (";=" in saved, "\x1b" in saved) == (False, False)
    assert list(jc.read(tmp_path / "t.csv")) == ["x;=1+1;y", "B", "a\x1b[2Jb"]


@pytest.mark.parametrize(("start", "name"), [("read", "a.csv"), ("removal", "a.csv"), ("removal", "a.xlsx")])
def test_only_force_replaces_a_table_that_is_not_ours(command, tmp_path, start, name):
    theirs = FILES["effort-number.csv" if name == "a.csv" else "merged-across.xlsx"]
    line = [start, FILES["short-years.csv"], "--out", shutil.copyfile(theirs, tmp_path / name)]
    code, _, err = command(*line)
    assert (code, "--force" in err, (tmp_path / name).read_bytes()) == (2, True, theirs.read_bytes())
    assert (command(*line, "--force")[0], command(*line)[0]) == (0, 0)


def test_a_blank_area_does_not_matter_in_a_row_that_is_left_out(csv):
    path = csv(
        "site,pass,species,length,area\n"
        + "A,1,trout,90,50\n" * 9
        + "A,2,trout,90,50\n" * 3
        + "A,2,eel,300,\n"
    )
    fit = jc.fit(jc.read(path, where="species=trout", area="area"), area="area")
    assert fit.amounts["density"] == pytest.approx(fit.N / 50)


def test_a_formula_finds_a_column_that_was_not_asked_for(csv):
    wrens = jc.datasets.load("simulated-wrens")
    sexes = np.array(wrens.labels["sex"])[wrens.covariates["sex"]]
    rows = zip(np.asarray(wrens.matrix, int), wrens.counts, sexes, strict=True)
    path = csv("ch,freq,sex\n" + "".join(f"{''.join(map(str, y))},{n:g},{sex}\n" for y, n, sex in rows))
    fits = [jc.fit(x, "cjs", survival="~ sex", capture="~ 1", chat=1) for x in (jc.read(path), wrens)]
    assert fits[0].overall["loglik"] == pytest.approx(fits[1].overall["loglik"])


def test_a_stray_space_far_below_a_table_is_no_row(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["catch", 8, 3])
        sheet.write_string(2**20 - 1, 0, " ")
    assert jc.read(tmp_path / "a.xlsx").catch.tolist() == [8, 3]
