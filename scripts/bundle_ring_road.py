"""Write the GeoJSON files of the `ring-road` example: an annulus and a circle, in plane km."""

import json
from pathlib import Path

import numpy as np
import shapely

FOLDER = Path(__file__).parent.parent / "spatial" / "data"


def circle(radius: float) -> np.ndarray:
    angles = np.radians(np.arange(0, 360.5, 0.5))
    return np.round(radius * np.column_stack([np.cos(angles), np.sin(angles)]), 5) + 0.0


def write(name: str, geometry: shapely.Geometry) -> None:
    feature = {"type": "Feature", "properties": {}, "geometry": geometry.__geo_interface__}
    collection = {"type": "FeatureCollection", "features": [feature]}
    (FOLDER / name).write_text(json.dumps(collection, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    write("ring-road-boundary.geojson", shapely.Polygon(circle(140), [circle(60)[::-1]]))
    write("ring-road-roads.geojson", shapely.LineString(circle(100)))
