import json
import subprocess
import sys

import pytest

pytestmark = pytest.mark.xdist_group("cli")
QUICK = "--method", "cmle", "--bootstrap", 0


@pytest.mark.parametrize(
    "content",
    [
        "catch\n100\n50\n25\n",
        "\n Pass , Catch ,Effort,\r\n1, 100 ,2,\r\n2,50,2,\r\n3,25,2,\r\n,,,\r\n\r\n",
        'site,catch\r"Weir, upper",100\r,"50"\r,2.5e1',
        "catch\n100\n50\n25\n".encode("utf-8-sig"),
        "catch\n100\n50\n25\n".encode("utf-16"),
        "site,catch\nRío,100\nRío,50\nRío,25\n".encode("cp1252"),
    ],
)
def test_a_plain_file_however_it_was_saved(removal_json, csv, content):
    assert removal_json(csv(content), *QUICK)["cmle"]["N"] == pytest.approx(200)


def test_a_pass_not_made_is_not_a_catch_of_zero(removal_json, csv):
    for source in (
        ["--catch", "30,12,NA"],
        ["--catch", "30,12,"],
        [csv("pass,catch,effort\n1,30,1\n2,12,1\n3,,\n")],
    ):
        assert removal_json(*source, *QUICK)["cmle"]["N"] == pytest.approx(50)
    assert removal_json("--catch", "30,12,0", *QUICK)["cmle"]["N"] == pytest.approx(42.6667, abs=1e-4)


def test_effort_and_a_range_of_passes(removal_json, csv):
    # 1,000 animals, with p = 0.1, 0.2 and 0.1
    for source in (
        ["--catch", "7,100,180,72", "--effort", "9,1,2,1"],
        [csv("effort,catch\n1,?\n1,100\n2,180\n1,72")],
    ):
        for passes in ("2-4", "2-"):
            assert removal_json(*source, "--passes", passes, *QUICK)["cmle"]["N"] == pytest.approx(1000)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("catch\n", "no rows"),
        ("weight\n3\n", "It needs a column 'catch'"),
        ("30\n12\n", "--use catch=1"),
        ("catch\n30\n-2\n", "row 3, column 'catch' (pass 2): the catch is negative"),
        ("catch\n30\n\n4\n2\n", "row 3, column 'catch' (pass 2): the catch is blank"),
        ("catch\n30\n\n4\n", "row 3, column 'catch' (pass 2): the catch is blank"),
        ("catch\nNA\nNA\n", "every catch is blank"),
        ("catch\n30\nx\n", "row 3, column 'catch' (pass 2): 'x' is not a number"),
        ("catch\n30\n-\n", "Write 0 for none, or NA"),
        ("catch\n30\n1_0\n", "'1_0' is not a number"),
        ("catch\n30\n1e999\n", "too large"),
        ('catch\n"1,200"\n80\n', "* --decimal point  if it is 1200"),
        ("catch;effort\n1.200;1\n800;1\n", "could be 1.2 or 1200"),
        ("catch,effort\n1,200,3\n800,3\n", "row 2: there are 3 values"),
        ("site catch effort\nA 30 1\nA 12\nA 5 1\n", "row 3: there are 2 values"),
        ("catch,effort\n30,1\n12,0\n", "row 3, column 'effort' (pass 2): the effort is zero"),
        ("catch,effort\n30,1\n12\n", "row 3, column 'effort' (pass 2): the effort is blank"),
        ("catch,Effort (h),Effort (nets)\n30,1,2\n", '--use "effort=Effort (h)"'),
        ("catch,Catch\n30,1\n", "both 'catch' and 'Catch (B)'"),
        ('catch,note\n30,"wet\n12,dry\n', "row 2: not valid CSV"),
        ("pass,catch\n1,30\n2,12\n4,3\n", "row 4, column 'pass': pass 4 follows 2"),
        ("pass,catch\n1,30\n2,12\n1,40\n2,9\n", "pass 1 is also in row 2"),
        ("catch,effort\n30,1\n12,1\n\ncatch,effort\n9,1\n4,1\n", "row 5: the column names are repeated"),
        ("date,catch\n03/04/2024,30\n01/05/2024,9\n02/04/2024,12\n", "--dates mdy"),
        ("year,catch\n2001,30\n2001,9\n2002,20\n2002,5\n", "row 4, column 'year': the catch rises"),
        ("pass,1,2,3\ncatch,30,12,5\neffort,1,2,1\n", "Make them columns"),
        ("site,pass1,pass3\nA,30,12\n", "not numbered 1, 2, 3"),
        ("site,pass1,pass2,effort1,effort2,effort3\nA,3,2,1,1,1\n", "a column for each pass"),
        (b"PK\x03\x04\x14\x00\x00", "not a workbook"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a workbook, or text"),
    ],
)
def test_a_bad_file_gets_one_message(command, csv, content, message):
    code, out, err = command("removal", csv(content), "--json")
    assert (code, out, err.count("Error:")) == (2, "", 1)
    assert err.count("\n") == 1 or "\n  * --" in err  # a question lists its answers
    assert "catch.csv" in err
    assert message in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "in one way"),
        ("--catch 3,1 --example darters", "in one way"),
        ("missing.csv", "missing.csv: cannot be read"),
        (".", "cannot be read"),
        ("--example trout", "Choose from: darters"),
        ("--example darters --effort 1,1", "goes with --catch"),
        ("--catch 30,,4", "--catch, pass 2: the catch is blank"),
        ("--catch 1,050,800", "with a comma in it"),
        ("--catch 30,12,4 --effort 1,1", "--effort, pass 3"),
        ("--catch 30,12,4 --passes 2-9", "1-3"),
        ("--catch 30,12,4 --passes two", "such as 17-33"),
        ("--catch 30,12 --method moran", "no method 'moran'"),
        ("--catch 30,12 --method cmle --link log", "no link 'log'"),
        ("--catch 30,12 --method leslie --link poisson", "takes no options"),
        ("--catch 30,12 --level 95", "between 0 and 1"),
        ("--catch 30,12 --bootstrap -1", "--bootstrap"),
        ("--catch 30,12 --sheet 1", "go with a FILE"),
        ("--catch 30,12 --out fish.doc", "must end in .csv, .json, .xlsx or .html"),
        ("--catch 30,12 --out nowhere/fish.csv", "no folder"),
        ("missing.csv --use fish=Count", "no role 'fish'"),
        ("missing.csv --decimal dot", "Choose from: point, comma"),
    ],
)
def test_bad_flags(command, flags, message):
    code, out, err = command("removal", *flags.split())
    assert (code, out) == (2, "")
    assert message in err


def test_no_estimate_is_still_an_answer(command):
    code, out, _ = command("removal", "--catch", "30,25,70", *QUICK, "--json")
    (result,) = json.loads(out)["results"]
    assert code == 0
    promised = {"group": None, "method": "cmle", "model": None, "N": None, "se": None, "se_asymptotic": None}
    promised |= {"ci": [None, None], "status": "unbounded", "replicates": 0, "failed_replicates": 0}
    assert {key: result[key] for key in promised} == promised
    assert result["params"] == {"N": None, "rate": None}


def test_the_output_says_what_was_read(command, csv):
    _, out, _ = command("removal", csv("rain,catch\n1,5\n2,100\n3,50\n4,25\n"), "--passes", "2-4", *QUICK)
    for phrase in ("3 passes of equal effort, 175 caught", "before pass 2", "not used: 'rain'", "N = 200.0"):
        assert phrase in " ".join(out.split())


def python(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout


def test_help_does_not_wait_for_jax():
    assert python("import sys, jaxcap.cli; print('jax' in sys.modules)") == "False\n"


def test_importing_changes_no_setting_and_starts_no_back_end():
    program = """
import jax
from jax._src import xla_bridge
before = dict(jax.config.values)
from jaxcap import *
Removals([3, 1])
same = all(jax.config.values[name] == value for name, value in before.items())
print(same, xla_bridge.backends_are_initialized())
"""
    assert python(program) == "True False\n"


@pytest.mark.parametrize("name", ["removal", "closed", "continuous", "open"])
def test_the_help_begins_with_ten_flags(command, name):
    usual = command(name, "--help")[1].partition("The usual flags:\n")[2].partition("\n\n")[0]
    assert sum(line.startswith("  --") for line in usual.splitlines()) == 10
