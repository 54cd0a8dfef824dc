import json

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely


@pytest.fixture
def geojson(tmp_path):
    """Write geometries, with a list of values for each attribute, without GDAL."""

    def write(name, geometries, /, **attributes):
        features = [
            {
                "type": "Feature",
                "geometry": geometry and shapely.geometry.mapping(geometry),
                "properties": {key: values[index] for key, values in attributes.items()},
            }
            for index, geometry in enumerate(geometries)
        ]
        text = json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)
        path = tmp_path / f"{name}.geojson"
        path.write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture
def gis_file(tmp_path):
    """Write a layer in the format that the file's ending stands for."""

    def write(name, geometries, /, crs="EPSG:4326", layer=None, **attributes):
        pyogrio.raw.write(
            tmp_path / name,
            shapely.to_wkb(geometries),
            [np.array(values) for values in attributes.values()],
            list(attributes),
            layer=layer,
            driver="KML" if name.endswith(".kml") else None,
            crs=crs,
            geometry_type=geometries[0].geom_type,
        )
        return tmp_path / name

    return write


@pytest.fixture
def geotiff(tmp_path):
    """Write an array whose first row is the northernmost."""

    def write(values, west, north, pixel, crs=None, nodata=None):
        path = tmp_path / "raster.tif"
        bands = values.reshape(-1, *values.shape[-2:])
        count, height, width = bands.shape
        transform = rasterio.Affine(pixel, 0, west, 0, -pixel, north)
        with rasterio.open(
            path, "w", "GTiff", width, height, count, crs, transform, values.dtype, nodata
        ) as file:
            file.write(bands)
        return path

    return write


@pytest.fixture(scope="session")
def integral():
    """∫f over each triangle of a mesh, for f linear between its nodal values."""

    def integrate(mesh, values):
        areas = shapely.area(shapely.polygons(mesh.points[mesh.cells]))
        return areas * np.broadcast_to(values, len(mesh.points))[mesh.cells].mean(axis=1)

    return integrate


@pytest.fixture(scope="session")
def noted():
    """Whether one of a mesh's notes holds all these words."""
    return lambda mesh, *words: any(all(w in note for w in words) for note in mesh.report["notes"])
