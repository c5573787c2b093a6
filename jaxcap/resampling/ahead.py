"""Compile a bootstrap before its estimate is known, while another thread compiles the fit."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxcap.core.estimate import Estimator
from jaxcap.core.tracing.programs import running_with
from jaxcap.core.tracing.settings import own_settings
from jaxcap.resampling import shortcuts
from jaxcap.resampling.calls import Call
from jaxcap.resampling.chunks import Layout
from jaxcap.resampling.refits import refit_each
from jaxcap.resampling.schemes import draw, plan


def _zeros_like(compute: Callable[[], Any]) -> Any:
    with running_with(None):  # or it would wait for what the other thread is compiling
        return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), jax.eval_shape(compute))


@own_settings()
def precompile(estimator: Estimator, data: Any, key: jax.Array, replicates: int, layout: Layout) -> None:
    """Run what a built-in's small bootstrap will probably refit with, on zeros."""
    if not (call := Call.of(estimator)):
        return
    estimate = _zeros_like(lambda: estimator(data))
    source = plan(estimate.scheme, data, estimate)
    if layout.chunk_size(replicates, source.numbers_each + estimate.resampling.numbers) < replicates:
        return
    frame, draws = source.frame, source.blank(replicates)
    shape = shortcuts.Shape.of(estimate, source, layout)
    fitted = shortcuts.Fitted(estimator, data, estimate)
    if shortcuts.has_route(fitted):
        way = _zeros_like(lambda: shortcuts.route(fitted, frame, draws[..., 0]))
        shortcuts.together(way.shortcut, way.inverses, frame, draws, np.inf, shape)
    elif estimate.resampling.work == 1:
        refit_each(call, frame, draws, np.inf, shape.block)
    draw(source, key, np.arange(replicates, dtype=np.uint32))
