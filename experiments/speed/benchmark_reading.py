"""The time and memory to read a raw fish sheet of a million rows and ten columns, and one of a tenth.

Each is read in a process of its own, whose time includes its imports.

Usage: python experiments/speed/benchmark_reading.py
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SPECIES = ["brown trout", "Atlantic salmon", "stone loach", "European eel", "bullhead"]
READ = """
import json, resource, sys, jaxcap as jc
sites = jc.read(sys.argv[1], "removal")
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([len(sites), sum(float(site.seen) for site in sites.values()), peak]))
"""


def write_sheet(path: Path, rows: int) -> None:
    """Surveys of about 200 fish in three passes, at sites that are fished in each of five years."""
    rng = np.random.default_rng(0)
    survey = np.sort(rng.integers(rows // 200, size=rows))
    passes = rng.choice([1, 2, 3], rows, p=[4 / 7, 2 / 7, 1 / 7])
    order = np.lexsort((passes, survey))
    species, lengths = rng.integers(len(SPECIES), size=rows).tolist(), rng.integers(40, 400, rows).tolist()
    with path.open("w") as file:
        file.write("Record,Site,Date,Pass,Species,Length (mm),Weight (g),Tag,Crew,Comments\n")
        for i, (s, k) in enumerate(zip(survey[order].tolist(), passes[order].tolist(), strict=True)):
            date = f"{2026 + s % 5}-08-{1 + s % 28:02}"
            tag, comment = f"985121{i:09}" * (i % 4 == 0), "fin damaged" * (i % 50 == 0)
            size = f"{lengths[i]},{1.1e-5 * lengths[i] ** 3 * (1 + i % 17 / 100):.1f}"
            file.write(
                f"{i + 1},Reach {s // 5},{date},{k},{SPECIES[species[i]]},{size},{tag},AB/CD,{comment}\n"
            )


def main() -> None:
    print("| Rows | File | Sites | Time | Memory |\n|--:|--:|--:|--:|--:|")
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            write_sheet(path := Path(folder) / "fish.csv", rows)
            start = time.perf_counter()
            done = subprocess.run(
                [sys.executable, "-c", READ, path], capture_output=True, text=True, check=True
            )
            seconds.append(time.perf_counter() - start)
            sites, fish, peak = json.loads(done.stdout)
            assert fish == rows
            size = path.stat().st_size / 1e6
            print(f"| {rows:,} | {size:.0f} MB | {sites:,} | {seconds[-1]:.1f} s | {peak / 2**30:.2f} GiB |")
    print(f"\nTen times the rows take {seconds[1] / seconds[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
