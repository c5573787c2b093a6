"""`experiments/gpu.py` is ready for a card."""

import subprocess
import sys

import gpu_checks
import gpu_speed
import numpy as np
import pytest


@pytest.mark.slow
def test_every_path_but_cupys_runs_on_a_cpu():
    script = gpu_speed.KERNEL.parents[2] / "gpu.py"
    done = subprocess.run([sys.executable, script, "--small"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" agrees\n") == len(gpu_checks.SMALL_TASKS)
    assert len(done.stdout.partition(gpu_speed.HEADER)[2].split("\n| ")[1:]) == len(gpu_speed.JOBS)


@pytest.mark.parametrize(
    ("card", "cpu", "gap"),
    [
        ([101, np.nan], [100, np.nan], 0.01),
        ([100, 5], [100, np.nan], np.inf),
        ([100, np.nan], [100, 5], np.inf),
        ([np.nan], [np.nan], np.inf),
    ],
)
def test_a_wrong_or_missing_number_is_noticed(card, cpu, gap):
    assert gpu_checks.relative_gap(np.array(card, float), np.array(cpu, float)) == gap


def test_replicates_of_another_distribution_are_noticed():
    a, b = np.random.default_rng(0).normal(900, 50, (2, 100_000))
    assert gpu_speed.agree(a, b)
    assert not gpu_speed.agree(a, b + 3)
    assert not gpu_speed.agree(a, 900 + 1.1 * (b - 900))
    assert not gpu_speed.agree(a, np.where(np.arange(len(b)) % 100, b, np.nan))
