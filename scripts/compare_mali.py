"""Measure bundled Mali against routes from OpenStreetMap and the WorldPop raster.

Prints the figures of docs/data.md. The two files are not part of the project.
"""

import argparse
from pathlib import Path

import numpy as np
import shapely

import meshes
from meshes._cells import cell_measures, node_weights
from meshes._gis.frame import project
from meshes._gis.vector import read_features
from meshes._projection import DEGREES, convert
from meshes._sources import Layer

SQUARE_KM = 100
SAHARA_LATITUDE = 18


def road_distances(routes: Path) -> dict[str, float]:
    """Return how far the schematic roads lie from the routes, weighted by length."""
    mesh = meshes.build(country="Mali", roads="schematic")
    assert mesh.road_edges is not None and mesh.crs is not None
    lines = project(read_features(Layer(file=routes), 1, []).geometries, DEGREES, mesh.crs)
    edges = shapely.linestrings(mesh.points[mesh.road_edges])
    lengths = shapely.length(edges)
    distance = shapely.distance(shapely.centroid(edges), shapely.union_all(lines))
    median, ninth = np.quantile(distance, [0.5, 0.9], weights=lengths, method="inverted_cdf")
    return {
        "length (km)": lengths.sum(),
        "median distance (km)": median,
        "90th percentile (km)": ninth,
        "largest distance (km)": distance.max(),
        "share within 10 km": lengths[distance < 10].sum() / lengths.sum(),
    }


def population_shares(raster: Path) -> dict[str, tuple[float, float]]:
    """Return shares of the people in the bundled model and in the raster, on the same mesh."""
    model = meshes.build(country="Mali")
    survey = meshes.build(country="Mali", population={"file": raster, "values": "density"})
    assert model.crs is not None and model.cell_zone is not None
    north = convert(model.crs, DEGREES, model.points)[:, 1] > SAHARA_LATITUDE
    square = np.unique(model.points // SQUARE_KM, axis=0, return_inverse=True)[1]
    columns, by_square = [], []
    for mesh in (model, survey):
        assert mesh.population is not None
        density = mesh.population / mesh.report["population"]
        by_zone = np.bincount(model.cell_zone, density[mesh.cells].mean(1) * cell_measures(mesh))
        people = density * node_weights(mesh)
        columns.append([*by_zone, people[north].sum()])
        by_square.append(np.bincount(square, people))
    names = [*model.zones, f"north of {SAHARA_LATITUDE}°"]
    shares = dict(zip(names, zip(*columns, strict=True), strict=True))
    overlap = np.minimum(*by_square).sum()
    return shares | {f"in the same {SQUARE_KM} km square": (overlap, overlap)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("routes", type=Path, help="lines in WGS84")
    parser.add_argument("raster", type=Path, help="population density")
    options = parser.parse_args()
    for name, value in road_distances(options.routes).items():
        print(f"{name:28} {value:8.2f}")
    print(f"\n{'':28} {'bundled':>8} {'raster':>8}")
    for name, (bundled, raster) in population_shares(options.raster).items():
        print(f"{name:28} {bundled:8.1%} {raster:8.1%}")


if __name__ == "__main__":
    main()
