"""Fields and series as one xarray dataset."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._results.layout import (
    PLACE_KINDS,
    dates_of,
    dimension_of,
    split_by_place,
    unused_name,
    variants_of,
)
from epifield._results.source import Columns, Source

Variable = tuple[str, tuple[str, ...], NDArray[Any]]
"""A name, the dimensions and the values."""


def dataset(source: Source) -> xr.Dataset:
    has_frames = source.has_frames()
    series = source.table("series") if "series" in source.table_names() else {}
    if not (has_frames or series):
        raise InputError(f"{source.label}: there are no fields and no series. Use to_pandas.")
    times = source.times.copy() if has_frames else series["time"]
    variants = variants_of(source) if has_frames else None
    along = "time" if variants is None else "variant"
    data = xr.Dataset(coords={along: times if variants is None else variants})
    if variants is None and (dates := dates_of(source, times)) is not None:
        data.coords["date"] = ("time", dates)
    variables: list[Variable] = []
    if has_frames:
        data.coords.update(_mesh_coordinates(source))
        variables += _fields(source, along)
    if series:
        whole, places = split_by_place(_at_times(series, times))
        variables += [(f"total_{name}", ("time",), column) for name, column in whole.items()]
        for kind in PLACE_KINDS:
            if named := {place: own for (its, place), own in places.items() if its == kind}:
                data.coords[kind] = list(named)
                variables += _by_place(kind, list(named.values()))
    for name, dimensions, values in variables:
        data[unused_name(name, map(str, [*data.variables, *data.dims]))] = (dimensions, values)
    if unit := source.calendar[1]:
        data.attrs["time_unit"] = unit
    if source.geography and source.geography.crs:
        data.attrs["crs"] = source.geography.crs
    return data


def _mesh_coordinates(source: Source) -> dict[str, Any]:
    points, cells = (array.copy() for array in source.mesh)
    axes = (source.axis, "y", "z")[: dimension_of(source)]
    coordinates: dict[str, Any] = {name: ("node", points[:, k]) for k, name in enumerate(axes)}
    if source.geography and source.geography.crs:
        from pyproj import Transformer

        to_degrees = Transformer.from_crs(source.geography.crs, "EPSG:4326", always_xy=True)
        longitude, latitude = to_degrees.transform(points[:, 0], points[:, 1])
        coordinates["longitude"] = ("node", longitude, {"units": "degrees_east"})
        coordinates["latitude"] = ("node", latitude, {"units": "degrees_north"})
    return coordinates | {"cells": (("cell", "corner"), cells)}


def _fields(source: Source, along: str) -> Iterator[Variable]:
    frames = [source.frame(index) for index in range(len(source.times))]
    for name in list(frames[0]):
        yield name, (along, "node"), np.array([frame.pop(name) for frame in frames])


def _by_place(kind: str, places: list[Columns]) -> Iterator[Variable]:
    for name in places[0]:
        yield f"{kind}_{name}", ("time", kind), np.column_stack([own[name] for own in places])


def _at_times(series: Columns, times: NDArray[np.float64]) -> Columns:
    """While a run goes on, its series may be ahead of its frames or behind: NaN fills the gap."""
    row_of = {time: row for row, time in enumerate(series["time"])}
    rows = [row_of.get(time, -1) for time in times]
    return {
        title: np.append(column, np.nan)[rows]
        for title, column in series.items()
        if title != "time"
    }
