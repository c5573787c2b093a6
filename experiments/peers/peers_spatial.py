"""Spatial capture-recapture's part of `peers.py`: secr's fits, from the files as the command reads them."""

import json

import numpy as np
from jax.flatten_util import ravel_pytree

import jaxcap as jc

# As (relative, absolute). secr stops where its coefficients are good to about 1e-4, and prints three decimals
# of AICc.
TOLERANCE = {"loglik": (0, 1e-4), "aicc": (0, 1e-3), "value": (1e-4, 0), "se": (1e-3, 0), "beta": (0, 1e-3)}
BY_DIFFERENCES = "secr's Hessian is by forward differences"
ROLES = {"D": "density", "lambda0": "g0"}
TERMS = {"": "intercept", "bTRUE": "behaviour", "bkTRUE": "trap_behaviour", "Session": "years"}
TERMS |= {"I(shore/1000)": "shore", "sexm": "sex=m", "sexM": "sex=M"} | {
    f"t{t}": f"time={t}" for t in range(7)
}


def cases(folder):
    return json.loads((folder / "spatial" / "peers-spatial.json").read_text())["cases"]


def loaded(folder, case):
    """The data, the mask and the estimator's options."""
    given, mask, options = case["data"], case["mask"], dict(case["options"])
    flags = {"detector": options.pop("detector", None), "by": given.get("survey")}
    flags |= {"traps": folder / given["traps"], "covariates": given.get("covariates")}
    data = jc.read(folder / given["captures"], **flags)
    assert list(data.occasions) == given["occasions"]
    if given.get("joined"):
        data = data.replace(occasion=0 * data.occasion, occasions=(1,))
    if "survey" in given:
        data = data.replace(survey_covariates={"years": data.survey_covariates["year"] - 2005})
    if "file" not in mask:
        return data, jc.spatial.make_mask(data.traps[0], mask["buffer"], mask["spacing"]), options
    table = np.genfromtxt(folder / mask["file"], delimiter=",", names=True)
    shore = {"shore": table["shore"] / 1000} if "shore" in table.dtype.names else None
    return data, jc.spatial.Mask(np.column_stack([table["x"], table["y"]]), mask["spacing"], shore), options


def coefficients(theirs, overall):
    """Each name, kind, our number and secr's. Its hidden classes are in the other order."""
    beta, errors, has_classes = theirs["beta"], theirs["beta_se"], "pmix.h22" in theirs["beta"]
    if has_classes:
        beta = beta | {"sigma": beta["sigma"] + beta["sigma.h22"], "sigma.h22": -beta["sigma.h22"]}
        beta, errors = beta | {"pmix.h22": -beta["pmix.h22"]}, errors | {"sigma": None}
    for name, value in beta.items():
        role, _, term = name.partition(".")
        role, term = (
            ("mixture", "intercept")
            if role == "pmix"
            else (ROLES.get(role, role), TERMS.get(term, "mixture=2"))
        )
        yield name, "beta", overall["coefficients"][role][term], value
        if errors[name]:
            yield f"se {name}", "se", overall["coefficients_se"][role][term], errors[name]


def as_nlm_has_it(fit, mask, options):
    """The s.e. of sigma's intercept, from a Hessian by forward differences."""
    x, unravel = ravel_pytree(fit.overall["coefficients"])
    steps, j = (
        np.diag(1e-4 * np.maximum(x, 1)),
        int(unravel(np.arange(len(x), dtype=float))["sigma"]["intercept"]),
    )

    def f(x):
        return float(jc.spatial.secr_log_likelihood(unravel(x), fit.data, mask, **options))

    hessian = [
        [(f(x + a + b) - f(x + a) - f(x + b) + f(x)) / a.sum() / b.sum() for a in steps] for b in steps
    ]
    return np.sqrt(-np.linalg.inv(hessian)[j, j])


def outcomes(folder, name, case):
    """For each of secr's numbers: its source, its outcome, and what differs."""
    (data, mask, options), theirs = loaded(folder, case), case["secr"]
    fit = jc.fit(data, "secr", mask=mask, **options)
    pairs = [(key, key, fit.overall[key], theirs[key]) for key in ("loglik", "aicc")]
    pairs += [("cells", "loglik", len(mask.points), np.ravel(case["mask"]["points"])[0])]
    pairs += [*coefficients(theirs, fit.overall)]
    for s in range(len(fit.surveys)):
        pairs += [("D", "value", fit.density[s], theirs["density"][s])]
        pairs += [("se D", "se", fit.density_se[s], theirs["density_se"][s])]
        if derived := theirs.get("derived"):
            esa = derived.get(fit.surveys[s], derived)["esa"]["estimate"]
            pairs += [("esa", "value", fit.params["effective_area"][s], esa)]
    if "region.N" in theirs:
        pairs += [("R.N", "value", fit.N[0], theirs["region.N"]["R.N"]["estimate"])]

    def outcome(key, kind, a, b):
        if np.isclose(a, b, *TOLERANCE[kind]):
            return "matched"
        is_meant = key == "se sigma" and np.isclose(as_nlm_has_it(fit, mask, options), b, *TOLERANCE[kind])
        return BY_DIFFERENCES if is_meant else "DIFFERS"

    return [("secr", outcome(*x), f"{name}, {x[0]}: {x[2]} against {x[3]}") for x in pairs]
