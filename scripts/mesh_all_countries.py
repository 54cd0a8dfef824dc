"""Mesh every bundled country with schematic roads, each in its own process with a time-out.

A country fails if meshing fails or hangs, if its area is not the geodesic area of its outline,
or if its people are not all on the mesh.
"""

import argparse
import multiprocessing
import sys
import time

import shapely
from pyproj import Geod

import meshes
from meshes._countries import load_country

AREA_TOLERANCE = 0.005


def check(name: str) -> tuple[bool, str]:
    """Return whether a country passes, and a line about it."""
    start = time.perf_counter()
    report = meshes.build(country=name, roads="schematic").report
    country = load_country(name)
    area = Geod(ellps="WGS84").geometry_area_perimeter(shapely.orient_polygons(country.outline))[0]
    error = report["area_km2"] / (area / 1e6) - 1
    lost = country.population - report["population"]
    return abs(error) < AREA_TOLERANCE and abs(lost) < 0.5, (
        f"{report['nodes']:7,} nodes, area {error:+.2%}, {report['population']:13,.0f} people, "
        f"{time.perf_counter() - start:4.1f} s"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="COUNTRY", help="default: all")
    parser.add_argument("--timeout", type=float, default=60, help="seconds for each country")
    options = parser.parse_args()
    names, failed = options.names or meshes.countries(), []
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["meshes._build", "scipy.interpolate", "scipy.ndimage"])
    for name in names:
        with processes.Pool(1) as worker:
            try:
                passed, line = worker.apply_async(check, [name]).get(options.timeout)
            except multiprocessing.TimeoutError:
                passed, line = False, f"not done in {options.timeout:g} s"
            except Exception as error:
                passed, line = False, f"{type(error).__name__}: {error}"
        print(f"{'ok' if passed else 'FAILED':6} {name:40} {line}", flush=True)
        failed += [] if passed else [name]
    print(f"{len(names) - len(failed)} of {len(names)} passed.", *failed, sep="\n  ")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
