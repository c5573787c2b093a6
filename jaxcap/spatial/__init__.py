"""Density, from where the animals were caught: spatial capture-recapture.

Lengths are in metres, and areas in hectares.
"""

from jaxcap.data.mask import Mask, make_mask
from jaxcap.spatial.estimator import secr, secr_log_likelihood
from jaxcap.spatial.information import expected_information

__all__ = ["Mask", "expected_information", "make_mask", "secr", "secr_log_likelihood"]
