"""How many animals are there? Estimators of population size as pure JAX functions."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from jaxcap.version import __version__ as __version__

# Names load on first use, so that `jaxcap --help` does not wait for JAX.
_HOMES = {
    "Assessment": "core.assessment",
    "Bootstrap": "resampling.bootstrap",
    "CaptureSequence": "data.sequence",
    "Comparison": "results.comparison",
    "DataError": "core.errors",
    "Derived": "core.delta",
    "Estimate": "core.estimate",
    "Fit": "results.fit",
    "Frequencies": "data.frequencies",
    "Histories": "data.histories",
    "OccasionCounts": "data.occasions",
    "OpenFit": "results.open_fit",
    "Performance": "resampling.performance",
    "Removals": "data.removals",
    "SiteResults": "results.sites",
    "Sites": "data.sites",
    "Solution": "core.solver",
    "Status": "core.status",
    "Study": "resampling.performance",
    "above": "core.constraints",
    "assess": "core.assessment",
    "bootstrap": "resampling.bootstrap",
    "closed": "closed",
    "compare": "analysis.compare",
    "continuous": "continuous",
    "datasets": "datasets",
    "delta_method": "core.delta",
    "fit": "analysis.fit",
    "m_estimator": "core.sandwich",
    "ml_estimator": "core.maximum",
    "openpop": "openpop",
    "positive": "core.constraints",
    "probability": "core.constraints",
    "quasi_estimator": "core.quasi",
    "read": "io.read",
    "removal": "removal",
    "simulate": "simulate",
    "solve": "core.solver",
    "study": "resampling.study",
}
__all__ = list(_HOMES)

if _TYPE_CHECKING:
    from jaxcap import closed as closed
    from jaxcap import continuous as continuous
    from jaxcap import datasets as datasets
    from jaxcap import openpop as openpop
    from jaxcap import removal as removal
    from jaxcap import simulate as simulate
    from jaxcap.analysis.compare import compare as compare
    from jaxcap.analysis.fit import fit as fit
    from jaxcap.core.assessment import Assessment as Assessment
    from jaxcap.core.assessment import assess as assess
    from jaxcap.core.constraints import above as above
    from jaxcap.core.constraints import positive as positive
    from jaxcap.core.constraints import probability as probability
    from jaxcap.core.delta import Derived as Derived
    from jaxcap.core.delta import delta_method as delta_method
    from jaxcap.core.errors import DataError as DataError
    from jaxcap.core.estimate import Estimate as Estimate
    from jaxcap.core.maximum import ml_estimator as ml_estimator
    from jaxcap.core.quasi import quasi_estimator as quasi_estimator
    from jaxcap.core.sandwich import m_estimator as m_estimator
    from jaxcap.core.solver import Solution as Solution
    from jaxcap.core.solver import solve as solve
    from jaxcap.core.status import Status as Status
    from jaxcap.data.frequencies import Frequencies as Frequencies
    from jaxcap.data.histories import Histories as Histories
    from jaxcap.data.occasions import OccasionCounts as OccasionCounts
    from jaxcap.data.removals import Removals as Removals
    from jaxcap.data.sequence import CaptureSequence as CaptureSequence
    from jaxcap.data.sites import Sites as Sites
    from jaxcap.io.read import read as read
    from jaxcap.resampling.bootstrap import Bootstrap as Bootstrap
    from jaxcap.resampling.bootstrap import bootstrap as bootstrap
    from jaxcap.resampling.performance import Performance as Performance
    from jaxcap.resampling.performance import Study as Study
    from jaxcap.resampling.study import study as study
    from jaxcap.results.comparison import Comparison as Comparison
    from jaxcap.results.fit import Fit as Fit
    from jaxcap.results.open_fit import OpenFit as OpenFit
    from jaxcap.results.sites import SiteResults as SiteResults
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'jaxcap' has no attribute {name!r}")
        module = _import_module(f"jaxcap.{_HOMES[name]}")
        globals()[name] = module if _HOMES[name] == name else getattr(module, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
