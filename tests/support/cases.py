"""For each row of the table of methods: the estimator, and data for it made from one vector."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxcap as jc
from jaxcap.data.base import namespace
from jaxcap.methods import table


class Case(NamedTuple):
    estimator: Callable
    build: Callable  # (counts, design) -> data; the design is shared by a batch
    counts: np.ndarray
    design: np.ndarray
    others: list  # four more sets of counts, with edge cases among them
    padded: Callable  # -> data sets that mean the same as `build(counts, design)`
    scales: bool  # whether N is in proportion to the counts; None if it has no derivative
    over_time: Callable = (
        None  # for a curve or for many sites, the whole estimator. `estimator` gives one entry
    )

    def fit(self, counts=None, design=None):
        counts, design = (
            (self.counts if counts is None else counts),
            self.design if design is None else design,
        )
        return self.estimator(self.build(counts, design))


CATCH = np.array([190.0, 105, 110, 71, 80, 41, 44])
EFFORT = np.array([1.1, 0.9, 1.2, 1.0, 1.3, 0.8, 1.05])
EVERY_HISTORY = (np.arange(1, 32)[:, None] >> np.arange(5)[None] & 1).astype(float)
SEQUENCE = np.random.default_rng(1).integers(0, 12, 40).astype(float)


NOT_IN_PROPORTION = {
    "removal": "umle generalized schnute pooled",
    "closed": "umle chapman ice",
    "continuous": "mle chao",
    "open": "local jolly_seber",
    "spatial": "",
}


def scales(row):
    """As `Case.scales`."""
    return (
        None
        if row.name in ("zippin", "carle_strub")
        else row.name not in NOT_IN_PROPORTION[row.family.name].split()
    )


def removal(estimator, row):
    equal = row.name in ("zippin", "carle_strub", "jackknife", "generalized")
    effort = np.ones(7) if equal else EFFORT
    return Case(
        estimator,
        lambda catch, design: jc.Removals(catch, effort if equal else design),
        CATCH,
        effort,
        [CATCH + 7, [9, 5, 2, 1, 0, 0, 0], [30, 10, 5, 1, 1, 1, 1], CATCH[::-1]],
        lambda: [
            jc.Removals(np.insert(CATCH, at, 0), np.insert(effort, at, 0)) for at in ([7, 7], [0, 1], [2, 6])
        ],
        scales(row),
    )


def closed(estimator, row):
    # Near what 600 animals give, if half have p = 0.15 and half 0.45.
    k, first = EVERY_HISTORY.sum(axis=1), EVERY_HISTORY.argmax(axis=1)
    counts = np.round(sum(300 * p**k * (1 - p) ** (5 - k) for p in (0.15, 0.45))) + np.arange(31) % 3
    return Case(
        estimator,
        lambda counts, _: jc.Histories(EVERY_HISTORY, counts),
        counts,
        np.ones(1),
        [counts * (k == 1), counts * (k > 1), counts * (EVERY_HISTORY[:, 2] == 0), counts * 3.0**first],
        lambda: [jc.Histories(np.r_[[[0] * 5], EVERY_HISTORY, [[1] * 5]], np.r_[9, counts, 0])],
        scales(row),
    )


def frequencies(estimator, row):
    f = np.array([43.0, 16, 8, 6, 1, 2, 1])
    others = [f + 3, [9, 0, 0, 0, 0, 0, 0], [0, 5, 3, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0, 0]]
    build = lambda f, _: jc.Frequencies(f)  # noqa: E731
    return Case(
        estimator,
        build,
        f,
        np.ones(1),
        others,
        lambda: [jc.Frequencies([*f, 0, 0])],
        scales(row),
    )


def sequence(estimator, row):
    """Ids have no derivative. The vector holds each id plus one, so that zeros are padding."""
    others = [SEQUENCE[::-1] + 1, np.arange(1, 41), np.ones(40), np.arange(40) % 7]
    padded = lambda: [jc.CaptureSequence(np.insert(SEQUENCE, [0, 9, 40], -1))]  # noqa: E731
    build = lambda ids, _: jc.CaptureSequence(jnp.where(jnp.isnan(ids), -9, ids - 1))  # noqa: E731
    return Case(estimator, build, SEQUENCE + 1, np.ones(1), others, padded, None)


def over_time(estimator, row):
    def in_the_middle(data):
        estimate = estimator(data)
        fields = {name: getattr(estimate, name) for name in ("N", "se", "params", "cov", "status")}
        return dataclasses.replace(estimate, time=None, **jax.tree.map(lambda x: x[2], fields))

    return closed(in_the_middle, row)._replace(over_time=estimator)


def survival(estimator, row):
    """Near what 900 animals give, if they come evenly, survive with the chance 0.7, and half are caught."""
    estimator = partial(estimator, periods=(2, 2, 1)) if row.by_model.presets else estimator

    def second_time(data):
        estimate = estimator(data)
        fields = {name: getattr(estimate, name) for name in ("N", "se", "params", "cov", "status")}
        fields = jax.tree.map(lambda x: x[1], fields)
        # Where N is known, a rate may still be confounded, or at a limit and so without an error.
        fields["params"] = jax.tree.map(jnp.nan_to_num, fields["params"]) | {"N": fields["N"]}
        return dataclasses.replace(estimate, time=None, **fields)

    k, first, last = (
        EVERY_HISTORY.sum(axis=1),
        EVERY_HISTORY.argmax(axis=1),
        4 - EVERY_HISTORY[:, ::-1].argmax(axis=1),
    )
    stays = [(i, j) for i in range(5) for j in range(i, 5)]
    chances = sum(
        ((i <= first) & (j >= last)) * 0.35 ** (j - i) * 0.5 * (0.3 if j < 4 else 1) for i, j in stays
    )
    counts = np.round(180 * chances) + np.arange(31) % 3
    others = [counts * (k == 1), counts * (k > 1), counts * (EVERY_HISTORY[:, 2] == 0), counts * 3.0**first]
    padded = lambda: [jc.Histories(np.r_[[[0] * 5], EVERY_HISTORY, [[1] * 5]], np.r_[9, counts, 0])]  # noqa: E731
    return closed(second_time, row)._replace(counts=counts, others=others, padded=padded, over_time=estimator)


def pooled(estimator, row):
    """Six sites of three passes. The estimate is the third site's, beside the survey's number seen."""
    catch = np.array([61.0, 20, 11, 30, 19, 14, 48, 22, 9, 90, 21, 7, 25, 21, 12, 40, 26, 10])

    def third_site(data):
        estimate = estimator(data)
        fields = {name: getattr(estimate, name) for name in ("N", "se", "params", "cov", "status")}
        fields = jax.tree.map(lambda x: x[2], fields) | {"seen": estimate.seen.sum()}
        overall = {name: estimate.overall[name] for name in ("total", "total_se", "loglik")}
        return dataclasses.replace(estimate, site=None, sitewise=None, overall=overall, **fields)

    def padded():
        u, e = catch.reshape(6, 3), np.tile(EFFORT[:3], (6, 1))
        more_sites = [np.pad(x, ((0, 2), (0, 1))) for x in (u, e)]
        return [jc.SiteRemovals(*more_sites), jc.SiteRemovals(*(np.insert(x, [0, 2], 0, 1) for x in (u, e)))]

    step = np.arange(18) % 3
    others = [catch + 7, catch * (np.arange(18) > 2), catch * (step < 2), catch * 4.0**step]
    build = lambda counts, effort: jc.SiteRemovals(counts.reshape(6, 3), effort)  # noqa: E731
    return Case(third_site, build, catch, EFFORT[:3], others, padded, scales(row), estimator)


def spatial(estimator, row):
    """Sixteen histories at nine traps. The design is the traps' x, and the estimate is the one survey's."""
    rng, y = np.random.default_rng(0), 20.0 * (np.arange(9) // 3)
    x, times = 20.0 * (np.arange(9) % 3) + rng.uniform(1, 4, 9), 1 + np.arange(16) % 3
    animal, home = np.repeat(np.arange(16), times), rng.integers(0, 3, (16, 2))
    occasion = np.concatenate([rng.permutation(4)[:k] for k in times])
    trap = np.clip(home[animal] + rng.integers(-1, 2, (len(animal), 2)), 0, 2) @ [3, 1]
    mask = jc.spatial.make_mask(np.column_stack([x, y]), 50, 16)
    estimator = partial(row.estimator, mask=mask)

    def build(counts, x, more=0):
        columns = (np.append(a, np.full(more, b)) for a, b in ((animal, -1), (occasion, 0), (trap, 0)))
        counts = namespace(counts).append(counts[animal], np.ones(more))
        return jc.SpatialCaptures(*columns, namespace(x).column_stack([x, y]), occasions=4, counts=counts)

    def only_survey(data):
        estimate = estimator(data)
        fields = {name: getattr(estimate, name) for name in ("N", "se", "params", "cov", "status", "seen")}
        return dataclasses.replace(estimate, site=None, **jax.tree.map(lambda x: x[0], fields))

    counts = np.round(30 / times**1.5) + np.arange(16) % 4
    others = [counts + 3, counts * (times == 1), counts * (times > 1), counts * (np.arange(16) < 6)]
    return Case(only_survey, build, counts, x, others, lambda: [build(counts, x, 3)], scales(row), estimator)


def case(row, **options):
    kinds = {
        "removal": removal,
        "closed": closed,
        "continuous": frequencies,
        "open": over_time,
        "spatial": spatial,
    }
    kind = sequence if jc.CaptureSequence in row.needs else kinds[row.family.name]
    kind = pooled if row.pools else survival if row.has_sets else kind
    return kind(partial(row.estimator, **row.defaults | options), row)


METHODS = [row for row in table.METHODS if not row.is_posterior]  # test_plausible.py has its checks
CASES = {f"{row.family.name}.{row.label}".replace(" ", "-"): case(row) for row in METHODS}
CASES |= {f"removal.mqle-{link}": case(METHODS[0], link=link) for link in ("poisson", "logistic")}
POOLED = next(row for row in METHODS if row.pools)
CASES["removal.pooled-shared"] = case(POOLED, site_effect=False)._replace(scales=True)


def moments(params, data):
    left, p = params["N"] - (jnp.cumsum(data.catch) - data.catch), params["rate"] * data.effort
    return data.catch, left * p, left * p * (1 - p)


def chao_and_chang(params, data):
    """Their equations 2.5, a row for each pass."""
    catch, mean, _ = moments(params, data)
    residual = (catch - mean) / (1 - params["rate"] * data.effort)
    return residual * data.effort * params["rate"] / jnp.where(mean > 0, mean, 1), residual / data.seen


def three_moments(params, data):
    first, second = chao_and_chang(params, data)
    return first, second, second * moments(params, data)[1] / data.seen


def start(data):
    return {"N": jc.above(data.seen, 1.3 * data.seen), "rate": jc.probability(0.2 / data.effort.max())}


BUILDERS = {
    "quasi_estimator": (jc.quasi_estimator(moments, start), True),
    "ml_estimator": (jc.ml_estimator(jc.removal.log_likelihood, start), False),
    "m_estimator": (jc.m_estimator(chao_and_chang, start), True),
    "gmm_estimator": (jc.gmm_estimator(three_moments, start), True),
    "estimator": (jc.estimator(lambda data: data.seen**3 / (data.catch**2).sum() / 4 + data.seen), True),
}
CASES |= {name: removal(fn, METHODS[0])._replace(scales=scales) for name, (fn, scales) in BUILDERS.items()}
