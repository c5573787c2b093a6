"""Captures at known places: the log, the traps and the mask."""
