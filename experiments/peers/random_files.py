"""Write known studies in every layout, read them back, and count those that differ or are refused.

Usage: python experiments/peers/random_files.py [FILES] [FIRST_SEED]
"""

import re
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))

import field_sheets


def trial(seed: int) -> tuple[str, str]:
    sheet = field_sheets.sheet(seed)
    return sheet.layout, field_sheets.outcome(sheet)


def main(files: int = 20_000, first: int = 0) -> None:
    seeds = range(first, first + files)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        results = dict(zip(seeds, pool.map(trial, seeds, chunksize=100), strict=True))
    print("| Layout | Files | Same | Refused | Different |\n|---|--:|--:|--:|--:|")
    for layout in [*(layout.__name__ for layout in field_sheets.LAYOUTS), "all"]:
        found = Counter(outcome for name, outcome in results.values() if layout in (name, "all"))
        same, different = found["same"], found["different"]
        print(
            f"| {layout} | {found.total():,} | {same:,} | {found.total() - same - different} | {different} |"
        )
    causes: dict[tuple[str, str], list[int]] = {}
    for seed, (layout, outcome) in results.items():
        if outcome != "same":
            causes.setdefault((layout, re.sub(r"'[^']*'|\d+", "_", outcome)[:110]), []).append(seed)
    for (layout, cause), examples in sorted(causes.items(), key=lambda item: -len(item[1])):
        print(f"\n{len(examples)} of {layout}, such as seeds {examples[:4]}: {cause}", end="")
    sys.exit(any(outcome == "different" for _, outcome in results.values()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
