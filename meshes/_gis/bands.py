"""The variable and band of a raster that are meant, and where a NetCDF grid lies."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from epifield._errors import InputError
from epifield._text import find_name
from meshes._notes import listed
from meshes._projection import Array

_AXIS_BOUNDS = ("_bnds", "_bounds")
_LONGITUDE = ("lon", "longitude", "long", "Longitude", "LON", "LONGITUDE")
_LATITUDE = ("lat", "latitude", "Latitude", "LAT", "LATITUDE")


def open_dataset(name: str | Path) -> Any:
    """Open a raster, or a file of several, whether it has map coordinates or not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        return rasterio.open(name)


def open_variable(path: Path, variable: str | None) -> tuple[Any, int | None]:
    """Return the dataset of a variable, and its band if the variable is the name of one."""
    with open_dataset(path.absolute()) as whole:
        variables, bands = _variables(whole), _named_bands(whole)
    if not variables:
        band = None
        if variable is not None:
            bands_of_name = bands[find_name(variable, bands, "variable", str(path))]
            band = bands_of_name[0] if len(bands_of_name) == 1 else None
        return open_dataset(path.absolute()), band
    if variable is None:
        names = [name for name in variables if not name.endswith(_AXIS_BOUNDS)]
        if len(names) != 1:
            raise InputError(
                f"{path}: holds several variables. Choose a 'variable': {listed(names, 30)}."
            )
        variable = names[0]
    in_groups = [name for name in variables if name.endswith(f"/{variable}")]
    if len(in_groups) == 1 and variable not in variables:
        variable = in_groups[0]
    name = find_name(variable.lstrip("/"), variables, "variable", str(path))
    return open_dataset(variables[name]), None


def _variables(dataset: Any) -> dict[str, str]:
    """Return GDAL's name for each variable or table. The pages of a TIFF are not such."""
    if dataset.count:
        return {}
    tags = dataset.tags(ns="SUBDATASETS")
    names = [name for key, name in tags.items() if key.endswith("_NAME")]
    return {name.rpartition(":")[2].strip('"').lstrip("/"): name for name in names}


def _named_bands(dataset: Any) -> dict[str, list[int]]:
    bands: dict[str, list[int]] = {}
    for band, description in zip(dataset.indexes, dataset.descriptions, strict=True):
        table = dataset.tags().get("IDENTIFIER")
        if name := dataset.tags(band).get("NETCDF_VARNAME") or table or description:
            bands.setdefault(name, []).append(band)
    return bands


def check_band(dataset: Any, band: int | None, path: Path) -> int:
    if (band or 1) <= dataset.count and (band is not None or dataset.count == 1):
        return band or 1
    meanings = [f"{band} ({text})" for band in dataset.indexes if (text := _meaning(dataset, band))]
    choices = listed(meanings, 12) if meanings else f"1 to {dataset.count}"
    raise InputError(f"{path}: has {dataset.count} bands. Choose a 'band': {choices}.")


def _meaning(dataset: Any, band: int) -> str:
    """Return a band's place on the axes beyond the map's, such as time, or else its name."""
    places = []
    for key, value in dataset.tags(band).items():
        if (axis := key.removeprefix("NETCDF_DIM_")) != key:
            places.append(f"{axis} = {value} {dataset.tags().get(f'{axis}#units', '')}".strip())
    return ", ".join(places) or dataset.descriptions[band - 1] or ""


def placement(dataset: Any, path: Path) -> tuple[Any, bool]:
    """Return the affine map from pixels, and whether its axes are longitude and latitude.

    GDAL takes a NetCDF variable's last axis for x, even if it is the latitude.
    """
    affine = dataset.transform
    if affine.is_identity:
        raise InputError(
            f"{path}: a picture without map coordinates, or a grid whose axes are unnamed or "
            "unevenly spaced. Save it as a GeoTIFF with a CRS."
        )
    if dataset.driver != "netCDF":
        return affine, False
    longitudes = _axis(dataset, path, r"degrees?_?e(ast)?", _LONGITUDE)
    latitudes = _axis(dataset, path, r"degrees?_?n(orth)?", _LATITUDE)
    if longitudes is None or latitudes is None:
        return affine, False
    centres = affine.c + affine.a * (np.arange(dataset.width) + 0.5)

    def runs_along_rows(axis: Array) -> bool:
        if len(axis) != len(centres):
            return False
        apart = (np.sort(axis) - np.sort(centres) + 180) % 360 - 180
        return bool(np.abs(apart).max() < abs(affine.a) / 2)

    if runs_along_rows(longitudes):
        return affine, True
    if runs_along_rows(latitudes):
        return rasterio.Affine(0, affine.e, affine.f, affine.a, 0, affine.c), True
    return affine, False


def _axis(dataset: Any, path: Path, units: str, names: tuple[str, ...]) -> Array | None:
    """Return the values of the axis that has these units, or else one of these names."""
    by_units = [
        key.removesuffix("#units")
        for key, value in dataset.tags().items()
        if key.endswith("#units") and re.fullmatch(units, value, re.IGNORECASE)
    ]
    for name in (*by_units, *names):
        try:
            with open_dataset(f'NETCDF:"{path.absolute()}":{name}') as axis:
                return axis.read(1)[0].astype(float) if axis.height == 1 else None
        except RasterioError:
            continue
    return None
