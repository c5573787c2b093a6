"""Whose process this is, and what it may use."""

import os


class Process:
    owned = False  # whether it is the command's, and not a program's that called jaxcap


def cores() -> int:
    """How many this process may use, which under a scheduler is fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
