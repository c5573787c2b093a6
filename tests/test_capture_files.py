"""The files and flags of `jaxcap closed` and `jaxcap continuous`."""

import numpy as np
import pytest

from jaxcap.io import closed, continuous

pytestmark = pytest.mark.xdist_group("cli")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("a,b,c\n1,0,1\n1,0,1\n0,1,1\n0,0,1\n", {}),
        ("1,0,1\n1,0,1\n0,1,1\n0,0,1\n", {}),
        ("1,2,3,Freq\n1,0,1,2\n\n0,1,1,1\n0,0,1,1\n1,1,1,0\n", {}),
        (
            "id,fat,y1,y2,y3,t1,t2,total\n1,1,1,0,1,5,2,2\n2,0,1,0,1,5,2,2\n3,1,0,1,1,5,2,2\n4,0,0,0,1,5,2,1",
            {},
        ),
        ("mon,tue,wed,sex,freq\nTRUE,FALSE,TRUE,0,2\nFALSE,TRUE,TRUE,1,1\nFALSE,FALSE,TRUE,1,1\n", {}),
        ("ch,freq,sex\n101,2,f\n011,1,m\n001,1,m\n", {}),
        ("ch,freq\n101,2\n11,1\n1,1\n", {"occasions": 3}),
        ("x,c,a,b\n1,1,1,0\n1,1,1,0\n0,1,0,1\n1,1,0,0\n", {"columns": "A:b,c"}),
    ],
)
def test_every_layout_of_histories(csv, content, options):
    for reader in (closed, continuous):
        data = reader.from_file(csv(content), options.get("columns"), options.get("occasions")).data
        counts = data.occasion_counts()
        assert np.array([counts.caught, counts.unmarked, data.frequencies().f]).tolist() == [
            [2, 1, 4],
            [2, 1, 1],
            [1, 3, 0],
        ]


@pytest.mark.parametrize(
    "content",
    [
        "times,animals\n1,2\n3,1\n",
        "f,k\n1,3\n0,2\n2,1\n7,0\n",
        "frequency,count\n1,2\n3,1\n",
        "f\n2\n0\n1\n",
        "id,captures\na,1\nb,3\nc,1\n",
        "time,tag\n1,007\n2,7\n2,007\n5,b12\n9,007\n",
        "id\né\nè\né\nx\né\n".encode("cp1252"),
    ],
)
def test_every_layout_of_frequencies(csv, content):
    data = continuous.from_file(csv(content), None, None).data
    f = data.f if hasattr(data, "f") else data.frequencies().f
    assert np.trim_zeros(f).tolist() == [2, 0, 1]


def test_a_row_with_no_capture_is_named(csv):
    data, notes = closed.from_file(
        csv("id,o1,o2,o3,total\n1,1,0,1,2\n2,0,0,0,0\n3,0,1,1,2\n4,1,0,0,1\n"), None, None
    )
    assert (data.occasions, data.seen) == (3, 3)
    assert notes[1:] == [
        "With no capture, and so not counted as seen: row 3.",
        "Columns not used: 'id', 'total'.",
    ]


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
        ("closed", "y1,y2,freq\n1,0,\n", "the count is blank"),
        ("closed", "may30,may31,jun1\n1,0,1\n", "as in --columns may30:jun1"),
        ("closed", "y1,y10,y2\n1,0,1\n", "not in the order of their numbers"),
        ("closed", "ch,freq\n11,4\n100,7\n1000,9\n1101,2\n", "--occasions 4 restores them"),
        ("closed", "ch\n101\n1.1\n", "row 3, column 'ch', occasion 2: a history holds only 0 and 1"),
        ("closed", "caught,unmarked\n5,5\n4,6\n", "row 3, column 'unmarked' (occasion 2): 6 were unmarked"),
        ("closed", "caught,unmarked\n5,5\n9,3\n", "row 3, column 'caught' (occasion 2): 6 were recaptured"),
        ("closed", "caught,new\n5,5\n9,3\n", "needs a column 'unmarked'"),
        ("closed", "day,caught,unmarked\n1,5,5\n2,9,4\ntotal,14,9\n", "this row is a total"),
        ("closed", "catch\n30\n12\n", "no column 'ch'"),
        ("continuous", "times,animals\n1,5\n1,3\n", "row 3, column 'times': 1 has a row already"),
        ("continuous", "times,animals\n1.5,5\n", "row 2, column 'times': the times caught must be a whole"),
        ("continuous", "times,animals\n1,-5\n", "row 2, column 'animals': the number of animals is negative"),
        ("continuous", "id,day\na,1\n,2\n", "row 3, column 'id': the id is blank"),
        ("continuous", "id,day\na,3\nb,2\n", "row 3, column 'day': 2 follows 3"),
        ("continuous", "x,y\n4,5\n", "give the columns 'times' and 'animals'"),
    ],
)
def test_a_bad_file_gets_one_message(command, csv, family, content, message):
    code, out, err = command(family, csv(content), "--json")
    assert (code, out, err.count("\n")) == (2, "", 1)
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
        ("closed --example deer-mice --model Mth", "Choose from: M0, Mt, Mb, Mtb, Mh, Mbh"),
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
