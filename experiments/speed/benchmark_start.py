"""Time whole processes against a bare JAX start: importing it and running one tiny `jit`.

    python experiments/speed/benchmark_start.py [ROUNDS [WORD OF THE JOBS TO TIME]]

Each round times the bare start, and then a job with an empty cache, and on other data with a full one.
Exits with 1 if the median ratio misses a target.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

BARE = ["-c", "import jax; jax.jit(lambda x: x + 1)(1.0).block_until_ready()"]
CATCHES = "180,115,94,84,75,58,60", "95,61,38,30"
LIKELIHOOD = """
import jax.numpy as jnp
from jax.scipy.special import gammaln

def loglik(params, data):
    N, p = params["N"], params["rate"] * data.effort
    catches = data.catch * jnp.log(p) + (N - jnp.cumsum(data.catch)) * jnp.log1p(-p)
    return gammaln(N + 1) - gammaln(N - data.seen + 1) + catches.sum()

def start(data):
    return {"N": jc.above(data.seen, 2 * data.seen), "rate": jc.probability(0.1)}

own = jc.ml_estimator(loglik, start)
"""


def command(line, *inputs):
    return [["-m", "jaxcap", *line.format(x).split()] for x in inputs or ("", "")]


def python(code, *inputs):
    return [["-c", "import jaxcap as jc\n" + code.replace("DATA", str(x))] for x in inputs]


def written(path, caught):
    path.write_text("ch\n" + "".join("".join(map(str, 1 * row)) + "\n" for row in caught if row.any()))
    return path


def histories(folder, seed):
    rng = np.random.default_rng(seed)
    return written(Path(folder, f"mice{seed}.csv"), rng.random((200, 6)) < rng.beta(3, 9, (200, 1)))


def open_histories(folder, seed):
    rng = np.random.default_rng(seed)
    age = np.arange(12) - rng.integers(-3, 12, (400, 1))
    alive = (age >= 0) & (age < rng.geometric(0.15, (400, 1)))
    return written(Path(folder, f"voles{seed}.csv"), alive & (rng.random(age.shape) < 0.4))


def sites(folder, seed, count):
    rng = np.random.default_rng(seed)
    catches = rng.multinomial(rng.integers(10, 61, count), [0.5, 0.25, 0.125, 0.125])
    rows = [f"s{seed}{i % (3 + seed)},r{i},{100 + i},{a},{b},{c}\n" for i, (a, b, c, _) in enumerate(catches)]
    path = Path(folder, f"sites{seed}.csv")
    path.write_text("stream,reach,area,pass1,pass2,pass3\n" + "".join(rows))
    return path


def jobs(folder):
    """Each one's first and later process, and the most that each may take."""
    files = [histories(folder, seed) for seed in (0, 1)]
    surveys = [open_histories(folder, seed) for seed in (0, 1)]
    removals = [f"jc.Removals([{x}])" for x in (*CATCHES, "150,120,80,70,66,50,41")]
    return {
        "`--help`": (command("--help"), (0.2, 0.2)),
        "`removal`, one method": (command("removal --catch {} --method mqle", *CATCHES), (3, 2)),
        "`closed`, one method": (command("closed {} --method mqle", *files), (3, 2)),
        "`removal --method pooled`": (
            command(
                "removal {} --method pooled --area area --totals stream",
                sites(folder, 0, 40),
                sites(folder, 1, 31),
            ),
            (6, 2.5),
        ),
        "`open`": (command("open --example simulated-birds"), (7, 2)),
        **{
            f"`open --method {method}`": (command("open {} --method " + method, *surveys), (8, 3))
            for method in ("cjs", "popan", "robust --periods 3,3,3,3")
        },
        "`spatial`": (command("spatial --example simulated-mice"), (6, 3)),
        "`closed --method all`": (command("closed {} --method all", *files), (21, np.inf)),
        "`jc.fit` of a new likelihood": (python(LIKELIHOOD + "jc.fit(DATA, own)", *removals[::2]), (4, 2)),
    }


def seconds(args, **environment):
    start = time.perf_counter()
    subprocess.run([sys.executable, *args], env=os.environ | environment, check=True, capture_output=True)
    return time.perf_counter() - start


def one_round(processes):
    with tempfile.TemporaryDirectory() as cache:
        before = seconds(BARE)
        first, later = (seconds(args, JAXCAP_CACHE=cache) for args in processes)
        bare = (before + seconds(BARE)) / 2
    return bare, first / bare, later / bare


def main(rounds=3, only=""):
    print("| Job | Bare start, s | First run | Later runs | Targets |\n|---|--:|--:|--:|---|")
    missed = 0
    with tempfile.TemporaryDirectory() as folder:
        for job, (processes, targets) in jobs(folder).items():
            if only not in job:
                continue
            bare, *ratios = np.median([one_round(processes) for _ in range(int(rounds))], axis=0)
            met = all(np.less_equal(ratios, targets))
            figures = f"{bare:.2f} | {ratios[0]:.2f} | {ratios[1]:.2f} | {targets[0]}, {targets[1]}"
            print(f"| {job} | {figures}{'' if met else ' MISSED'} |", flush=True)
            missed += not met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
