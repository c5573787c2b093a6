"""Pooled removal's part of `peers.py`: the fits in `peers-models.json`, under unmarked's own names."""

import re

import numpy as np
from peers_survival import PEER, REFERENCE, compared, flat
from scipy.special import gammaln

import jaxcap as jc


def loaded(folder, entry):
    options = {"capture": "~ 1"} | entry["options"]  # named, since by default the data choose a formula
    options |= {"area": "area"} if options.get("area") else {}
    if not options.pop("standardised", False):
        return jc.read(folder / entry["file"]), options
    table = np.genfromtxt(folder / entry["file"], delimiter=",", names=True)
    columns = {name: table[name] for name in table.dtype.names}
    columns |= {
        name: (x - x.mean()) / x.std(ddof=1) for name, x in columns.items() if name in ("ufc", "trba")
    }
    return jc.read(columns), options


def our_name(theirs):
    rate, term = re.fullmatch(r"(\w+)\((\w+)\)", theirs).groups()
    term = re.sub("^(habitat|species)", r"\1=", term).replace("Int", "intercept")
    return f"{'abundance' if rate == 'lambda' else 'capture'} {term}"


def as_unmarked_has_it(peer, theirs, ours, data):
    ours = ours | {"total_se_poisson": np.sqrt(ours["total_se"] ** 2 + ours["total"])}
    for name in theirs["beta"].keys() - {"alpha(alpha)"}:
        ours[f"beta {name}"] = ours[f"coefficients {our_name(name)}"]
        ours[f"se {name}"] = ours[f"coefficients_se {our_name(name)}"]
    if "gmultmix" in peer:  # which leaves out the log u_k!
        orders = gammaln(data.batch().catch + 1).sum()
        ours |= {"loglik": ours["loglik"] + orders, "aic": ours["aic"] - 2 * orders}
        ours["beta alpha(alpha)"] = -np.log(ours["dispersion"])
    return ours


def outcomes(folder, entry):
    """For each of the peers' numbers: its source, its outcome, and what differs."""
    data, options = loaded(folder, entry)
    result, where = jc.fit(data, "pooled", **options), f"{entry['file']}, pooled {entry['options']}"
    ours = flat(result.to_dict()["models"][0])
    ours |= {"N": [fit.N for fit in result.values()], "N_se": [fit.se for fit in result.values()]}
    yield from (("reference", *x) for x in compared(where, ours, entry["reference"], REFERENCE, {}))
    for peer, theirs in entry.get("run", {}).items():
        own = as_unmarked_has_it(peer, theirs, ours, data)
        yield from ((peer, *x) for x in compared(where, own, theirs, PEER, {}))
