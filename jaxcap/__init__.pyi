# The public names. `lazy_loader` reads this file too.
from . import (
    closed as closed,
    continuous as continuous,
    datasets as datasets,
    openpop as openpop,
    removal as removal,
    simulate as simulate,
    spatial as spatial,
)
from .analysis.compare import compare as compare
from .analysis.fit import fit as fit
from .analysis.plan import plan as plan
from .builders.closed_formula import estimator as estimator
from .builders.gmm import gmm_estimator as gmm_estimator
from .builders.local import local_estimator as local_estimator
from .builders.ml import ml_estimator as ml_estimator
from .builders.quasi import quasi_estimator as quasi_estimator
from .builders.sandwich import m_estimator as m_estimator
from .core.assessment import Assessment as Assessment, assess as assess
from .core.delta import Derived as Derived, delta_method as delta_method
from .core.errors import DataError as DataError
from .core.estimate import Estimate as Estimate
from .core.report import SolverReport as SolverReport
from .core.solve.constraints import (
    above as above,
    fixed as fixed,
    positive as positive,
    probability as probability,
)
from .core.solve.root import Solution as Solution, solve as solve
from .core.status import Status as Status
from .data.frequencies import Frequencies as Frequencies
from .data.histories import Histories as Histories
from .data.occasions import OccasionCounts as OccasionCounts
from .data.removals import Removals as Removals
from .data.sequence import CaptureSequence as CaptureSequence
from .data.sites import Sites as Sites
from .data.spatial import SpatialCaptures as SpatialCaptures
from .data.survey import SiteRemovals as SiteRemovals
from .io.read import read as read
from .monitoring.change import Change as Change, change as change
from .plausible.ranges import PlausibleRange as PlausibleRange, plausible_range as plausible_range
from .resampling.bootstrap import Bootstrap as Bootstrap, bootstrap as bootstrap
from .resampling.derived import DerivedBootstrap as DerivedBootstrap
from .resampling.performance import Performance as Performance, Study as Study
from .resampling.study import study as study
from .results.comparison import Comparison as Comparison
from .results.fit import Fit as Fit
from .results.open_fit import OpenFit as OpenFit
from .results.plan import Plan as Plan
from .results.sensitivity import Sensitivity as Sensitivity, sensitivity as sensitivity
from .results.sites import SiteResults as SiteResults
from .results.spatial_fit import SpatialFit as SpatialFit
from .results.survival_fit import SurvivalFit as SurvivalFit

__version__: str
