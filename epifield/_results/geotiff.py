"""One field as a GeoTIFF, in which a pixel holds the field's mean over it."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pyvista
import rasterio
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from rasterio.errors import RasterioError
from rasterio.transform import Affine

from epifield._errors import InputError
from epifield._results.gis import SOFTWARE, export_crs, exporting, map_geography
from epifield._results.grid import bare_grid
from epifield._results.layout import one_field
from epifield._results.source import Source

Array = NDArray[np.float64]

_PIXELS_ACROSS = 1000
_MAX_PIXELS = 25_000_000
_SAMPLES = 4_000_000  # shared among the pixels, with at least one for each
_MAX_SAMPLES_ACROSS_A_PIXEL = 64
_INTEGRAL_TOLERANCE = 0.01
# GIS programs keep statistics and overviews in these, which would show the raster replaced.
_SIDECARS = (".aux.xml", ".ovr")


def write_geotiff(
    source: Source, path: Path, field: str, frame: int, resolution: float | None, crs: Any
) -> None:
    geography = map_geography(source, "GeoTIFF")
    name, values, caption = one_field(source, field, frame)
    points, cells = source.mesh
    if crs is None:
        crs, scale = export_crs(geography)
    else:
        points, crs = _reprojected(points, cells, geography.crs, crs)
        scale = 1.0
    transform, shape = _pixel_grid(points, resolution)
    with exporting(path, (".tif", ".tiff"), _is_ours) as draft:
        pixels = _pixel_means(points, cells, values, transform, shape)
        # Built in memory, since GDAL may pass over a full disk in silence.
        with rasterio.MemoryFile() as image:
            with image.open(
                driver="GTiff",
                height=shape[0],
                width=shape[1],
                count=1,
                dtype="float64",
                crs=crs,
                transform=Affine.scale(scale) @ transform,
                nodata=np.nan,
                compress="deflate",
            ) as raster:
                raster.write(pixels, 1)
                raster.set_band_description(1, name)
                raster.update_tags(TIFFTAG_SOFTWARE=SOFTWARE, FRAME=caption)
            draft.write_bytes(image.read())
    for suffix in _SIDECARS:
        path.with_name(path.name + suffix).unlink(missing_ok=True)
    if np.isfinite(values).all():
        exact = np.abs(_signed_areas(points, cells)) @ np.abs(values)[cells].mean(axis=1)
        _check_integral(path, name, np.nansum(np.abs(pixels)) * transform.a**2, float(exact))


def _reprojected(
    points: Array, cells: NDArray[Any], own_crs: str | None, crs: Any
) -> tuple[Array, str]:
    """Return the nodes in another CRS, and its WKT."""
    if own_crs is None:
        raise InputError("crs: this mesh lies in the plane, not on the globe. Leave crs out.")
    try:
        target = CRS.from_user_input(crs)
        transformer = Transformer.from_crs(own_crs, target, always_xy=True)
    except ProjError:
        raise InputError(f"crs: {crs!r} is not a known CRS. Give one like 'EPSG:4326'.") from None
    if not (target.is_geographic or target.is_projected):
        raise InputError(f"crs: {crs!r} is not the CRS of a map. Give one like 'EPSG:4326'.")
    x, y = transformer.transform(points[:, 0], points[:, 1])
    if target.is_geographic and np.ptp(x) > 180:
        x = x % 360  # a region across the antimeridian stays in one piece
    moved = np.column_stack([x, y, np.zeros_like(x)])
    if np.isfinite(moved).all():
        turned = np.sign(_signed_areas(moved, cells) * _signed_areas(points, cells))
        if turned.min() == turned.max():
            return moved, target.to_wkt()
    raise InputError(f"crs: {crs!r} cannot show this region in one piece. Choose another.")


def _pixel_grid(points: Array, resolution: float | None) -> tuple[Affine, tuple[int, int]]:
    """Return the transform and the (rows, columns) of square pixels that cover the mesh."""
    width, height = np.ptp(points[:, :2], axis=0)
    size = max(width, height) / _PIXELS_ACROSS if resolution is None else resolution
    if not (isinstance(size, int | float | np.integer | np.floating) and 0 < size < math.inf):
        raise InputError(f"resolution: should be a positive number, not {resolution!r}.")
    rows, columns = np.ceil(np.round(np.array([height, width]) / size, 9))
    if size > max(width, height) or rows * columns > _MAX_PIXELS:
        raise InputError(
            f"resolution: {size:g} does not suit a region of {width:.4g} by {height:.4g}, which "
            f"may have from 1 to {_MAX_PIXELS:,} pixels. It is in km, or in the unit of crs."
        )
    west, north = points[:, 0].min(), points[:, 1].max()
    return Affine(float(size), 0, west, 0, -float(size), north), (int(rows), int(columns))


def _pixel_means(
    points: Array, cells: NDArray[Any], values: Array, transform: Affine, shape: tuple[int, int]
) -> Array:
    """Average even samples of each pixel. It is NaN where under half of them have a value."""
    rows, columns = shape
    affordable = max(math.isqrt(_SAMPLES // (rows * columns)), 1)
    across = min(affordable, _MAX_SAMPLES_ACROSS_A_PIXEL)
    # In units of the samples' spacing, rightwards and downwards from the raster's corner.
    scaled = (points - [transform.c, transform.f, 0]) * [1, -1, 0] * (across / transform.a)
    mesh = bare_grid(scaled, cells)
    mesh.point_data["values"] = values
    lattice = pyvista.ImageData(
        dimensions=(columns * across, rows * across, 1), origin=(0.5, 0.5, 0)
    ).sample(mesh, tolerance=1e-6)
    by_pixel = (rows, across, columns, across)
    samples = np.asarray(lattice["values"]).reshape(by_pixel)
    known = np.asarray(lattice["vtkValidPointMask"], bool).reshape(by_pixel) & ~np.isnan(samples)
    counts = known.sum(axis=(1, 3))
    sums = samples.sum(axis=(1, 3), where=known)
    return np.divide(sums, counts, out=np.full(shape, np.nan), where=2 * counts >= across**2)


def _signed_areas(points: Array, cells: NDArray[Any]) -> Array:
    sides = points[cells[:, 1:], :2] - points[cells[:, :1], :2]
    return np.linalg.det(sides) / 2


def _check_integral(path: Path, name: str, of_pixels: float, exact: float) -> None:
    if abs(of_pixels - exact) > _INTEGRAL_TOLERANCE * exact:
        warnings.warn(
            f"{path}: the pixels add up to {of_pixels / exact:.1%} of the integral of {name}, "
            "since they are too coarse for the region's edge or the field's peaks. "
            "Give a smaller resolution.",
            stacklevel=4,
        )


def _is_ours(path: Path) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path) as raster:
            return raster.tags().get("TIFFTAG_SOFTWARE") == SOFTWARE
    except RasterioError:
        return False
