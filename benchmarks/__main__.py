"""`python -m benchmarks [PART]...`: all the timings of docs/performance.md, one after another."""

import argparse
import subprocess
import sys

PARTS = (
    "race",
    "scaling",
    "meshing",
    "small_meshes",
    "movement",
    "mali",
    "optimise_mali",
    "repeated_runs",
    "eigenvalues",
    "structured_schemes",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
chosen = parser.parse_args().parts or PARTS
if unknown := [part for part in chosen if part not in PARTS]:
    parser.error(f"there is no part {unknown[0]!r}")
failed = []
for part in chosen:
    print(f"\n## {part}\n", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{part}"], check=False).returncode:
        failed.append(part)
sys.exit(f"Failed or missed a target: {', '.join(failed)}" if failed else 0)
