"""Roots, their derivatives, estimating functions and variances. Internal: use the names in `jaxcap`."""
