"""Each guess of the reader is tested against the cells, and each refusal can be settled by its own advice."""

import io
import json
import re
import shlex
from collections import Counter

import field_sheets
import jax
import numpy as np
import pytest

import jaxcap as jc
from jaxcap.io import tidy
from jaxcap.io.roles.sites import same_data

pytestmark = pytest.mark.xdist_group("forms")


def read(content, family=None, **options):
    return jc.read(io.StringIO(content), family, **options)


def numbers(data):
    """Catches, or the numbers caught and unmarked; by site if there are several."""
    if isinstance(data, jc.Sites):
        return {key: None if one is None else numbers(one) for key, one in data.items()}
    if isinstance(data, jc.Removals):
        return data.catch[data.effort > 0].tolist()
    counts = data.occasion_counts() if isinstance(data, jc.Histories) else data
    return counts.caught.tolist(), counts.unmarked.tolist()


def fish(catches, form="{k},{length}"):
    """A row for each fish."""
    passes = [k + 1 for k, u in enumerate(catches) for _ in range(u)]
    return "".join(form.format(k=k, length=60 + 37 * i % 190, i=i + 1) + "\n" for i, k in enumerate(passes))


NIGHTS = [[1, 2, 3, 4], [1, 3, 5], [2, 3, 5, 6]]
CAUGHT = ([4, 3, 4], [4, 1, 1])


def log(form="A{tag},{night}", nights=NIGHTS):
    return "".join(form.format(tag=tag, night=j + 1) + "\n" for j, tags in enumerate(nights) for tag in tags)


def test_known_studies_in_every_layout_come_back_the_same():
    outcomes = Counter(field_sheets.outcome(field_sheets.sheet(seed)) for seed in range(660))
    assert outcomes["different"] == 0
    assert outcomes["same"] > 0.98 * 660


@pytest.mark.parametrize("layout", range(len(field_sheets.LAYOUTS)))
def test_a_tidy_file_reads_back_to_the_same_data(layout):
    for seed in range(layout, 66, len(field_sheets.LAYOUTS)):
        sheet = field_sheets.sheet(seed)
        data = read(sheet.content, sheet.family)
        assert same_data(jc.read(io.BytesIO(tidy.as_csv(data)), sheet.family), data), seed


@pytest.mark.parametrize(
    ("content", "family", "options"),
    [
        (
            "grid,tag,date\n" + log("E,A{tag},2031-05-0{night}") + log("W,A{tag},2031-06-{night}0"),
            "open",
            {"by": "grid"},
        ),
        (
            "tag,night,sex,mass,dead\n" + log("A{tag},{night},f,1{tag}.5,0") + "B,3,m,9,1\n",
            "closed",
            {"covariates": "sex,mass"},
        ),
        (
            "tag,day,grid\n" + log("{tag},{night},E") + log("{tag}0,{night},W") + "0,1,E\n",
            "continuous",
            {"by": "grid", "untagged": "keep"},
        ),
        ("site,pass1,pass2\n=1+1,9,4\n'x,8,NA\n", "removal", {}),
        ("Ort,pass,catch\n1,1,1.234\n1,2,0.5\n", "removal", {"by": "Ort"}),
        ("site,pass1,pass2\nA,9,4\nA,8,3\n", "removal", {}),
        ("site,crew,pass1,pass2\nA,x,9,4\nB,,8,3\n", "removal", {}),
        (
            "species,year,pass,catch\na,2030,1,9\na,2030,2,4\na,2030,3,1\nb,2031,1,8\nb,2031,2,3\n",
            "removal",
            {},
        ),
        ("lake,caught,recaptured,dead\nA,9,0,2\nA,8,3,0\nB,9,0,0\nB,7,1,0\n", "closed", {}),
        ("site,times,animals\nA,1,9\nA,3,2\nB,1,4\n", "continuous", {"by": "site"}),
    ],
)
def test_the_read_command_saves_sites_times_and_covariates_whole(
    command, csv, tmp_path, content, family, options
):
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    assert command("read", csv(content), "--family", family, *flags, "--out", tmp_path / "tidy.csv")[0] == 0
    assert "\n=" not in (tmp_path / "tidy.csv").read_text()
    for again in (family, None):
        assert same_data(jc.read(tmp_path / "tidy.csv", again), read(content, family, **options))


def test_the_read_command_shows_the_reading_and_compiles_nothing(command, csv, caplog):
    path = csv("Survey\nSite,Pass,Length,Crew\n" + fish([5, 2], "A,{k},{length},JS") + "Total,,,\n")
    with jax.log_compiles():
        code, out, _ = command("read", path)
        page = json.loads(command("read", path, "--json")[1])
    assert (code, "a row for each fish" in out, caplog.records) == (0, True, [])
    assert (page["layout"], page["roles"], page["rows"]) == (
        "fish",
        {"pass": ["Pass"]},
        [["1", "5", "1"], ["2", "2", "1"]],
    )
    assert page["left_out"] == {"a title": [1], "a total or a summary": [10]}
    assert "this is the input file" in command("read", path, "--out", path)[2]


ROWS = {"passes_made": "rows"}
TWO_SITES = (
    "site,pass,species,length\n"
    + fish([4, 2], "A,{k},trout,{length}")
    + "A,3,eel,300\nB,1,eel,90\nB,2,eel,\n"
)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("pass,length\n" + fish([4, 2]), {"passes_made": 3}, [4, 2, 0]),
        ("pass,length\n" + fish([4, 0, 1]), {}, [4, 0, 1]),
        ("pass,length\n" + fish([4, 0, 1]), {"where": "pass<=2"}, [4, 0]),
        ("pass,length\n" + fish([4, 2]), {"where": "pass<=2", "passes_made": 3}, [4, 2]),
        ("pass,length\n" + fish([4, 2, 1]), {"passes": "2-3"}, [2, 1]),
        ("pass,length\n" + fish([4, 2]) + "3,no fish\n", {}, [4, 2, 0]),
        ("pass,length,notes\n" + fish([4, 2], "{k},{length},") + "3,,No fish caught\n", {}, [4, 2, 0]),
        ("pass,length,notes\n" + fish([4, 2], "{k},{length},") + "3,,escaped\n", {}, [4, 2, 1]),
        ("pass,species,length\n" + fish([4, 2], "{k},eel,{length}") + "3,,\n", {}, [4, 2, 0]),
        ("pass,species,count\n1,eel,4\n2,eel,2\n3,none,0\n", {}, [4, 2, 0]),
        ("pass,length,count\n1,50,\n1,,9\n2,60,\n2,61,\n3,,0\n", {}, [10, 2, 0]),
        ("pass,length,number\n" + fish([4, 2], "{k},{length},{i}"), {}, [4, 2]),
        ("run,length\nI,50\nI,51\nI,52\nII,60\n", {}, [3, 1]),
        ("Method,length\n" + fish([4, 2], "Pass {k},{length}"), {}, [4, 2]),
        (
            "site,pass,length\nA,1,50\n,,51\n,,52\n,2,53\nB,1,50\n,,55\n,2,57\n",
            {},
            {"A": [3, 1], "B": [2, 1]},
        ),
        ("pass,tag,length\n1,K1,50\n1,K2,51\n1,,52\n2,K1,50\n2,,54\n", {}, [3, 1]),
        ("pass,fish no,length\n1,1,50\n1,2,51\n1,3,52\n1,4,52\n2,1,50\n2,2,54\n", {}, [4, 2]),
        ("date,length\n2031-05-02,50\n2031-05-01,50\n2031-05-01,51\n", {"use": "pass=date"}, [2, 1]),
        (
            "date,pass,length\n"
            + fish([3, 2], "2030-06-0{k},{k},{length}")
            + fish([4, 1], "2031-06-0{k},{k},{length}"),
            {},
            {"2030-06-01": [3, 2], "2031-06-01": [4, 1]},
        ),
        ("date,pass,length\n2031-06-01,1,50\n2031-06-02,1,51\n2031-06-02,2,52\n", {}, [2, 1]),
        (
            "site,pass,unit,length\n" + fish([8, 0], "A,{k},1,{length}") + fish([4, 4], "A,{k},2,{length}"),
            {},
            [12, 4],
        ),
        (TWO_SITES, ROWS, {("A", "trout"): [4, 2, 0], ("A", "eel"): [0, 0, 1], ("B", "eel"): [1, 1]}),
        (TWO_SITES, ROWS | {"by": "site"}, {"A": [4, 2, 1], "B": [1, 1]}),
        (TWO_SITES, ROWS | {"where": "species=Trout"}, {"A": [4, 2, 0], "B": [0, 0]}),
        (TWO_SITES, {"where": ["site=A", "length>=100"]}, {"trout": [2, 2, 0], "eel": [0, 0, 1]}),
        (
            TWO_SITES,
            {"where": ["site=A", "species!=eel"], "classes": {"length": [97, 200]}},
            {"under 97": [1, 0, 0], "97 to under 200": [3, 0, 0], "200 and over": [0, 2, 0]},
        ),
        ("site,pass,catch\nA,1,9\nA,2,4\nB,3,8\nB,4,3\n", {}, {"A": [9, 4], "B": [8, 3]}),
        ("pass,catch\n1,9\n2,4\n3,\n", {"passes": "1-3"}, [9, 4]),
        ("time,catch\n20,4\n10,9\n30,1\n", {}, [9, 4, 1]),
        ("pass,length\n" + fish([4, 2]) + "3,0\n", {}, [4, 2, 0]),
        ("day,catch\n1,90\n2,60\nAll days,150\n", {}, [90, 60]),
        ("pass1\tpass2\nMill\t9\t4\nFord\t8\t3\n", {}, {"Mill": [9, 4], "Ford": [8, 3]}),
        ("species,pass,catch\ntrout.,1,9\nTrout,2,4\n", {}, [9, 4]),
        ("pass,species,id\n1,a,F1\n1,b,F2\n1,a,F3\n2,a,F1\n2,b,F2\n", {}, {"a": [2, 1], "b": [1, 1]}),
        (
            "species,year,pass,catch\na,2030,1,9\na,2030,2,4\na,2030,3,1\nb,2031,1,8\nb,2031,2,3\n",
            {},
            {"a": [9, 4, 1], "b": [8, 3]},
        ),
        ("site,run,p1,p2\nA,1,9,4\nA,2,8,3\n", {}, {("A", "1"): [9, 4], ("A", "2"): [8, 3]}),
        ("pass,catch\n17,9\n18,4\n", {}, [9, 4]),
        ("pass,catch\n0,9\n1,4\n", {}, [9, 4]),
        (
            "species,pass,catch,effort\na,1,9,1\na,2,4,2\na,3,1,2\nb,1,8,5\nb,2,3,5\n",
            {},
            {"a": [9, 4, 1], "b": [8, 3]},
        ),
        ("species,pass,catch\na,1,9\na,2,4\na,3,NA\nb,1,8\n", {}, {"a": [9, 4], "b": [8, 0]}),
        ("species,pass,catch\na,1,9\na,2,4\nb,1,8\n", {"where": "species=b"}, [8, 0]),
        (
            "site,passes,pass1,pass2,pass3\nA,2,9,4,0\nB,3,9,4,0\n",
            {"by": "site"},
            {"A": [9, 4], "B": [9, 4, 0]},
        ),
        ("site,pass1,pass2,total\nA,9,4,13\nB,8,3,11\nC,7,2,19\n", {}, {"A": [9, 4], "B": [8, 3], "C": None}),
        ("site,pass1,pass2\nMean Creek,9,4\nSE,8,3\n,17,7\n", {}, {"Mean Creek": [9, 4], "SE": [8, 3]}),
        ("site,pass1,pass2\nA,9,4\nB,8,3\nMean,8.5,3.5\nSE,0.5,0.5\n", {}, {"A": [9, 4], "B": [8, 3]}),
        (
            "site,pass,catch\nA,1,9\nA,2,4\nA total,,13\nB,1,8\nB,2,3\nB,all,11\n",
            {},
            {"A": [9, 4], "B": [8, 3]},
        ),
        ("date,effort,bass,pike\n2 May,1,20,8\n1 May,2,50,19\n", {}, {"bass": [50, 20], "pike": [19, 8]}),
        ("week,catch\n1,25\n51,60\n2,17\n52,41\n", {}, [60, 41, 25, 17]),
        ("date,catch\n30 Dec,60\n31 Dec,41\n2 Jan,25\n", {}, [60, 41, 25]),
        ("pass,caught,recaptured\n1,40,0\n2,35,15\n3,30,21\n", {}, ([40, 35, 30], [40, 20, 9])),
    ],
)
def test_removals(content, options, expected):
    assert numbers(read(content, "removal", **options)) == expected


@pytest.mark.parametrize("options", [{"where": ["length>=50"]}, {"where": [], "classes": "length=50"}])
def test_sizes_give_no_estimate_where_most_fish_were_only_counted(options):
    content = "pass,length,count\n1,52,1\n1,61,1\n1,,38\n2,58,1\n2,,17\n"
    with pytest.raises(
        jc.DataError, match=r"row 4, column 'length': too few .* were measured .* --where \"length!=\""
    ):
        read(content, **options)
    data = numbers(read(content, **options | {"where": [*options["where"], "length!="]}))
    assert data in ([2, 1], {"50 and over": [2, 1]})


def test_a_site_with_fewer_passes_is_asked_about_unless_its_last_caught_too_many():
    with pytest.raises(jc.DataError, match=r"(?s)such as 'B'.*read\(source, passes_made=3\)$"):
        read(TWO_SITES)
    assert numbers(read(TWO_SITES + "B,2,eel,90\n" * 20))["B", "eel"] == [1, 21]


def test_effort_in_minutes_and_seconds():
    assert read("pass,catch,Shock time\n1,50,15:00\n2,20,12:30\n").effort.tolist() == [900, 750]


@pytest.mark.parametrize(
    "name", ["Shock seconds", "Soak time", "EF time (min)", "Hours fished", "Net nights"]
)
def test_effort_under_a_usual_name(name):
    assert read(f"pass,catch,{name}\n1,50,3\n2,20,2\n").effort.tolist() == [3, 2]
    assert read(f"site,pass1,pass2,{name} 1,{name} 2\nA,50,20,3,2\n").effort.tolist() == [3, 2]
    assert read(f"pass,length,{name}\n1,50,3\n1,51,\n2,52,2\n").effort.tolist() == [3, 2]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("tag,night\n" + log("{tag},{night}").replace("6,", "0,"), {}, CAUGHT),
        ("tag,night\n" + log() + "X9,1\nX9,3\n", {"no_tag": "X9", "untagged": "drop"}, CAUGHT),
        ("tag,night\n" + log() + "?,1\n-1,3\n", {"untagged": "new"}, ([5, 3, 5], [5, 1, 2])),
        ("tag,night\n" + log() + ",4\n", {"untagged": "drop"}, ([4, 3, 4, 0], [4, 1, 1, 0])),
        (
            "tag,night,species\n" + log("A{tag},{night},vole") + "B,4,shrew\n",
            {"where": "species=vole"},
            ([4, 3, 4, 0], [4, 1, 1, 0]),
        ),
        ("tag,night\n" + log(), {"where": "night!=2"}, ([4, 4], [4, 2])),
        (
            "tag,night,mass\n" + log("A{tag},{night},{tag}{night}"),
            {"where": "mass<32"},
            ([3, 2, 2], [3, 0, 0]),
        ),
        ("tag,date\n" + log("A{tag},2031-05-0{night}"), {"where": "date>=2031-05-02"}, ([3, 4], [3, 2])),
        (
            "tag,date\n" + log("A{tag},2031-05-{night}{tag}").replace("05-3", "06-0"),
            {"occasion_length": "10d"},
            CAUGHT,
        ),
        (
            "tag,date\n" + log("A{tag},2031-05-01 0{night}:{tag}0").replace(":60", ":00"),
            {"occasion_length": "1h"},
            CAUGHT,
        ),
        (
            "tag,date,time\n"
            + log("A{tag},2031-05-0{night},22:00").replace("A1,2031-05-02,22", "A1,2031-05-02,02"),
            {},
            CAUGHT,
        ),
        ("tag,j,m,d\n" + log("A{tag},31,5,{night}"), {"use": "date=j,m,d"}, CAUGHT),
        ("tag,week\n" + log().replace(",1", ",51").replace(",2", ",52").replace(",3", ",1"), {}, CAUGHT),
        (
            "tag,date\n"
            + log("A{tag},{night}/12").replace("1/", "30/").replace("2/", "31/").replace("3/12", "2/1"),
            {},
            CAUGHT,
        ),
        ("tag,pass,length\n" + log("A{tag},{night},9{tag}"), {}, CAUGHT),
        ("animal,tag,night\n" + log("vole,A{tag},{night}"), {}, CAUGHT),
        ("id,tag,night\n1,a,1\n2,b,1\n3,c,1\n4,e,1\n1,d,2\n2,a,2\n", {}, ([4, 2], [4, 1])),
        ("tag,night,status\n" + log("A{tag},{night},seen") + "A4,2,not seen\n", {}, CAUGHT),
        (
            "grid,ch\nE,110\nE,011\nW,1.1\nW,0.1\n",
            {"by": "grid"},
            {"E": ([1, 2, 1], [1, 1, 0]), "W": ([1, 2], [1, 1])},
        ),
        ("number,y1,y2\n1,1,0\n2,1,0\n3,1,1\n4,0,1\n", {}, ([3, 2], [3, 1])),
        ("month,day,tag\n" + log("5,2{night},{tag}").replace("5,23", "6,1"), {}, CAUGHT),
        ("# Session ID Occasion X Y\n" + log("s1 {tag} {night} 10 20"), {}, CAUGHT),
        ('"n1","n2"\n"a",1,0\n"b",1,1\n', {}, ([2, 1], [2, 0])),
        (
            "run,fin clip\n" + "Marking,\n" * 5 + "Recapture,LV\n" * 2 + "Recapture,none\n",
            {},
            ([5, 3], [5, 1]),
        ),
        ("day,C,R,M\n1,50,0,0\n2,46,8,50\n3,52,15,88\n", {}, ([50, 46, 52], [50, 38, 37])),
        (
            "tag,night,plot\n" + log("A{tag},{night},a") + "B7,1,b\nB7,3,b\n",
            {"where": "plot=b"},
            ([1, 0, 1], [1, 0, 0]),
        ),
        (
            "tag,night,grid\n" + log("{tag},{night},E") + log("{tag},{night},W", [range(1, 7), range(3, 9)]),
            {"where": "grid=W"},
            ([6, 6], [6, 2]),
        ),
        ("tag,session,date\n" + log("A{tag},1{tag},2031-05-{night}0"), {"occasion_length": "7d"}, CAUGHT),
        ("grid,id,Night 1,Night 2\nE,1,1,0\nE,2,1,1\nW,1,0,1\n", {}, ([2, 2], [2, 1])),
        ("run,mark,count\n1,N,30\n2,N,20\n2,R,5\n", {}, ([30, 25], [30, 20])),
        (
            "year,M,C,R\n2030,64,51,17\n2031,38,45,0\n",
            {},
            {"2030": ([64, 51], [64, 34]), "2031": ([38, 45], [38, 45])},
        ),
    ],
)
def test_captures(content, options, expected):
    assert numbers(read(content, "closed", **options)) == expected


@pytest.mark.parametrize(
    "columns",
    [
        {"returned": [38, 36, 0]},
        {"retmarks": [38, 36, 52]},
        {"dead": [12, 10, ""]},
        {"M": [0, 38, 66]},
        {"newmarks": [38, 28, 0]},
        {"Newly marked": [38, 28, 37]},
    ],
)
def test_every_way_to_say_how_many_marks_were_at_large(columns):
    data = jc.read({"caught": [50, 46, 52], "recaptured": ["-", 8, 15]} | columns)
    assert data.lost[:2].tolist() == [12, 10]


def test_evenly_spaced_names_keep_the_usual_times():
    rows = "1,0,1\n0,1,1\n"
    assert read("2015,2017,2019\n" + rows, "open").times is None
    assert read("1 May,2 May,9 May\n" + rows, "open").times.tolist() == [0, 1, 8]
    assert read("y1,y2,y3,y4\n1,NA,0,1\n0,NA,1,1\n", "open").times.tolist() == [1, 3, 4]


SEASONS = log("A{tag},2030-05-1{night}") + log("A{tag},2031-05-1{night}")
GRID = "".join(f"A{tag},{j + 1},{int(tag in tags)}\n" for tag in range(1, 7) for j, tags in enumerate(NIGHTS))
QUESTIONS = [
    ("removal", "pass,catch\n1,30\n2,12\n1,40\n2,9\n", "pass 1 is also in row 2"),
    ("removal", "pass,catch\n2,30\n3,12\n", "no row here has a pass before 2"),
    ("removal", "pass,catch\n1,30\n3,12\n", "pass 3 follows 1"),
    ("removal", "year,catch\n2001,30\n2001,9\n2002,20\n2002,5\n", "the catch rises"),
    ("removal", "pass,Fische\n1,30\n2,12\n", "'Fische' could be the catch"),
    ("removal", "pass,length,Anz\n1,50,1\n1,51,1\n1,,9\n2,52,1\n", "'Anz' could be the catch"),
    ("removal", "pass,trout,eel\n1,5,3\n2,6,4\n", "no column is named as the catch"),
    ("removal", "catch,time\n50,900\n20,750\n8,600\n", "this could be the effort"),
    ("removal", "pass,catch,traps,Soak time\n1,50,3,2\n2,20,3,1\n", "could be the effort"),
    ("removal", "date,catch\n2024-06-01,90\n2024-06-02,60\n2024-06-03,41\nSchnitt,60\n", "is not a date"),
    (
        "removal",
        "date,length\n2031-05-01,50\n2031-05-01,51\n2031-05-02,50\n",
        "no column is named as the pass",
    ),
    ("removal", "pass,length\n" + fish([4, 2]) + "22,50\n", "pass 22 follows 2"),
    ("removal", "pass,length\n" + fish([4, 2]) + "extra,50\n", "'extra' is no pass number"),
    ("removal", "pass,length\n" + 2 * fish([7, 3]), "the passes start again here"),
    (
        "removal",
        "pass,length,Bach\n" + fish([7, 3], "{k},{length},x") + fish([7, 3], "{k},{length},y"),
        "start again",
    ),
    ("removal", "pass,length,recap\n1,50,no\n1,51,no\n2,50,yes\n2,53,no\n", "caught in an earlier pass"),
    ("removal", "pass,length,effort\n1,50,9\n1,51,9\n3,52,7\n", "no row gives the effort of pass 2"),
    ("removal", "site,a1,a2,b1,b2\nA,9,4,8,3\n", "could be the passes"),
    ("closed", "tag,night\n" + log() + "0,1\n", "'0' is unlike the other ids"),
    ("closed", "tag,night\n" + log("{tag},{night}") + "0,1\n0,1\n", "'0' comes more than once"),
    ("closed", "tag,night\n" + log() + "sans,1\nsans,1\n", "'sans' comes more than once"),
    ("closed", "tag,night\n" + log() + "NT,1\nNT,2\n", "'NT' is unlike the other ids"),
    ("closed", "id,night,count\n" + GRID.replace("A", ""), "every animal has a row"),
    ("removal", "pass,id\n1,7\n1,8\n1,9\n2,8\n2,4\n", "some of these come in two passes"),
    ("closed", "id,night\n1,1\n2,1\n3,1\n4,1\n1,2\n2,2\n3,2\n", "counts up from 1 on each occasion"),
    ("removal", "week,catch\n1,90\n2,60\n3,41\n4,30\n,55.3\n", "may be no pass"),
    ("closed", "tag,night\n" + log() + ",1\n", "the id is blank"),
    ("closed", "tag,night\n" + log() + "A1,\n", "Every capture needs its time"),
    (
        "closed",
        "tag,night,trip\n" + log("A{tag},{night},a") + log("B{tag},{night},b"),
        "the occasions start again",
    ),
    (
        "closed",
        "tag,night,Teil\n" + log("A{tag},{night},a") + log("B{tag},{night},b"),
        "the occasions start again",
    ),
    (
        "closed",
        "tag,night,date\n" + log("A{tag},{night},2031-05-1{night}") + log("A{tag},{night},2031-06-1{night}"),
        "start again",
    ),
    ("closed", "tag,date\n" + SEASONS, "too long for a population to stay closed"),
    ("closed", "tag,yr,mo,dy\n" + SEASONS.replace("-", ","), "too long for a population to stay closed"),
    (
        "closed",
        "tag,date,session\n" + log("A{tag},2031-05-1{night},1") + log("A{tag},2031-08-1{night},2"),
        "each may be a closed study",
    ),
    (
        "closed",
        "tag,night,year\n" + log("A{tag},{night},2030") + log("A{tag},1{night},2031"),
        "span several years",
    ),
    (
        "closed",
        "tag,session,night\n" + log("A{tag},1,{night}") + log("A{tag},2,{night}"),
        "could be the occasion",
    ),
    (
        "closed",
        "tag,date,pass\n" + log("A{tag},2031-05-01,{night}") + log("A{tag},2031-05-02,{night}"),
        "several of these",
    ),
    ("closed", "tag,night,obs1\n" + GRID, "every animal has a row"),
    ("closed", "tag,night,species\na1,1,vole\na2,1,vole\na1,2,shrew\na2,2,vole\n", "share the tags 'a1'"),
    ("closed", "tag,night,grid\n" + log("{tag},{night},E") + log("{tag},{night},W"), "share the tags"),
    ("closed", "tag,ring,night\na,p,1\nb,q,1\na,q,2\nb,p,2\nb,p,3\n", "could each be the id"),
    ("closed", "y1,y2,year\n1,0,2030\n1,1,2030\n1,1,2031\n", "from different times"),
    (
        "closed",
        "y1,y2,Anz\n1,0,12\n0,1,30\n1,1,7\n1,0,9\n".replace("1,0,9\n", "0,0,4\n"),
        "could be a frequency",
    ),
    ("closed", "caught,recaps,back\n50,0,50\n46,8,36\n52,15,52\n", "could count the marks that went back"),
    ("closed", "caught,recaps,released\n50,0,50\n46,8,38\n52,15,37\n", "mostly the number unmarked"),
    ("closed", "caught,unmarked,recaptured\n37,37,0\n54,31,24\n", "are not the 54 caught"),
    ("closed", "occasion,caught,unmarked\n1,37,37\n3,54,31\n", "occasion 3 follows 1"),
    ("closed", "marked,caught,recaptured\n50,46,8\n88,52,15\n", "lacks its first occasion"),
    ("open", "tag,date\na,Jun 23\na,Sep 24\na,Oct 24\n", "could be 23 Jun or Jun 2023"),
    ("open", "tag,date\na,1/2\na,3/2\na,4/2\n", "could be 1 Feb or 2 Jan"),
]


@pytest.mark.parametrize(("family", "content", "cause"), QUESTIONS)
def test_a_question_ends_with_a_command_that_works_and_so_do_its_other_answers(
    command, csv, family, content, cause
):
    start = ["read", csv(content), "--family", family]
    code, _, err = command(*start)
    assert (code, cause in err) == (2, True), err
    program, *pasted = shlex.split(err.splitlines()[-1])
    assert (program, command(*pasted)[0]) == ("jaxcap", 0), err
    for flags in re.findall(r"^  [ *] (--.*?)  +if ", err.partition("\n\n")[0], re.M):
        code, _, err = command(*start, *shlex.split(flags))
        assert code == 0 or err.splitlines()[-1].startswith("jaxcap "), (flags, err)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "__import__('os')"}, "--where takes a column"),
        ({"where": "length>=100 or pass<2"}, "--where takes a column"),
        ({"where": "species=truot"}, "no cell of 'species' is 'truot'. It holds 'trout', 'eel'"),
        ({"where": "lenght>1"}, "no column is named 'lenght'"),
        ({"where": "length>big"}, "needs a number, or a date"),
        ({"where": "length>900"}, "no row has length>900"),
        ({"classes": "length=200,100"}, "rising limits"),
        ({"classes": "species=1"}, "'trout' is not a number"),
        ({"passes_made": 0}, "--passes-made must be a whole number"),
        ({"untagged": "skip"}, "Choose from: drop, new, keep"),
        ({"untagged": "drop"}, "holds a row for each fish, so --untagged does not apply"),
        ({"occasion_length": "7 years"}, "such as 12h, 7d or 2w"),
        ({"day_starts": "25:00"}, "from 00:00 to 23:59"),
        ({"layout": "tall"}, "Choose from: across, ch, counts, fish"),
    ],
)
def test_bad_reading_flags(options, message):
    with pytest.raises(jc.DataError, match=re.escape(message)):
        read(TWO_SITES, "removal", **options)


def test_a_condition_never_drops_a_pass_that_it_does_not_name():
    content = "pass,catch,temp\n1,30,9\n2,12,14\n3,5,9\n"
    with pytest.raises(jc.DataError, match="row 3, column 'temp': --where would leave out a pass"):
        read(content, where="temp<10")
    assert np.array_equal(read(content, where="pass>1").catch, [12, 5])
