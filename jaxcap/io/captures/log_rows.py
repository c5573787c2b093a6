"""Which rows of a log are captures, and of which animals."""

import re
from collections.abc import Iterator

import numpy as np

from jaxcap.core import text
from jaxcap.io.captures import histories, losses, occasions
from jaxcap.io.reading import Objection, Reading, leftover
from jaxcap.io.roles import filters, tags
from jaxcap.io.roles.sites import OF_ANIMALS, codes_of
from jaxcap.io.table import Column, Faults, Flag, Question, Table, flags, names
from jaxcap.io.table.cells import digit, is_blank
from jaxcap.io.table.column import count, extremes, first_rows, joint, repeated, varies_within

_NOT_SEEN = re.compile(
    r"(not|un) ?(seen|caught|detected|found|captured|observed|sighted)|absent|missed", re.I
)
_NO_ANIMAL = re.compile(
    r".{0,30}\b(empty|sprung|escaped?|disturbed|not set|no (capture|catch|animal)s?)\b.{0,30}", re.I
)
_FEW_VALUES = 12  # more are no sign of a capture


def seen_column(table: Table, used: list[str]) -> str | None:
    """A column that says whether the row's animal was seen at all."""
    if "seen" in table.options.use:
        return table.find("seen")

    def says_so(name: str) -> bool:
        cells = table.columns[name].values
        if not 1 < len(cells) < _FEW_VALUES or not table.may_be("seen", name):
            return False
        if names.plain(name) in ("caught", "captured", "capture", "y") or table.kind(name) == "seen":
            return all(is_blank(x) or x.isdecimal() or digit(x) is not None for x in cells) or said(cells)
        return table.kind(name) is None and said(cells)

    def said(cells: list[str]) -> bool:
        return any(map(_NOT_SEEN.fullmatch, cells))

    return table.only(
        "seen", [x for x in table.columns if x not in {*used, *table.spoken_for} and says_so(x)]
    )


class Log:
    """A table's rows under a reading as a log. Making one drops the occasions that `--where` leaves out.

    Attributes:
        when: The rows' times, or None if no column gives them.
        sites: A code for each row's site.
        ids: Each row's id, from one column or several.
        captures: Whether each row's animal was caught.
        occasion: A code for each capture's site and occasion. Any other row has a code of its own.
    """

    def __init__(self, table: Table, reading: Reading) -> None:
        self.table, self.reading, self.faults = table, reading, Faults()
        self.id_columns = reading.all("id") or reading.all("tags")[:1]
        self.tag_column = self.id_columns[-1]  # any before it, such as the species, only keep tags apart
        for name in reading.all("tags") or [self.tag_column] if table.options.id_case == "ignore" else []:
            table.columns[name] = table.columns[name].respelled
        if either := reading.all("tags"):
            table.columns[either[0]] = tags.linked(table, either)
        filters.drop_unwanted(table, reading.all("occasion"))
        for name in [name for name in reading.all("occasion") if not table.needs_fill_down(name)]:
            table.keep(~table.columns[name].blank | (table.wanted & ~table.columns[self.tag_column].blank))
        self.when = occasions.when(table, reading.all("occasion")) if reading.one("occasion") else None
        self.ids = _joined([table.columns[name] for name in self.id_columns])
        self.captures = self._seen() & ~self._without_animal()
        self.moment = self.when.moment if self.when else np.arange(len(table), dtype=float)
        self.is_last = (
            self.when.occasion == self.when.occasion.max() if self.when else np.zeros(len(table), bool)
        )
        keys = [x for x in reading.all("site") if x not in table.classes]
        traits = [x for x in keys if table.kind(x) == ("trait" if x in table.by else "species")]
        self._place([x for x in keys if x not in traits])
        for name in traits:  # an animal is of one, unless its tag was given to two
            table.columns[name] = self._first_recorded(table.labels(name), self.shared_by(name)[2])
        self._place(keys)

    def _place(self, keys: list[str]) -> None:
        self.sites, alone = (
            codes_of(self.table, [self.table.labels(x) for x in keys]),
            -1 - np.arange(len(self.table)),
        )
        own = np.where(self.captures, joint(self.sites, self.when.occasion), alone) if self.when else alone
        self.occasion = joint(own)

    def _seen(self) -> np.ndarray:
        table = self.table
        if not (column := self.reading.one("seen")):
            return np.ones(len(table), bool)
        cells = table.columns[column]
        if any(map(_NOT_SEEN.fullmatch, cells.values)):
            seen = ~cells.where(_NOT_SEEN.fullmatch)
        elif table.is_numeric(column) and np.nanmax(table.to_float(column)) > 1:
            seen = table.numbers(column) > 0
        else:
            ticks = all(digit(cell) != 0 for cell in cells.values)
            wrong = Faults()
            seen = histories.binary(table, column, wrong, 0 if ticks else None)
            wrong.check()
        table.note_left_out("not seen", ~seen)
        return seen

    def _without_animal(self) -> np.ndarray:
        """Rows with no id that record an empty trap or an escape, or say nothing of any animal."""
        table, blank = self.table, self.table.columns[self.tag_column].blank
        if len(table.columns) == 1 or not blank.any():
            return table.columns[self.tag_column].where("".__eq__)
        rows = np.zeros(len(table), bool)
        if table.of_kind("species"):
            described = table.of_kind(*OF_ANIMALS, besides=table.classes)
            rows = np.all([table.columns[name].blank for name in described], axis=0)
        for name in table.of_kind(
            None, "remark", "species", "setting", "recapture", besides=self.reading.used
        ):
            rows[blank] |= table.columns[name].take(blank).where(_NO_ANIMAL.fullmatch)
        table.note_left_out("an empty trap or an escape", rows & blank)
        return rows & blank

    def shared_by(self, column: str) -> tuple[list[str], float, bool]:
        """The tags that two of its values have in common, their share, and whether each is two animals."""
        table, labels = self.table, self.table.labels(column)
        usable = (
            self.captures
            & table.wanted
            & ~tags.unusable(table, self.tag_column, joint(self.occasion, labels.codes))
        )
        rows, share, are_two = tags.shared(labels, joint(self.sites, self.ids.codes), self.occasion, usable)
        return [self.ids[row] for row in rows.tolist()], share, are_two

    def revived(self, column: str) -> np.ndarray:
        """The captures that this column marks as losses, though the animal is caught later."""
        tagged = self.captures & ~tags.unusable(self.table, self.tag_column, self.occasion)
        animal, when = joint(self.sites, self.ids.codes), self.when.occasion if self.when else self.moment
        last = extremes(animal, np.where(tagged, when, np.nan))[1][animal]
        return tagged & losses.rows_in(self.table, column, Faults()) & (when < last)

    def leftover_signs(self) -> Iterator[Objection]:
        """A column that may say which rows are captures, in a log that has rows for the unseen too."""
        table = self.table
        if not self.when or self.reading.one("seen") or "seen" in table.options.use:
            return
        animals = joint(self.sites, self.ids.codes)
        last = extremes(self.sites, self.when.occasion)[1][self.sites]
        all_at_the_end = count(animals) > 2 and np.bincount(animals, self.when.occasion == last).all()
        taken = [*self.reading.used, *table.spoken_for, *table.masks]
        for name in table.of_kind(None, "tally", "seen", besides=taken):
            cells = table.columns[name]
            if len(cells.values) >= _FEW_VALUES:
                continue
            absent = cells.where(lambda x: not x or digit(x) == 0)
            answers = {flags.use("seen", name): "it says whether the animal was seen"}
            if all_at_the_end and varies_within(animals, absent):
                cause = "every animal has a row on the last occasion, seen or not"
                yield leftover(table, name, cause, answers, proven=count(animals) > 10)
            elif {*map(digit, cells.values)} == {0, 1} and self._are_filled_in(absent, animals):
                yield leftover(table, name, "its 0s are in rows that lack the measurements", answers)

    def _are_filled_in(self, rows: np.ndarray, animals: np.ndarray) -> bool:
        """Whether these rows lack a measurement that the others have, even those of recaptures."""
        blanks = [self.table.columns[name].blank for name in self.table.of_kind("measure")]
        are_bare = any(x[rows].all() and x[~rows].mean() < 0.1 for x in blanks)
        return are_bare and rows.sum() > 4 and bool(repeated(animals[~rows]).any())

    def animals(self) -> tuple[Column, np.ndarray]:
        """Each row's animal, and the rows that are captures to count. What is wrong is added to `faults`."""
        table, choice = self.table, self.table.options.untagged
        apart = self._species_to_keep_apart()
        others = [*apart, *(table.columns[name] for name in self.id_columns[:-1])]
        occasion, wrong = joint(self.occasion, *(cells.codes for cells in others)), Faults()
        untagged = tags.untagged(table, self.tag_column, occasion, self.captures, self.is_last, wrong)
        ids = _joined([*apart, self.ids])
        self._check_case(self.captures & table.wanted & ~untagged)
        if untagged.any():
            codes = np.where(untagged, len(ids.values) + np.cumsum(untagged) - 1, ids.codes)
            own = [f"untagged in row {row}" for row in table.rows[untagged].tolist()]
            ids = Column(ids.values + own, codes).take(np.arange(len(table)))
        self._pick_whole_animals(joint(self.sites, ids.codes))
        captures = self.captures & table.wanted
        self.faults.extend(wrong, among=captures)
        if choice == "drop":
            table.note_left_out("untagged", untagged & captures)
        elif choice == "new" and (new := (untagged & captures).sum()):
            self._check_batches(untagged & captures)
            table.notes.append(f"Each untagged capture is taken as a new animal: {new:,} in all.")
        return ids, captures & ~(untagged & (choice == "drop"))

    def _check_case(self, rows: np.ndarray) -> None:
        cells, spelling = self.table.columns[self.tag_column], dict[str, str]()
        twice = [x for x in cells.take(rows).values if spelling.setdefault(x.casefold(), x) != x]
        if twice and not self.table.options.id_case:
            answers = [
                (Flag("id_case", "ignore"), "they are one animal"),
                (Flag("id_case", "keep"), "they are two"),
            ]
            is_a_code = all(
                x.isalpha() and not (x.islower() or x.isupper() or x.istitle()) for x in twice[:1]
            )
            raise Question(
                f"{self.table.place(cells.row_of(twice[0]), self.tag_column)}: {twice[0][:40]!r} and "
                f"{spelling[twice[0].casefold()][:40]!r} differ only in letter case, "
                f"as {len(twice):,} pairs do.",
                dict(answers[::-1] if is_a_code else answers),
            )

    def _check_batches(self, untagged: np.ndarray) -> None:
        table = self.table
        if column := next(iter(table.of_kind("tally")), None):
            self.faults.add(
                untagged & (table.to_float(column) > 1),
                lambda i: (
                    leftover(table, column, f"row {table.rows[i]} counts several untagged animals", {}).error
                ),
            )

    def _species_to_keep_apart(self) -> list[Column]:
        """Of pooled species that have been given the same tags, with each blank filled by its tag's."""
        table, found = self.table, []
        for name in filter(
            table.varies, table.of_kind("species", besides=self.reading.used) if self.when else []
        ):
            if (shared := self.shared_by(name))[2]:
                table.notes.append(
                    f"Two values of {name!r} share the tags {text.listed(shared[0], 8)}, "
                    "so each is two animals."
                )
                found.append(self._first_recorded(table.labels(name), blanks_only=True))
        return found

    def _first_recorded(self, cells: Column, blanks_only: bool, animals: np.ndarray | None = None) -> Column:
        """With each animal's first recorded cell in its other rows."""
        if animals is None:
            untagged = tags.unusable(self.table, self.tag_column, joint(self.occasion, cells.codes))
            animals = joint(self.sites, np.where(untagged, -1 - np.arange(len(cells)), self.ids.codes))
        order = np.lexsort((self.moment, cells.blank))
        first = order[first_rows(animals[order])][animals]
        return cells.take(np.where(cells.blank | (not blanks_only), first, np.arange(len(cells))))

    def _pick_whole_animals(self, animals: np.ndarray) -> None:
        """An animal that grows, or is measured only once, is kept or left whole, by its first record."""
        table, options = self.table, self.table.options
        sized = [table.column(x.column) for x in options.classes]
        sized += [table.column(x.column) for x in options.where if x.is_order]
        picked = [name for name in {*sized, *table.masks} if table.kind(name) in OF_ANIMALS]
        picked += [name for name in sized if table.kind(name) is None and name not in self.reading.used]
        for name in picked:
            table.columns[name] = self._first_recorded(table.columns[name], name not in sized, animals)
        if picked:
            filters.mask(table, picked)
            filters.add_classes(table)


def _joined(columns: list[Column]) -> Column:
    return columns[0] if len(columns) == 1 else Column.joined(columns, lambda *cells: " ".join(cells))
