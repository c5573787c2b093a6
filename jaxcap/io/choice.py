"""Let every layout propose its readings, and take the one that stands. If several or none do, ask."""

import dataclasses
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from jaxcap.core import text
from jaxcap.core.errors import DataError, check_choice
from jaxcap.io.layouts import LAYOUTS, Layout
from jaxcap.io.reading import Objection, Reading, Weight, doubt, weak
from jaxcap.io.roles import candidates
from jaxcap.io.roles.sites import same_data
from jaxcap.io.table import Question, Table, flags, names

_NEEDS = {
    "removal": "a column 'catch' with a row for each pass, 'pass' with a row for each fish, or 'pass1', "
    "'pass2', ... with a row for each site",
    "closed": "a 0/1 column for each occasion, a column 'ch', 'id' with 'date', or 'caught' with 'unmarked'",
    "continuous": "the columns 'times' and 'animals', 'id' with a row for each capture, or histories",
    "open": "a 0/1 column for each occasion, a column 'ch', or 'id' with 'date'",
    "spatial": "'id' with 'occasion' or 'date', and 'trap' or 'x' and 'y'",
}
_JOBS = {role: f"number {role}" for role in ("caught", "unmarked", "recaptured", "marked", "released")}
_JOBS |= {"times": "times caught", "passes_made": "passes made", "seen": "sign of a capture"}
_JOBS |= {"recapture": "sign of a recapture"}

Rank = tuple[bool, int, bool]  # the lower the better


class Trial(NamedTuple):
    layout: Layout
    reading: Reading
    objections: list[Objection]

    def said(self, *weights: Weight) -> list[DataError]:
        return [objection.error for objection in self.objections if objection.weight in weights]

    @property
    def rank(self) -> Rank:
        """A doubt comes last, so that a likely reading is asked about, and not passed over for a weak one."""
        weak_points = sum(objection.points for objection in self.objections)
        return bool(self.said(Weight.MISFIT)), weak_points, bool(self.said(Weight.DOUBT, Weight.LEFTOVER))


class Outcome(NamedTuple):
    data: Any
    reading: Reading
    notes: list[str]
    table: Table  # as the layout left it


def choose(table: Table, family: str | None) -> Outcome:
    known = [x for x in LAYOUTS.values() if family in (None, *x.families.split(), *x.also.split())]
    if (named := table.options.layout) is not None:
        check_choice("layout", named, LAYOUTS)
        if LAYOUTS[named] not in known:
            raise DataError(f"{table.name}: the family {family!r} cannot use {LAYOUTS[named].holds}.")
        known = [LAYOUTS[named]]
    told = dataclasses.replace(table, told=True)
    leading = _leading([x for x in known if x.is_told(table) and family not in x.also.split()], told, family)
    table, leading = (told, leading) if leading and not leading[0].rank[0] else (table, [])
    leading = leading or _leading(known, table, family)
    if not leading and family is None:  # removals have the layouts that names settle least
        leading = _leading([x for x in known if "removal" in x.families], table, "removal")
        family = "removal" if leading else None
    try:
        if not leading:
            for name in [x for x in table.called(names.ROLES["catch"][0]) if not table.columns[x].filled]:
                raise DataError(f"{table.name}, column {name!r}: every catch is blank.")
            needs = _NEEDS[family] if family else f"{_NEEDS['removal']}; or {_NEEDS['closed']}"
            raise DataError(
                f"{table.name}: the layout is not plain. It needs {needs}. {table.has} Give each its role "
                "with --use ROLE=NAME, or list the passes or occasions with --columns FIRST:LAST."
            )
        for trial in leading:
            for error in trial.said(Weight.MISFIT) or trial.said(Weight.DOUBT, Weight.LEFTOVER):
                raise error
        return _built(leading[0], table, family) if len(leading) == 1 else _agreed(leading, table, family)
    except DataError as error:
        is_unlikely = not leading or (any(leading[0].rank[:2]) and not table.told and not named)
        is_unlikely &= not (leading and leading[0].layout.name in ("fish", "log") and not leading[0].rank[0])
        raise (is_unlikely and candidates.open_role(table, family, error)) or error from None


def _leading(layouts: Sequence[Layout], table: Table, family: str | None) -> list[Trial]:
    trials: list[Trial] = []
    for layout in sorted(layouts, key=lambda layout: family in layout.also.split()):
        trials += _trials(layout, table, family, min((trial.rank for trial in trials), default=None))
    return [trial for trial in trials if trial.rank == min(x.rank for x in trials)]


def _trials(layout: Layout, table: Table, family: str | None, best: Rank | None) -> Iterator[Trial]:
    """The layout's readings. One is tested no further once it has lost to the `best` so far."""
    table = table.copy()  # a reading that loses leaves no note
    general = [weak("It is made for another family.")] if family in layout.also.split() else []
    general += [
        _misuse(f"{table.name} holds {layout.holds}, so {flags.flag(name)} does not apply.")
        for name in sorted({name for other in LAYOUTS.values() for name in other.options.split()})
        if name not in layout.options.split() and table.options.is_given(name)
    ]
    if best and Trial(layout, Reading(layout.name, {}), general).rank > best:
        return
    unasked = [Weight.LEFTOVER] * table.told + [Weight.MISFIT] * bool(table.told or table.options.layout)
    try:
        readings = list(layout.module.propose(table, family))
    except DataError as error:
        yield Trial(layout, Reading(layout.name, {}), [*general, Objection(Weight.DOUBT, error)])
        return
    for reading in readings:
        trial = Trial(layout, reading, [*general, *_against_the_flags(table, reading)])
        try:
            for objection in layout.module.test(table, reading, family):
                trial.objections.extend([objection] * (objection.weight not in unasked))
                if best and trial.rank > best:
                    break
        except DataError as error:
            trial.objections.append(Objection(Weight.DOUBT, error))
        yield trial


def _misuse(words: str) -> Objection:
    return Objection(Weight.MISFIT, DataError(words))


def _against_the_flags(table: Table, reading: Reading) -> Iterator[Objection]:
    """A role that was given must be used, and one of two columns with one name must be given."""
    for role in sorted(table.options.use.keys() - {"site", "species", "date"}):
        if not reading.used.issuperset(given := table.given(role)):
            yield _misuse(f"{table.name}: this layout has no use for {flags.use(role, *given)}.")
    for name in [x for x in table.twins if x in reading.used - table.spoken_for - set(table.listed())]:
        if (other := table.twins[name]) in table.columns:
            cause = f"{table.name}: two columns are named {min(name, other, key=len)!r}."
            answers = {
                flags.ignore(x): f"the one with {table.samples(x)} is not meant" for x in (other, name)
            }
            yield doubt(cause, answers)


def _built(trial: Trial, table: Table, family: str | None) -> Outcome:
    table = table.copy()
    table.notes += _about_columns(table, trial.reading)
    data = trial.layout.module.build(table, trial.reading, family)
    reading = dataclasses.replace(trial.reading, left_out=table.left_out)
    return Outcome(data, reading, list(dict.fromkeys(table.notes)), table)


def _agreed(trials: Sequence[Trial], table: Table, family: str | None) -> Outcome:
    """Several readings stand. That is no question if they give the same data."""
    outcomes: list[Any] = []
    for trial in trials:
        try:
            outcomes.append(_built(trial, table, family))
        except DataError as error:
            outcomes.append(error)
    errors = [x for x in outcomes if isinstance(x, DataError)]
    if len(errors) == len(trials):
        raise errors[0]
    if not errors and all(same_data(outcomes[0].data, other.data) for other in outcomes[1:]):
        return outcomes[0]
    answers = {}
    for layout, reading, _ in trials:
        rivals = [x.reading.roles for x in trials if x.layout is layout]
        own = {x: y for x, y in reading.roles.items() if x != "site" and any(z.get(x) != y for z in rivals)}
        typed = [flags.use(role, *columns) for role, columns in own.items() if role in names.ROLES]
        answers[flags.layout(layout.name), *typed] = f"it holds {layout.holds}"
    raise Question(
        f"{errors[0] if errors else table.name + ':'} It can be read in {len(trials)} ways.", answers
    )


def _about_columns(table: Table, reading: Reading) -> list[str]:
    """Which columns had which job, and which were left."""
    order = {name: j for j, name in enumerate(table.columns)}
    said = [
        _job(_JOBS.get(role, role), columns, [order[name] for name in columns])
        for role, columns in reading.roles.items()
    ]
    used = [f"Columns used: {'; '.join(said)}."] if table.unit == "row" else []
    return used + about_unused(table, reading)


def about_unused(table: Table, reading: Reading, besides: Collection[str] = ()) -> list[str]:
    taken = {*reading.used, *table.masks, *besides, *(table.column(x.column) for x in table.options.classes)}
    left = [name for name in table.columns if name not in taken]
    return [f"Columns not used: {text.listed(left)}."] if left else []


def _job(job: str, columns: Sequence[str], positions: list[int]) -> str:
    alike = len(columns) > 12 or len({names.numbered(name)[0] for name in columns}) == 1
    run = alike and len(columns) > 3 and positions == list(range(positions[0], positions[-1] + 1))
    which = f"{columns[0]!r} to {columns[-1]!r}" if run else text.listed(columns)
    return which if names.folded(which) == repr(job) else f"{which} as the {job}"
