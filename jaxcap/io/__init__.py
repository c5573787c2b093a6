"""Files and data frames in, and files out. Internal: the way in is `jaxcap.read`."""
