"""`python -m benchmarks.meshing`: the time to make meshes, and to set up a run with many zones."""

import json
import os
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import shapely

import meshes

MALI = {"country": "Mali", "roads": "schematic", "road_width": 10}
MALI |= {"fine_size": 4, "grading": 0.03, "size": 20}
TILTED = {"shape": "rectangle", "bounds": [[-240, 240], [-150, 150]], "size": 0.6}
CASES = {
    "Mali": MALI,
    "Mali, refine = 2": MALI | {"refine": 2},
    "Senegal": {"country": "Senegal", "roads": "schematic"},
    "Norway": {"country": "Norway", "roads": "schematic"},
    "tilted": TILTED | {"tensor": [[75.25, 42.868], [42.868, 25.75]]},
}
NODES_A_ZONE = 50


def seconds_to_mesh(keys: dict) -> tuple[int, float]:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        mesh = meshes.build(**keys)
        times.append(time.perf_counter() - start)
    return len(mesh.points), statistics.median(times)


def seconds_to_set_up(zones: int, folder: Path) -> tuple[int, float]:
    """Mesh random districts of 100 km² each, and prepare an epidemic on them."""
    import spatial

    random, square = np.random.default_rng(0), shapely.box(0, 0, *[10 * zones**0.5] * 2)
    seeds = shapely.multipoints(random.uniform(0, square.bounds[2], (zones, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=square))
    features = [
        {
            "type": "Feature",
            "properties": {"name": f"D{number}", "population": int(random.integers(1e3, 1e5))},
            "geometry": shapely.geometry.mapping(cell),
        }
        for number, cell in enumerate(shapely.intersection(cells, square))
    ]
    path = folder / f"{zones}.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    scenario = {
        "model": {
            "compartments": ["S", "I"],
            "infected": ["I"],
            "flows": [{"from": "S", "to": "I", "rate": "contact * S * I / N"}],
        },
        "parameters": {"contact": {"value": 1, "zones": {f"D{k}": 0.5 for k in range(zones)}}},
        "diffusion": {"I": 1},
        "initial": {"S": "population", "I": 0.1},
        "mesh": {"districts": str(path), "crs": "plane", "size": (115 / NODES_A_ZONE) ** 0.5},
        "time": {"end": 1},
    }
    start = time.perf_counter()
    nodes = len(spatial.Simulation(scenario).points)
    return nodes, time.perf_counter() - start


def main() -> None:
    print("| Mesh | Nodes | Seconds |\n|---|--:|--:|")
    for name, keys in CASES.items():
        print("| {} | {:,} | {:.1f} |".format(name, *seconds_to_mesh(keys)), flush=True)
    print("\n| Zones | Nodes | Meshing and set-up, s |\n|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["EPIFIELD_CACHE"] = folder
        seconds_to_set_up(30, Path(folder))  # Compiles the model.
        for zones in (300, 3000):
            print("| {:,} | {:,} | {:.1f} |".format(zones, *seconds_to_set_up(zones, Path(folder))))


if __name__ == "__main__":
    main()
