"""Population size over time, with births and deaths (Huggins, Yang, Chao and Yip 2003).

The estimators are pure functions from `Histories` to an `Estimate` whose numbers run over its `time`.
"""

from jaxcap.openpop._jolly_seber import jolly_seber
from jaxcap.openpop._local import local

__all__ = ["jolly_seber", "local"]
