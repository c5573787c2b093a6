"""The everyday layer: `fit`, `compare` and their results. Internal: use the names in `jaxcap`."""
