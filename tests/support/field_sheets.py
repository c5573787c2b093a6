"""Known studies, written out in every layout as different people would keep them.

The truth is drawn first, and the sheet is made from it with no help from the reader.
"""

import csv
import datetime
import io
from collections import Counter
from typing import NamedTuple

import numpy as np

import jaxcap as jc

SITES = ["Birch Run", "Kiln Pool", "Río Frío", "Mean Creek", "SE", "Reach 2", "7", "B-12", "Weir, upper"]
SPECIES = ["trout", "eel", "Cottus gobio", "BKT", "loach"]
NAMES = {
    "site": ["site", "Site", "Site name", "siteID", "Stream", "Reach", "STATION", "site_code", "Location"],
    "species": ["species", "Species", "Spp", "taxonID", "Common name", "species_code", "SPECIES"],
    "pass": ["pass", "Pass", "Pass #", "Run", "passNumber", "Pass No.", "EFPass", "PASS", "sweep"],
    "catch": ["catch", "Catch", "No. caught", "count", "Number", "n", "Fish caught", "removed"],
    "tally": ["count", "Count", "Number", "n", "Tally", "Qty", "fish_count"],
    "effort": ["effort", "Effort (s)", "Shock seconds", "Hours fished", "Soak time", "Trap nights", "efTime"],
    "length": ["length", "Length (mm)", "FL_mm", "Fork length", "TL", "totalLength", "Length1"],
    "weight": ["weight", "Weight (g)", "mass", "wt_g"],
    "id": ["id", "tag", "Tag No.", "PIT", "tagID", "pitnumber", "Ear tag", "animal_id", "Ring", "Band"],
    "record": ["record", "Rec. no", "ID", "row", "recordID", "", "No."],
    "date": ["date", "Date", "capture_date", "sampledate", "collectDate", "Survey date"],
    "occasion": ["occasion", "Session", "night", "Visit", "occ", "Day"],
    "year": ["year", "Year", "yr", "YEAR"],
    "crew": ["crew", "Observer", "Team", "recorder"],
    "comment": ["comments", "Notes", "remark"],
    "freq": ["freq", "Frequency", "count", "n"],
    "seen": ["seen", "detected", "Captured", "present", "y"],
    "recap": ["recap", "Recaptured", "clip", "Marked", "recapture"],
    "caught": ["caught", "Caught", "n", "Catch", "No. caught"],
    "unmarked": ["unmarked", "New", "u", "Untagged"],
    "recaptured": ["recaptured", "Recaps", "Recaptures"],
    "released": ["returned", "Released", "R", "Marks returned"],
}
DATE_FORMS = ["%Y-%m-%d", "%Y-%m-%d", "%d %b %Y", "%d.%m.%Y", "%d-%b-%y", "%Y%m%d"]


class Sheet(NamedTuple):
    layout: str
    family: str
    content: str
    truth: dict  # by the set of a site's labels


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def some(rng, choices, most):
    return [str(x) for x in rng.permutation(choices)[: rng.integers(1, most + 1)]]


class Writer:
    """Collects rows by role, and writes them under names and with extras of its own choosing."""

    def __init__(self, rng):
        self.rng, self.rows, self.form = rng, [], pick(rng, DATE_FORMS)
        self.first_day = datetime.date(2031, 5, 1) + datetime.timedelta(int(rng.integers(150)))

    def chance(self, p):
        return self.rng.random() < p

    def day(self, days):
        return (self.first_day + datetime.timedelta(int(days))).strftime(self.form)

    def add(self, role, value):
        """A column, from a function of the row."""
        for row in self.rows:
            row.setdefault(role, value(row))

    def keep_if_varied(self, role, p=0.5):
        if len({row[role] for row in self.rows}) == 1 and self.chance(p):
            for row in self.rows:
                del row[role]

    def text(self, shuffle=True, fixed=(), summed=(), animals=False):
        """`fixed` columns keep their order, and `summed` ones may get a row of totals."""
        rng, rows = self.rng, self.rows
        if shuffle and self.chance(0.4):
            rows[:] = [rows[i] for i in rng.permutation(len(rows))]
        for role, values in [
            ("crew", ["AB", "CD/EF"]),
            ("comment", ["", "", "", "turbid", "net torn, mended"]),
        ]:
            if self.chance(0.3):
                self.add(role, lambda _, values=values: pick(rng, values))
        for role, scale in [("length", 1), ("weight", 0.1)] * animals:
            if self.chance(0.5):
                self.add(role, lambda _, scale=scale: round(int(rng.integers(45, 320)) * scale, 1))
        if self.chance(0.25):
            self.add("year", lambda _: 2031)
        roles = [role for role in rows[0] if role not in fixed]
        roles = [str(role) for role in rng.permutation(roles)] if self.chance(0.3) else roles
        at = len(roles) if self.chance(0.5) else sum(role in ("site", "species", "id") for role in roles)
        roles[at:at] = fixed
        if self.chance(0.25):
            roles.insert(0, "record")
            for number, row in enumerate(rows, start=1):
                row["record"] = number
        names = []
        for role in roles:
            taken = [name.lower() for name in names] + ["id"] * (role == "record") * ("id" in roles)
            free = [name for name in NAMES.get(role, [role]) if name.lower() not in taken]
            names.append(pick(rng, free) if role in NAMES else role)
        if "record" in roles and "id" in roles and names[roles.index("id")] != "id" and self.chance(0.5):
            names[0] = "ID"
        table = [names, *([row.get(role, "") for role in roles] for row in rows)]
        if summed and roles[0] not in summed and self.chance(0.3):
            totals = {role: sum(row[role] or 0 for row in rows if row[role] != "NA") for role in summed}
            label = pick(rng, ["Total", "TOTAL", "Sum", "Average", "Mean", "Grand total"])
            divisor = len(rows) if label in ("Average", "Mean") else 1
            table += [[]] * self.chance(0.5)
            table.append([label, *(f"{totals[x] / divisor:.4g}" if x in totals else "" for x in roles[1:])])
        page = io.StringIO()
        page.write("Survey of 2031\n\n" * self.chance(0.15))
        csv.writer(page, delimiter=pick(rng, ",,,;\t"), lineterminator="\n").writerows(table)
        return page.getvalue()


def removal_study(writer, species=True, years=True):
    """For each place and species, its catches and efforts."""
    rng, study = writer.rng, {}
    kinds = some(rng, SPECIES, 3 if species else 1)
    passes, uneven = int(rng.integers(2, 6)), writer.chance(0.3)
    for year in [2030, 2031] if years and writer.chance(0.25) else [2031]:
        for site in some(rng, SITES, 4):
            made = passes - (passes > 2 and writer.chance(0.2))
            effort = rng.integers(300, 900, made).tolist() if uneven else [1] * made
            for kind in kinds:
                expected = pick(rng, [6, 15, 40]) * 0.5 ** np.arange(made)
                study[site, year, kind] = (
                    (rng.poisson(expected) + np.eye(made, dtype=int)[0]).tolist(),
                    effort,
                )
    return study, uneven


def removal_truth(study):
    varied = [len({key[k] for key in study}) > 1 for k in range(3)]
    return {
        frozenset(str(part) for part, kept in zip(key, varied, strict=True) if kept): (
            u,
            [x / e[0] for x in e],
        )
        for key, (u, e) in study.items()
    }


def pass_label(rng):
    ordinals = ["1st", "2nd", "3rd", "4th", "5th"]
    return pick(rng, [str, str, str, "Pass {}".format, "P{}".format, lambda k: ordinals[k - 1]])


def finish_removals(writer, uneven):
    for row in writer.rows if not uneven else []:
        row.pop("effort", None)
    for role in ("site", "species", "year"):
        writer.keep_if_varied(role)


def long(writer):
    (study, uneven), label = removal_study(writer), pass_label(writer.rng)
    sparse = writer.chance(0.4)
    for (site, year, kind), (u, e) in study.items():
        shows_every_pass = kind == next(iter(study))[2]
        writer.rows += [
            {"site": site, "year": year, "species": kind, "pass": label(k + 1), "catch": u[k], "effort": e[k]}
            for k in range(len(u))
            if u[k] or shows_every_pass or not sparse
        ]
    finish_removals(writer, uneven)
    return "removal", writer.text(summed=["catch"]), removal_truth(study)


def fish(writer):
    (study, uneven), label, rng = removal_study(writer), pass_label(writer.rng), writer.rng
    tallied, dated = writer.chance(0.4), writer.chance(0.4)
    shown = Counter()
    for (site, year, kind), (u, e) in study.items():
        for k in range(len(u)):
            row = {"site": site, "year": year, "species": kind, "pass": label(k + 1), "effort": e[k]}
            row |= {"date": writer.day(SITES.index(site) + 365 * (year - 2031))} if dated else {}
            measured = min(u[k], 4) if tallied else u[k]
            tally = {"tally": 1} if tallied else {}
            writer.rows += [row | {"length": int(rng.integers(45, 320))} | tally for _ in range(measured)]
            writer.rows += [row | {"length": "", "tally": u[k] - measured}] * (u[k] > measured)
            shown[site, year, k] += u[k]
            last_kind = kind == list(study)[-1][2]
            if last_kind and not shown[site, year, k] and (k == len(u) - 1 or uneven or writer.chance(0.5)):
                writer.rows.append(
                    row | {"species": "no fish", "length": ""} | ({"tally": 0} if tallied else {})
                )
    finish_removals(writer, uneven)
    if "species" not in writer.rows[0]:
        assert all(row["length"] or tallied for row in writer.rows)
    return "removal", writer.text(summed=["tally"] * tallied), removal_truth(study)


def wide(writer):
    (study, uneven), rng = removal_study(writer), writer.rng
    most = max(len(u) for u, _ in study.values())
    catches = [pick(rng, ["pass{}", "Pass {}", "Run {}", "catch_{}", "p{}", "C{}"]).format] * most
    efforts = [pick(rng, ["effort{}", "Duration {}", "Trap nights {}", "Seconds {}"]).format] * most * uneven
    catches, efforts = ([name(k + 1) for k, name in enumerate(x)] for x in (catches, efforts))
    blank = pick(rng, ["", "NA"])
    for (site, year, kind), (u, e) in study.items():
        padding = [blank] * (most - len(u))
        cells = dict(zip(catches, u + padding, strict=True)) | dict(zip(efforts, e + padding, strict=False))
        writer.rows.append({"site": site, "year": year, "species": kind} | cells | {"Total": sum(u)})
    for row in writer.rows if writer.chance(0.6) else []:
        del row["Total"]
    fixed = catches + efforts + ["Total"] * ("Total" in writer.rows[0])
    return "removal", writer.text(fixed=fixed, summed=catches), removal_truth(study)


def across(writer):
    rng, label = writer.rng, pass_label(writer.rng)
    sites = pick(
        rng, [["Site 1", "Site 2", "Site 3"], ["Birch Run", "Kiln Pool"], SPECIES[:3], ["A", "B", "D"]]
    )
    passes = int(rng.integers(2, 6))
    catches = {site: rng.poisson(pick(rng, [30, 80]) * 0.4 ** np.arange(passes)).tolist() for site in sites}
    writer.rows = [
        {"pass": label(k + 1)} | {site: u[k] for site, u in catches.items()} for k in range(passes)
    ]
    truth = {frozenset([site]): (u, [1] * passes) for site, u in catches.items()}
    return "removal", writer.text(fixed=sites, summed=sites), truth


def histories(rng, t=None):
    """With a capture on every occasion, and at least one recapture."""
    t = t or int(rng.integers(3, 8))
    matrix = rng.random((pick(rng, [8, 25, 60]), t)) < pick(rng, [0.25, 0.5])
    matrix = np.vstack([matrix, np.eye(t, dtype=bool), np.ones((1, t), bool)])
    return rng.permutation(matrix[matrix.any(axis=1)]).astype(int)


def history_truth(matrix):
    return {frozenset(): dict(Counter("".join(map(str, row)) for row in matrix.tolist()))}


def tags(rng, n):
    form = pick(rng, ["{}", "A{}", "{:03}", "98512100000{:04}", "3D9.1C2D{:04X}"])
    return [form.format(int(number)) for number in pick(rng, [0, 1, 400]) + rng.permutation(n)]


def _history_rows(writer, cells):
    matrix = histories(writer.rng)
    if writer.chance(0.5):
        distinct, counts = np.unique(matrix, axis=0, return_counts=True)
        writer.rows = [cells(row) | {"freq": int(n)} for row, n in zip(distinct, counts, strict=True)]
    else:
        named = writer.chance(0.7)
        ids = tags(writer.rng, len(matrix))
        writer.rows = [
            ({"id": tag} if named else {}) | cells(row) for tag, row in zip(ids, matrix, strict=True)
        ]
        if writer.chance(0.3):
            writer.add("sex", lambda _: pick(writer.rng, [0, 1]))
    return matrix


def matrix(writer):
    name = pick(writer.rng, ["y{}", "occ{}", "Night {}", "n{}", "t{}", "{}", "201{}"]).format
    made = _history_rows(writer, lambda row: {name(j + 1): int(x) for j, x in enumerate(row)})
    columns = [name(j + 1) for j in range(made.shape[1])]
    content = writer.text(fixed=columns, summed=columns, animals="freq" not in writer.rows[0])
    return "closed", content, history_truth(made)


def ch(writer):
    name = pick(writer.rng, ["ch", "history", "Capture history"])
    made = _history_rows(writer, lambda row: {name: "".join(map(str, row))})
    return "closed", writer.text(animals="freq" not in writer.rows[0]), history_truth(made)


def log(writer):
    rng = writer.rng
    made = histories(rng)
    ids, (yes, no) = tags(rng, len(made)), pick(rng, [(1, 0), ("yes", "no"), ("TRUE", "FALSE")])
    days = np.cumsum(rng.integers(1, 4, made.shape[1]))
    how, every_row = pick(rng, ["date", "date", "occasion", "parts", "nights"]), writer.chance(0.25)
    for j, i in np.argwhere(made.T | every_row).tolist():
        day = writer.first_day + datetime.timedelta(int(days[j]))
        when = {
            "date": {"date": writer.day(days[j])},
            "occasion": {"occasion": j + 1},
            "parts": {"year": day.year, "month": day.month, "dy": day.day},
            "nights": {
                "date": datetime.datetime.combine(day, datetime.time(21))
                + datetime.timedelta(minutes=int(rng.integers(420)))
            },
        }[how]
        writer.rows.append({"id": ids[i]} | when | ({"seen": yes if made[i, j] else no} if every_row else {}))
    if writer.chance(0.3):
        writer.add("species", lambda _: "vole")
        empty = [row | {"id": "", "species": "", "comment": "empty"} for row in writer.rows[:: len(made)]]
        writer.rows += empty * (not every_row)
        writer.add("comment", lambda _: "")
    return "closed", writer.text(animals=True), history_truth(made)


def counts_of(matrix, rng, losses):
    """Each occasion's numbers caught, unmarked and lost."""
    marked, rows = np.zeros(len(matrix), bool), []
    alive = np.ones(len(matrix), bool)
    for j, caught in enumerate(matrix.T.astype(bool)):
        caught = caught & alive
        dead = caught & (rng.random(len(matrix)) < 0.15 * losses * (j < matrix.shape[1] - 1))
        rows.append([int(caught.sum()), int((caught & ~marked).sum()), int(dead.sum())])
        marked, alive = marked | caught, alive & ~dead
    return rows


def counts(writer):
    rng, truth = writer.rng, {}
    losses, years = writer.chance(0.3), [2030, 2031][: 1 + writer.chance(0.3)]
    roles = pick(
        rng,
        [["caught", "unmarked"], ["caught", "recaptured"], ["unmarked", "recaptured"]] * 2
        + [["caught", "unmarked", "recaptured"]],
    )
    numbered, first_blank = writer.chance(0.7), writer.chance(0.2)
    for year in years:
        truth[frozenset([str(year)] * (len(years) > 1))] = rows = counts_of(histories(rng), rng, losses)
        for j, (n, u, lost) in enumerate(rows):
            numbers = {"caught": n, "unmarked": u, "recaptured": "" if first_blank and not j else n - u}
            when = {"occasion": j + 1} if numbered else {"date": writer.day(2 * j + 365 * (year - 2031))}
            released = {"released": n - lost} if losses else {}
            writer.rows.append({"year": year} | when | {role: numbers[role] for role in roles} | released)
    writer.keep_if_varied("year")
    return "closed", writer.text(summed=roles), truth


def petersen(writer):
    rng, truth = writer.rng, {}
    names = pick(rng, [["marked", "caught", "recaptured"], ["M", "C", "R"], ["M", "n", "m"]])
    sites = some(rng, SITES, 4)
    for site in sites:
        M, n = rng.integers(20, 90, 2).tolist()
        m = int(rng.binomial(min(M, n), 0.25))
        writer.rows.append({"site": site} | dict(zip([f"{x} " for x in names], [M, n, m], strict=True)))
        truth[frozenset([site] * (len(sites) > 1))] = [[M, M, 0], [n, n - m, 0]]
    return "closed", writer.text(fixed=[f"{x} " for x in names]), truth


def marks(writer):
    rng, truth = writer.rng, {}
    yes, no = pick(rng, [("yes", "no"), (1, 0), ("Y", "N"), ("R", "N"), ("x", "")])
    sites, how = some(rng, SITES, 3), pick(rng, ["pass", "occasion", "date"])
    for site in sites:
        truth[frozenset([site] * (len(sites) > 1))] = rows = counts_of(
            histories(rng, pick(rng, [2, 2, 4])), rng, False
        )
        for j, (n, u, _) in enumerate(rows):
            when = {how: writer.day(j + SITES.index(site)) if how == "date" else j + 1}
            writer.rows += [{"site": site} | when | {"recap": no if k < u else yes} for k in range(n)]
    writer.keep_if_varied("site")
    return "closed", writer.text(animals=True), truth


def frequencies(writer):
    rng = writer.rng
    f = np.bincount(histories(rng).sum(axis=1))[1:].tolist()
    times, animals = pick(
        rng, [("times", "animals"), ("Times caught", "f"), ("captures", "Individuals"), ("k", "count")]
    )
    writer.rows = [{times: k + 1, animals: x} for k, x in enumerate(f) if x]
    return "continuous", writer.text(fixed=[times, animals], summed=[animals]), {frozenset(): f}


LAYOUTS = [long, fish, wide, across, matrix, ch, log, counts, petersen, marks, frequencies]


def sheet(seed):
    layout = LAYOUTS[seed % len(LAYOUTS)]
    return Sheet(layout.__name__, *layout(Writer(np.random.default_rng(seed))))


def summary(data):
    """A data set in the form of the truth."""
    if isinstance(data, jc.Removals):
        made = data.effort > 0
        return data.catch[made].tolist(), (data.effort[made] / data.effort[0]).tolist()
    if isinstance(data, jc.Histories):
        found = Counter()
        for row, animals in zip(np.asarray(data.matrix, int).tolist(), data.counts.tolist(), strict=True):
            found["".join(map(str, row))] += animals
        return dict(found)
    if isinstance(data, jc.OccasionCounts):
        lost = np.zeros(len(data.caught)) if data.lost is None else data.lost
        return np.stack([data.caught, data.unmarked, lost], axis=1).tolist()
    return (data if isinstance(data, jc.Frequencies) else data.frequencies()).f.tolist()


def outcome(made):
    """ "same", "different", or the message of a refusal. A refused site refuses the sheet."""
    try:
        data = jc.read(io.StringIO(made.content), made.family)
    except jc.DataError as error:
        return str(error)
    sites = data if isinstance(data, jc.Sites) else {(): data}
    if faults := getattr(sites, "faults", None):
        return next(iter(faults.values()))
    # A site may be named by more than tells it apart, such as its crew, and a survey by its date. A wide
    # table's row may be named by its record number in place of its species.
    found = [(set(key) if isinstance(key, tuple) else {key}, summary(one)) for key, one in sites.items()]
    for labels, truth in made.truth.items():
        named = labels - {"2030", "2031", *SPECIES * (made.layout == "wide")}
        matches = [k for k, (key, one) in enumerate(found) if named <= key and one == truth]
        if not matches:
            return "different"
        found.pop(matches[0])
    return "different" if found else "same"
