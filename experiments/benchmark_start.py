"""Time the command against a bare JAX start: importing it and running one tiny `jit`.

    python experiments/benchmark_start.py [ROUNDS]

Each round times the bare start, and then the command with an empty cache and with a full one.
Exits with 1 if the median ratio misses a target.
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

BARE = ["-c", "import jax; jax.jit(lambda x: x + 1)(1.0).block_until_ready()"]
ONE, SEVERAL = (3, 2), (6, 2.5)  # the most on a first run, and on a later one
COMMANDS = {
    "--help": (0.2, 0.2),
    "removal --example darters --method mqle": ONE,
    "closed --example deer-mice --method mqle": ONE,
    "continuous --example cottontails --method coverage_h": ONE,
    "open --example simulated-birds --method local": ONE,
    "removal --example darters": SEVERAL,
    "closed --example deer-mice": SEVERAL,
    "continuous --example cottontails": SEVERAL,
    "open --example simulated-birds": SEVERAL,
}


def seconds(args, **environment):
    start = time.perf_counter()
    subprocess.run([sys.executable, *args], env=os.environ | environment, check=True, capture_output=True)
    return time.perf_counter() - start


def one_round(command):
    args = ["-m", "jaxcap", *command.split()]
    with tempfile.TemporaryDirectory() as cache:
        before = seconds(BARE)
        first, later = seconds(args, JAXCAP_CACHE=cache), seconds(args, JAXCAP_CACHE=cache)
        bare = (before + seconds(BARE)) / 2
    return bare, first / bare, later / bare


def main(rounds=3):
    print("| Command | Bare start, s | First run | Later runs | Targets |\n|---|--:|--:|--:|---|")
    missed = 0
    for command, targets in COMMANDS.items():
        bare, *ratios = np.median([one_round(command) for _ in range(rounds)], axis=0)
        met = all(np.less_equal(ratios, targets))
        figures = f"{bare:.2f} | {ratios[0]:.2f} | {ratios[1]:.2f} | {targets[0]}, {targets[1]}"
        print(f"| `{command}` | {figures}{'' if met else ' MISSED'} |", flush=True)
        missed += not met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
