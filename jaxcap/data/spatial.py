"""Captures, with the trap at which each was made."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from jaxcap.core import limits
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.tracing.settings import loaded_jax, own_settings
from jaxcap.data import spatial_checks as checks
from jaxcap.data.base import Array, Data, Labels, are_counts, namespace
from jaxcap.data.history_checks import covariates as coded_columns
from jaxcap.data.indexing import add_at, alike, take

DETECTORS = ("multi", "single", "proximity", "count")
HOLDING = DETECTORS[:2]  # those that keep an animal until the occasion ends


class CaptureError(DataError):
    """A reader words it again, with the row of its file."""

    def __init__(self, at: int, cause: str) -> None:
        super().__init__(f"Capture {at + 1}: {cause}")
        self.at, self.cause = at, cause


def _padded(x: Any, fill: int) -> Array:
    return namespace(x).append(x, np.array(fill, x.dtype))


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class SpatialCaptures(Data):
    """Which animal was caught when, and at which trap. A survey is one set of traps at one time.

    The first three arguments, `survey`, `lost`, `covariates` and `counts` have an entry for each capture.
    `traps`, `effort` and `occasions` are for all the surveys, or are a list with an entry for each, in the
    order of their names. A dict by name also holds the surveys that caught nothing.

    Args:
        animal: Its id, as a number or text. One id in two surveys is two animals. -1 is padding.
        occasion: Its number, from 0.
        trap: Its row in `traps`, from 0.
        traps: A row of x and y for each trap, in metres, whether or not it caught anything.
        detector: `"multi"` for traps that hold any number of animals, `"single"` for those that hold one,
            `"proximity"` for cameras and hair snags that show whether an animal came, and `"count"` for those
            that show how often.
        effort: A row for each trap and a column for each occasion, with 0 where it was not set. Ones by
            default.
        occasions: How many there were. By default, as many as `effort` has, or up to the last capture.
        survey: Its name or number. By default there is one survey.
        lost: Whether the animal was not released.
        covariates: The animals' columns by name. Each animal takes its first value that is not blank.
        survey_covariates: Columns by name, with a number or a category for each survey, in a list or a dict.
        counts: How many animals have this one's history. Ones by default. An estimate has a derivative in it.

    Attributes:
        surveys: Their names. `traps` and `effort` are kept with a first axis over them, and `survey`,
            `covariates` and `counts` with an entry for each animal, which `animal` then numbers.

    Raises:
        DataError: If concrete input is not valid. Traced input gets the status `INVALID_DATA` instead.

    Examples:
        >>> data = SpatialCaptures(["a", "a", "b"], [0, 2, 1], [0, 1, 1], [[0, 0], [15, 0], [30, 0]])
        >>> print(data.seen, data.occasions, data.recaptures)
        [2.] (3,) [1.]
    """

    animal: Array
    occasion: Array
    trap: Array
    lost: Array
    counts: Array
    survey: Array
    covariates: dict[str, Array]
    traps: Array  # a survey with fewer than another repeats its last
    effort: Array | None
    survey_covariates: dict[str, Array]
    detector: str = dataclasses.field(metadata={"static": True})
    surveys: Labels = dataclasses.field(metadata={"static": True})
    occasions: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    trap_counts: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    _labels: tuple[tuple[str, Labels], ...] = dataclasses.field(metadata={"static": True})

    @own_settings()
    def __init__(
        self,
        animal: Any,
        occasion: Any,
        trap: Any,
        traps: Any,
        detector: str = "multi",
        effort: Any = None,
        occasions: Any = None,
        survey: Any = None,
        lost: Any = None,
        covariates: Mapping[str, Any] | None = None,
        survey_covariates: Mapping[str, Any] | None = None,
        counts: Any = None,
    ) -> None:
        check_choice("detector", detector, DETECTORS)
        ids = checks.ids(animal)
        t, k = (checks.whole(x, name, len(ids)) for x, name in ((occasion, "occasion"), (trap, "trap")))
        given = checks.Surveys(survey, ids >= 0, traps, effort, occasions, survey_covariates)
        columns, labels = coded_columns(covariates, len(ids), "capture")
        if both := columns.keys() & given.covariates.keys():
            raise DataError(f"{min(both)!r} is a covariate of both the animals and the surveys. Rename one.")
        animals = checks.Animals(ids, given.of_capture, t)
        fields = {"animal": animals.of_capture, "occasion": t, "trap": k}
        # One capture of padding keeps the arrays from being empty.
        vars(self).update({name: _padded(x, -1) for name, x in fields.items()})
        vars(self).update(lost=_padded(checks.losses(lost, len(ids)), False))
        vars(self).update(given.arrays(t, ids >= 0), counts=animals.counts(counts))
        vars(self).update(survey=animals.first(given.of_capture, given.of_capture >= 0, 0))
        vars(self).update(covariates={x: animals.covariate(columns[x], x in labels) for x in sorted(columns)})
        vars(self).update(survey_covariates=dict(sorted(given.covariates.items())), detector=detector)
        vars(self).update(_labels=tuple(sorted((labels | given.labels).items())))
        limits.check(
            len(self.counts) * max(self.occasions),
            limits.HISTORY_DIGITS,
            "The captures",
            "animals times occasions",
        )
        if namespace((self.animal, t, k, self.lost, self.effort)) is np:
            for wrong, cause in self._faults():
                if (wrong := wrong & (self.animal >= 0)).any():
                    raise CaptureError(int(wrong.argmax()), cause)

    def __repr__(self) -> str:
        names = "".join(f", {x}" for x in [*self.covariates, *self.survey_covariates])
        return f"<SpatialCaptures at {sum(self.trap_counts):,} {self.detector} detectors{names}>"

    @property
    def labels(self) -> dict[str, Labels]:
        """For each covariate of categories, what its codes 0, 1, ... stand for."""
        return dict(self._labels)

    @property
    def seen(self) -> Array:
        """The number of animals seen in each survey."""
        return self.by_survey(self.counts)

    @property
    @own_settings()
    def recaptures(self) -> Array:
        """Their number in each survey."""
        return self.by_survey(self.counts * namespace(self).maximum(self.times_caught - 1, 0))

    @property
    def cells(self) -> Array:
        return self.counts

    def redrawn(self, draw: Any) -> Self:
        return self.replace(counts=draw)

    @own_settings()
    def by_survey(self, values: Any) -> Array:
        """The sums of a value of the animals."""
        members = self.survey[..., None] == np.arange(len(self.surveys)).reshape(*[1] * self.survey.ndim, -1)
        return (values[..., None] * members).sum(axis=-2)

    def traps_of(self, survey: int) -> Array:
        return self.traps[survey, : self.trap_counts[survey]]

    @property
    def usage(self) -> Array:
        """The effort, by survey, trap and occasion. It is 0 where a survey has fewer than another."""
        if self.effort is not None:
            return self.effort
        traps, occasions = (
            np.arange(max(x)) < np.array(x)[:, None] for x in (self.trap_counts, self.occasions)
        )
        return 1.0 * (traps[:, :, None] & occasions[:, None])

    @property
    def places(self) -> tuple[Any, Any, Any, Any]:
        """Each capture's animal, survey, occasion and trap, moved within range if it is padding or wrong."""
        xp = namespace((self.animal, self.survey, self.occasion, self.trap))
        i = xp.clip(self.animal, 0, len(self.survey) - 1)
        t, k = (
            xp.clip(self.occasion, 0, max(self.occasions) - 1),
            xp.clip(self.trap, 0, max(self.trap_counts) - 1),
        )
        return i, xp.clip(take(self.survey, i), 0, len(self.surveys) - 1), t, k

    @property
    def repeats(self) -> Array:
        """For each capture, how many of its animal come before it at that trap on that occasion."""
        return alike(self.animal, self.occasion, self.trap)[1]

    @property
    def is_counted(self) -> Array:
        """For each capture: not if it is padding, or a repeat at a detector that cannot count."""
        return (self.animal >= 0) & ((self.repeats == 0) | (self.detector == "count"))

    @property
    def times_caught(self) -> Array:
        return add_at(self.counts.shape, self.places[0], 1.0 * self.is_counted)

    @property
    def is_gone(self) -> Array:
        """By animal and occasion, whether it was lost on an earlier one."""
        i, _, t, _ = self.places
        lost = add_at((len(self.survey), max(self.occasions)), (i, t), 1 * (self.lost & (self.animal >= 0)))
        return lost.cumsum(axis=1) > lost

    def _faults(self) -> Iterator[tuple[Any, str]]:
        (i, s, t, k), xp = (
            self.places,
            namespace((self.animal, self.survey, self.occasion, self.trap, self.lost, self.effort)),
        )
        occasions, traps = (xp.asarray(np.array(x))[s] for x in (self.occasions, self.trap_counts))
        yield (
            (self.occasion < 0) | (self.occasion >= occasions),
            "the survey has no such occasion. They count from 0.",
        )
        yield (self.trap < 0) | (self.trap >= traps), "the survey has no such trap. They count from 0."
        yield ~(xp.asarray(self.usage)[s, k, t] > 0), "this trap has no effort on this occasion."
        yield xp.asarray(self.is_gone)[i, t], "the animal was not released on an earlier occasion."
        if self.detector in HOLDING:
            yield (alike(self.animal, self.occasion)[1] > 0) & (self.repeats == 0), checks.TWO_TRAPS

    @property
    @own_settings()
    def invalid(self) -> Any:
        if self.counts.ndim > 1:
            return loaded_jax().vmap(lambda one: one.invalid)(self)
        xp = namespace(self)
        wrong = xp.stack([x & (self.animal >= 0) for x, _ in self._faults()]).any()
        wrong |= (self.animal < -1).any() | ((self.survey < 0) | (self.survey >= len(self.surveys))).any()
        return wrong | ~(
            are_counts(self.counts) & are_counts(self.usage.ravel()) & xp.isfinite(self.traps).all()
        )
