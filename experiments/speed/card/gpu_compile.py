"""Compile the programs of `gpu.py` for an H100 with no card. It rests on a private function of JAX."""

import contextlib
import functools
import importlib.metadata
import importlib.util
import os
import re
import tempfile
import time
import types
from pathlib import Path
from unittest import mock

import gpu_checks
import gpu_speed
import jax
import jaxlib
import numpy as np

import jaxcap as jc
from jaxcap.resampling import shortcuts
from jaxcap.resampling.chunks import Layout
from jaxcap.resampling.schemes import draw, plan

HEADER = (
    "| Program | Kernels | Library calls | Loops | With no fixed count | Working memory, MiB "
    "| Compiling, s |\n|---|--:|--:|--:|--:|--:|--:|"
)
MEMORY = 84_978_434_048
H100 = f"""
platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info {{ major: 9 minor: 10 }} runtime_version {{ major: 12 minor: 9 }}
gpu_device_info {{
  cuda_compute_capability {{ major: 9 }} core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472
  l2_cache_size: 52428800 device_memory_size: {MEMORY} memory_bandwidth: 3352320000000
}}
"""
# What jaxcap asks of a device, to size its chunks. JAX lets a program have three quarters of the memory.
STAND_IN = types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": MEMORY * 3 // 4})

PROGRAMS = {
    name.format(job.size): (functools.partial(job.ours, job.size), gpu_checks.KEY)
    for name, job in gpu_speed.JOBS.items()
} | gpu_checks.CHECKS
KERNEL = "The CuPy kernel"
LAUNCHED, MOST_LAUNCHES = "Launches for ten million replicates, before the stragglers", 50


def _compiler():
    """The folder of NVIDIA's assembler, as its package has it."""
    with contextlib.suppress(ModuleNotFoundError):
        if found := importlib.util.find_spec("nvidia.cuda_nvcc"):
            return next(iter(found.submodule_search_locations))
    return None


def missing():
    plugin = {x.version for x in importlib.metadata.distributions(name="jax-cuda12-plugin")}
    if not _compiler() or jaxlib.__version__ not in plugin:
        packages = f"jax-cuda12-plugin=={jaxlib.__version__} nvidia-cuda-nvcc-cu12"
        return f"This needs Linux, and: pip install {packages}"
    return None


def names():
    return [LAUNCHED, *PROGRAMS, *([KERNEL] if importlib.util.find_spec("cupy") else [])]


def environment():
    flags = f"--xla_gpu_autotune_level=0 --xla_gpu_cuda_data_dir={_compiler()}"
    return {"JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1", "JAX_PLATFORMS": "cpu", "XLA_FLAGS": flags}


@functools.cache
def _card():
    from jax._src import xla_bridge

    jax.devices()  # which finds the plug-in
    topology = xla_bridge._topology_factories["cuda"]("", target_config=H100, topology="1x1x1")  # noqa: SLF001
    return jax.sharding.SingleDeviceSharding(topology._make_compile_only_devices()[0])  # noqa: SLF001


@contextlib.contextmanager
def _logging_to(path):
    """XLA writes its alarms to the descriptor, past `sys.stderr`."""
    before = os.dup(2)
    with open(path, "w") as log:
        os.dup2(log.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(before, 2)
        os.close(before)


def _cupy_row():
    from cupy.cuda import nvrtc  # since `RawKernel` asks the card what it is

    start = time.process_time()
    nvrtc.compileProgram(
        nvrtc.createProgram(gpu_speed.KERNEL.read_text(), "kernel.cu", [], []), ["-arch=sm_90"]
    )
    return f"| {KERNEL} | 1 | 0 | 0 | 0 | 0 | {time.process_time() - start:.1f} |"


def _before_stragglers(replicates):
    """The yardstick's draws and steps, as a function and its arguments."""
    fitted = shortcuts.Fitted.of(jc.removal.mqle, gpu_checks.DARTERS)
    layout = Layout((), MEMORY, wide=True)
    fitted = fitted.for_bootstrap(replicates, layout)
    source = plan(fitted.estimate.scheme, fitted.data, fitted.estimate)
    way = shortcuts.route(fitted, source.frame, source.blank(1)[..., 0])
    shape = shortcuts.Shape.of(fitted.estimate, source, layout, fitted.unroll)

    def run(key, source, inverses):
        draws = draw(source, key, jax.numpy.arange(replicates, dtype=np.uint32), shape.unroll)
        return shortcuts.together(way.shortcut, inverses, source.frame, draws, np.inf, shape)

    return run, gpu_checks.KEY, jax.tree.map(np.asarray, source), way.inverses


def launches(code):
    """The kernels that run if every branch goes its shorter way. A loop makes them infinite."""
    bodies = dict(re.findall(r"^(?:ENTRY )?(%\S+) [^\n]*\{\n(.*?)^\}", code, re.M | re.S))

    def count(name):
        total = len(re.findall(r" (?:fusion|custom-call|copy)\(", bodies[name]))
        for branches in re.findall(r"branch_computations=\{(.*?)\}", bodies[name]):
            total += min(map(count, branches.split(", ")))
        total += sum(map(count, re.findall(r" call\(.*?to_apply=(%[^\s,]+)", bodies[name])))
        return np.inf if " while(" in bodies[name] else total

    return count(re.search(r"^ENTRY (%\S+)", code, re.M)[1])


def counted(name):
    """The program's row of the table, and its faults."""
    if name == KERNEL:
        return _cupy_row(), []
    jax.config.update("jax_enable_x64", True)
    fn, *args = _before_stragglers(10**7) if name == LAUNCHED else PROGRAMS[name]
    with tempfile.TemporaryDirectory() as folder, _logging_to(log := Path(folder, "log")):
        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), x.dtype, sharding=_card()), args)
        with mock.patch("jaxcap.resampling.chunks.default_device", return_value=STAND_IN):
            lowered = jax.jit(fn).lower(*shapes)
        start = time.process_time()
        compiled = lowered.compile()
        seconds, folds = time.process_time() - start, "Constant folding" in log.read_text()
    code = compiled.as_text()
    kernels, calls, loops = (len(re.findall(rf" {op}\(", code)) for op in ("fusion", "custom-call", "while"))
    counts = kernels, calls, loops, loops - code.count("known_trip_count")
    faults = [f"{name} makes XLA fold a large constant"] * folds
    if name == LAUNCHED:
        launched = launches(code)
        counts = launched, "", "", ""  # the other columns would count branches that are not taken
        faults += [f"{name}: over {MOST_LAUNCHES}"] * (launched > MOST_LAUNCHES)
    memory = compiled.memory_analysis().temp_size_in_bytes / 2**20
    return f"| {name} | {' | '.join(map(str, counts))} | {memory:,.0f} | {seconds:.1f} |", faults
