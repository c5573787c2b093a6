"""Two made-up studies, each written as agencies and projects export theirs, and saved again in other ways."""

import csv
import datetime
import io

import field_sheets
import numpy as np
import pandas as pd
import pytest

import jaxcap as jc

CATCHES = {
    ("Ash", "trout"): [21, 9, 4],
    ("Ash", "eel"): [6, 3, 1],
    ("Elm", "trout"): [17, 8, 2],
    ("Elm", "eel"): [7, 2, 2],
    ("Oak", "trout"): [30, 12, 5],
    ("Oak", "eel"): [5, 4, 1],
}
CAUGHT = np.random.default_rng(0).random((40, 5)) < 0.45
CAUGHT = CAUGHT[CAUGHT.any(axis=1)]
(HISTORIES,) = field_sheets.history_truth(CAUGHT.astype(int)).values()


def settled(table, family, asks=None, **options):
    """The data. If the table `asks`, those of the call that the question ends with."""
    source = table if isinstance(table, str) else table.to_csv(index=False)
    if asks is None:
        return jc.read(io.StringIO(source), family, **options)
    with pytest.raises(jc.DataError, match=asks) as question:
        jc.read(io.StringIO(source), family, **options)
    return eval(str(question.value).splitlines()[-1], {"jaxcap": jc, "source": io.StringIO(source)})


def fish():
    rows = [(*key, k + 1) for key, catch in CATCHES.items() for k, n in enumerate(catch) for _ in range(n)]
    table = pd.DataFrame(rows, columns=["site", "species", "pass"])
    table["length"] = np.random.default_rng(1).integers(60, 300, len(table))
    return table.sort_values(["site", "pass"], ignore_index=True)


def wide(*passes):
    return pd.DataFrame([(*key, *x) for key, x in CATCHES.items()], columns=["site", "species", *passes])


def with_marking_runs():
    table = wide("Pass1.M", "Pass2.C", "Pass3.R").assign(Method="Depletion")
    table.loc[len(table)] = ["Yew", "trout", 90, 87, 29, "Mark Recapture"]
    return table


def in_sections():
    table = fish()
    return table.assign(site=table["site"].map({"Ash": 4, "Elm": 5, "Oak": 6})).rename(
        columns={"site": "SEC"}
    )


def with_an_empty_pass():
    table = fish().assign(count=1)
    table.loc[len(table)] = ["Oak", "No Fish Caught", 4, None, 1]
    return table


@pytest.mark.parametrize(
    ("table", "asks"),
    [
        (fish().rename(columns={"pass": "EffortNumber"}), "pass=EffortNumber"),
        (fish().rename(columns={"pass": "Gang"}), "pass=Gang"),
        (fish().rename(columns={"species": "SPE_COR"}), None),
        (
            fish().rename(columns={"species": "Laji"}).assign(**dict.fromkeys("abcdefghijkl", "")),
            "species=Laji",
        ),
        (in_sections(), "'SEC': the passes start again"),
        (with_an_empty_pass(), None),
        (wide("Pass1.M", "Pass2.C", "Pass3.R"), None),
        (with_marking_runs(), "'Mark Recapture' seem to be no removals"),
        (fish().assign(**{"Net check": ["ok"] * 3 + [None] * (len(fish()) - 3)}), None),
    ],
)
def test_removal_exports(table, asks):
    found = [np.trim_zeros(x.catch, "b").tolist() for x in settled(table, "removal", asks).values()]
    assert sorted(found) == sorted(CATCHES.values())


def test_once_the_roles_are_given_other_columns_do_not_matter():
    table, rng = fish().rename(columns={"pass": "Gang"}), np.random.default_rng(2)
    for name in ("run", "hours", "shock seconds", "tag", "recap", "year", "ch", "pass1", "pass2"):
        table[name] = rng.integers(1, 4, len(table))
    data = settled(table, "removal", use={"pass": "Gang", "catch": None}, by="site,species")
    assert {key: x.catch.tolist() for key, x in data.items()} == CATCHES
    assert all((x.effort == 1).all() for x in data.values())


def log(every=False):
    animal, occasion = np.nonzero(CAUGHT | (every & (CAUGHT.cumsum(axis=1) > 0) & (np.arange(5) < 4)))
    table = pd.DataFrame({"tag": [f"A{100 + 7 * k}" for k in animal], "occasion": occasion + 1})
    table["weight"] = np.where(CAUGHT[animal, occasion], 20.5 + animal % 9 + occasion, np.nan)
    return table.sort_values("occasion", kind="stable", ignore_index=True)


def dated(table, days):
    first = datetime.date(2024, 6, 1)
    return [str(first + datetime.timedelta(int(days * k))) for k in table["occasion"]]


def with_rows_for_the_unseen(name):
    table = log(every=True)
    return table.assign(**{name: table["weight"].notna().astype(int)})


def with_labels_out_of_order():
    table = log()
    labels = np.array(["", "wet", "cool", "dry", "hot", "autumn"])[table["occasion"]]
    return table.assign(date=dated(table, 1), occasion=labels)


def with_days_of_the_year():
    table = log()
    return table.assign(year=2024, date=150 + table.pop("occasion"))


def with_a_second_id():
    """Its codes were used again, so the two together would join animals."""
    table = log()
    return table.assign(ring=table["tag"].replace({"A107": "A100", "A121": "A114"}).str.replace("A", "R"))


@pytest.mark.parametrize(
    ("table", "asks"),
    [
        (with_rows_for_the_unseen("enc"), None),
        (with_rows_for_the_unseen("obs flag"), "seen=obs flag"),
        (with_labels_out_of_order(), None),
        (with_days_of_the_year(), None),
        (log().rename(columns={"tag": "Kennung"}), "id=Kennung"),
        (with_a_second_id(), "could each be the id"),
    ],
)
def test_capture_exports(table, asks):
    data = settled(table, "closed", asks)
    assert field_sheets.summary(data) == HISTORIES


def test_a_word_for_no_band_is_no_animal():
    table = pd.concat([log(), pd.DataFrame({"tag": "notbanded", "occasion": [2, 2, 3, 5]})])
    assert settled(table, "closed", "--untagged drop").seen == len(CAUGHT)


def test_a_row_that_counts_those_above_is_no_animal():
    table = pd.DataFrame(CAUGHT.astype(int), columns=[f"Found in survey {k}" for k in range(1, 6)])
    table.insert(0, "Species", "mussel")
    table.loc[len(table)] = ["Count:", *CAUGHT.sum(axis=0)]
    assert field_sheets.summary(settled(table, "closed")) == HISTORIES


def test_remarks_that_start_with_a_date_are_not_offered_as_ids():
    table = log().assign(tag=lambda x: x.index + 500, later=lambda x: [f"8/{k % 9 + 1}, 3g" for k in x.index])
    assert settled(table, "closed").seen == len(table)


def saved_again(content):
    body = content.removeprefix("Survey of 2031\n\n")
    mark = max(",;\t", key=body.splitlines()[0].count)
    rows = list(csv.reader(io.StringIO(body), delimiter=mark))
    for separator, encoding, case, title in [
        (";", "cp1252", str, "Beck study;;\r\n"),
        ("\t", "utf-16", str.upper, ""),
        ("|", "utf-8-sig", str.lower, "Beck study, all sites\r\n\r\n"),
    ]:
        page = io.StringIO(title, newline="")
        page.seek(len(title))
        names = [case(x) if len(x.strip()) > 1 else x for x in rows[0]]  # m is not M
        csv.writer(page, delimiter=separator).writerows([names, *rows[1:]])
        yield page.getvalue().encode(encoding)


def test_a_sheet_that_is_saved_in_another_way_gives_the_same_numbers():
    def numbers(source, family):
        data = jc.read(source, family)
        return [field_sheets.summary(x) for x in (data.values() if isinstance(data, jc.Sites) else [data])]

    for made in map(field_sheets.sheet, range(4 * len(field_sheets.LAYOUTS))):
        expected = numbers(io.StringIO(made.content), made.family)
        for content in saved_again(made.content):
            assert numbers(io.BytesIO(content), made.family) == expected, content
