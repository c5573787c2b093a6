"""What each named bootstrap scheme draws, for each data type."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.builders.padded import usual_length
from jaxcap.core.columns import numbered
from jaxcap.core.errors import OWN_SCHEME, DataError
from jaxcap.core.estimate import Estimate
from jaxcap.core.numerics.loops import sum_before
from jaxcap.core.numerics.special import ratio
from jaxcap.core.tracing.programs import program
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data import CaptureSequence, Data, Histories, OccasionCounts, SiteRemovals, SpatialCaptures
from jaxcap.data.base import namespace, padded_length
from jaxcap.data.convert import as_occasion_counts
from jaxcap.data.faults import INVALID_ID, PADDING_ID
from jaxcap.data.occasions import lost_of
from jaxcap.resampling.binomial import POSITIONS, binomial
from jaxcap.resampling.catches import draw_catches
from jaxcap.resampling.multinomial import multinomial, within_strata
from jaxcap.resampling.rows import Grouped, InPlace, Rows, pick_rows
from jaxcap.resampling.uniform import Stream, seed_of

SCHEMES = ("augmented", "conditional", "model")
_MANY_UNSEEN = 100


class Plan(NamedTuple):
    """All that a replicate is drawn from. `frame.redrawn` turns a draw into data."""

    frame: Data | Rows | Grouped | InPlace
    size: jax.Array  # of the multinomial
    cells: Any  # the weights of the frame's cells
    unseen: jax.Array  # and of the animals not seen
    recapture: jax.Array | None  # for `OccasionCounts`, a marked animal's chance on each occasion
    strata: jax.Array | None = None  # each cell's, numbered. `size` then has an entry for each

    @property
    def numbers_each(self) -> int:
        """About how many numbers one replicate holds."""
        if isinstance(self.frame, Rows):
            return sum(map(np.size, jax.tree.leaves(self.frame)))
        return self.frame.ids.size if isinstance(self.frame, CaptureSequence) else self.cells.size

    def blank(self, replicates: int) -> np.ndarray:
        """Zeros in the shape of so many draws."""
        if isinstance(self.frame, Rows):
            return np.zeros((self.frame.count, replicates), np.int32)
        dtype = np.int32 if isinstance(self.frame, CaptureSequence) else self.cells.dtype
        kinds = [2] if self.recapture is not None else [3] * self.has_surplus
        return np.zeros((*kinds, self.numbers_each, replicates), dtype)

    @property
    def has_surplus(self) -> bool:
        return isinstance(self.frame, Grouped) and self.frame.counts is not None

    def padded(self, data: Any, real: np.ndarray) -> "Plan":
        """For plain data that a builder has padded. It draws the same."""
        frame, more = self.frame, (0, int(np.sum(~real)))
        if isinstance(frame, Rows):
            return self._replace(frame=Rows(data, real=np.int32(real.sum())), cells=np.pad(self.cells, more))
        assert isinstance(frame, Grouped)
        unit, each, counts = jax.tree.map(lambda x: np.pad(x, more), (frame.unit, frame.each, frame.counts))
        return self._replace(frame=Grouped(data, unit, each, counts, frame.correlation))


def plan(scheme: str, data: Any, estimate: Estimate, strata: Any = None, own: bool = False) -> Plan:
    """`strata` is as the user gave it. `own` says that the estimator is the user's."""
    for name in estimate.resampling.held if isinstance(data, Histories) else ():
        values = estimate.params[name]
        data = data.holding(name, (values if is_traced(values) else np.asarray(values)).ravel()[0])
    if strata is not None:
        return _stratified(
            scheme, data, estimate, numbered(strata(data) if callable(strata) else strata, "strata")
        )
    frame: Any = data
    recapture = None
    is_poisson = isinstance(data, SpatialCaptures) and scheme == "augmented"  # as the number of centres is
    if (
        scheme != "conditional"
        and estimate.extent != "one"
        and not (own and estimate.sized)
        and not is_poisson
    ):
        raise DataError(f'The scheme "{scheme}" needs one N. This estimator takes "conditional".')
    if estimate.resampling.units or not isinstance(data, Data):
        return _plain(scheme, data, estimate)
    if scheme == "model":
        if isinstance(data, Histories):  # the model speaks of the totals alone
            frame = as_occasion_counts(data.replace(lost=None), "The model")
        cells, recapture = _fitted(estimate, frame)
    elif isinstance(data, Histories) and own and len(data.counts) <= _table_length(data):
        row, cells = data.distinct_rows()
        frame = InPlace(data, row)
    elif isinstance(data, Histories):
        frame = data.merged()
        cells = frame.counts
    else:
        cells = data.cells
    if isinstance(data, CaptureSequence):
        frame = data.redrawn(jnp.zeros(_room(data, cells), jnp.int32))
    if isinstance(frame, OccasionCounts) and recapture is None:
        recapture = _observed_recapture(frame)
    size, cells, unseen = _urn(scheme == "conditional", cells, estimate.N, estimate.is_fitted)
    return Plan(frame, size, cells, unseen, recapture)


def sampler_of_sites(scheme: str, strata: Any) -> Callable[[jax.Array, Any, Estimate], SiteRemovals]:
    """For one model of many sites."""
    if scheme != "model" or strata is not None:
        raise DataError(
            'Pooled sites take the scheme "model", with no strata. It draws each site\'s catches from the '
            "fit. To resample the sites would give no interval for any one of them."
        )
    return _fished_again


def _fished_again(key: jax.Array, data: Any, estimate: Estimate) -> SiteRemovals:
    """round(N) animals at each site, a new site effect and new catches. A site with no N keeps its own."""
    N, model = jax.lax.stop_gradient((estimate.N, estimate.sitewise))
    if model is None or not isinstance(data, SiteRemovals) or data.catch.shape != model.logits.shape:
        raise DataError(f"These are not the SiteRemovals that were fitted. Give those, or {OWN_SCHEME}.")
    drawn = draw_catches(key, data, jnp.round(jnp.nan_to_num(N)), model.logits, model.sigma)
    return data.replace(catch=jnp.where(jnp.isnan(N)[:, None], data.catch, drawn).astype(N.dtype))


def _table_length(data: Histories) -> int:
    """Up to this many rows may be a table that the user's function has a copy of. More are worth joining."""
    return min(max(2**data.occasions, 128), 4096)


def _stratified(scheme: str, data: Any, estimate: Estimate, strata: Any) -> Plan:
    if scheme != "conditional":
        raise DataError('Nothing says how many of the unseen are in each stratum. Give scheme="conditional".')
    if estimate.resampling.units or not isinstance(data, Data):
        whole = _plain(scheme, data, estimate, pad=False)
    elif isinstance(data, Histories):
        size, cells, unseen = _urn(True, data.cells, estimate.N, estimate.is_fitted)
        whole = Plan(data, size, cells, unseen, None)
    else:
        raise DataError(f"strata= needs data with a row for each unit, which {type(data).__name__} are not.")
    if len(strata) != len(whole.cells):
        raise DataError(f"strata has {len(strata)} labels, but the data have {len(whole.cells)} rows.")
    if isinstance(whole.frame, Rows):
        return whole._replace(frame=Rows(data, strata))
    unit = whole.frame.unit if isinstance(whole.frame, Grouped) else np.arange(len(strata))
    if is_traced((strata, unit)):
        raise DataError("For histories, counts or clusters, the strata and the clusters cannot be traced.")
    of_unit = np.zeros_like(strata)
    of_unit[unit] = strata
    if (mixed := of_unit[unit] != strata).any():
        raise DataError(f"Row {mixed.argmax() + 1} is in a cluster that lies in more than one stratum.")
    sizes = jnp.round(jax.ops.segment_sum(whole.cells, of_unit, strata.max() + 1))
    return whole._replace(size=sizes, strata=of_unit)


def _plain(scheme: str, data: Any, estimate: Estimate, pad: bool = True) -> Plan:
    """For rows or clusters. They have unseen among them only if the estimator says so."""
    if scheme not in ("conditional", estimate.resampling.units and estimate.scheme):
        raise DataError(
            f'The scheme "{scheme}" redraws the cells of jaxcap\'s data types. For rows or clusters use '
            f'"conditional", or {OWN_SCHEME}.'
        )
    if estimate.resampling.units is None:
        rows: Any = np.ones(Rows(data).count)
        return Plan(Rows(data), rows.sum(), rows, 0 * rows[0], None)
    unit, each, weights = estimate.resampling.units(data)
    frame, xp = Grouped(data, unit, each), namespace((unit, each, weights))
    if estimate.resampling.totals:
        rho = np.zeros(()) if estimate.correlation is None else estimate.correlation
        rho = rho if not np.ndim(rho) else jnp.nan_to_num(jnp.nanmean(rho))
        frame = Grouped(data, unit, each, each * xp.asarray(weights)[unit], rho)
    weights = xp.pad(weights, (0, usual_length(len(weights)) - len(weights))) if pad else weights
    size, cells, unseen = _urn(scheme == "conditional", weights, estimate.N, estimate.is_fitted)
    return Plan(frame, size, cells, unseen, None)


@program()
def _fitted(estimate: Estimate, data: Data) -> tuple[jax.Array, jax.Array | None]:
    model = estimate.likelihood
    return model.expected(estimate.params, data), model.recapture_chance(estimate.params, data)


@program()
def _observed_recapture(data: OccasionCounts) -> jax.Array:
    marks = data.unmarked if data.lost is None else data.unmarked - data.lost
    return ratio(data.caught - data.unmarked, sum_before(jnp.asarray(marks)))


@program("conditional")
def _urn(
    conditional: bool, cells: jax.Array, N: jax.Array, is_fitted: Any
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """With no estimate there is nothing to draw from, and the urn is empty."""
    cells = cells.astype(N.dtype)
    N = _MANY_UNSEEN * cells.sum() if N.ndim else N  # with several, the counts vary as freely as Poisson's
    size = cells.sum() if conditional else jnp.maximum(N, cells.sum())
    usable = is_fitted & jnp.isfinite(size)
    size, cells, unseen = (jnp.where(usable, x, 0) for x in (size, cells, size - cells.sum()))
    return jnp.round(size), cells, unseen


def _room(data: CaptureSequence, f: jax.Array | np.ndarray) -> int:
    """How many captures a replicate may hold. One that would hold more counts as failed."""
    if is_traced(data):
        return 4 * data.ids.size + 64
    k, f = np.arange(1, len(f) + 1), np.nan_to_num(f)
    return padded_length(int(k @ f + 7 * np.sqrt(k**2 @ f) + 7 * k[f > 0].max(initial=0)))


def draw(plan: Plan, key: jax.Array, replicate: Any, unroll: bool = False) -> jax.Array:
    """A draw for each replicate's number, on the last axis. `unroll` is as `multinomial` takes it."""
    if isinstance(plan.frame, Rows):
        return pick_rows(key, replicate, plan.frame)
    if plan.strata is not None:
        counts = within_strata(key, replicate, plan.size, plan.cells, plan.strata)
    else:
        counts = multinomial(key, replicate, plan.size, plan.cells, plan.unseen, unroll)
    if plan.has_surplus:
        return _with_normals(key, replicate, counts)
    if plan.recapture is not None:
        return _with_recaptures(key, replicate, counts, plan)
    if isinstance(plan.frame, CaptureSequence):
        return _shuffled(key, replicate, counts, plan.frame.ids.size)
    return counts


def _second_seed(key: jax.Array) -> jax.Array:
    return seed_of(jax.random.fold_in(jax.random.clone(key), 1))


@program()
def _with_normals(key: jax.Array, replicate: jax.Array, counts: jax.Array) -> jax.Array:
    stream = Stream(
        _second_seed(key), replicate[None], 2 * jnp.arange(len(counts), dtype=jnp.uint32)[:, None]
    )
    return jnp.stack([counts, stream.normal(0, counts.dtype), stream.normal(1, counts.dtype)])


@program()
def _with_recaptures(key: jax.Array, replicate: jax.Array, unmarked: jax.Array, plan: Plan) -> jax.Array:
    """The first captures, and beside them m_j as a binomial share of the M_j that they mark."""
    assert plan.recapture is not None
    seed = _second_seed(key)
    chance = jnp.clip(jnp.nan_to_num(jax.lax.stop_gradient(plan.recapture)), 0, 1).astype(unmarked.dtype)

    def occasion(x: tuple[jax.Array, ...]) -> jax.Array:
        offset, marked, mean, c = x
        sd = jnp.sqrt(mean * jnp.maximum(1 - ratio(mean, plan.size), 0))
        drawn = binomial(Stream(seed, replicate, offset), marked, jnp.minimum(c, 1 - c), mean, sd)
        return jnp.where(c > 0.5, marked - drawn, drawn)

    offsets = jnp.arange(len(chance), dtype=jnp.uint32) * POSITIONS
    marks, expected = unmarked, jax.lax.stop_gradient(plan.cells)
    if isinstance(plan.frame, OccasionCounts) and (lost := plan.frame.lost) is not None:
        marks, expected = unmarked - lost_of(lost, unmarked.T).T, expected - lost
    drawn = jax.lax.map(occasion, (offsets, sum_before(marks), sum_before(expected), chance))
    return jnp.stack([unmarked, drawn])


@program("room")
def _shuffled(key: jax.Array, replicate: jax.Array, frequencies: jax.Array, room: int) -> jax.Array:
    """Sequences with these frequencies, in random order."""
    position, seed = jnp.arange(room, dtype=jnp.int32), _second_seed(key)

    def one(number: jax.Array, f: jax.Array) -> jax.Array:
        # In order at first: the animals caught once, then those caught twice, and so on.
        captures = f.astype(jnp.int32) * jnp.arange(1, len(f) + 1, dtype=jnp.int32)
        ends = jnp.cumsum(captures)
        group = jnp.minimum(jnp.searchsorted(ends, position, side="right"), len(f) - 1)
        ids = position - (position - (ends - captures)[group]) % (group + 1)
        used = position < ends[-1]
        rank = Stream(seed, number, position.astype(jnp.uint32)).uniform(0, f.dtype)
        _, ids = jax.lax.sort_key_val(jnp.where(used, rank, 2), jnp.where(used, ids, PADDING_ID))
        return jnp.where(ends[-1] > room, INVALID_ID, ids)

    return jax.vmap(one, (0, 1), 1)(replicate, frequencies)
