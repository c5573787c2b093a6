"""What the five papers' scripts share: our figure beside the printed one, and a verdict on the gap."""

import argparse
import csv
import sys
import time
from collections import Counter
from pathlib import Path

import jax
import numpy as np

LIMIT = 4  # Monte Carlo errors. Of 1,000 normal gaps, one passes this in 16 reruns


def printed(name):
    """The rows of a paper's table, as text, since the digits show its rounding."""
    with open(Path(__file__).parent / "printed" / f"{name}.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def half_digit(figure):
    return 0.5 * 10.0 ** -len(figure.partition(".")[2])


class Ledger:
    def __init__(self, small=False, figures=None):
        self.small, self.figures, self.counts = small, figures, Counter()

    def section(self, title):
        print(f"\n{title}\n{'':44}{'printed':>10}{'ours':>11}{'gap':>7}")

    def compare(self, label, figure, ours, error=0.0, *, rounding=0.0, why=None, judge=True):
        """The gap is what rounding leaves, in units of `error`. `why` names a known cause of a large one."""
        if not figure:  # the scan has lost it
            return
        difference = float(ours) - float(figure)
        beyond = np.maximum(abs(difference) - half_digit(figure) - rounding, 0)
        gap = beyond / error if error else np.inf if beyond else 0.0
        if not judge:
            verdict = "not judged"
        elif gap <= LIMIT:
            verdict = "agree"
        else:
            verdict = "explained" if why and np.isfinite(difference) else "UNEXPLAINED"
        self.counts[verdict] += 1
        shown = f"{np.copysign(gap, difference):z.1f}" if error else "-"
        remark = "" if verdict == "agree" else ": ".join(filter(None, [verdict, why]))
        digits = len(figure.partition(".")[2]) + 1
        print(f"{label:44}{figure:>10}{ours:11.{digits}f}{shown:>7}  {remark}".rstrip())

    def exact(self, label, figure, ours, recomputed=None):
        """A figure with no Monte Carlo error. A slip is explained only if ours is the `recomputed` one."""
        confirmed = recomputed and abs(ours - float(recomputed)) <= half_digit(recomputed)
        self.compare(label, figure, ours, why=f"the equations give {recomputed}" if confirmed else None)

    def summary(self, label, figure, result, name, their_runs, **options):
        """A summary of a `jc.Performance`. Both their runs and ours add to the error of the gap."""
        error = result.mc_error[name] * np.sqrt(1 + np.isfinite(result.estimates).sum() / their_runs)
        self.compare(label, figure, getattr(result, name), error, **options)

    def replicates(self, label, figure, samples, statistic, theirs, **options):
        """A bootstrap's statistic. Blocks of the paper's size show how much the paper's would vary."""
        blocks = [statistic(block) for block in np.reshape(samples, (-1, theirs))]
        error = np.std(blocks, ddof=1) * np.sqrt(1 + 1 / len(blocks))
        self.compare(label, figure, statistic(np.asarray(samples)), error, **options)

    def claim(self, words, holds):
        """What the paper says in words, or an allowance."""
        self.counts["agree" if holds else "UNEXPLAINED"] += 1
        print(f"{'holds' if holds else 'UNEXPLAINED'}: {words}")

    def save(self, figure, name):
        if self.figures:
            figure.savefig(self.figures / f"{name}.png", dpi=110)


def main(*papers):
    """Run each paper's function, and exit with 1 if a gap is unexplained."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("--small", action="store_true", help="a few trials, as in the tests")
    parser.add_argument("--figures", type=Path, metavar="FOLDER", help="save the figures here")
    options = parser.parse_args()
    if options.figures:
        options.figures.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)
    verdicts, lines, unexplained = ["agree", "explained", "not judged", "UNEXPLAINED"], [], 0
    for paper in papers:
        ledger, start = Ledger(options.small, options.figures), time.perf_counter()
        paper(ledger)
        counts = " | ".join(str(ledger.counts[verdict]) for verdict in verdicts)
        lines.append(f"| {paper.__doc__} | {counts} | {time.perf_counter() - start:.0f} |")
        unexplained += ledger.counts["UNEXPLAINED"]
    print("\n| Paper | Agree | Explained | Not judged | Unexplained | Seconds |\n|---|--:|--:|--:|--:|--:|")
    print("\n".join(lines))
    sys.exit(int(unexplained > 0))
