"""Set jaxcap's answers beside those of MARK and of R's packages, and count the matches.

    JAXCAP_DATA=folder python experiments/peers/peers.py [TEXT]        (a few minutes; needs SciPy)

The folder holds the field data, `peers.json`, `peers-models.json` and `spatial/peers-spatial.json`. TEXT
picks the files whose names hold it, or with `models` or `spatial` all of those. Exits with 1 if a number
differs for no reason that README.md gives.
"""

import json
import math
import os
import sys
from collections import Counter
from functools import partial
from pathlib import Path

import jax
import numpy as np
import peers_pooled
import peers_spatial
import peers_survival
from scipy import stats

import jaxcap as jc
from jaxcap.core.tracing.threads import in_threads
from jaxcap.resampling.intervals import log_transform, profile

Z = stats.norm.ppf(0.975)
EXACT = {"rtol": 1e-6, "atol": 1e-6}  # the peers' own iterations stop at about this
REMOVAL = {"Zippin": "zippin", "CarleStrub": "carle_strub", "Moran": "umle", "Schnute": "schnute"}
REMOVAL |= {"Seber2": "cmle", "Seber3": "cmle"}
SPADER = {
    "Chao2": jc.closed.chao,
    "Chao2-bc": partial(jc.closed.chao, corrected=True),
    "ICE": jc.closed.ice,
    "jackknife 1, incidence": partial(jc.closed.jackknife, order=1),
    "jackknife 2, incidence": partial(jc.closed.jackknife, order=2),
    "Chao1": jc.continuous.chao,
    "Chao1-bc": partial(jc.continuous.chao, corrected=True),
}

# Each check below yields (name, ours, theirs, tolerance): two dicts of numbers, or None for no counterpart.
# A fifth entry gives the reasons for differences that are meant, by the numbers' names.


def wald(name, value, se, quantile=Z):
    return {
        name: value,
        f"{name}.se": se,
        f"{name}.LCI": value - quantile * se,
        f"{name}.UCI": value + quantile * se,
    }


def schnutes_constant(catch):
    """What FSA's `min.nlogLH` leaves out of minus the log-likelihood."""
    return sum(math.lgamma(u + 1) - u * math.log(u or 1) + u for u in catch) - (
        math.lgamma(sum(catch) + 1) - sum(catch) * math.log(sum(catch)) + sum(catch)
    )


def one_removal(name, method, catch, theirs):
    data = jc.Removals(catch)
    estimate = getattr(jc.removal, REMOVAL[method])(data)
    N, p = float(estimate.N), float(estimate.params["rate"])
    if "No" not in theirs:
        return name, {}, theirs, EXACT, {}
    if theirs["No"] is None:
        return name, {"No": N}, theirs, EXACT, {"No": "FSA gives up where there is an estimate"}
    if method not in ("Moran", "Schnute"):
        ours = wald("No", N, float(estimate.se)) | wald("p", p, float(estimate.params_se["rate"]))
        return name, ours, theirs, EXACT, {}
    limits = profile(estimate, data, 0.95).tolist()
    fit = -float(jc.assess(estimate, data).log_likelihood) - schnutes_constant(catch)
    ours = {"No": N, "p": p, "p1": estimate.params.get("first"), "min.nlogLH": fit}
    rounded = {"min.nlogLH": {"atol": 5e-4}}  # on the boundary, the 1e-4 in N moves it this far
    rounded |= {"No.LCI": {"atol": 0.1, "rtol": 1e-4}, "No.UCI": {"atol": 0.1, "rtol": 1e-4}}
    return (
        name,
        ours | {"No.LCI": limits[0], "No.UCI": limits[1]},
        theirs,
        {"rtol": 1e-4, "atol": 2e-4} | rounded,
        {},
    )


def fsa_removal(data, fits):
    for name, theirs in fits.items():
        method = name.split(",")[0]
        for row in theirs.get("rows", [theirs]):
            catch = (
                row["catch"]
                if "catch" in row
                else data.catch[: int(method[-1]) if "Seber" in method else None].tolist()
            )
            label = f"{name} {row.get('row', '')}"
            yield one_removal(label, method, catch, row) if method in REMOVAL else (method, None)


def fsa_depletion(data, fits):
    for name, theirs in fits.items():
        used = jc.Removals(data.catch[16:], data.effort[16:]) if "17-33" in name else data
        estimate = getattr(jc.removal, name.split(",")[0].lower())(used)
        ours = wald("No", estimate.N, estimate.se, stats.t.ppf(0.975, len(used.catch) - 2))
        yield (
            name,
            ours | {"q": estimate.params["rate"], "q.se": estimate.params_se["rate"]},
            theirs,
            EXACT,
            {},
        )


def fsa_closed(data, fits):
    for name, theirs in fits.items():
        method = name.split(",")[0].lower().removesuffix("eschmeyer")
        estimate = getattr(jc.closed, method)(data, **{"corrected": True} if "correction" in name else {})
        N, se = float(estimate.N), float(estimate.se)
        ours = {"N": N, "SE": se}
        if theirs.get("interval") == "normal":  # Student's limits for 1/N
            reach = stats.t.ppf(0.975, data.occasions - 1 - (method == "schumacher")) * se / N**2
            ours |= {"LCI": 1 / (1 / N + reach), "UCI": 1 / (1 / N - reach)}
        empty = "FSA gives a number where no animal had been marked"
        yield name, ours, theirs, EXACT, dict.fromkeys(["N", "SE"] * (theirs.get("M") == 0), empty)


def closedp(data, fits, table):
    for name, theirs in fits["all models"]["models"].items():
        model, *shape = name.lower().capitalize().split()
        if model == "Mbh":
            yield name, None
            continue
        options = {"heterogeneity": shape[0].rstrip("23.5")} if shape else {}
        fit = (
            jc.closed.cmle
            if model == "Mb"
            else partial(jc.closed.loglinear, occasions=data.occasions, **options)
        )
        estimate = fit(table(data), model=model)
        test = jc.assess(estimate, table(data))
        ours = {
            "abundance": estimate.N,
            "stderr": estimate.se,
            "deviance": test.deviance,
            "df": test.deviance_df,
        }
        ours |= {"AIC": test.aic, "BIC": test.aic + test.parameters * (np.log(data.seen) - 2)}
        idle = "Rcapture counts parameters for frequencies that no animal reached"
        spare = "Chao" in name and data.frequencies().f[-2:].sum() == 0 and theirs["df"] < test.deviance_df
        # R's glm takes its errors from the step before its last.
        tolerance = {"rtol": 1e-5, "atol": 1e-5, "stderr": {"rtol": 1e-3}}
        yield name, ours, theirs, tolerance, dict.fromkeys(["df", "AIC", "BIC"] * bool(spare), idle)


def closedp_limits(data, fits):
    for model, theirs in fits.items():
        estimate = jc.closed.umle(data, model=model)
        ours = dict(
            zip(["abundance", "infCL", "supCL"], [estimate.N, *profile(estimate, data, 0.95)], strict=True)
        )
        yield model, ours, theirs, {"rtol": 1e-5, "atol": 0.05}, {}


def spader(data, fits):
    for name, theirs in fits.items():
        if name not in SPADER:
            yield name, None
            continue
        estimate = SPADER[name](data)
        limits = log_transform(estimate.N, estimate.se, estimate.seen, 0.95)
        yield (
            name,
            dict(zip(["estimate", "se", "lower", "upper"], [estimate.N, estimate.se, *limits], strict=True)),
            theirs,
            EXACT,
            {},
        )


def with_covariates(path, formula):
    names = formula.split(",")[0].split(" + ") if formula else []
    if "mouse" not in path.name or not names:
        return jc.read(path, covariates=names), names
    cells = np.loadtxt(path, str, delimiter=",", skiprows=1)
    cells = cells[(cells[:, 10] != "") | ("male" not in names)]
    columns = {"adult": 1.0 * (cells[:, 11] == "a"), "male": 1.0 * (cells[:, 10] == "m")}
    return jc.Histories(cells[:, :10].astype(int), covariates=columns), names


def vgam(path, fits):
    for name, theirs in fits.items():
        model, _, formula = name.partition(" ~ ")
        data, names = with_covariates(path, formula)
        options = {"model": model.rstrip("h").ljust(2, "0"), "covariates": names}
        estimate = jc.closed.huggins(data, **options)
        value = jc.closed.huggins_log_likelihood(estimate.params, data, **options)
        ours = {"N.hat": estimate.N, "SE.N.hat": estimate.se, "logLik": value}
        for covariate in names:
            ours |= {covariate: estimate.params["coefficients"][covariate]}
            ours |= {f"se {covariate}": estimate.params_se["coefficients"][covariate]}
        errors = {f"se {key}": x for key, x in theirs.get("se", {}).items()}
        theirs = theirs | theirs.get("coefficients", {}) | errors
        yield name, ours, theirs, {"rtol": 1e-4, "atol": 1e-5}, {}


def fsa_open(data, fits):
    estimate, theirs = jc.openpop.jolly_seber(data), fits["Jolly"]
    columns = {
        "N": estimate.N,
        "N.se": estimate.se,
        "phi": estimate.params["survival"],
        "B": estimate.params["recruits"],
    }
    columns |= {"phi.se": estimate.params["survival_se"], "B.se": estimate.params["recruits_se"]}
    for j in range(data.occasions):
        at_time = {key: theirs[key][j] for key in columns if theirs[key][j] is not None}
        yield f"Jolly {j + 1}", {key: x[j] for key, x in columns.items()}, at_time, EXACT, {}


def rmark(data, fits):
    ours = {"records": len(data.counts), "history_length": data.occasions, "animals": data.seen}
    ours |= {"not_released": 0 if data.lost is None else data.counts @ data.lost}
    yield "totals", ours | {"column_totals": data.occasion_counts().caught}, fits["summary"], EXACT, {}


CHECKS = {
    "FSA::removal": fsa_removal,
    "FSA::depletion": fsa_depletion,
    "FSA::mrClosed": fsa_closed,
    "FSA::mrOpen": fsa_open,
    "Rcapture::closedp.t": partial(closedp, table=lambda data: data),
    "Rcapture::closedp.0": partial(closedp, table=lambda data: data.frequencies()),
    "Rcapture::closedpCI.t": closedp_limits,
    "Rcapture::closedpCI.0": closedp_limits,
    "Rcapture::openp": lambda _, fits: [(f"openp {name}", None) for name in fits],
    "SpadeR::ChaoSpecies": spader,
    "RMark::convert.inp": rmark,
}


def outcomes(path, answers):
    """For each of the peers' numbers: its function, its outcome, and what differs."""
    # RMark takes each digit for an occasion, though these are live/dead pairs. jaxcap would ask.
    data, found = jc.read(path, occasions=16 if path.name == "blckduck.inp" else None), []
    for function, fits in answers.items():
        if "::" not in function:
            continue
        for name, ours, *rest in (
            vgam(path, fits) if function.startswith("VGAM") else CHECKS[function](data, fits)
        ):
            if ours is None:
                found.append((function, "no counterpart", name))
                continue
            theirs, tolerance, meant = rest
            for key in [key for key in ours if key in theirs and (theirs[key] is not None or key in meant)]:
                a, b = np.asarray(ours[key], float), np.asarray(theirs[key], float)
                within = tolerance.get(key) or {name: tolerance[name] for name in ("rtol", "atol")}
                outcome = (
                    "matched" if np.allclose(a, b, equal_nan=True, **within) else meant.get(key, "DIFFERS")
                )
                found.append((function, outcome, f"{path.name}, {name}, {key}: {a} against {b}"))
    return found


def model_outcomes(folder, entries):
    modules = [peers_pooled if entry["method"] == "pooled" else peers_survival for entry in entries]
    return [x for module, entry in zip(modules, entries, strict=True) for x in module.outcomes(folder, entry)]


def parts(folder, without=None):
    """By name, a function that gives the outcomes for one file, or for one file's models of one kind.

    `without` starts the names of the peers' functions to leave out.
    """
    peers, models = json.loads((folder / "peers.json").read_text()), {}
    for entry in json.loads((folder / "peers-models.json").read_text())["fits"]:
        models.setdefault(f"models {entry['file']} {entry['method']}", []).append(entry)
    found = {}
    for name in [name for name in peers if name != "_about"]:
        answers = {call: x for call, x in peers[name].items() if not (without and call.startswith(without))}
        found[name] = partial(outcomes, folder / name, answers)
    for name, case in peers_spatial.cases(folder).items():
        found[f"spatial/{name}"] = partial(peers_spatial.outcomes, folder / "spatial", name, case)
    return found | {name: partial(model_outcomes, folder, entries) for name, entries in models.items()}


def main(only=""):
    jax.config.update("jax_enable_x64", True)
    wanted, found = [x for name, x in parts(Path(os.environ["JAXCAP_DATA"])).items() if only in name], []
    for start in range(0, len(wanted), 6):
        found += [x for part in in_threads(lambda part: part(), wanted[start : start + 6]) for x in part]
        jax.clear_caches()  # a process can hold only so many compiled programs
    for function, outcome, what in found:
        if outcome not in ("matched", "no counterpart"):
            print(f"{outcome}: {function}, {what}")
    print(
        "\nNo counterpart:",
        ", ".join(dict.fromkeys(what for _, outcome, what in found if outcome == "no counterpart")),
    )
    counts = Counter(outcome for _, outcome, _ in found if outcome != "no counterpart")
    print(
        f"\nOf {counts.total():,} numbers:",
        *(f"{count:6,}  {outcome}" for outcome, count in counts.most_common()),
        sep="\n",
    )
    return int("DIFFERS" in counts or not counts)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
