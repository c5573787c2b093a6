"""The parts of `SpatialCaptures`, each turned into an array and checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcap.core import limits, text
from jaxcap.core.errors import DataError, check_whole
from jaxcap.core.labels import as_codes, is_blank
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data import history_checks
from jaxcap.data.base import Array, as_numbers, namespace
from jaxcap.data.faults import INVALID_ID, count_fault, place
from jaxcap.data.indexing import alike, one_entry_at, take
from jaxcap.data.mask import positions

TWO_TRAPS = (
    "the animal is in two traps on one occasion, which traps that hold it cannot give. For cameras or hair "
    'snags, the detector is "proximity".'
)


def _for_each(values: Any, name: str, length: int) -> Array:
    x = as_numbers(values, name, "capture")
    if x.shape != (length,):
        raise DataError(
            f"There are {length} captures, so {name} needs a list of {length} values; got {x.size}."
        )
    return x


def whole(values: Any, name: str, length: int) -> Array:
    x: Any = _for_each(values, name, length)
    if (
        is_traced(values) and np.dtype(getattr(values, "dtype", float)).kind == "i"
    ):  # a float would round a long id
        return values
    is_whole = (x % 1 == 0) & (abs(x) < min(2**30, 1 / np.finfo(x.dtype).eps))
    if not is_traced(x) and not is_whole.all():
        raise DataError(f"Capture {is_whole.argmin() + 1}: the {name} is blank, or is no whole number.")
    return namespace(x).where(is_whole, x, INVALID_ID).astype(np.int32)


def _coded(values: Any, name: str) -> tuple[np.ndarray, list[Any]]:
    """Each value's position among the distinct ones, and those. Numbers sort as numbers."""
    raw = (
        values if getattr(getattr(values, "dtype", None), "kind", "O") in "iu" else np.asarray(values, object)
    )
    if np.ndim(raw) != 1:
        raise DataError(f"The {name} must be a list, with an entry for each capture.")
    cells = np.asarray(raw).tolist()
    for i in [i for i, x in enumerate(cells) if is_blank(x)][:1]:
        raise DataError(f"Capture {i + 1}: the {name} is blank.")
    if any(not isinstance(x, int | float | np.number) for x in cells):
        codes, labels = as_codes(cells)
        return codes, list(labels)
    distinct, codes = np.unique(np.array(cells, object), return_inverse=True)  # which keeps a long tag whole
    return codes.astype(np.int32), [int(x) if x % 1 == 0 else x for x in distinct]


def ids(animal: Any) -> Array:
    """Whole numbers, with -1 for padding."""
    if is_traced(animal):
        return whole(animal, "animal", len(animal))
    codes, labels = _coded(animal, "animal")
    return np.where(codes == labels.index(-1), -1, codes) if -1 in labels else codes


def losses(lost: Any, length: int) -> Array:
    return (
        np.zeros(length, bool)
        if lost is None or not length
        else history_checks.lost(_for_each(lost, "lost", length), length)
    )


class Animals:
    """Numbered in the order of their surveys and ids. Traced, there is room for one at each capture."""

    def __init__(self, ids: Any, survey: Any, occasion: Any) -> None:
        self.is_real, self.occasion, xp = ids >= 0, occasion, namespace((ids, survey))
        number = alike(~self.is_real * 1, survey, ids)[0] if len(ids) else ids
        self.of_capture = xp.where(self.is_real, number, xp.maximum(ids, INVALID_ID)).astype(np.int32)
        self.size = max(len(ids) if xp is not np else int(self.of_capture.max(initial=0)) + 1, 1)

    def first(self, values: Any, is_known: Any, blank: float) -> Any:
        """Each animal's earliest value among those that are known."""
        if not len(values):
            return np.full(1, blank, values.dtype)
        xp, usable = namespace((values, is_known, self.of_capture, self.occasion)), self.is_real & is_known
        animal = xp.where(usable, self.of_capture, self.size)
        order = xp.lexsort((self.occasion, animal))
        is_first = alike(take(animal, order))[1] == 0
        slot = xp.where(is_first, take(animal, order), self.size)
        capture = take(order, one_entry_at((self.size + 1,), (slot,))[:-1])
        return xp.where(take(animal, capture) == np.arange(self.size), take(values, capture), blank)

    def covariate(self, values: Any, is_coded: bool) -> Any:
        return (
            self.first(values, values >= 0, -1) if is_coded else self.first(values, values == values, np.nan)
        )

    def counts(self, given: Any) -> Any:
        x = np.ones(len(self.is_real)) if given is None else _for_each(given, "counts", len(self.is_real))
        if isinstance(x, np.ndarray) and (fault := count_fault(x, "counts")):
            raise DataError(f"{place(fault.at, 'capture')}: {fault.cause}")
        return self.first(x, True, 0)


def _is_keyed(value: Any) -> bool:
    """Whether it is a dict, or a series whose index is more than its positions."""
    is_series = getattr(value, "ndim", None) == 1 and hasattr(value, "keys")
    return isinstance(value, Mapping) or (is_series and list(value.keys()) != list(range(len(value))))


def _is_listed(value: Any, depth: int) -> bool:
    """Whether it has an entry for each survey. One survey's has this many axes."""
    for _ in range(depth):
        value = value[0] if isinstance(value, list | tuple) and value else np.empty(np.shape(value)[1:])
    return isinstance(value, list | tuple) or np.ndim(value) > 0


class Surveys:
    """Their names, each capture's, and what each was given."""

    def __init__(
        self, survey: Any, is_real: Any, traps: Any, effort: Any, occasions: Any, covariates: Any
    ) -> None:
        if traps is None:
            raise DataError("Give every trap's position. The captures omit the traps that caught nothing.")
        if covariates is not None and not hasattr(covariates, "items"):
            raise DataError(f"Covariates go in a dict of columns by name; got {type(covariates).__name__}.")
        columns = dict({} if covariates is None else covariates.items())
        given = {"traps": (traps, 2), "effort": (effort, 2), "occasions": (occasions, 0)}
        given |= {f"the covariate {name!r}": (x, 0) for name, x in columns.items()}
        keyed = {name: dict(x.items()) for name, (x, _) in given.items() if _is_keyed(x)}
        listed = {name: x for name, (x, depth) in given.items() if name not in keyed and _is_listed(x, depth)}
        sizes, keys = (
            {name: len(x) for name, x in (keyed | listed).items()},
            [*next(iter(keyed.values()), ())],
        )
        keys = sorted(keys, key=lambda x: (isinstance(x, str), x)) if listed else keys
        self.of_capture, names = self._numbered(survey, is_real, keys, max(sizes.values(), default=0))
        limits.check(len(names), limits.SURVEYS, "The captures", "surveys")
        for name in [name for name, size in sizes.items() if size != len(names)]:
            raise DataError(f"There are {len(names)} surveys, but {name} is given for {sizes[name]}.")
        for name, own in keyed.items():
            if missing := [str(x) for x in names if x not in own]:
                raise DataError(f"The survey {text.listed(missing)} has no entry in {name}.")
            listed[name] = [own[x] for x in names]
        self.names = tuple(map(str, names))
        each = [listed.get(name, [x] * len(names)) for name, (x, _) in given.items()]
        self.traps, self.effort, self.occasions = map(list, each[:3])
        self.covariates, self.labels = history_checks.covariates(
            dict(zip(columns, each[3:], strict=True)), len(names), "survey"
        )

    @staticmethod
    def _numbered(survey: Any, is_real: Any, keyed: Any, size: int) -> tuple[Any, list[Any]]:
        if survey is None:
            return np.zeros(len(is_real), np.int32), list(keyed or [1])[:1]
        if is_traced(survey):
            if not size:
                raise DataError(
                    "Traced surveys are numbers from 0. List their occasions, to say how many there are."
                )
            return whole(survey, "survey", len(is_real)), list(keyed or range(size))
        codes, found = _coded(survey, "survey")
        _for_each(codes, "survey", len(is_real))
        are_positions = len(found) < size and set(found) <= set(range(size))
        names = list(keyed or (range(size) if are_positions else found or [1]))
        if missing := [str(x) for x in found if x not in names]:
            raise DataError(f"The captures name the survey {text.listed(missing)}, which has no traps.")
        return np.array([names.index(x) for x in found], np.int32)[codes], names

    def _occasions(self, s: int, effort: Any, occasion: Any, is_real: Any) -> int:
        if effort is not None and effort.ndim != 2:
            raise DataError(
                "The effort needs a row for each trap and a column for each occasion; got the shape "
                f"{effort.shape}."
            )
        if self.occasions[s] is not None:
            return check_whole(
                "The number of occasions", np.asarray(self.occasions[s])[()], 1, limits.OCCASIONS
            )
        if effort is not None:
            return check_whole("The number of occasions", effort.shape[1], 1, limits.OCCASIONS)
        if is_traced((occasion, is_real, self.of_capture)):
            raise DataError("With traced captures, give the number of occasions.")
        own = occasion[is_real & (self.of_capture == s)]
        last = int((own if len(own) else occasion[is_real]).max(initial=0))
        return check_whole("The number of occasions", last + 1, 1, limits.OCCASIONS)

    def arrays(self, occasion: Any, is_real: Any) -> dict[str, Any]:
        """The fields of `SpatialCaptures` that describe the surveys."""
        traps = [positions(x, "trap") for x in self.traps]
        efforts = [None if x is None else as_numbers(x, "effort", "trap", "occasion") for x in self.effort]
        K = tuple(map(len, traps))
        T = tuple(self._occasions(s, x, occasion, is_real) for s, x in enumerate(efforts))
        limits.check(max(K), limits.TRAPS, "A survey", "traps")
        limits.check(len(K) * max(K) * max(T), limits.HISTORY_DIGITS, "The surveys", "traps times occasions")

        def padded(x: Any, k: int, t: int) -> Any:
            x = np.ones((k, t)) if x is None else x
            if x.shape != (k, t):
                raise DataError(
                    f"The effort needs a row for each of {k} traps, and a column for each of {t} occasions; "
                    f"got the shape {x.shape}."
                )
            if isinstance(x, np.ndarray) and (fault := count_fault(x, "effort", "effort")):
                raise DataError(f"{place(fault.at, 'trap', 'occasion')}: {fault.cause}")
            return namespace(x).pad(x, [(0, max(K) - k), (0, max(T) - t)])

        has_effort = any(x is not None for x in efforts)
        return {
            "traps": namespace(traps).stack([x[np.minimum(np.arange(max(K)), len(x) - 1)] for x in traps]),
            "effort": namespace(efforts).stack(list(map(padded, efforts, K, T))) if has_effort else None,
            "surveys": self.names,
            "occasions": T,
            "trap_counts": K,
        }
