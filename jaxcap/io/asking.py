"""From a file's first question to one message with all its open points, and flags that were tried."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.data import Histories, Removals, Sites
from jaxcap.data.origin import origin_of
from jaxcap.io.layouts import LAYOUTS
from jaxcap.io.table import Flag, Question, flags

REPEATABLE = ("use", "where", "ignore", "same")
_MOST_TRIES, _MANY_ROWS = 40, 100_000  # with more rows, only the answers that are chosen are tried

Given = dict[str, Any]  # the arguments of `read`
Answer = tuple[Flag, ...]


class OpenPoints(DataError):
    """`page` leads up to a command or a call, with the `answers` added."""

    def __init__(self, page: str, answers: Answer = (), call: str = "") -> None:
        super().__init__(page + call)
        self.page, self.answers = page, answers


class _Point(NamedTuple):
    question: Question
    given: Given  # when it was asked
    chosen: Answer


def _with(given: Given, answer: Iterable[Flag]) -> Given:
    given = dict(given)
    for name, value in map(dataclasses.astuple, answer):
        old = given.get(name) or []
        if isinstance(old, dict):
            old = [
                f"{role}={x if isinstance(x, str) else ','.join(map(str, x or ['none']))}"
                for role, x in old.items()
            ]
        old = [old] if isinstance(old, str) else old
        given[name] = [*old, *[value] * (value not in old)] if name in REPEATABLE else value
    return given


def _slot(flag: Flag) -> Any:
    """A later flag of the same slot replaces it."""
    return (
        str(flag).partition("=")[0] if flag.name == "use" else flag if flag.name in REPEATABLE else flag.name
    )


def _gives_a_result(data: Any, family: str | None) -> bool:
    def does(one: Any) -> bool:
        if isinstance(one, Histories):
            return one.occasions >= 2 + (family == "open") and bool((one.matrix.sum(axis=1) > 1).any())
        return not isinstance(one, Removals) or int(np.count_nonzero(one.effort)) > 1

    return any(map(does, data.usable if isinstance(data, Sites) else [data]))


class Search:
    """Tries a question's answers, the likeliest first, and then those of each question that follows."""

    def __init__(self, attempt: Callable[[Given], Any], said: frozenset[str]) -> None:
        self.attempt, self.said, self.tries = attempt, said, 0
        self.dead_end: tuple[list[_Point], DataError] | None = None  # the first

    def _outcome(self, given: Given, as_typed: bool = False) -> Any:
        self.tries += 1
        try:
            data = self.attempt(given if as_typed else given | {"own": self.said})
        except DataError as error:
            return error
        too_few = DataError("That leaves too few passes, occasions or recaptures for an estimate.")
        return data if _gives_a_result(data, given["family"]) else too_few

    def _settle(self, question: Question, given: Given, before: list[_Point]) -> tuple[list[_Point], Any]:
        for k, answer in enumerate(question.answers):
            # To ignore a column always works, so it is no reason to think that the column does not matter.
            is_last_resort = k and answer[0].name == "ignore" and self.dead_end
            if is_last_resort or self.tries >= _MOST_TRIES or (then := _with(given, answer)) == given:
                continue
            points, outcome = [*before, _Point(question, given, answer)], self._outcome(then)
            if isinstance(outcome, Question) and outcome.answers and outcome.cause != question.cause:
                points, outcome = self._settle(outcome, then, points)
            if not isinstance(outcome, DataError):
                return points, outcome
            self.dead_end = self.dead_end or (points, outcome)
        return before, question

    def _lines(self, point: _Point, tried: bool) -> list[str]:
        def leads_on(answer: Answer) -> bool:
            outcome = self._outcome(_with(point.given, answer))
            is_another = isinstance(outcome, Question) and outcome.cause != point.question.cause
            return is_another or not isinstance(outcome, DataError)

        answers = {
            x: y for x, y in point.question.answers.items() if x == point.chosen or not tried or leads_on(x)
        }
        width = min(max(len(flags.typed(x)) for x in answers), 40)
        lines = [
            f"  {' *'[x == point.chosen]} {flags.typed(x):{width}}  if {why}" for x, why in answers.items()
        ]
        return [point.question.cause, *lines, ""]

    def message(self, question: Question, given: Given, source: str) -> DataError:
        points, data = self._settle(question, given, [])
        if isinstance(data, DataError):
            if question.otherwise or not self.dead_end:
                return question.otherwise or question
            lines = [line for point in self.dead_end[0] for line in self._lines(point, tried=False)]
            return OpenPoints(_page([*lines, f"The choices marked * lead to this. {self.dead_end[1]}"]))
        origin, answers = origin_of(data), [flag for point in points for flag in point.chosen]
        table, roles = origin.leftovers.table, origin.reading.roles
        # The answers may give every role that the layout needs. It then takes no others unasked.
        told = self._outcome(_with(given, answers), as_typed=True)
        kept = {} if isinstance(told, DataError) else origin_of(told).reading.roles
        answers += [flags.use(x, *roles[x]) for x in table.EXTRAS if x in roles and roles[x] != kept.get(x)]
        lines = [line for point in points for line in self._lines(point, len(table) < _MANY_ROWS)]
        header = f"row {table.header} names the columns, and " if table.header else ""
        lines += [
            f"With the choices marked *, {header}the file holds {LAYOUTS[origin.reading.layout].holds}:"
        ]
        width = max(len(x[:30]) for x in origin.reading.used) + 2
        for role, columns in roles.items():
            lines += [f"    {role:11} {x[:30]!r:{width}}  {table.samples(x)}" for x in columns[:6]]
        sites = data.usable if isinstance(data, Sites) else [data]
        caught, sets = text.plural(sum(float(x.seen.sum()) for x in sites), "animal"), len(sites)
        wrong = (
            f", and {len(data.faults):,} with no result" if isinstance(data, Sites) and data.faults else ""
        )
        lines += ["", f"That is {caught} in {text.plural(sets, 'data set')}{wrong}. If it is right, run:", ""]
        answers = list({_slot(x): x for x in answers}.values())
        arguments = [f"{name}={x!r}" for name, x in _with(given, answers).items() if x is not None]
        return OpenPoints(_page(lines), tuple(answers), f"jaxcap.read({', '.join([source, *arguments])})")


def _page(lines: list[str]) -> str:
    return "\n".join(" ".join(line.splitlines()).rstrip() for line in lines)
