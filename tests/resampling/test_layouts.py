"""A key gives the same draws on one device, on four, and in two processes."""

import os
import socket
import subprocess
import sys

import layouts
import numpy as np
import pytest

from jaxcap.resampling import chunks

pytestmark = [pytest.mark.xdist_group("study"), pytest.mark.slow]


@pytest.fixture(scope="module")
def on_one_device():
    return layouts.results()


def launch(tmp_path, *each):
    paths = [tmp_path / f"{i}.npz" for i in range(len(each))]
    direct = {name: x for name, x in os.environ.items() if "proxy" not in name.lower()}
    processes = [
        subprocess.Popen([sys.executable, layouts.__file__, path, *map(str, args)], env=direct)
        for path, args in zip(paths, each, strict=True)
    ]
    try:
        assert [process.wait(300) for process in processes] == [0] * len(each)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    return [dict(np.load(path)) for path in paths]


def assert_same(results, expected):
    for name, values in expected.items():
        np.testing.assert_array_equal(results[name], values, name)


def test_four_host_devices(tmp_path, on_one_device):
    (results,) = launch(tmp_path, [4])
    assert_same(results, on_one_device)
    assert results["used"].tolist() == [True] * 4


def test_two_processes_on_loopback(tmp_path, on_one_device):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for number, results in enumerate(launch(tmp_path, [1, port, 0], [1, port, 1])):
        assert_same(results, on_one_device)
        assert results["used"].tolist() == [number == 0, number == 1]


@pytest.mark.parametrize("cores", [1, 2, 64])
def test_chunks_keep_to_the_budget_and_fill_the_cores(monkeypatch, cores):
    monkeypatch.setattr(chunks, "cores", lambda: cores)
    layout = chunks.Layout.of(None, 2**28)
    for numbers in (7, 10_000, 2**21):
        size = layout.chunk_size(10**6, numbers)
        assert size * layout.threads(numbers) * numbers * chunks._BYTES_EACH <= 2**28
    assert 10**6 / layout.chunk_size(10**6, 7) > cores - 1
    assert layout.threads(7) == cores
