"""The tests own their process, so they may set JAX's precision. The examples in docstrings use it too."""

import jax

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")  # a user may have it on
