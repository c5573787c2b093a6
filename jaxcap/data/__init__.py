"""The data types. Internal: use the names in `jaxcap`."""
