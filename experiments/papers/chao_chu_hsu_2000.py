"""Rerun the deer mice and Table 1 of Chao, Chu and Hsu (2000).

The scan has lost the trials' chances of capture. Ours are stand-ins that give the printed numbers seen,
so Table 1 is judged by its pattern, as the paper's text describes it.

The paper drops a fit that passes 7 times the number seen, D, and all is judged at that limit. Its figures
are nearer ours at 3 D. We chose that limit to fit, so it is shown and not judged.
"""

import dataclasses
from functools import partial

import jax
import numpy as np
from ledger import main, printed

import jaxcap as jc

# N, its asymptotic s.e., phi, the bootstrap's s.e. and its interval; and N from five times the counts.
MICE = {
    "umle": ("161.1", "41.72", "3.19", "42.79", "121", "283", "854.4"),
    "cmle": ("173.7", "55.69", "3.63", "45.25", "124", "289", "868.5"),
    "mqle": ("152.0", "32.87", "2.87", "29.94", "119", "229", "760"),
}
SHAPE = np.array([1.0, 1.2, 0.8, 1.1, 0.9])  # of the stand-in chances over the occasions
DIVERGENT = {"umle": [25, 14, 7, 4], "cmle": [33, 19, 9, 6], "mqle": [33, 19, 9, 6]}  # % in trials 1 to 4
STAND_IN = {"unjudged": "stand-in chances"}
CHOSEN = {7: None, 3: "we chose the limit"}


def histories(counts, seed):
    """Any histories with these counts. The paper's are not printed, and its bootstrap resamples them."""
    matrix, marked, rng = np.zeros((int(counts.seen), len(counts.caught))), 0, np.random.default_rng(seed)
    for j, (n, u) in enumerate(zip(counts.caught.astype(int), counts.unmarked.astype(int), strict=True)):
        matrix[rng.permutation(marked)[: n - u], j] = matrix[marked : marked + u, j] = 1
        marked += u
    return jc.Histories(matrix)


def bootstraps(ledger, method, figures):
    estimator, mice = getattr(jc.closed, method), jc.datasets.load("deer-mice")
    resample = partial(jc.bootstrap, estimator, key=jax.random.key(0))
    statistics = {
        "s.e.": np.nanstd,
        "lower limit": partial(np.nanpercentile, q=2.5),
        "upper limit": partial(np.nanpercentile, q=97.5),
    }
    for limit, scheme in [(7, "augmented"), (3, "augmented"), (3, "conditional")]:
        boot = resample(histories(mice, 0), replicates=100_000, drop_above=limit, scheme=scheme)
        for figure, (name, statistic) in zip(figures, statistics.items(), strict=True):
            label = f"{method} {scheme} {name}, to {limit} D"
            ledger.replicates(label, figure, boot.samples, statistic, 10_000, unjudged=CHOSEN[limit])
    errors = [resample(histories(mice, seed), replicates=10_000, drop_above=7).se for seed in range(20)]
    print(f"Over 20 sets of histories, the s.e. to 7 D is {min(errors):.0f} to {max(errors):.0f}.")


def example(ledger, methods):
    ledger.section("Chao, Chu and Hsu, the deer mice")
    mice = jc.datasets.load("deer-mice")
    for method in methods:
        estimator, (N, se, phi, spread, lower, upper, scaled) = getattr(jc.closed, method), MICE[method]
        estimate = estimator(mice)
        ledger.exact(f"{method} N", N, estimate.N)
        ledger.exact(f"{method} s.e.", se, estimate.se)
        ledger.exact(f"{method} phi", phi, estimate.params["phi"])
        five = estimator(jc.OccasionCounts(5 * mice.caught, 5 * mice.unmarked)).N
        ledger.exact(f"{method} N, counts times 5", scaled, five, "868.678" if method == "cmle" else None)
        if not ledger.small:
            bootstraps(ledger, method, (spread, lower, upper))
    if not ledger.small:
        ledger.exact("Mt umle N", "112.6", jc.closed.umle(mice, model="Mt").N)
        ledger.exact("Mb umle N", "142", jc.closed.umle(mice, model="Mb").N)
        ledger.exact("Mb umle s.e.", "16.4", jc.closed.umle(mice, model="Mb").se)
        for null, figure, recomputed in [("Mt", "22.86", "22.868"), ("Mb", "66.38", "1.553")]:
            ratio = jc.closed.likelihood_ratio(mice, null, method="umle").statistic
            ledger.exact(f"likelihood ratio, {null} against Mtb", figure, ratio, recomputed)


def mice_like(seen, key):
    scales = np.linspace(0, 0.55, 2001)
    scale = np.interp(seen / 400, 1 - np.prod(1 - np.outer(scales, SHAPE), axis=1), scales)
    return jc.simulate.closed(key, np.full(400, scale), SHAPE, phi=1.5)


def trial(ledger, number, rows, methods, limit):
    """Each method's performance in the runs where none diverged, and the share in which one did."""
    replicates = 100 if ledger.small else 500
    study = jc.study(
        partial(mice_like, int(rows["umle"]["seen"])),
        {method: getattr(jc.closed, method) for method in methods},
        key=jax.random.key(number),
        runs=300 if ledger.small else 1500,
        truth=400,
        bootstrap=replicates,
        interval="percentile",
        drop_above=limit,
    )
    kept, results = np.all([np.isfinite(result.estimates) for result in study.values()], axis=0), {}
    for method, result in study.items():
        label, row = f"trial {number} {method}, to {limit} D:", rows[method]
        ours = dataclasses.replace(result, estimates=np.where(kept, result.estimates, np.nan))
        for name in ("mean", "sd", "rmse", "mean_se", "coverage"):
            ledger.summary(f"{label} {name}", row[name], ours, name, 1000, **STAND_IN)
        ledger.summary(f"{label} formula s.e.", row["formula"], by_formula(ours), "mean_se", 1000, **STAND_IN)
        if number <= 4:
            theirs, share = str(DIVERGENT[method][number - 1]), result.failed / len(kept)
            error = 100 * np.sqrt(share * (1 - share) * (1 / 1000 + 1 / len(kept)))
            ledger.compare(f"{label} % divergent", theirs, 100 * share, error, **STAND_IN)
        results[method] = ours
    return results, 1 - kept.mean()


def by_formula(result):
    return dataclasses.replace(result, se=result.se_asymptotic)


def table_1(ledger, methods):
    ledger.section("Chao, Chu and Hsu, Table 1")
    table = printed("chao_chu_hsu_1")
    for limit in [7] if ledger.small else CHOSEN:
        trials, divergent = {}, {}
        for number in [1, 8] if ledger.small else range(1, 9):
            rows = {row["method"]: row for row in table if row["trial"] == str(number)}
            trials[number], divergent[number] = trial(ledger, number, rows, methods, limit)
        check_pattern(ledger, limit, trials, divergent)


def check_pattern(ledger, limit, trials, divergent):
    def claim(words, holds):
        ledger.claim(f"to {limit} D, {words}", holds, CHOSEN[limit])

    each = [result for results in trials.values() for result in results.values()]
    sparse, ample = (
        [x for k, results in trials.items() if k in ks for x in results.values()]
        for ks in ([1, 2, 3], [6, 7, 8])
    )

    claim("in trial 1 every method is too low", all(x.bias < -20 for x in trials[1].values()))
    claim("in trial 8 every method is within 1% of N", all(abs(x.bias) < 4 for x in trials[8].values()))
    claim(
        "in trials 1 to 3 the formula's s.e. is too large",
        all(by_formula(x).mean_se > 1.15 * x.sd for x in sparse),
    )
    claim(
        "in trials 6 to 8 it is within 20% of the s.d.",
        all(abs(by_formula(x).mean_se / x.sd - 1) < 0.2 for x in ample),
    )
    claim(
        "in trials 1 to 3 the bootstrap's s.e. is the nearer",
        all(abs(x.mean_se - x.sd) < by_formula(x).mean_se - x.sd for x in sparse),
    )
    claim(
        "the percentile intervals cover 90% or more",
        all(x.coverage + 2 * x.mc_error["coverage"] > 0.9 for x in each),
    )
    claim(
        "over a fifth of trial 1 diverges, and under 2% of trials 6 to 8",
        divergent[1] > 0.2 and all(divergent.get(k, 0) < 0.02 for k in (6, 7, 8)),
    )
    if not ledger.small:
        claim(
            "on average umle < mqle < cmle",
            all(x["umle"].mean < x["mqle"].mean < x["cmle"].mean for x in trials.values()),
        )
        claim(
            "umle varies least", all(x["umle"].sd < min(x["mqle"].sd, x["cmle"].sd) for x in trials.values())
        )
        claim(
            "cmle and mqle cross N, and then fall toward it",
            all(trials[5][m].bias > trials[8][m].bias > 0 for m in ("cmle", "mqle")),
        )


def chao_chu_hsu(ledger):
    """Chao, Chu and Hsu (2000)"""
    methods = ["mqle"] if ledger.small else list(MICE)
    example(ledger, methods)
    table_1(ledger, methods)


if __name__ == "__main__":
    main(chao_chu_hsu)
