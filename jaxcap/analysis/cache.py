"""Compiled programs that `fit`, `compare` and the command keep between runs. The pure layer never does.

JAX's own cache saves the compiling but not the tracing, which takes as long as the rest of a run. Here
a program is found by its name and its arguments' shapes. Whatever goes wrong, it is compiled afresh.
"""

import contextlib
import contextvars
import dataclasses
import functools
import hashlib
import math
import os
import pickle
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import platformdirs
from jax.experimental import serialize_executable

from jaxcap.analysis.naming import name_of, surroundings
from jaxcap.core.programs import Program, Wishes, running_with, supported_options
from jaxcap.core.settings import is_stepping, thread_settings
from jaxcap.core.sharding import has_mesh
from jaxcap.core.traced import largest_array
from jaxcap.io.output import write_whole

_MOST_IN_MEMORY = 256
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


@dataclasses.dataclass
class _Slot:
    """A program that is ready, or that one thread is getting ready for all."""

    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    compiled: Any = None


@functools.lru_cache(_MOST_IN_MEMORY)
def _slot(call: Any) -> _Slot:
    return _Slot()


_finding = threading.Lock()
_meanwhile = contextvars.ContextVar[Callable[[], None] | None]("meanwhile", default=None)


@contextlib.contextmanager
def while_compiling(start: Callable[[], None]) -> Iterator[None]:
    """Call `start` if this thread has traced a program and must compile it, which leaves Python idle."""
    before = _meanwhile.set(start)
    try:
        yield
    finally:
        _meanwhile.reset(before)


@dataclasses.dataclass(frozen=True)
class Cache:
    """A `programs.Runner`."""

    path: Path | None
    replicates: int
    surroundings: bytes = dataclasses.field(default_factory=surroundings)

    def __call__(
        self, program: Program, args: tuple[Any, ...], keywords: dict[str, Any], wishes: Wishes
    ) -> Any:
        fixed, moving = program.split(args, keywords)
        leaves, structure = jax.tree.flatten(moving)
        quickly = _may_hurry() and self.replicates <= _FEW_REPLICATES and not wishes.long_run
        if not (self.path or quickly) or not _is_on_first_device(leaves):
            return program.plain(args, keywords, wishes)
        shapes = tuple(map(jax.typeof, leaves))
        call = fixed, structure, quickly, wishes.one_core, thread_settings(), self.surroundings
        with _finding:
            slot = _slot((program, call, shapes))
        with slot.lock:
            if slot.compiled is None:
                file = self._file((program.fn.__module__, program.fn.__qualname__, call, repr(shapes)))
                slot.compiled = _load(file, structure) or _compile(
                    file, program, args, keywords, quickly, wishes
                )
        return slot.compiled(*moving[0], **moving[1])

    def _file(self, call: Any) -> Path | None:
        return self.path / (name + _SUFFIX) if self.path and (name := name_of(call)) else None


def _may_hurry() -> bool:
    """Not if the user has told XLA how hard to optimise."""
    return jax.default_backend() == "cpu" and "optimization_level" not in os.environ.get("XLA_FLAGS", "")


def _is_on_first_device(leaves: list[Any]) -> bool:
    """Which is where a stored program runs."""
    first = {jax.local_devices()[0]}
    elsewhere = any(isinstance(x, jax.Array) and x.devices() != first for x in leaves)
    return not elsewhere and jax.default_device.value is None


def _compile(
    file: Path | None, program: Program, args: Any, keywords: Any, quickly: bool, wishes: Wishes
) -> Any:
    with running_with(None):  # the programs that it calls become part of it
        lowered = program.jitted.lower(*args, **keywords)
    if start := _meanwhile.get():
        _meanwhile.set(None)
        start()
    sizes = [math.prod(x.shape) for x in jax.tree.leaves((lowered.args_info, lowered.out_info))]
    quickly = quickly and max(largest_array((args, keywords)), *sizes) <= _FEW_NUMBERS
    compiled = lowered.compile(supported_options(*_QUICKLY.items()) if quickly else wishes.options)
    if file and "lapack_" not in lowered.as_text():  # only lowering loads LAPACK
        with contextlib.suppress(Exception):
            code, _, outputs = serialize_executable.serialize(compiled)
            content = pickle.dumps((code, outputs))
            write_whole(file, _checksum(file, content) + content)
    return compiled


def _load(file: Path | None, inputs: Any) -> Any:
    with contextlib.suppress(Exception):
        if file and (stored := file.read_bytes())[:32] == _checksum(file, stored[32:]):
            code, outputs = pickle.loads(stored[32:])
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, execution_devices=jax.local_devices()[:1]
            )
    return None


def _checksum(file: Path, content: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + content).digest()


@functools.cache  # once in a process
def prune(path: Path) -> None:
    """Remove the oldest programs while there are too many."""
    with contextlib.suppress(OSError):
        files = {file: file.stat() for file in path.glob("*" + _SUFFIX)}
        total = sum(status.st_size for status in files.values())
        for file in sorted(files, key=lambda file: files[file].st_mtime):
            if total > _MOST_BYTES:
                file.unlink()
                total -= files[file].st_size


@contextlib.contextmanager
def in_use(replicates: int) -> Iterator[None]:
    """Within it, every `Program` runs through the cache, for a job of so many replicates."""
    if path := folder():
        prune(path)
    with running_with(None if is_stepping() or has_mesh() else Cache(path, replicates)):
        yield
