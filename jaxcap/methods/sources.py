"""The papers to cite for each method."""

from collections.abc import Iterable
from typing import Any

_CHAO_CHANG = (
    "Chao, A. and Chang, S.-H. (1999). An estimating function approach to the inference of catch-effort "
    "models. Environmental and Ecological Statistics 6: 313-334."
)
_CHAO_CHU_HSU = (
    "Chao, A., Chu, W. and Hsu, C.-H. (2000). Capture-recapture when time and behavioral response affect "
    "capture probabilities. Biometrics 56: 427-433."
)
_CHAO_LEE = (
    "Chao, A. and Lee, S.-M. (1993). Estimating population size for continuous-time capture-recapture models "
    "via sample coverage. Biometrical Journal 35: 29-45."
)
_HUGGINS_YANG = (
    "Huggins, R., Yang, H.-C., Chao, A. and Yip, P. S. F. (2003). Population size estimation using local "
    "sample coverage for open populations. Journal of Statistical Planning and Inference 113: 699-714."
)
_BECKER = "Becker, N. G. (1984). Australian Journal of Statistics 26: 1-7."
_CARLE_STRUB = "Carle, F. L. and Strub, M. R. (1978). Biometrics 34: 621-630."
_CHAO = "Chao, A. (1987). Biometrics 43: 783-791."

# By family, and then by the method or the model that has a paper of its own.
_SOURCES = {
    "removal": _CHAO_CHANG,
    "removal.cmle": "Zippin, C. (1956). Biometrics 12: 163-189.",
    "removal.umle": "Moran, P. A. P. (1951). Biometrika 38: 307-311.",
    "removal.leslie": "Leslie, P. H. and Davis, D. H. S. (1939). Journal of Animal Ecology 8: 94-113.",
    "removal.delury": "DeLury, D. B. (1947). Biometrics 3: 145-167.",
    "removal.jackknife": "Pollock, K. H. and Otto, M. C. (1983). Biometrics 39: 1035-1049.",
    "removal.generalized": (
        "Otis, D. L., Burnham, K. P., White, G. C. and Anderson, D. R. (1978). Wildlife Monographs 62."
    ),
    "removal.zippin": _CARLE_STRUB,
    "removal.carle_strub": _CARLE_STRUB,
    "removal.schnute": (
        "Schnute, J. (1983). Canadian Journal of Fisheries and Aquatic Sciences 40: 2153-2169."
    ),
    "closed": _CHAO_CHU_HSU,
    **dict.fromkeys(
        ["closed.petersen", "closed.chapman", "closed.schnabel", "closed.schumacher"],
        "Seber, G. A. F. (1982). The Estimation of Animal Abundance and Related Parameters, 2nd edition.",
    ),
    "closed.chao": _CHAO,
    "closed.jackknife": "Burnham, K. P. and Overton, W. S. (1979). Ecology 60: 927-936.",
    "closed.ice": "Lee, S.-M. and Chao, A. (1994). Biometrics 50: 88-97.",
    "closed.loglinear": "Rivest, L.-P. and Baillargeon, S. (2007). Biometrics 63: 999-1006.",
    "closed.mixture": "Pledger, S. (2000). Biometrics 56: 434-442.",
    "closed.mqle Mh": (
        "Huggins, R. M. and Chao, A. (2002). Asymptotic properties of an optimal estimating function "
        "approach to the analysis of mark recapture data. Communications in Statistics - Theory and Methods "
        "31: 575-595."
    ),
    "closed.huggins": "Huggins, R. M. (1989). Biometrika 76: 133-140.",
    "continuous": _CHAO_LEE,
    "continuous.chao": _CHAO,
    "continuous.becker": _BECKER,
    "continuous.becker_h": _BECKER,
    "open": _HUGGINS_YANG,
    "open.jolly_seber": (
        "Jolly, G. M. (1965). Biometrika 52: 225-247. Seber, G. A. F. (1965). Biometrika 52: 249-259."
    ),
}


def sources(methods: Iterable[Any]) -> list[str]:
    """Once each. A user's own estimator has none."""
    found = []
    for row in methods:
        if row.family and row.catchability:
            keys = [
                f"{row.family.name}.{row.name} {row.model}",
                f"{row.family.name}.{row.name}",
                row.family.name,
            ]
            found.append(next(_SOURCES[key] for key in keys if key in _SOURCES))
    return list(dict.fromkeys(found))
