"""The fit of pooled removals, from arrays that know no formula."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.estimate import Sitewise
from jaxcap.core.numerics import loops, tolerance
from jaxcap.core.numerics.linalg import orthogonal_basis
from jaxcap.core.numerics.special import ratio, safe_sqrt
from jaxcap.core.solve.classify import classify
from jaxcap.core.solve.maxima import least_gain
from jaxcap.core.solve.ridges import Directions, Peak, find_peak
from jaxcap.core.status import Status
from jaxcap.core.tracing.programs import program
from jaxcap.pooled.likelihood import NODES, Catches, Given, Rates, Unseen, constant, log_likelihood

_START = 0.5  # of sigma and of the root of kappa. At 0 neither has a slope
_SOME_MISSED = 1.3  # the first guess at N, over the catch
_MOST_UNITS = 1000  # that one site counts for. With a site effect, a larger catch says no more of the rest
_QUADRATURE_ERROR = 1e-8  # for each unit
_IN_CACHE = 2**18  # numbers
_NO_SPREAD = 1e-3  # a sigma or a root of kappa under this is 0
_LEAST_PI = 1e-5
_FAR = 20  # a search that ran this many times above or below the catch was on its way to a limit


class Form(NamedTuple):
    """What is static in a fit."""

    mixture: str | None
    site_effect: bool
    summed: bool = False  # whether the chance and the effort are the same in all of a site's passes

    @property
    def spreads(self) -> list[str]:
        """The parameters that follow the coefficients."""
        return ["sigma"] * self.site_effect + ["dispersion"] * (self.mixture == "negbin")


class Design(NamedTuple):
    """A row for each site. A row of zeros is padding."""

    catch: Any
    effort: Any  # relative to the first pass's
    capture: Any  # by pass and coefficient. One pass stands for all, if the formula names nothing of them
    abundance: Any  # by coefficient, or None
    log_area: Any
    repeats: Any  # how many sites the row stands for

    @property
    def sizes(self) -> tuple[int, int]:
        """The numbers of coefficients."""
        return self.capture.shape[-1], 0 if self.abundance is None else self.abundance.shape[-1]

    def distinct(self) -> tuple["Design", np.ndarray]:
        """With one row for all the sites that are alike; and each site's row. In NumPy."""
        cells = np.column_stack([x.reshape(len(x), -1) for x in jax.tree.leaves(self)])
        whole_rows = np.ascontiguousarray(cells).view(f"V{cells[0].nbytes}").ravel()
        _, first, row, repeats = np.unique(whole_rows, True, True, True)
        design = jax.tree.map(lambda x: x[first], self)
        return design._replace(repeats=design.repeats * repeats.astype(cells.dtype)), row

    def block(self, form: Form) -> int:
        """How many sites to take at a time."""
        each = self.catch.shape[1] * (NODES if form.site_effect else 1) * (sum(self.sizes) + 2)
        return max(_IN_CACHE // each, 64)

    def catches(self, form: Form) -> Catches:
        catches = Catches.of(self.catch, self.effort)
        return catches.summed() if form.summed else catches

    def rates(self, coefficients: jax.Array, sigma: Any, dispersion: Any) -> Rates:
        beta, gamma = jnp.split(coefficients, self.sizes[:1])
        log_mean = None if self.abundance is None else self.log_area + self.abundance @ gamma
        return Rates(jnp.sum(self.capture * beta[None, None], axis=-1), log_mean, sigma, dispersion)

    def rates_at(self, x: jax.Array, form: Form) -> Rates:
        """x holds the coefficients, and then sigma and the root of kappa, which may have either sign."""
        sigma = x[sum(self.sizes)] if form.site_effect else None
        return self.rates(x[: sum(self.sizes)], sigma, x[-1] ** 2 if form.mixture == "negbin" else None)

    def orthogonal(self) -> tuple["Design", jax.Array]:
        """With columns whose units cannot slow a search; and the matrix from their coefficients to ours."""
        bases = [orthogonal_basis(self.capture.reshape(-1, self.sizes[0]))]
        design = self._replace(capture=self.capture @ bases[0])
        if self.abundance is not None:
            bases.append(orthogonal_basis(self.abundance))
            design = design._replace(abundance=self.abundance @ bases[1])
        return design, jax.scipy.linalg.block_diag(*bases)


class Fitted(NamedTuple):
    """Its numbers are finite even where a status says that they mean nothing."""

    status: jax.Array  # each site's
    N: jax.Array
    capture: jax.Array
    has_capture: jax.Array
    cov: jax.Array  # of each site's N and p
    sitewise: Sitewise
    values: jax.Array  # the coefficients, and then the `Form.spreads`
    errors: jax.Array
    known: jax.Array
    loglik: jax.Array
    rank: jax.Array
    found: jax.Array

    def of_sites(self, rows: np.ndarray, passes: int) -> "Fitted":
        """With each site's row, and no padding."""

        def cut(owner: Any, *names: str) -> Any:
            return owner._replace(**{name: getattr(owner, name)[rows] for name in names})

        sitewise = cut(self.sitewise, "own", "slopes", "log_missed", "logits")
        sitewise = sitewise._replace(logits=sitewise.logits[:, :passes])
        return cut(self, "status", "N", "capture", "has_capture", "cov")._replace(sitewise=sitewise)


def _start(design: Design, form: Form) -> jax.Array:
    x = jnp.zeros(sum(design.sizes), design.catch.dtype)
    if design.abundance is not None:
        catches = design.catches(form)
        density = ratio(
            design.repeats @ (catches.seen * jnp.exp(-design.log_area)),
            jnp.sum(design.repeats * catches.is_fished),
        )
        x = x.at[design.sizes[0]].set(jnp.log(_SOME_MISSED * jnp.where(density > 0, density, 1)))
    return jnp.append(x, jnp.full(len(form.spreads), _START, x.dtype))


def _structure(design: Design, form: Form) -> tuple[jax.Array, jax.Array]:
    """At an irregular point: J'J for what the survey could show, and the slopes of each site's log Q.

    That is the shares c_k/pi of the sites that caught any, lambda, sigma and kappa. So only the fall in the
    catch can fix p, and never the shape of a mixture.
    """
    x, e, size = design.capture, design.effort[..., None], design.sizes[0]
    beta = jnp.asarray(0.4 * np.sin(1 + 2 * np.arange(size)) / np.sqrt(size), e.dtype)
    logits = (x @ beta)[..., None]
    log_q, slopes = e * jax.nn.log_sigmoid(-logits), -e * jax.nn.sigmoid(logits) * x
    cells = slopes.cumsum(axis=1) - slopes - ratio(slopes, -jnp.expm1(log_q)) * jnp.exp(log_q)
    log_Q, of_Q = log_q.sum(axis=1, keepdims=True), slopes.sum(axis=1, keepdims=True)
    shows = ((e > 0).sum(axis=1, keepdims=True) > 1) & (design.catch.sum(axis=1) > 0)[:, None, None]
    shares = (cells + ratio(of_Q, -jnp.expm1(log_Q)) * jnp.exp(log_Q)) * (shows & (e > 0))
    parts = [shares.reshape(-1, size), *([] if design.abundance is None else [design.abundance])]
    parts += [jnp.ones((1, 1), e.dtype)] * len(form.spreads)
    gram = jax.scipy.linalg.block_diag(*(rows.T @ rows for rows in parts))
    return gram, jnp.pad(of_Q[:, 0], ((0, 0), (0, len(gram) - size)))


def _at_each_site(x: jax.Array, form: Form, design: Design) -> tuple[Unseen, Unseen, jax.Array, jax.Array]:
    """The unseen and their slopes in x; and at z = 0, the logits and log Q."""
    catches, rates, made = design.catches(form), design.rates_at(x, form), design.effort > 0
    first = made & (made.cumsum(axis=1) == 1) if design.capture.shape[1] > 1 else jnp.ones_like(made[:, :1])

    def unseen(x: jax.Array) -> tuple[Unseen, Unseen]:
        found = Unseen.of(catches, design.rates_at(x, form), first)
        return found._replace(cov=None), found  # type: ignore[arg-type]

    slopes, found = jax.jacfwd(unseen, has_aux=True)(x)
    log_Q = Given.of(catches, rates, jnp.zeros_like(catches.seen)[None]).log_Q[0]
    return found, slopes, jnp.broadcast_to(rates.logits, made.shape), log_Q


def _peak(design: Design, form: Form, differentiable: bool) -> Peak:
    """Its value lacks the log-likelihood's constant."""

    def loglik(x: jax.Array) -> jax.Array:
        def of_block(block: Design) -> jax.Array:
            return log_likelihood(block.catches(form), block.rates_at(x, form), block.repeats)

        return loops.sum_over_blocks(of_block, design, design.block(form))

    units = design.repeats @ jnp.minimum(design.catch.sum(axis=1), _MOST_UNITS)
    units, error = jnp.where(units > 0, units, 1), _QUADRATURE_ERROR * form.site_effect
    peak = find_peak(loglik, _start(design, form)[None], units, differentiable, error=error)
    if not differentiable:
        return peak
    hessian, value = jax.jacfwd(lambda x: jax.value_and_grad(loglik)(x)[::-1], has_aux=True)(peak.x)
    return peak._replace(value=value, information=-hessian)


def _parameters(x: jax.Array, basis: jax.Array, form: Form, directions: Directions) -> tuple[Any, Any, Any]:
    """Their values as users see them, their errors, and which the data fix."""
    size = len(basis)
    spreads = jnp.where(jnp.abs(x[size:]) > _NO_SPREAD, jnp.abs(x[size:]), 0)
    values = jnp.append(basis @ x[:size], spreads)
    values = values.at[-1].set(values[-1] ** 2) if form.mixture == "negbin" else values
    slopes = jax.scipy.linalg.block_diag(basis, jnp.eye(len(form.spreads), dtype=x.dtype))
    errors = safe_sqrt(jnp.sum((slopes @ directions.cov) * slopes, axis=1))
    relative = ratio(slopes, jnp.abs(slopes).max(axis=1, keepdims=True))
    known = directions.of_numbers(jnp.stack([relative, relative])) & (jnp.diag(slopes) != 0)
    return values, errors, known | jnp.append(jnp.zeros(size, bool), spreads == 0)


@program("form", "differentiable")
def fit(design: Design, invalid: Any, form: Form, differentiable: bool) -> Fitted:
    design, basis = jax.tree.map(lambda x: jnp.where(invalid, 0, x), design).orthogonal()
    peak = _peak(design, form, differentiable)
    gram, of_Q = _structure(jax.lax.stop_gradient(design), form)
    directions, D = Directions.of(peak.information, peak.held, gram), design.catch.sum(axis=1)
    unseen, slopes, logits, log_Q = loops.map_over_blocks(
        lambda block: _at_each_site(peak.x, form, block), design, design.block(form)
    )

    def moves(slope: jax.Array, size: jax.Array) -> jax.Array:
        return directions.moves(jax.lax.stop_gradient(jnp.stack([ratio(slope, size[:, None]), of_Q])))

    drifts, is_confounded = moves(slopes.scale, unseen.scale)
    is_all = 1 - unseen.capture < 100 * least_gain(D)  # so near 1 that no slope is left to show a drift
    drifts |= is_all
    share = unseen.scale if design.abundance is None else unseen.scale / jnp.maximum(D, 1)
    none_left = (drifts & (share < 1 / _FAR)) | (unseen.number <= 0)
    # In float32 a mixture's search stalls on the way to an infinite N, once under about 0.5% are caught.
    least_pi = _LEAST_PI if design.abundance is None else max(_LEAST_PI, 30 * tolerance.step(D))
    status = classify(
        invalid=invalid,
        uninformative=is_confounded | ~design.catches(form).is_fished | (D.sum() <= 0),
        ran_away=(-log_Q < least_pi) | (drifts & (share > _FAR)),
        converged=peak.converged,
        on_ridge=drifts & (share >= 1 / _FAR),
        at_limit=none_left,
    )
    p_drifts = moves(slopes.capture, unseen.capture * (1 - unseen.capture))[0] | is_all
    is_certain = p_drifts & (unseen.capture > 1 - 1 / _FAR)
    varies = jnp.stack([status == Status.OK, (status <= Status.BOUNDARY) & ~p_drifts], axis=1)
    g = jnp.where(varies[..., None], jnp.stack([slopes.number, slopes.capture], axis=1), 0)
    own = jnp.where(varies[:, None] & varies[:, :, None], unseen.cov, 0)
    sigma = design.rates_at(peak.x, form).sigma if form.site_effect else jnp.zeros_like(peak.value)
    log_missed = jnp.where(p_drifts, jnp.nan, log_Q)
    return Fitted(
        status,
        D + jnp.where(varies[:, 0], unseen.number, 0),
        jnp.where(is_certain, 1, unseen.capture),
        varies[:, 1] | (is_certain & (status <= Status.BOUNDARY)),
        own + jnp.sum((g @ directions.cov)[:, None] * g[:, :, None], axis=-1),
        Sitewise(own[:, 0, 0], g[:, 0], directions.cov, log_missed, logits, sigma),
        *_parameters(peak.x, basis, form, directions),
        peak.value + constant(design.catch, design.repeats, design.abundance is None),
        directions.rank,
        peak.converged & ~invalid & (D.sum() > 0),
    )
