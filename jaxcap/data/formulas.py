"""Formulas as R writes them, with `+`, `*`, `:` and brackets. They are parsed, and never evaluated."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcap.core.errors import DataError

Term = tuple[str, ...]  # the names that it multiplies
Column = tuple[tuple[str, int | None], ...]  # each name, with the position of its label if it is a category

# What a survival model's formula may name, beside the covariates.
OF_TIME, MARKING = ("time", "trend"), ("new", "since")
BUILT_IN = (*OF_TIME, *MARKING, "occasion", "behaviour")
# With age classes: the term; what a column of that name is then called; and the word for having none.
AGE, AGE_AT_MARKING, NO_AGE = "age", "age_at_marking", "none"
FROM_RMARK = {"Time": "trend", "Age": "since", "session": "time", "c": "behaviour", "behavior": "behaviour"}
OF_REMOVALS = ("pass", "later", "site")  # and what a pooled removal's chance of capture may name
OF_DETECTION = ("survey", *OF_TIME, "behaviour", "trap_behaviour", "mixture")  # and a spatial g0 or sigma

_PLAIN_NAME = re.compile(r"[^\W\d][\w.]*")
# Any other name is in quotes or in R's backticks. Within them, that mark is written twice.
_QUOTED_NAME = re.compile("|".join(f"{mark}(?:[^{mark}]|{mark}{mark})+{mark}" for mark in "'\"`"))
_TOKEN = re.compile(rf"{_QUOTED_NAME.pattern}|{_PLAIN_NAME.pattern}|\d+|\S")
_MOST_TERMS, _MOST_BRACKETS, _MOST_COLUMNS = 64, 20, 1000


class Formula(NamedTuple):
    role: str  # what it is a formula for
    text: str
    terms: tuple[Term, ...]  # beside the intercept

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for term in self.terms for name in term))

    def error(self, cause: str) -> DataError:
        return DataError(f"The {self.role} formula {self.text[:80]!r} {cause}")

    def columns(self, labels: Mapping[str, Sequence[str]], most: int = _MOST_COLUMNS) -> list[Column]:
        """The intercept, which is empty, and then the rest. The categories are the names that have `labels`.

        As in R, a category loses its first label wherever the term without it is in the model too, alone or
        within an earlier term.
        """
        found = list[Column]([()])
        for i, term in enumerate(self.terms):
            earlier = [set(x) for x in ((), *self.terms[:i])]
            has_base = [
                any(set(term) - {name} <= x and x - (set(term) - {name}) <= labels.keys() for x in earlier)
                for name in term
            ]
            choices: list[Sequence[int | None]] = [
                range(base, len(labels[name])) if name in labels else [None]
                for name, base in zip(term, has_base, strict=True)
            ]
            if len(found) + math.prod(map(len, choices)) > most:
                raise self.error(f"has over {most:,} coefficients, which is the limit.")
            own = [tuple(zip(term, x[::-1], strict=True)) for x in itertools.product(*choices[::-1])]
            adds_up_to_one = not any(has_base) and all(name in labels for name in term)
            found += own[adds_up_to_one:]
        return found


def name_of(column: Column, labels: Mapping[str, Sequence[str]]) -> str:
    """Such as `intercept`, `time=3` or `rain:sex=m`."""
    return ":".join(name if i is None else f"{name}={labels[name][i]}" for name, i in column) or "intercept"


def as_term(name: str) -> str:
    """A covariate's name, as a formula has it."""
    return name if _PLAIN_NAME.fullmatch(name) else "'" + name.replace("'", "''") + "'"


def in_order(coefficients: Any, role: str, names: Sequence[str]) -> list[Any]:
    """One formula's coefficients, from a user's dict of dicts."""
    given = coefficients.get(role) if isinstance(coefficients, Mapping) else None
    if not isinstance(given, Mapping) or set(given) != set(names) or any(map(np.ndim, given.values())):
        raise DataError(f"The coefficients need a dict {role!r} with one number for each of {names}.")
    return [given[name] for name in names]


def margins(column: Column) -> list[Column]:
    """The column without each subset of its numbers. Centring those adds a little of each of these."""
    numbers = [factor for factor in column if factor[1] is None]
    dropped = (x for size in range(len(numbers) + 1) for x in itertools.combinations(numbers, size))
    return [tuple(factor for factor in column if factor not in x) for x in dropped]


class _Parser:
    def __init__(self, formula: Formula) -> None:
        self.error, self.tokens = formula.error, _TOKEN.findall(formula.text)[::-1]
        self.order: list[str] = []
        if self.tokens.count("(") > _MOST_BRACKETS:
            raise self.error("has too many brackets.")
        self.takes("~")

    def takes(self, token: str) -> bool:
        found = self.tokens[-1:] == [token]
        del self.tokens[len(self.tokens) - found :]
        return found

    def _distinct(self, terms: list[Term]) -> list[Term]:
        terms = list(dict.fromkeys(tuple(sorted(set(term), key=self.order.index)) for term in terms))
        if len(terms) > _MOST_TERMS or max(map(len, terms)) > 6:
            raise self.error("has too many terms.")
        return terms

    def sum(self) -> list[Term]:
        terms = self._crossing()
        while self.takes("+"):
            terms = self._distinct(terms + self._crossing())
        return terms

    def _crossing(self) -> list[Term]:
        terms = self._interaction()
        while self.takes("*"):
            others = self._interaction()
            terms = self._distinct([*terms, *others, *(a + b for a in terms for b in others)])
        return terms

    def _interaction(self) -> list[Term]:
        terms = self._single()
        while self.takes(":"):
            others = self._single()
            terms = self._distinct([a + b for a in terms for b in others])
        return terms

    def _single(self) -> list[Term]:
        if self.takes("("):
            terms = self.sum()
            if not self.takes(")"):
                raise self.unexpected("')'")
            return terms
        if self.takes("1"):
            return [()]
        name = self.tokens[-1] if self.tokens else ""
        if _QUOTED_NAME.fullmatch(name):
            name = name[1:-1].replace(2 * name[0], name[0])
        elif not _PLAIN_NAME.fullmatch(name):
            raise self.unexpected("a name or 1")
        self.tokens.pop()
        self.order.append(name)
        if self.takes("("):
            raise self.error(f"calls {name}(), but a formula has no functions. Make a column of the values.")
        return [(name,)]

    def unexpected(self, wanted: str) -> DataError:
        if not self.tokens:
            return self.error(f"ends where it needs {wanted}.")
        hints = dict.fromkeys("-0", " Every formula has an intercept, and no term can be taken away.")
        hints |= dict.fromkeys("'\"`", " A quoted name needs the same mark at its end.")
        hints["~"] = " Write only the right side, as in '~ time'."
        token = self.tokens[-1]
        return self.error(f"has {token[:40]!r} where it needs {wanted}.{hints.get(token, '')}")


def parse(text: object, role: str) -> Formula:
    if not isinstance(text, str):
        raise DataError(f'The {role} formula must be text, such as "~ time + sex"; got {text!r:.60}.')
    parser = _Parser(formula := Formula(role, text, ()))
    terms = parser.sum()
    if parser.tokens:
        raise parser.unexpected("+, * or :")
    return formula._replace(terms=tuple(sorted(filter(None, terms), key=len)))
