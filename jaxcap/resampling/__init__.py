"""Samplers, the bootstrap and its intervals. Internal: use the names in `jaxcap`."""
