"""The survival models' part of `peers.py`: the fits in `peers-models.json`, under each peer's own names."""

import dataclasses
import re

import numpy as np

import jaxcap as jc

GROUPS = {"aa.inp": "poor,good"}
FLOOD = [0, 1, 1, 0, 0, 0, 0]
RATES = {"Phi": "survival", "phi": "survival", "p": "capture", "b": "entry", "pent": "entry"}
# As the file states them: against the reference, and where a peer's model is the same as ours.
REFERENCE = {"loglik": (0, 1e-4), "aicc": (0, 2e-4), "beta": (0, 1e-3), "se": (2e-3, 0), "value": (2e-4, 0)}
PEER = REFERENCE | {"loglik": (0, 1e-5), "se": (1e-3, 0), "N": (1e-5, 0)}
PRINTED = {"loglik": (0, 5e-5), "aicc": (0, 5e-4), "se": (0, 5e-7), "value": (0, 5e-7)}

CONFOUNDED = "marked gives a number for what is confounded"
WITH_N = "marked has N in POPAN's likelihood"
LOSSES = "openCR leaves the animals lost on capture in N"


def loaded(folder, entry):
    path, options = folder / entry["file"], dict(entry["options"])
    formulas = " ".join(x for x in options.values() if isinstance(x, str)) + " sex" * ("sex" in options)
    names = [name for name in ("sex", "group", "length") if name in formulas]
    flags = {"covariates": names, "groups": GROUPS.get(path.name)}
    flags |= {"where": f"sex={options.pop('sex')}"} if "sex" in options else {}
    flags |= {"use": {"lost": "none"}} if options.pop("lost", True) is False else {}
    flags |= {"columns": f"y01:y{sum(options['periods'])}"} if "periods" in options else {}
    data = jc.read(path, "open", **flags)
    if "flood" in formulas:
        data = data.replace(occasion_covariates={"flood": np.array(FLOOD, float)})
    if "times" in options:
        data = data.replace(times=np.array(options.pop("times"), float))
    return data, options


def kind_of(name):
    if name.endswith("_se") or name.startswith(("se ", "coefficients_se")):
        return "se"
    if name.startswith(("beta ", "coefficients ")):
        return "beta"
    return name if name in ("loglik", "aicc", "N") else "value"


def flat(tree, prefix=""):
    found = {}
    for key, x in tree.items():
        found |= flat(x, f"{prefix}{key} ") if isinstance(x, dict) else {f"{prefix}{key}": x}
    return found


def our_name(theirs):
    """For a coefficient of marked's or openCR's."""
    rate, _, term = theirs.partition(".")
    if rate not in RATES:
        return None
    if step := re.fullmatch(r"(time|t)(\d+)", term):
        term = f"time={int(step[2]) - (RATES[rate] == 'entry')}"
    names = {"(Intercept)": "intercept", "": "intercept", "sexMale": "sex=Male", "grppoor": "group=poor"}
    return f"{RATES[rate]} {(names | {'bsessionTRUE': 'behaviour'}).get(term, term)}"


def as_the_peer_has_it(peer, theirs, fit, data):
    """Our numbers under its names, and the reasons for those that differ on purpose."""
    ours, meant = flat(fit.overall) | fit.params | {"N_se": fit.se}, {}
    for key, own in [("beta", "coefficients"), ("se", "coefficients_se")]:
        for name in theirs.get(key, {}):
            if f"{own} {our_name(name)}" in ours:
                ours[f"{key} {name}"] = ours[f"{own} {our_name(name)}"]
                meant |= {f"{key} {name}": CONFOUNDED} if np.isnan(ours[f"{key} {name}"]) else {}
    ours["neg2lnl"] = -2 * ours["loglik"]
    if peer == "reference" and np.isnan(ours.get("superpopulation", 0)):
        # It adds h^2 (1/D - 1/superpopulation) for wherever its search stopped, as one error shows.
        j = np.nanargmax(fit.N / fit.se)
        share = (theirs["N_se"][j] ** 2 - fit.se[j] ** 2) / fit.N[j] ** 2
        share = np.clip(share, 0, 1 / float(fit.seen))
        ours |= {f"{x}_se": np.sqrt(ours[f"{x}_se"] ** 2 + share * ours[x] ** 2) for x in ("N", "recruits")}
    if peer == "marked JS":
        meant = dict.fromkeys(ours, WITH_N)
    if peer.startswith("openCR") and "growth" in ours:
        gaps = np.diff(fit.time)
        # Its lambda is survival plus recruits per head, each taken to a unit of time.
        per_head = (fit.params["recruits"] / fit.N) ** (1 / np.append(gaps, 1))
        ours["lambda"], ours["lambda_se"] = fit.params["survival_rate"] + per_head, ours["growth_se"]
        for j in range(1, len(gaps)):  # it does not scale entry by the interval's length
            if f"beta b.t{j + 2}" in ours:
                ours[f"beta b.t{j + 2}"] = ours[f"beta b.t{j + 2}"] + np.log(gaps[j] / gaps[0])
        if "JSSA" in peer:  # whose count is Poisson
            D, total = float(fit.seen), ours["superpopulation"]
            ours["N_se"] = np.sqrt(fit.se**2 + fit.N**2 / total)
            ours["superpopulation_se"] = np.sqrt(ours["superpopulation_se"] ** 2 + total)
            ours["loglik"] = ours["loglik"] + D * np.log(D) - D - np.log(np.arange(1, D + 1)).sum()
        meant |= dict.fromkeys(["N", "lambda"], LOSSES) if data.lost is not None else {}
    elif peer.startswith("openCR") and "robust" in fit.method:  # which it fits with an entry for each period
        u = np.asarray(data.occasion_counts().unmarked).reshape(len(fit.time), -1).sum(axis=1)
        ours["loglik"] = ours["loglik"] + np.sum(u * np.log(u / u.sum()))
    return ours, meant


def compared(where, ours, theirs, tolerances, meant):
    for name, b in flat(theirs).items():
        if name not in ours:
            yield (
                "no counterpart",
                "entry in openCR's robust design" if name[-1].isdigit() or name.endswith(" b") else name,
            )
            continue
        a, b = np.asarray(ours[name], float), np.asarray(b, float)
        a = a[np.isfinite(a)][0] if a.ndim > b.ndim else a[: len(b)] if b.ndim else a  # MARK prints one
        rtol, atol = tolerances.get(kind_of(name.replace("neg2lnl", "loglik")), tolerances["value"])
        for x, y in zip(a.ravel(), b.ravel(), strict=True):
            same = np.isclose(x, y, rtol, atol * (1 + (name == "neg2lnl")), equal_nan=True)
            yield "matched" if same else meant.get(name, "DIFFERS"), f"{where}, {name}: {x} against {y}"


def one_model(method):
    """What a peer fits where it is given no formula."""
    usual = {"capture": "~ time", "emigration": "none"} if "robust" in method else {"capture": "~ 1"}
    return {"survival": "~ 1", "chat": 1} | usual


def outcomes(folder, entry):
    """For each of the peers' numbers: its source, its outcome, and what differs."""
    data, options = loaded(folder, entry)
    where = f"{entry['file']}, {entry['method']} {entry['options']}"
    sources = {"reference": entry["reference"]} | entry.get("run", {}) | entry.get("published", {})
    if entry["method"] == "goodness_of_fit":
        ours = flat({name: dataclasses.asdict(x) for name, x in jc.openpop.goodness_of_fit(data).items()})
        for peer, theirs in sources.items():
            # R2ucare rounds each occasion's table to 0.001.
            within = {"value": (0, 1e-4 if peer == "reference" else 5e-4 * data.occasions)}
            yield from ((peer, *x) for x in compared(where, ours, theirs.get("tests", theirs), within, {}))
        return
    fit = jc.fit(data, entry["method"], **one_model(entry["method"]) | options)
    for peer, theirs in sources.items():
        ours, meant = as_the_peer_has_it(peer, theirs, fit, data)
        within = {"reference": REFERENCE, "MARK": PRINTED}.get(peer, PEER)
        yield from ((peer, *x) for x in compared(where, ours, theirs, within, meant))
