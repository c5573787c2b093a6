"""What the five papers' scripts share: our figure beside the printed one, and a verdict on the gap."""

import argparse
import csv
import sys
import time
from collections import Counter
from pathlib import Path

import jax
import numpy as np
from scipy.special import ndtr, ndtri

LIMIT = 4  # Monte Carlo errors. Of 1,000 normal gaps, one passes this in 16 reruns
GROWTH = 2.5  # errors by which a known gap may grow. Other draws of ours move one by about 0.6
VERDICTS = ["agree", "explained", "unexplained", "not judged", "NEW"]
_RESAMPLES = 1000  # studies of the paper's size, at a time
_MOST_DRAWS = 50_000_000  # of runs or replicates, for a figure that lies far out


def printed(name):
    """The rows of a paper's table, as text, since the digits show its rounding."""
    with open(Path(__file__).parent / "printed" / f"{name}.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def half_digit(figure):
    return 0.5 * 10.0 ** -len(figure.partition(".")[2])


def known_gaps():
    """The gaps for which no cause was found, by label. A claim that fails has no size."""
    return {row["label"]: float(row["gap"] or "inf") for row in printed("unexplained")}


def _over_runs(result, name, runs):
    """A summary of a `jc.Performance`, for each row of run numbers."""
    if name == "mean_se":
        se = np.asarray(result.se)[runs]
        return np.ma.masked_invalid(se).mean(axis=1).filled(np.nan)
    if name == "coverage":
        ci = np.asarray(result.ci)
        return ((ci[:, 0] <= result.truth) & (result.truth <= ci[:, 1]))[runs].mean(axis=1)
    values = np.asarray(result.estimates)[runs]
    errors = values - np.asarray(result.truth)[runs]
    return {"mean": values.mean(1), "sd": errors.std(1, ddof=1), "rmse": np.sqrt((errors**2).mean(1))}[name]


def _gap_among(resampled, size, share, figure, rounding):
    """How far out a figure lies among studies of the paper's `size`, as a normal score.

    `resampled(rng)` gives some such studies, and more are drawn until the tail has ten. Beyond the last, the
    score grows as it does in that tail. So a few wild runs of ours, which stretch the upper tail, cannot
    excuse a figure that is under the lower. `share` is their size over ours, for the error in our own runs.
    """
    rng = np.random.default_rng(0)
    values = resampled(rng)
    if not np.isfinite(values).any():
        return np.nan
    x = np.clip(middle := np.nanmedian(values), figure - rounding, figure + rounding)
    if x == middle:
        return 0.0
    side = np.sign(middle - x)  # turned so that the figure is in the lower tail
    while np.sum(side * values <= side * x) < 10 and len(values) * size < _MOST_DRAWS:
        values = np.append(values, resampled(rng))
    values = np.sort(side * values[np.isfinite(values)])
    score = -ndtri(max(np.sum(values <= side * x), 10) / len(values))
    if side * x < values[9]:
        inner = np.quantile(values, ndtr(1 - score))
        score += (values[9] - side * x) / max(inner - values[9], 1e-12)
    return side * score / np.sqrt(1 + share)


class Ledger:
    def __init__(self, small=False, figures=None):
        self.small, self.figures, self.counts, self.known = small, figures, Counter(), known_gaps()

    def section(self, title):
        print(f"\n{title}\n{'':44}{'printed':>10}{'ours':>11}{'gap':>7}")

    def _judge(self, label, gap):
        """A gap over the limit passes only if it is on record, on the same side and no larger."""
        if abs(gap) <= LIMIT:
            return "agree"
        known = self.known.get(label, 0)
        return "unexplained" if np.sign(gap) == np.sign(known) and abs(gap) <= abs(known) + GROWTH else "NEW"

    def compare(
        self, label, figure, ours, error=0.0, *, studies=None, rounding=0.0, meant=None, unjudged=None
    ):
        """The gap is what rounding leaves, in units of `error`.

        Args:
            studies: In place of `error`, the first three arguments of `_gap_among`.
            meant: For a misprint, the figure that should stand, and why. Ours must agree with it.
            unjudged: Why the figure is only shown.
        """
        if not figure:  # the scan has lost it
            return None

        def gap_from(figure):
            if studies is not None:
                return _gap_among(*studies, float(figure), half_digit(figure) + rounding)
            difference = float(ours) - float(figure)
            beyond = np.maximum(abs(difference) - half_digit(figure) - rounding, 0)
            return np.copysign(beyond / error if error else np.inf if beyond != 0 else 0.0, difference)

        gap, why = 0.0 if unjudged and studies else gap_from(figure), unjudged
        verdict = "not judged" if unjudged else self._judge(label, gap)
        if verdict == "NEW" and meant and abs(gap_from(meant[0])) <= LIMIT:
            verdict, why = "explained", f"{meant[1]} {meant[0]}"
        self.counts[verdict] += 1
        remark = "" if verdict == "agree" else ": ".join(filter(None, [verdict, why]))
        digits, shown = (
            len(figure.partition(".")[2]) + 1,
            f"{gap:z.1f}" if error or (studies and not unjudged) else "-",
        )
        print(f"{label:44}{figure:>10}{ours:11.{digits}f}{shown:>7}  {remark}".rstrip())
        return gap

    def exact(self, label, figure, ours, recomputed=None):
        """A figure with no Monte Carlo error. A slip is explained only if ours is the `recomputed` one."""
        self.compare(label, figure, ours, meant=recomputed and (recomputed, "the equations give"))

    def summary(self, label, figure, result, name, their_runs, **options):
        """A summary of a `jc.Performance`, judged by resampling our runs into studies of the paper's size."""
        good = np.flatnonzero(np.isfinite(result.estimates))

        def resampled(rng):
            return _over_runs(result, name, rng.choice(good, (_RESAMPLES, their_runs)))

        ours, studies = getattr(result, name), (resampled, their_runs, their_runs / len(good))
        return self.compare(label, figure, ours, studies=studies, **options)

    def replicates(self, label, figure, samples, statistic, theirs, **options):
        """A bootstrap's statistic, judged in the same way by resampling our replicates."""
        samples = np.asarray(samples)

        def resampled(rng):
            return np.array([statistic(rng.choice(samples, theirs)) for _ in range(_RESAMPLES)])

        self.compare(
            label, figure, statistic(samples), studies=(resampled, theirs, theirs / len(samples)), **options
        )

    def pooled(self, label, gaps):
        """The gaps of independent trials together. Several that lean one way show what none does alone."""
        gaps = [gap for gap in gaps if gap is not None]
        verdict = self._judge(label, gap := np.sum(gaps) / np.sqrt(len(gaps)))
        self.counts[verdict] += 1
        print(f"{label:44}{'-':>10}{'-':>11}{gap:z7.1f}  {'' if verdict == 'agree' else verdict}".rstrip())

    def claim(self, words, holds, unjudged=None):
        """What the paper says in words."""
        verdict = "not judged" if unjudged else self._judge(words, 0 if holds else np.inf)
        self.counts[verdict] += 1
        remark = "" if verdict == "agree" else f" ({': '.join(filter(None, [verdict, unjudged]))})"
        print(f"{'holds' if holds else 'fails'}: {words}{remark}")

    def save(self, figure, name):
        if self.figures:
            figure.savefig(self.figures / f"{name}.png", dpi=110)


def main(*papers):
    """Run each paper's function, and exit with 1 if a gap is new, or larger than the one on record."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("--small", action="store_true", help="a few trials, as in the tests")
    parser.add_argument("--figures", type=Path, metavar="FOLDER", help="save the figures here")
    options = parser.parse_args()
    if options.figures:
        options.figures.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)
    lines, new = [], 0
    for paper in papers:
        ledger, start = Ledger(options.small, options.figures), time.perf_counter()
        paper(ledger)
        jax.clear_caches()  # a process can hold only so many compiled programs
        counts = " | ".join(str(ledger.counts[verdict]) for verdict in VERDICTS)
        lines.append(f"| {paper.__doc__} | {counts} | {time.perf_counter() - start:.0f} |")
        new += ledger.counts["NEW"]
    print("\n| Paper | Agree | Explained | Unexplained | Not judged | New or larger | Seconds |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    print("\n".join(lines))
    sys.exit(int(new > 0))
