"""The tests own their process, so they may set JAX up. The examples in docstrings use this too."""

import os

import jax
import jaxlib

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")  # a user may have it on

# The tests spend nearly all their time compiling, and these flags cut that to a third.
# `XLA_FLAGS= pytest` compiles as users do.
flags = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
if jaxlib.__version__.startswith("0.10."):  # a later XLA stops at a flag that it has dropped
    flags.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(flags))
os.environ["JAXCAP_CACHE"] = "off"  # a test must leave the user's own cache alone
