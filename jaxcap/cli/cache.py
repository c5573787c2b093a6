"""Compiled programs that the command keeps between runs. The library never uses them.

JAX's own cache saves the compiling but not the tracing, which takes as long as the rest of a run. Here
a program is found by its name and its arguments' shapes. Whatever goes wrong, it is compiled afresh.
"""

import contextlib
import hashlib
import inspect
import io
import math
import os
import pickle
import platform
import sys
import threading
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from jaxcap.core.programs import Program, supported_options, use_runner
from jaxcap.core.settings import is_traced
from jaxcap.io.output import write_whole

_MOST_BYTES = 2**28
_SUFFIX = ".program"

# A small job runs in less time than it takes to optimise its code.
_FEW_REPLICATES, _FEW_NUMBERS = 20_000, 2**19
_QUICKLY: dict[str, Any] = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
if jaxlib.__version__.startswith("0.10."):  # a later XLA has dropped this choice
    _QUICKLY["xla_cpu_use_fusion_emitters"] = False


def folder() -> Path | None:
    """Where the programs are kept. They are code, so it must be a place that only this user can change."""
    named = os.environ.get("JAXCAP_CACHE")
    if named == "off":
        return None
    try:
        path = Path(named or platformdirs.user_cache_dir("jaxcap", appauthor=False))
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except (OSError, RuntimeError):
        return None
    private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return path if private else None


def _processor() -> list[str]:
    """Its features, since machines that differ in them may share a home folder."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8", errors="replace") as lines:
        return [next((line for line in lines if line.startswith(("flags", "Features"))), platform.node())]
    return [platform.node(), platform.machine()]


def _surroundings() -> bytes:
    """A digest of all else that decides what a program compiles to."""
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    versions = [sys.version, jax.__version__, jaxlib.__version__, np.__version__]
    digest = hashlib.sha256(repr([versions, settings, _processor(), jax.devices()[0].device_kind]).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()


class _Thread(threading.local):
    tracing = False


class Cache:
    """A `programs.Runner`."""

    def __init__(self, path: Path | None, replicates: int) -> None:
        self._path, self._few = path, replicates <= _FEW_REPLICATES
        self._surroundings = _surroundings()
        self._ready: dict[str, Any] = {}
        self._locks: dict[str, threading.Lock] = {}
        self._thread = _Thread()

    def __call__(
        self, program: Program, args: tuple[Any, ...], keywords: dict[str, Any], long_run: bool
    ) -> Any:
        if self._thread.tracing or is_traced((args, keywords)):
            return program.jitted(*args, **keywords)
        names = [*inspect.signature(program.fn).parameters, *[""] * len(args)]
        moving = [x for name, x in zip(names, args, strict=False) if name not in program.static]
        named = {name: x for name, x in keywords.items() if name not in program.static}
        fixed = [x for x in [*zip(names, args, strict=False), *keywords.items()] if x[0] in program.static]
        brief = self._few and not long_run
        if (name := self._name(program, fixed, (moving, named), brief)) is None:
            return program.jitted(*args, **keywords)
        with self._locks.setdefault(name, threading.Lock()):
            if name not in self._ready:
                self._ready[name] = self._load(name) or self._compile(name, program, args, keywords, brief)
        return self._ready[name](*moving, **named)

    def _name(self, program: Program, fixed: Any, moving: Any, brief: bool) -> str | None:
        leaves, structure = jax.tree.flatten(moving)
        shapes = [(kind.shape, str(kind.dtype), kind.weak_type) for kind in map(jax.typeof, leaves)]
        x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]
        page = io.BytesIO()
        pickler = pickle.Pickler(page)
        pickler.fast = True  # equal values then give equal bytes, whether or not they are one object
        try:
            pickler.dump((program.fn.__module__, program.fn.__qualname__, fixed, structure, shapes, x64))
        except (pickle.PicklingError, AttributeError, TypeError):
            return None
        return hashlib.sha256(self._surroundings + bytes([brief]) + page.getvalue()).hexdigest()

    def _compile(self, name: str, program: Program, args: Any, keywords: Any, brief: bool) -> Any:
        self._thread.tracing = True
        try:
            lowered = program.jitted.lower(*args, **keywords)
        finally:
            self._thread.tracing = False
        largest = max(math.prod(x.shape) for x in jax.tree.leaves((lowered.args_info, lowered.out_info)))
        quickly = brief and largest <= _FEW_NUMBERS and jax.default_backend() == "cpu"
        compiled = lowered.compile(supported_options(*_QUICKLY.items()) if quickly else None)
        if self._path and "lapack_" not in lowered.as_text():  # only lowering loads LAPACK
            with contextlib.suppress(Exception):
                content = pickle.dumps(serialize_executable.serialize(compiled))
                write_whole(self._path / (name + _SUFFIX), _checksum(name, content) + content)
        return compiled

    def _load(self, name: str) -> Any:
        if self._path is None:
            return None
        with contextlib.suppress(Exception):
            stored = (self._path / (name + _SUFFIX)).read_bytes()
            if stored[:32] == _checksum(name, stored[32:]):
                code, inputs, outputs = pickle.loads(stored[32:])
                return serialize_executable.deserialize_and_load(
                    code, inputs, outputs, execution_devices=jax.devices()[:1]
                )
        return None

    def prune(self) -> None:
        """Remove the oldest programs while there are too many."""
        with contextlib.suppress(OSError):
            files = {file: file.stat() for file in self._path.glob("*" + _SUFFIX)} if self._path else {}
            total = sum(status.st_size for status in files.values())
            for file in sorted(files, key=lambda file: files[file].st_mtime):
                if total > _MOST_BYTES:
                    file.unlink()
                    total -= files[file].st_size


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def install(replicates: int) -> None:
    """From now on, run every `Program` in this process through the cache."""
    jax.config.update("jax_traceback_in_locations_limit", 0)  # they slow the lowering, and no one reads them
    use_runner(cache := Cache(folder(), replicates))
    cache.prune()
