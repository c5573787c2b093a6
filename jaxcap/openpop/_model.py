"""A survival model's way from histories and formulas to arrays, and on to an `Estimate`.

Concrete data become arrays, and their fit gets its names, in NumPy. So all that is compiled is the fit,
which knows no formula.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.derivatives import isolate_failure
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimate, Likelihood
from jaxcap.core.nearby import Find, Refit
from jaxcap.core.programs import has_runner, program
from jaxcap.core.settings import is_traced
from jaxcap.data import Histories
from jaxcap.data.base import as_numbers, namespace
from jaxcap.data.formulas import in_order
from jaxcap.data.periods import Given, Periods
from jaxcap.openpop import _design, _likelihood
from jaxcap.openpop._design import Animals, Design, Rate
from jaxcap.openpop._goodness import overdispersion
from jaxcap.openpop._likelihood import Classes, Frame, Study
from jaxcap.openpop._naming import named
from jaxcap.openpop._tallies import Rows

# Survival over a mean interval, capture in a period, and the two chances of emigration.
_STARTS = np.array([[0.7, 0.5, 0.25, 0.2], [0.9, 0.2, 0.1, 0.7], [0.3, 0.8, 0.5, 0.5]])
# To leave for good is to die, so Markov emigration that never ends fits as well as none. This start goes
# first, so that none wins the tie.
_NONE_AWAY = np.array([[0.7, 0.5, 1e-13, 0.2]])
_SMALL = 2**16  # classes times cells times columns, up to which padding costs less than compiling


@dataclasses.dataclass(frozen=True)
class Model(Likelihood):
    """What is static in a survival model. Each kind is a subclass."""

    rates: tuple[Rate, ...]
    periods: Given = None

    counts_catch: ClassVar[bool] = True  # whether N is the catch over p, and not the model's expectation
    may_have: ClassVar[tuple[str, ...]] = ()  # the rates that only some of its models have

    @property
    def formulas(self) -> dict[str, str]:
        return {rate.formula.role: rate.formula.text for rate in self.rates}

    def tally(self, rows: Rows, periods: Periods) -> Any:
        """Its `Counts`."""
        raise NotImplementedError

    def frame(self, gaps: Any, periods: Periods) -> Frame:
        return Frame(gaps)

    def defined(self, s: int) -> dict[str, np.ndarray]:
        survival, capture = (rate.used(s) for rate in self.rates[:2])
        sized = capture & (not _design.uses_marking(self.rates[1:2]))
        return {"N": sized, "survival": survival, "survival_rate": survival, "capture": capture}

    def sample_size(self, counts: Any) -> Any:
        return counts.releases.n.sum()

    def most_columns(self, s: int, occasions: int) -> int:
        """In the table of its usual models."""
        return len(self.rates) * s

    def refit_near(self, params: Any, data: Histories, find: Find) -> Refit:
        coefficients, per, chat = params
        data = self.with_named(data)
        fitted, is_plain = _likelihood.fit_near(study := self.study(data, per, chat), coefficients, find)
        estimate = named(self, fitted, study, data, per)
        return Refit(estimate.N, estimate.params, estimate.seen, is_plain, estimate)

    def with_named(self, data: Histories) -> Histories:
        return _design.with_named(data, self.rates, [self.periods] if isinstance(self.periods, str) else [])

    def study(self, data: Histories, per: Any, chat: Any, standard: bool = True) -> Study:
        """For one data set, in the caller's precision."""
        periods = Periods.of(data, self.periods)
        classes = _design.Classes.of(data, self.rates, periods)
        design, animals = _design.design_of(data, self.rates, periods, classes, standard)
        groups = len(_design.group_names(data, self.rates))
        xp, times = namespace((data, per, chat)), periods.times(data)
        member = xp.pad(
            classes.group[:, None] == np.arange(groups)[None], ((0, 0), (1, 0)), constant_values=True
        )
        gaps = xp.diff(times) / per
        invalid = data.invalid | ~((per > 0) & (per < np.inf) & (chat > 0) & (chat < np.inf))
        invalid |= periods.of_occasion[-1] != periods.total - 1
        frame = self.frame(xp.append(gaps, gaps.mean()), periods)
        starts = _starts(design, gaps.mean(), data.occasions / periods.total)
        each = Classes(animals, member, self.tally(classes.rows, periods))
        study = Study(
            design, each, frame, starts, starts[-len(_STARTS)], np.zeros(starts.shape[1]), chat, False
        )
        dtype = jnp.result_type(float, data.counts)
        return jax.tree.map(lambda x: xp.asarray(x, dtype), study)._replace(invalid=invalid)


def _starts(design: Design, gap: Any, occasions: float) -> Any:
    def logit(log_p: Any) -> Any:
        xp = namespace(log_p)
        return log_p - xp.log(-xp.expm1(log_p))

    starts = np.vstack([_NONE_AWAY, _STARTS]) if "stay_away" in design.intercepts else _STARTS
    survival, capture, leave, stay_away = starts.T
    logs = {"survival": np.log(survival) / gap, "capture": np.log(1 - (1 - capture) ** (1 / occasions))}
    logs |= {"leave": np.log(leave), "stay_away": np.log(stay_away)}
    return sum(logit(logs[role])[:, None] * x[None] for role, x in design.intercepts.items() if role in logs)


def _padded(study: Study, columns: int, roles: Sequence[str]) -> Study:
    """So that the models of one table share a program. The padding changes no result."""
    design, classes, K = study.design, study.classes, len(study.spare)
    more, rows = -max(K, columns) % 8 + max(columns - K, 0), -len(classes.member) % 4
    if (len(classes.member) + rows) * (K + more) * design.cells > _SMALL:
        return study

    def pad(tree: Any, first: int, last: int = 0) -> Any:
        def one(x: np.ndarray) -> np.ndarray:
            return np.pad(x, [(0, first), *[(0, 0)] * (x.ndim - 2), (0, last)] if x.ndim > 1 else (0, last))

        return jax.tree.map(one, tree)

    def every_rate(own: dict[str, Any]) -> dict[str, Any]:
        return dict.fromkeys(roles, 0 * own["survival"]) | own

    def animals(own: Animals, rows: int) -> Animals:
        return Animals(pad(own.columns, rows, more), pad(every_rate(own.marking), rows))

    groups = len(design.typical.columns)
    member = classes.member if classes.member.shape[1] > 1 else np.tile(classes.member, 2)
    parts = pad(every_rate(design.occasions), 0, more), animals(design.typical, -groups % 4)
    return study._replace(
        design=Design(*parts, pad(design.coefficients, more, more), {}),
        classes=Classes(
            animals(classes.animals, rows), pad(member, rows, -groups % 4), pad(classes.counts, rows)
        ),
        starts=pad(study.starts, 0, more),
        usual=pad(study.usual, 0, more),
        spare=np.pad(study.spare, (0, more), constant_values=1),
    )


def _study(model: Model, data: Histories, per: Any, chat: Any) -> Study:
    if chat is None:
        chat = overdispersion(data, _design.categories(data, model.rates), model.periods)
    return model.study(data, per, chat)


class _Outcome(NamedTuple):
    estimate: Estimate
    status: jax.Array


def _over_batch(fn: Callable[[Histories], Any], data: Histories) -> Any:
    return jax.vmap(functools.partial(_over_batch, fn))(data) if data.counts.ndim > 1 else fn(data)


@program("model")
def _traced(data: Histories, per: Any, chat: Any, model: Model) -> Estimate:
    def one(data: Histories) -> _Outcome:
        fitted = _likelihood.fit(study := _study(model, data, per, chat), differentiable=True)
        return _Outcome(named(model, fitted, study, data, per), fitted.status)

    return _over_batch(lambda data: isolate_failure(lambda: one(data)).estimate, data)


def _positive(value: Any, name: str, example: str) -> Any:
    try:
        number = as_numbers(value, name, "entry")
    except DataError:
        number = np.array(np.nan)
    if number.ndim or not (is_traced(number) or 0 < number < np.inf):
        raise DataError(f"{name} must be one number over 0, {example}; got {value!r:.60}.")
    return number


def _checked_per(per: Any) -> Any:
    return _positive(per, "per", "such as 365 for a year of days")


def estimate(model: Model, data: Histories, per: Any, chat: Any) -> Estimate:
    data, per = model.with_named(data), _checked_per(per)
    chat = None if isinstance(chat, str) and chat == "test" else _positive(chat, "chat", 'or "test"')
    if is_traced((data, per, chat)) or data.counts.ndim > 1:
        return _traced(data, per, chat, model)
    data = jax.device_get(data)
    study = _study(model, data, per, chat)
    columns = model.most_columns(study.frame.gaps.size, data.occasions)
    shared = _padded(study, columns, model.may_have) if has_runner() and not is_traced(study) else study
    fitted = _likelihood.fit(shared, differentiable=False)
    if is_traced(fitted):  # the data are constants of the caller's `jit`
        return named(model, fitted, study, data, per)
    return jax.device_put(named(model, jax.device_get(fitted), study, data, per))


@program("model")
def _log_likelihood(values: Any, data: Histories, per: Any, model: Model) -> jax.Array:
    def one(data: Histories) -> jax.Array:
        study = model.study(data, per, np.float64(1), standard=False)
        x = jnp.stack([jnp.asarray(value, study.chat.dtype) for value in values])
        return jnp.where(study.invalid, jnp.nan, study.log_likelihood(x))

    return _over_batch(one, data)


def log_likelihood(model: Model, coefficients: Mapping[str, Any], data: Histories, per: Any) -> jax.Array:
    data, values = model.with_named(data), []
    s = len(data.labels[model.periods]) if isinstance(model.periods, str) else len(model.periods or ())
    for rate in model.rates:
        values += in_order(coefficients, rate.formula.role, list(rate.columns(data, s or data.occasions)))
    return _log_likelihood(values, data, _checked_per(per), model)
