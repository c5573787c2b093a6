"""The cache of compiled programs: it saves the compiling, and can do no harm."""

import gc
import os
import re
import subprocess
import sys
import types
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcap as jc
from jaxcap.core.tracing import cache, naming, programs, store

pytestmark = [pytest.mark.xdist_group("cache"), pytest.mark.tracing]
DATA = jc.Removals([40, 20, 10])
EIGHTY = pytest.approx(80)  # where half are caught in each pass
COUNTING = """
import atexit, sys, jax
from jaxcap.cli import main
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
atexit.register(lambda: print(sum("backend_compile" in name for name in events), file=sys.stderr))
main()
"""


def test_a_later_run_compiles_nothing_and_prints_the_same(tmp_path, command):
    def run(catch):
        args = ["removal", "--catch", catch, "--method", "cmle"]
        environment = os.environ | {"JAXCAP_CACHE": str(tmp_path / "new"), "XLA_FLAGS": ""}
        done = subprocess.run(
            [sys.executable, "-c", COUNTING, *args], env=environment, capture_output=True, text=True
        )
        assert (done.returncode, done.stdout) == command(*args)[:2]
        return int(done.stderr)

    assert run("180,115,94") > 0
    assert run("200,110,71,40,22") == 0


@pytest.fixture
def through(monkeypatch, tmp_path):
    """Call as a new process would, and give the result and the programs that had to be compiled."""

    compiled, compile_it = [], cache._compile
    monkeypatch.setattr(cache, "_compile", lambda *args: (compiled.append(args[1]), compile_it(*args))[1])

    def call(fn, folder=tmp_path):
        cache._slot.cache_clear()
        compiled.clear()
        with programs.running_with(cache.Cache(folder, 1000)):
            return float(fn()), len(compiled)

    return call


def leslie():
    return jc.removal.leslie(DATA).N


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:999] + b"\0\1" * 9 + b[1017:]]
)
def test_a_damaged_program_is_replaced(through, tmp_path, damage):
    assert through(leslie) == (EIGHTY, 1)
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert through(leslie) == (EIGHTY, 1)
    assert through(leslie) == (EIGHTY, 0)


def test_a_cache_that_cannot_be_written_does_no_harm(through, tmp_path):
    assert through(leslie, tmp_path / "gone") == (EIGHTY, 1)
    through(leslie)
    (file,) = tmp_path.iterdir()
    file.unlink()
    file.mkdir()  # this stops even a user who may write anywhere
    assert through(leslie) == (EIGHTY, 1)
    assert list(tmp_path.iterdir()) == [file]


def test_programs_are_told_apart(through, monkeypatch):
    f = jc.Frequencies([43, 16, 8, 6, 0, 2, 1])
    assert through(lambda: jc.continuous.coverage(f).N) == (pytest.approx(109.0101), 1)
    assert through(lambda: jc.continuous.coverage_h(f).N) == (pytest.approx(132.0259), 1)  # by an option
    assert through(leslie) == (EIGHTY, 1)
    assert through(lambda: jc.removal.leslie(jc.Removals([40, 20])).N) == (EIGHTY, 1)  # by shape
    with jax.enable_x64(False):
        assert through(leslie) == (EIGHTY, 1)
    monkeypatch.setattr(jax, "__version__", "99")
    assert through(leslie) == (EIGHTY, 1)


def mean_of(score):
    estimator = jc.m_estimator(lambda params, y: score(y - params["mean"]), {"mean": 0.5})
    return lambda: estimator(np.array([0.0, 0, 3])).params["mean"]


def test_a_users_function_is_known_again_by_what_it_computes(through):
    assert through(mean_of(lambda r: r + 1.0)) == (pytest.approx(2), 1)
    assert through(mean_of(lambda gap: gap + 2.0)) == (pytest.approx(3), 0)
    assert through(mean_of(lambda r: r - 2.0)) == (pytest.approx(-1), 1)
    assert through(mean_of(lambda r: jax.jit(lambda r: r + 1.0)(r)))[0] == pytest.approx(2)
    assert through(mean_of(lambda r: jax.jit(lambda r: r + 2.0)(r))) == (pytest.approx(3), 0)
    assert through(mean_of(lambda r: jax.jit(lambda r: r * 2.0)(r))) == (pytest.approx(1), 1)


def test_what_another_process_could_mistake_is_not_stored(through, tmp_path):
    class Rows(NamedTuple):
        y: np.ndarray

    def printing(r):
        jax.debug.callback(lambda _: None, jnp.sum(r))
        return r

    mean = jc.m_estimator(lambda params, rows: rows.y - params["mean"], {"mean": 0.5})
    assert through(lambda: mean(Rows(np.array([0.0, 0, 3]))).params["mean"]) == (pytest.approx(1), 1)
    assert through(mean_of(printing)) == (pytest.approx(1), 1)
    assert not list(tmp_path.iterdir())


def test_fit_uses_the_cache_and_leaves_no_trace_but_the_pure_layer_never_does(monkeypatch, tmp_path, request):
    monkeypatch.setenv("JAXCAP_CACHE", str(tmp_path))
    jc.bootstrap(jc.removal.jackknife, DATA, key=jax.random.key(0)).interval()
    assert not list(tmp_path.iterdir())
    request.addfinalizer(partial(gc.set_threshold, *gc.get_threshold()))
    gc.set_threshold(700)  # as a user has it
    before = jax.config.values, gc.get_threshold()
    assert jc.fit(DATA, "leslie", bootstrap=0).N == EIGHTY
    stored = set(tmp_path.iterdir())
    assert jc.fit(jc.Removals([40, 20, 10, 5, 2.5]), "leslie", bootstrap=0).N == EIGHTY
    assert stored == set(tmp_path.iterdir()) != set()
    assert before == (jax.config.values, gc.get_threshold())
    assert not programs.has_runner()


@pytest.mark.skipif(sys.platform != "linux", reason="folders and rights differ")
def test_the_folder_is_the_users_own(monkeypatch, tmp_path):
    monkeypatch.delenv("JAXCAP_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert store.folder() == tmp_path / "jaxcap"
    (tmp_path / "jaxcap").chmod(0o777)
    assert store.folder() is None
    (tmp_path / "file").touch()
    for name in ("off", tmp_path / "file", tmp_path / "file" / "under"):
        monkeypatch.setenv("JAXCAP_CACHE", str(name))
        assert store.folder() is None


def test_only_the_oldest_programs_are_pruned(monkeypatch, tmp_path):
    for age, name in enumerate(["notes.txt", "b.program", "a.program", "c.program"]):
        (tmp_path / name).write_bytes(np.zeros(100, np.uint8))
        os.utime(tmp_path / name, (age, age))
    monkeypatch.setattr(store, "_MOST_BYTES", 250)
    store.prune(tmp_path)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.program", "c.program", "notes.txt"]


def test_a_killed_writes_draft_is_pruned(tmp_path):
    for name in (".jaxcap-killed", ".jaxcap-in-use", "notes.txt"):
        (tmp_path / name).touch()
    for name in (".jaxcap-killed", "notes.txt"):
        os.utime(tmp_path / name, (0, 0))
    store.prune(tmp_path)
    assert sorted(file.name for file in tmp_path.iterdir()) == [".jaxcap-in-use", "notes.txt"]


def test_another_driver_gives_another_name(monkeypatch):
    def under(version):
        client = types.SimpleNamespace(platform_version=version)
        card = types.SimpleNamespace(device_kind="H100", id=0, client=client)
        monkeypatch.setattr(naming, "default_device", lambda: card)
        return naming.environment_hash()

    assert under("cuda 12080") == under("cuda 12080") != under("cuda 12090")


@pytest.mark.skipif(sys.platform == "win32", reason="it has no modes")
@pytest.mark.parametrize("fault", ["mode", "owner"])
def test_only_what_no_other_user_could_write_is_loaded(through, tmp_path, monkeypatch, request, fault):
    request.addfinalizer(partial(os.umask, os.umask(0o002)))
    through(leslie)
    (file,) = tmp_path.iterdir()
    assert file.stat().st_mode & 0o777 == 0o600
    assert through(leslie) == (EIGHTY, 0)
    if fault == "mode":
        file.chmod(0o660)
    else:
        monkeypatch.setattr(os, "getuid", lambda: file.stat().st_uid + 1)
    monkeypatch.setattr(store, "_Reader", lambda *_: pytest.fail("it was unpickled"))
    assert through(leslie) == (EIGHTY, 1)
    assert file.stat().st_mode & 0o777 == 0o600
    file.chmod(0o644)
    store.prune(tmp_path)
    assert not file.exists()


def test_on_windows_the_folder_must_be_in_the_users_profile(monkeypatch, tmp_path):
    monkeypatch.setattr(store, "sys", types.SimpleNamespace(platform="win32"))
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "ann"))
    for name, folder in [("~/cache", tmp_path / "ann/cache"), (tmp_path / "public", None)]:
        monkeypatch.setenv("JAXCAP_CACHE", str(name))
        assert store.folder() == folder


MORPHS = jc.Histories.from_strings(
    ["100", "110", "011", "101", "111", "010"] * 2,
    [9, 4, 5, 3, 2, 8, 7, 6, 4, 4, 3, 5],
    covariates={"zzcolumn": ["zzlabel-é"] * 6 + ["zzlabel B"] * 6},
)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "cjs", "survival": "~ zzcolumn"},
        pytest.param(
            {"method": "cjs", "capture": "~ zzcolumn", "bootstrap": 20}, marks=pytest.mark.exhaustive
        ),
        pytest.param(
            {"method": "huggins", "covariates": "zzcolumn", "bootstrap": 20}, marks=pytest.mark.slow
        ),
    ],
)
def test_the_cache_holds_no_label_and_gives_them_back(monkeypatch, tmp_path, options):
    monkeypatch.setenv("JAXCAP_CACHE", str(tmp_path))
    cache._slot.cache_clear()
    first = jc.fit(MORPHS, **options).to_dict()
    files = list(tmp_path.iterdir())
    assert files
    assert [file for file in files if re.search(b"zzlabel|zzcolumn", file.read_bytes())] == []
    cache._slot.cache_clear()
    monkeypatch.setattr(cache, "_compile", lambda *_: pytest.fail("it was not stored"))
    assert jc.fit(MORPHS, **options).to_dict() == first
    assert "zzcolumn=zzlabel-é" in str(first)
