"""Removal data with a row for each fish, or for each tally of fish that were not measured."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxcap.core import limits, text
from jaxcap.core.errors import DataError
from jaxcap.data.removals import Removals
from jaxcap.io import effort, flags, names, studies, summaries, tags, tallies
from jaxcap.io.catches import chosen_passes, removals
from jaxcap.io.column import Column, count, extremes, joint, repeated, successive, varies_within
from jaxcap.io.faults import Faults
from jaxcap.io.reading import Layout, Objection, Reading, doubt, leftover, misfit, weak
from jaxcap.io.schedule import Schedule, passes_made_column, place_columns
from jaxcap.io.series import no_step, step_column
from jaxcap.io.sites import animal_keys, by_site, codes_of, key_labels
from jaxcap.io.table import Table

_FEWEST_IN_A_BLOCK = 6  # rows in order of their passes, before a fall back to the first is more than chance


def _keys(table: Table, reading: Reading) -> tuple[dict[str, Column], np.ndarray]:
    """The columns that part the sites, with a date standing for its whole survey; and the pass numbers."""
    keys = {name: key_labels(table, name) for name in reading.all("site")}
    dated = [name for name in keys if table.kind(name) == "date" and name not in table.by]
    places = codes_of(
        table, [cells for name, cells in place_columns(table, keys).items() if name not in dated]
    )
    steps = tallies.pass_numbers(table, str(reading.one("pass")), places)
    for name in dated:
        keys[name] = studies.surveys(table, name, places, steps) or keys[name]
    return keys, steps


def _places(table: Table, keys: dict[str, Column]) -> np.ndarray:
    return codes_of(table, list(place_columns(table, keys).values()))


def _new_studies(table: Table, used: list[str], places: np.ndarray, steps: np.ndarray) -> list[str]:
    """The years, seasons or dates with which a place's passes start again."""
    found = []
    for name in studies.period_columns(table, used):
        parts = key_labels(table, name).codes
        touching = names.plain(name) != "month"
        if studies.overlapping(places, parts, steps, touching) is not None:
            found, places = [*found, name], joint(places, parts)
    for name in table.of_kind("date", besides=used)[:1]:
        found += [name] * (studies.surveys(table, name, places, steps) is not None)
    return found


def _tally_column(table: Table, step: str) -> str | None:
    """The column of counts, unless it numbers the fish."""
    column = tallies.catch_column(table)
    if column is None or "catch" in table.options.use:
        return column
    numbers = table.roughly(column)
    rises = numbers[1:] == numbers[:-1] + 1
    counts_up = len(table) > 3 and rises.mean() > 0.5 and (rises | (numbers[1:] == 1)).mean() > 0.9
    distinct = len(table) > 20 and len(table.columns[column].filled) == len(table) == np.ptp(numbers) + 1
    return None if counts_up or distinct or not table.is_numeric(column) else column


def propose(table: Table, family: str | None) -> Iterator[Reading]:
    if not (step := step_column(table, "pass", [])):
        if family == "removal" and (when := table.of_kind("date")) and table.of_kind("measure", "species"):
            if not table.of_kind("id") and not table.called(("id",)) and not tallies.catch_column(table):
                raise DataError(
                    f"{table.name}: the rows seem to be animals, and no column numbers the passes. Name it with "
                    f"--use pass=NAME. If each date is one pass, give {flags.use('pass', when[0])}."
                )
        return
    if names.plain(step) == "occasion" and "pass" not in table.options.use and not table.options.layout:
        if family is None or tags.id_columns(table):
            return  # that is a capture log
    catch = _tally_column(table, step)
    counted = tallies.wanted(table, step) & ~tallies.says_no_fish(table, Reading.of("fish", {"catch": catch}))
    keys = animal_keys(table, [step, catch], counted)
    if not table.options.by:
        places = _places(table, {name: key_labels(table, name) for name in keys})
        keys += _new_studies(table, [step, *keys], places, tallies.pass_numbers(table, step, places))
        keys.sort(
            key=lambda name: (table.kind(name) in ("species", "trait"), list(table.columns).index(name))
        )
    roles: dict[str, Any] = {"site": keys, "pass": step, "catch": catch}
    labels, steps = _keys(table, Reading.of("fish", roles))
    roles["effort"] = _effort_columns(table, _places(table, labels), steps, [step, catch, *keys])
    roles["passes_made"] = passes_made_column(table, step)
    roles["id"] = _tag_column(table, codes_of(table, list(labels.values())), steps, [step, catch, *keys])
    yield Reading.of("fish", roles)


def _effort_columns(table: Table, places: np.ndarray, steps: np.ndarray, used: list[Any]) -> list[str]:
    if "effort" in table.options.use:
        return table.given("effort")
    found = effort.named_effort(table, used) + effort.loose_efforts(table, places, used)
    for name in found:
        values = table.roughly(name)
        known = ~np.isnan(values)
        slots = joint(places, steps)[known]
        # A number that differs from fish to fish is no effort of their pass.
        if varies_within(places[known], values[known]) and count(joint(slots, values[known])) < 1.5 * count(
            joint(slots)
        ):
            return [name]
    return []


def _tag_column(table: Table, sites: np.ndarray, steps: np.ndarray, used: list[Any]) -> str | None:
    """A column of tags that shows some fish to have been caught in two passes."""
    for name in [name for name in tags.id_columns(table) if name not in used]:
        cells = table.columns[name]
        if len(cells.values) == len(table) and name not in table.given("id"):
            continue
        rows = ~tags.unusable(table, name, joint(sites, steps))
        ids, slots = cells.codes[rows], joint(sites, steps)[rows]
        if name in table.given("id") or (
            varies_within(joint(sites[rows], ids), steps[rows])
            and tags.names_animals(table, name, slots, rows)
        ):
            return name
    return None


def test(table: Table, reading: Reading, family: str | None) -> Iterator[Objection]:
    keys, steps = _keys(table, reading)
    sites, places = codes_of(table, list(keys.values())), _places(table, keys)
    slots = joint(sites, steps)
    if reading.one("catch"):
        if not table.options.layout and not _is_no_long_table(table, reading):
            yield misfit(f"{table.name} has a row for each pass. To add up its rows, give --layout fish.")
        yield from tallies.recapture_counts(table, reading, sites, family)
    else:
        yield from _leftover_counts(table, reading, slots)
    if family is None and any(_repeats(table, name, places) for name in tags.id_columns(table)):
        yield weak("Some tags come twice, as in a capture log.")
    if table.called(("ch",)) or any(
        len(x) > 1 for stem, x in names.series(table.columns).items() if stem == "pass"
    ):
        yield misfit(f"{table.name} has its passes or occasions in columns. If not, give --layout fish.")
    yield from _restarts(table, reading, sites, places, steps)
    yield from _recaptures(table, reading, places, steps)
    yield from effort.leftover_efforts(table, reading, places) if reading.one("effort") else ()
    for name in [
        name for name in table.masks if name in reading.all("effort") or table.kind(name) == "effort"
    ]:
        yield doubt(
            f"{table.name}: --where on {name!r} would empty whole passes. Put it on the passes' column."
        )


def _repeats(table: Table, column: str, places: np.ndarray) -> bool:
    rows = ~tags.unusable(table, column, places)
    steps = table.columns[str(step_column(table, "pass", []))].codes
    slots = joint(places, steps, *(table.columns[name].codes for name in table.of_kind("date")))[rows]
    return bool(repeated(table.columns[column].codes[rows]).any()) and tags.names_animals(
        table, column, slots, rows
    )


def _is_no_long_table(table: Table, reading: Reading) -> bool:
    """The cells that speak for this layout are those that speak against a row for each pass."""
    from jaxcap.io.series import key_codes, series_keys

    step, catch = str(reading.one("pass")), reading.one("catch")
    keys = series_keys(table, step, [catch, *reading.all("effort")])
    sites = key_codes(table, keys)
    as_long = Reading.of("long", {"site": keys, "pass": step, "catch": catch})
    return tallies.are_fish(table, as_long, joint(sites, tallies.pass_numbers(table, step, sites)))


def _leftover_counts(table: Table, reading: Reading, slots: np.ndarray) -> Iterator[Objection]:
    """With no column of counts each row is one fish, so a column that could hold them is a doubt."""
    if "catch" in table.options.use:
        return
    one_each = count(slots) > 0.9 * len(table)
    if one_each:
        yield weak("Hardly a pass has more than one row.")
    for name in table.of_kind(None, "place", besides=[*reading.used, *table.spoken_for]):
        if not table.is_numeric(name) or len(table.columns[name].values) > 5000:
            continue
        values = table.roughly(name)
        known = values[~np.isnan(values)]
        mostly_ones = np.mean(np.isnan(values) | (values == 1)) >= 0.5 and (known >= 1).all()
        if (
            (known % 1 == 0).all()
            and (known > 1).any()
            and (one_each or (mostly_ones and varies_within(slots, values)))
        ):
            advice = f"If it counts the fish of each row, give {flags.use('catch', name)}"
            yield leftover(table, name, "this could be the catch", advice)


def _restarts(table: Table, reading: Reading, sites: Any, places: Any, steps: Any) -> Iterator[Objection]:
    keys, used = [x for x in reading.all("site") if x not in table.classes], [*reading.used]
    if table.options.by:
        pooled = [x for x in animal_keys(table, used, table.wanted, chosen=False) if table.kind(x) == "place"]
        own = joint(places, *(key_labels(table, name).codes for name in pooled))
        for name in _new_studies(table, used, own, steps):
            yield leftover(
                table,
                name,
                "the passes start again when it changes",
                f"Part them with {flags.by([*keys, name])}",
            )
        if pooled and varies_within(places, extremes(own, steps)[1][own]) and not table.options.passes_made:
            cause = "its sites had different numbers of passes, so their catches cannot be added"
            yield leftover(table, pooled[0], cause, f"Part them with {flags.by([*keys, *pooled])}")
        places, sites = own, joint(sites, own)
    yield from studies.unknown_restarts(table, keys, used, places, steps, "passes")
    order = list(table.columns)
    if not table.of_kind("place") and not table.options.by:
        for name in table.of_kind(None, besides=order[order.index(str(reading.one("pass"))) :]):
            cells = table.columns[name]
            if (
                not table.is_numeric(name)
                and 1 < len(cells.values) <= len(table) / 4
                and not cells.blank.any()
            ):
                yield leftover(
                    table, name, "this could name the sites", f"If so, give {flags.by([name, *keys])}"
                )
    earlier, later = successive(sites)
    falls = later[steps[later] < steps[earlier]]
    blocks = len(falls) and 2 * _FEWEST_IN_A_BLOCK * len(falls) <= len(table) and (steps[falls] == 1).all()
    if blocks and not table.options.layout and not reading.one("catch"):
        starts = np.isin(np.arange(len(table)), falls)
        for name in table.of_kind("species", "trait", "measure", "id", "setting"):  # which may sort the rows
            if (table.columns[name].codes[later] != table.columns[name].codes[earlier])[
                starts[later]
            ].all() and (table.kind(name) in ("species", "trait")):
                return
        rows = np.flatnonzero(sites == sites[falls.min()])
        before, after = rows[rows < falls.min()], rows[rows >= falls.min()]
        if min(len(before), len(after)) >= _FEWEST_IN_A_BLOCK + 2 and steps[after].max() > 1:
            yield doubt(
                f"{table.place(falls.min(), str(reading.one('pass')))}: the passes start again here. If this is "
                "another site, add a column that names the sites. If it is the same, give --layout fish."
            )


def _recaptures(table: Table, reading: Reading, places: np.ndarray, steps: np.ndarray) -> Iterator[Objection]:
    """A fish that was marked in an earlier pass and put back is no new catch."""
    first = steps == extremes(places, steps)[0][places]
    for name in table.of_kind("recapture", besides=[*table.masks, *table.spoken_for]):
        again = tags.recaptured(table, name)
        if again is not None and again.any() and not again[first].any() and not reading.one("id"):
            marks = ",".join(table.columns[name].take(again).values)
            advice = f"To count each at its first capture alone, give {flags.where(f'{name}!={marks}')}"
            yield leftover(table, name, "some fish seem to have been caught in an earlier pass", advice)


def _fish_in_each_row(table: Table, reading: Reading, slots: np.ndarray, faults: Faults) -> np.ndarray:
    empty = tallies.says_no_fish(table, reading)
    described = [x for x in table.of_kind("species", "measure", "id", "trait", besides=table.classes)]
    bare = (
        np.all([table.columns[x].blank for x in [*described, *table.of_kind("remark")]], axis=0)
        if described
        else False
    )
    fish = np.ones(len(table))
    if catch := reading.one("catch"):
        fish, wrong = table.parsed(catch, whole=True)
        faults.extend(wrong)
        faults.add(fish < 0, lambda i: f"{table.place(i, catch)}: the count is negative ({fish[i]:g}).")
        bare &= np.isnan(fish)
        measured = np.any([~table.columns[x].blank for x in table.of_kind("measure", "id")], axis=0)
        lacking = np.isnan(fish) & ~measured & ~empty & ~bare & (np.isnan(fish).mean() < 0.5)
        faults.add(
            lacking, lambda i: f"{table.place(i, catch)}: the count is blank, and no fish is measured here."
        )
        fish = np.where(np.isnan(fish), 1, fish)
    # A row that says nothing of a fish, and is alone in its pass, is there to show the pass.
    alone = np.bincount(slots)[slots] == 1
    if np.any(bare) and (alone[bare].all() or any(not table.has_dittos(x) for x in table.of_kind("species"))):
        empty |= bare & alone
    if empty.any():
        table.notes.append(f"Taken to show a pass with no fish: {text.rows(table.rows[empty].tolist())}.")
    totals = np.zeros(len(table), bool)
    for name in table.of_kind("species"):
        totals |= table.columns[name].where(summaries.is_summary)
    table.note_left_out("a total of the species", totals)
    return np.where(empty | totals, 0, fish)


def _first_captures(table: Table, column: str, sites: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Whether each row is its fish's first, as is any with no usable tag."""
    animals = joint(sites, table.columns[column].codes)
    again = (steps > extremes(animals, steps)[0][animals]) & ~tags.unusable(
        table, column, joint(sites, steps)
    )
    table.note_left_out("a tagged fish that an earlier pass had caught", again)
    return ~again


def _effort_of_passes(table: Table, reading: Reading, slots: np.ndarray, faults: Faults) -> np.ndarray:
    """Each row's effort, which any one row of its pass may give."""
    e, wrong = effort.efforts(table, reading.all("effort"))
    faults.extend(wrong)
    least, most = extremes(slots, e)
    column = str(reading.one("effort"))
    faults.add(
        (least < most)[slots],
        lambda i: (
            f"{table.place(i, column)}: this pass has the efforts {least[slots[i]]:g} and "
            f"{most[slots[i]]:g}. Make them one, or take all efforts as equal with --use effort=none."
        ),
    )
    return most[slots]


def build(table: Table, reading: Reading, family: str | None) -> Any:
    step, faults = str(reading.one("pass")), Faults()
    keys, steps = _keys(table, reading)
    schedule = Schedule(table, reading, place_columns(table, keys), steps, sparse=True)
    slots = joint(schedule.place, steps)
    fish = _fish_in_each_row(table, reading, slots, faults)
    if column := reading.one("id"):
        fish = fish * _first_captures(table, column, codes_of(table, list(keys.values())), steps)
    e = _effort_of_passes(table, reading, slots, faults)
    faults.add(np.isnan(steps) & table.wanted, lambda i: no_step(table, step, "pass", i))
    counted = tallies.wanted(table, step) & (fish != 0)
    fish = np.where(counted & ~np.isnan(steps), fish, 0)
    if table.classes and (
        unmeasured := fish[table.columns[table.classes[0]].where("not measured".__eq__)].sum()
    ):
        table.notes.append(
            f"No class holds the {text.count(unmeasured)} that were not measured, so the classes' estimates are too low."
        )

    def one_site(rows: np.ndarray) -> tuple[Removals, list[str]]:
        place = int(schedule.place[rows[0]])
        numbers, shown = schedule.numbers(place), schedule.row_of[place]
        limits.check(len(numbers) * (not table.options.passes), limits.OCCASIONS, table.name, "passes")
        position = np.nan_to_num(steps[rows] - numbers[0], nan=-1)
        inside = (position >= 0) & (position <= numbers[-1] - numbers[0])
        caught = np.bincount(
            position[inside].astype(int), fish[rows[inside]], numbers[-1] - numbers[0] + 1
        ).tolist()
        efforts = effort.for_every_pass([float(e[shown[k]]) if k in shown else None for k in numbers])
        notes = [f"No row shows pass {k}, so it caught nothing." for k in numbers if k not in shown][:5]
        if all(x != x for x in efforts):
            efforts, notes = (
                [1.0] * len(numbers),
                [*notes, "No effort is given here, so it is taken as equal."],
            )

        def at(k: int, role: str) -> str:
            if numbers[k] not in shown:
                return f"{table.place(rows[0], step)}: pass {numbers[k]} has no row to give its effort. {_ADD_A_ROW}"
            return f"{table.place(shown[numbers[k]], reading.one(role) or step)} (pass {numbers[k]})"

        if unknown := [k for k, x in enumerate(efforts) if x != x and numbers[k] not in shown]:
            raise DataError(at(unknown[0], "effort"))
        u = [float(caught[k - numbers[0]]) for k in numbers]
        data, more = removals(u, efforts, chosen_passes(table.options.passes, len(u)), at)
        return data, notes + [note for note in more if "total" not in note]

    data = by_site(table, tallies.groups(table, keys, schedule.place, counted), one_site, faults)
    schedule.note_fewer_passes()
    return data


_ADD_A_ROW = "Add a row that says 'no fish', or take all efforts as equal with --use effort=none."

LAYOUT = Layout("fish", "a row for each fish", ("removal",), ("passes", "passes_made"), propose, test, build)
