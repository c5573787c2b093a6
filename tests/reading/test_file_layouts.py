"""Each layout of a file, and what is said of one that is wrong."""

import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxcap as jc

pytestmark = pytest.mark.xdist_group("cli")


def read(content, family=None, **options):
    return jc.read(io.StringIO(content), family, **options)


LOG = "A,{0}\nB,{0}\nC,{1}\nD,{2}\nC,{2}\nA,{2}\nB,{2}\n"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("a,b,c\n1,0,1\n1,0,1\n0,1,1\n0,0,1\n", {}),
        ("1,0,1\n1,0,1\n0,1,1\n0,0,1\n", {"columns": "1:3"}),
        ("1 0 1 2\n0 1 1 1\n0 0 1 1\n", {"use": {"freq": 4}}),
        ("1,2,3,Freq\n1,0,1,2\n\n0,1,1,1\n0,0,1,1\n1,1,1,0\n", {}),
        (
            "id,fat,y1,y2,y3,t1,t2,total\n1,1,1,0,1,5,2,2\n2,0,1,0,1,5,2,2\n3,1,0,1,1,5,2,2\n4,0,0,0,1,5,2,1",
            {},
        ),
        ("mon,tue,wed,sex,freq\nTRUE,FALSE,TRUE,0,2\nFALSE,TRUE,TRUE,1,1\nFALSE,FALSE,TRUE,1,1\n", {}),
        ("Tag No.,30 May,31 May,1 June\na,x,,x\nb,X,,x\nc,,x,x\nd,,,x\n", {}),
        ("bird,1998,1999,2000\na,1,0,1\nb,1,0,1\nc,0,1,1\nd,0,0,1\nTotal,2,1,4\n", {}),
        ("A,B,C,pregnant\n1,0,1,1\n1,0,1,0\n0,1,1,0\n0,0,1,1\n", {}),
        ("ch\t\tfreq\n101\t2\n011\t\t\t1\n001\t1\n", {}),
        ("y1,y10,y2\n1,1,0\n1,1,0\n0,1,1\n0,1,0\n", {}),
        ('"","c1","c2","c3"\n"1",1,0,1\n"2",1,0,1\n"3",0,1,1\n"4",0,0,1\n', {}),
        ('"c1" "c2" "c3"\n"1" 1 0 1\n"2" 1 0 1\n"3" 0 1 1\n"4" 0 0 1\n', {}),
        ("ch,freq,sex\n101,2,f\n011,1,m\n001,1,m\n", {}),
        ("ch,freq\n101,2\n11,1\n1,1\n", {"occasions": 3}),
        ("ch,freq\n101,2;\n011,1;\n001,1;\n", {}),
        ('ch\n\'101\n="101"\n\n011\n001\n', {}),
        ("ch freq\n1,0,1 2\n0,1,1 1\n0,0,1 1\n", {}),
        ("101 f\n101\tf\n011  m\n001 m\n", {}),
        ("101 2\n011 1\n001 1\n", {"use": "freq=2"}),
        ("x,c,a,b\n1,1,1,0\n1,1,1,0\n0,1,0,1\n1,1,0,0\n", {"columns": "A:b,c"}),
        ("101 1 1;\n011 0 1;\n001 1 0; /* two groups */", {}),
        ("101 2 1;\n011 1 0;\n001 1 1;", {"groups": 1}),
        ("id,occasion\n" + LOG.format(1, 2, 10), {}),
        ("Tag,Session\n" + LOG.format("night 9", "Night 10", "night 11"), {}),
        ("id,event\n" + LOG.format("spring", "summer", "fall"), {"occasion_order": "spring,summer,fall"}),
        ("Ring,Date\n" + LOG.format("30/04/2024", "02/05/2024", "01/06/2024") + "B,01/06/2024\n", {}),
        ("id,date\n" + LOG.format("01/03/2024", "02/01/2024", "03/02/2024"), {"dates": "mdy"}),
        ("id,year,month,day\n" + LOG.format("2023,12,30", "2024,1,2", "2024,1,10"), {}),
        ("Vole,Trapped\n" + LOG.format(1, 2, 3), {"use": ["id=vole", "occasion=trapped"]}),
    ],
)
def test_every_layout_of_histories(content, options):
    for family in (None, "closed", "open"):
        data = read(content, family, **options)
        counts = data.occasion_counts()
        tallies = np.array([counts.caught, counts.unmarked, data.frequencies().f])
        assert tallies.tolist() == [[2, 1, 4], [2, 1, 1], [1, 3, 0]]


@pytest.mark.parametrize(
    "content",
    [
        "times,animals\n1,2\n3,1\n",
        "1 2\n3 1\n",
        "f,k\n1,3\n0,2\n2,1\n7,0\n",
        "frequency,count\n1,2\n3,1\n",
        "f\n2\n0\n1\n",
        "id,captures\na,1\nb,3\nc,1\n",
        "time,tag\n1,007\n2,7\n2,007\n5,b12\n9,007\n",
        "id\né\nè\né\nx\né\n".encode("cp1252"),
    ],
)
def test_every_layout_of_frequencies(csv, content):
    data = jc.read(csv(content), "continuous")
    assert np.trim_zeros(data.f if hasattr(data, "f") else data.frequencies().f).tolist() == [2, 0, 1]


@pytest.mark.parametrize(
    "content",
    ["caught,unmarked\n5,5\n9,6\n", "Day,n,m,M\n2,9,3,5\n1,5,0,0\n", "New,Recaptures\n5,0\n6,3\nTotal,3\n"],
)
def test_any_two_counts_by_occasion(content):
    data = read(content)
    assert (data.caught.tolist(), data.unmarked.tolist()) == ([5, 9], [5, 6])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Site,Pass 1,Pass 2,Pass 3,Total,N\nA,40,20,10,70,80\nB,30,12,NA,42,50\nTotal,70,32,10,,\n", {}),
        ("stream,second,first,third\nA,20,40,10\nB,12,30,\n\nSource: our crew\n", {}),
        ("Reach,Pass,,\n,1,2,3\nA,40,20,10\nB,30,12,\n", {}),
        (",1,2,3\nA,40,20,10\nB,30,12,\n", {}),
        ("site  p1  p2  p3\nA     40  20  10\nB     30  12  NA\n", {}),
        ("| site | run1 | run2 | run3 |\n|---|---|---|---|\n| A | 40 | 20 | 10 |\n| B | 30 | 12 | |\n", {}),
        ("Bach;Früh;Mittag;Abend\nA;40;20;10\nB;30;12;\n", {"columns": "früh:abend"}),
        ("site,pass,catch\nA,2,20\nB,2,12\nA,3,10\nB,1,30\na ,1,40\n", {}),
        ("Site name,Run #,No. caught\nA,1st,40\n,2nd,20\n,3rd,10\nB,1st,30\n,2nd,12\n", {}),
        (
            "site,date,count\nA,3 May 24,10\nA,1 May 24,40\nA,2 May 24,20\nB,1 May 24,30\nB,9 May 24,12",
            {},
        ),
        ("crew,pass,catch\nA,1,40\nA,2,20\nA,3,10\nB,1,30\nB,2,12\n", {}),
        ("Ort,Fische\nA,40\nA,20\nA,10\nB,30\nB,12\n", {"by": "ort", "use": {"catch": "Fische"}}),
    ],
)
def test_every_layout_of_sites(content, options):
    sites = read(content, "removal", **options)
    assert list(sites) == ["A", "B"]
    batch = sites.batch()
    assert (batch.catch.tolist(), batch.effort.tolist()) == (
        [[40, 20, 10], [30, 12, 0]],
        [[1, 1, 1], [1, 1, 0]],
    )


def test_short_rows_between_tabs_keep_the_spaces_in_their_names():
    sites = read("site\tpass1\tpass2\tpass3\nMill Brook\t30\t9\nFord\t20\t8\t2\nUp 2\t5\t1\n")
    assert {name: site.seen for name, site in sites.items()} == {"Mill Brook": 39, "Ford": 30, "Up 2": 6}


def test_a_wide_table_with_efforts():
    sites = read("site,catch1,effort1,catch2,effort2\nA,40,2,20,3\nB,9,1,4,1\n")
    assert (sites["A"].catch.tolist(), sites["A"].effort.tolist()) == ([40, 20], [2, 3])


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%y",
        "%d-%b-%y",
        '"%B %d, %Y"',
        "%Y%m%d",
        "%a %d %B %Y",
        "%y/%m/%d",
    ],
)
def test_dates_in_any_spelling_give_the_times_between_occasions(form):
    days = pd.to_datetime(["2023-12-28", "2024-01-02", "2024-01-30"]).strftime(form)
    options = {"dates": "ymd"} if form == "%y/%m/%d" else {}
    assert read("id,date\n" + LOG.format(*days), "open", **options).times.tolist() == [0, 5, 33]


def test_a_log_is_sorted_by_date_and_time_for_continuous_time():
    log = "id,date,time\nb,2 mai 2024,09:00\na,2 mai 2024,8:15\nc,30 avril 2024,23:00\n"
    assert read(log, "continuous").ids.tolist() == [2, 0, 1]


def test_a_log_keeps_covariates_and_losses():
    data = read("id,day,mass,dead\na,1,,\nb,1,9,1\na,2,12,\n", "closed", covariates="mass")
    assert (data.covariates["mass"].tolist(), data.lost.tolist()) == ([12, 9], [False, True])


def test_ids_are_text_and_occasions_are_numbers():
    data = read("tag,occasion\n007,1\n007,10\nb12,2\n7,2\n7,10\nb12,1\nc3,10\n")
    assert data.matrix.tolist() == [[1, 0, 1], [1, 1, 0], [0, 1, 1], [0, 0, 1]]


def test_a_negative_frequency_is_a_loss(csv, command):
    path = csv("/* killed; see notes */\n110 4;\n110 -2;\n011 3 ;\n/* tag 9 */ 101\n 1;\n", "losses.inp")
    data = jc.read(path)
    assert (data.seen, data.counts @ data.lost) == (10, 2)
    assert "cannot use losses" in command("closed", path, "--model", "Mt")[2]


def test_a_row_with_no_capture_is_named():
    data = read("id,o1,o2,o3,total\n1,1,0,1,2\n2,0,0,0,0\n3,0,1,1,2\n4,1,0,0,1\n")
    assert (data.occasions, data.seen) == (3, 3)
    assert data.notes[1:] == [
        "Columns not used: 'id', 'total'.",
        "With no capture, and so not counted as seen: row 3.",
    ]


@pytest.mark.parametrize(
    "frame", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, dict, lambda x: pd.DataFrame(x).set_index("Site")]
)
def test_data_frames(frame):
    sites = jc.read(frame({"Site": ["A", "B"], "pass1": [40.125, 30.0], "pass2": [20, None]}))
    assert (sites.by, sites.batch().catch.tolist()) == (("Site",), [[40.125, 20], [30, 0]])
    data = jc.read(
        frame(
            {
                "Site": ["A"] * 3,
                "id": [1, 2, 1],
                "date": list(pd.date_range("2024-01-01", periods=3, freq="2D")),
            }
        )
    )
    assert (data.matrix.tolist(), data.times.tolist()) == ([[1, 0, 1], [0, 1, 0]], [0, 2, 4])


def test_standard_input(removal_json, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("catch\n100\n50\n25\n".encode("utf-16"))))
    assert removal_json("-", "--method", "cmle", "--bootstrap", 0)["cmle"]["N"] == pytest.approx(200)


def test_the_field_files_are_read_as_they_stand(field_data):
    peers = json.loads((field_data / "peers.json").read_text())
    del peers["_about"]
    for name, answers in peers.items():
        data = jc.read(field_data / name, occasions=16 if "blckduck" in name else None)  # of known fates
        if "counts" in answers:
            assert data.occasion_counts().unmarked.tolist() == answers["counts"]["u"]
            assert data.frequencies().f.tolist() == answers["counts"]["f"]
        elif name.endswith(".inp"):
            totals = answers["RMark::convert.inp"]["summary"]
            assert (len(data.counts), data.seen) == (totals["records"], totals["animals"])
            assert data.occasion_counts().caught.tolist() == totals["column_totals"]
            assert (0 if data.lost is None else data.counts @ data.lost) == totals["not_released"]
            if groups := totals.get("animals_by_group"):
                parts = jc.read(field_data / name, groups=list(groups), by="group")
                assert {group: part.seen for group, part in parts.items()} == groups
            if sums := totals.get("covariate_sums"):
                columns = jc.read(
                    field_data / name, covariates="cov1,cov2,cov3,cov4", occasions=16
                ).covariates
                assert [x.sum() for x in columns.values()] == pytest.approx(list(sums.values()))
        elif "sites" in name:
            assert data.batch().catch.tolist() == [
                row["catch"] for row in answers["FSA::removal"]["Moran"]["rows"]
            ]
        else:
            assert data.catch.tolist() == pd.read_csv(field_data / name)["catch"].tolist()


@pytest.mark.parametrize(
    ("family", "content", "message"),
    [
        ("closed", "y1,y2,y3\n1,0,1\n1,2,1\n0,1,1\n", "row 3, column 'y2': '2' is not 0 or 1 (occasion 2)"),
        ("closed", "y1,y2,y3\n1,0,3\n1,1,2\n", "row 2, column 'y3': '3' is not 0 or 1"),
        ("closed", "a,b,c\n1,0,1\n1,2,1\n0,2,1\n", "row 3, column 'b': '2' is not 0 or 1"),
        ("closed", "a,b,c\n1,0,1\n1,1,2\n", "row 3, column 'c': '2' is not 0 or 1"),
        ("closed", "y1,y2,y3\n1,0,1\n1,1\n", "row 3, column 'y3': the cell is blank, or the row is short"),
        ("closed", "y1,y2\n1,0\n1,1,1\n", "row 3: there are 3 values"),
        ("closed", "y1,y2,freq\n1,0,-3\n", "row 2, column 'freq': the count is negative"),
        ("closed", "y1,y2,freq\n1,0,\n1,1,4\n", "the count is blank"),
        ("closed", "n,m,R\n10,0,11\n12,4,12\n", "row 2, column 'R' (occasion 1): these marks cannot"),
        ("closed", "a1,a2,b1\n1,0,1\n", "* --columns a1:b1"),
        ("closed", "1,0,1\n0,1,1\n", "--columns 1:3"),
        ("closed", "101 2\n011 1\n", "* --use freq=2"),
        ("closed", "a,b,n\n1,0,1\n1,1,2\n0,1,1\n1,1,2\n", "'n' equals each row's number of captures"),
        ("closed", "ch\n1.01E+17\n", "a spreadsheet has rounded this history"),
        ("closed", "0110 1 0;\n1010 2 1;", "--groups 1"),
        ("closed", "0110 1;\n1010 2\n0011 1;\n1100 1;", "line 2: this record has 3 values"),
        ("closed", "0110 1;\n1010 2", "line 2: the last record has no semicolon"),
        ("closed", "0110 1;\n/* tag 2 1010 2;", "line 2: a comment opens"),
        ("closed", "0110 1;\n0AB0 2;", "multi-state"),
        ("closed", "0110 1;\n1.10 2;", "line 2, occasion 2: a history holds only 0 and 1, not '.'"),
        ("closed", "/* ducks */ recovery matrix group=1;\n10 13 6;", "band-recovery"),
        ("closed", "id,date\na,01/02/2024\na,03/02/2024\n", "could be 1 Feb 2024 or 2 Jan 2024"),
        (
            "closed",
            "id,date\na,13/02/2024\na,02/13/2024\n",
            "row 3, column 'date': '02/13/2024' is not a date",
        ),
        ("closed", "id,event\na,wet\na,dry\n", "--occasion-order wet,dry"),
        ("closed", "id,day,dead\na,1,1\na,2,0\n", "'a' was not released, but is caught later"),
        ("closed", "ch,freq\n11,4\n100,7\n1000,9\n1101,2\n", "* --occasions 4"),
        ("closed", "ch\n101\n1.1\n", "row 3, column 'ch', occasion 2: a history holds only 0 and 1"),
        ("closed", "caught,unmarked\n5,5\n4,6\n", "row 3, column 'unmarked' (occasion 2): 6 were unmarked"),
        ("closed", "caught,unmarked\n5,5\n9,3\n", "row 3, column 'caught' (occasion 2): 6 were recaptured"),
        ("closed", "catch\n30\n12\n", "It needs a 0/1 column for each occasion"),
        ("continuous", "times,animals\n1,5\n1,3\n", "row 3, column 'times': 1 has a row already"),
        ("continuous", "times,animals\n1.5,5\n", "row 2, column 'times': the times caught must be a whole"),
        ("continuous", "times,animals\n1,-5\n", "row 2, column 'animals': the number of animals is negative"),
        ("continuous", "id,day\na,1\n,2\n", "row 3, column 'id': the id is blank"),
        ("continuous", "x,y\n4,5\n", "It needs the columns 'times' and 'animals'"),
    ],
)
def test_a_bad_file_gets_one_message(command, csv, family, content, message):
    code, out, err = command(family, csv(content), "--json")
    assert (code, out, err.count("Error: ")) == (2, "", 1)
    assert "catch.csv" in err
    assert message in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("closed", "in one way"),
        ("closed --caught 5,4", "go together"),
        ("closed --caught 5,4 --unmarked 5", "--unmarked, occasion 2: no value"),
        ("closed --caught 5,4 --unmarked 5,6", "--unmarked, occasion 2: 6 were unmarked"),
        ("closed --example darters", "Choose from: deer-mice"),
        ("closed --example deer-mice --columns a:b", "go with a FILE"),
        ("closed --example deer-mice --model Mtbh", "Choose from: M0, Mt, Mb, Mtb, Mh, Mth, Mbh"),
        ("closed --example deer-mice --model Mh", "needs each animal's capture history"),
        ("closed --example deer-mice --model Mh --method umle", "no Mh method 'umle'"),
        ("continuous --frequencies 4,-1", "--frequencies, f_2: the number of animals is negative"),
        ("continuous --example cottontails --method becker", "needs the order of the captures"),
    ],
)
def test_bad_flags(command, flags, message):
    code, out, err = command(*flags.split())
    assert (code, out) == (2, "")
    assert message in err
