"""Zones and towns, with their results, as a GeoPackage."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import shapely
from numpy.typing import NDArray
from pyogrio.errors import DataLayerError, DataSourceError

from epifield._errors import InputError
from epifield._results.data_frames import data_frame, tidy
from epifield._results.geography import Geography
from epifield._results.gis import SOFTWARE, export_crs, exporting, map_geography
from epifield._results.layout import PLACE_KINDS
from epifield._results.source import Source

_OUR_MARK = {"SOFTWARE": SOFTWARE}
_GDAL_COLUMNS = ("fid", "geom")
# Older releases of QGIS warn of any later version.
_GEOPACKAGE_VERSION = "1.2"


def write_geopackage(source: Source, path: Path) -> None:
    geography = map_geography(source, "GeoPackage")
    if not (geography.zones or geography.towns):
        raise InputError(
            f"{source.label}: there are no zones or towns. Use to_geotiff for a field."
        )
    crs, per_km = export_crs(geography)
    with exporting(path, (".gpkg",), _is_ours) as draft:
        if geography.zones:
            shapes = _zone_shapes(source, geography)
            zones = pd.DataFrame({"name": geography.zones, "area_km2": shapely.area(shapes)})
            zones = _with_results(source, "zones", zones)
            shapes = shapely.transform(shapes, lambda points: points * per_km)
            _write_layer(draft, "zones", zones, shapes, "MultiPolygon", crs)
        if geography.towns:
            shapes = shapely.points(
                [(town.x * per_km, town.y * per_km) for town in geography.towns]
            )
            towns = pd.DataFrame({"name": [town.name for town in geography.towns]})
            towns = _with_results(source, "towns", towns)
            _write_layer(draft, "towns", towns, shapes, "Point", crs)
        for name, table in _tables_by_place(source):
            _write_layer(draft, name, table)


def _zone_shapes(source: Source, geography: Geography) -> NDArray[Any]:
    """Join each zone's cells. The two banks of a barrier coincide, and so close up."""
    points, cells = source.mesh
    triangles = shapely.polygons(points[cells, :2])
    shapes = []
    for zone in range(len(geography.zones)):
        own = triangles[geography.cell_zone == zone]
        shape = shapely.coverage_union_all(own)
        if not shape.is_valid:  # where a zone touches itself at a point
            shape = shapely.union_all(own)
        shapes.append(shapely.MultiPolygon(list(shapely.get_parts(shape))))
    return np.array(shapes)


def _with_results(source: Source, name: str, places: pd.DataFrame) -> pd.DataFrame:
    if name not in source.table_names():
        return places
    return places.merge(data_frame(source, name), on="name", how="left")


def _tables_by_place(source: Source) -> Iterator[tuple[str, pd.DataFrame]]:
    """Tables without shapes, whose `place` is the `name` of a zone or a town."""
    names, tables = source.table_names(), {}
    if "series" in names:
        tables["series"] = data_frame(source, "series")
    if "comparison" in names:
        columns = source.table("comparison")
        of_places = {title: column for title, column in columns.items() if ":" in title}
        tables["comparison"] = tidy({"variant": columns["variant"]}, of_places)
    if "criterion" in names:
        tables["criterion"] = data_frame(source, "criterion")
    for name, table in tables.items():
        for kind in PLACE_KINDS:
            rows = table[table["kind"] == kind].drop(columns="kind")
            if len(rows):
                yield f"{kind}_{name}", rows.dropna(axis="columns", how="all")
    if "allocation" in names:
        yield "allocation", data_frame(source, "allocation")


def _write_layer(
    path: Path,
    layer: str,
    table: pd.DataFrame,
    shapes: NDArray[Any] | None = None,
    shape_type: str | None = None,
    crs: str | None = None,
) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # the plane has none
        try:
            pyogrio.raw.write(
                path,
                None if shapes is None else shapely.to_wkb(shapes),
                [_field(table[title]) for title in table],
                _distinct_titles(list(table)),
                layer=layer,
                driver="GPKG",
                geometry_type=shape_type,
                crs=crs,
                layer_metadata=_OUR_MARK,
                dataset_options={"VERSION": _GEOPACKAGE_VERSION},
            )
        except (DataSourceError, DataLayerError) as error:
            raise OSError(str(error)) from None


def _field(column: pd.Series) -> NDArray[Any]:
    """Return a column's values; moments that are all at midnight become plain dates."""
    values = column.to_numpy()
    if values.dtype.kind == "M" and (values == values.astype("datetime64[D]")).all():
        return values.astype("datetime64[D]")
    return values


def _distinct_titles(titles: list[str]) -> list[str]:
    """A GeoPackage takes `I` and `i` for one column, so the second becomes `i_`."""
    taken, distinct = set(_GDAL_COLUMNS), []
    for title in titles:
        while title.lower() in taken:
            title += "_"
        taken.add(title.lower())
        distinct.append(title)
    return distinct


def _is_ours(path: Path) -> bool:
    try:
        layers = [pyogrio.read_info(path, layer=name) for name, _ in pyogrio.list_layers(path)]
    except (DataSourceError, DataLayerError):
        return False
    marks = [(layer["layer_metadata"] or {}).get("SOFTWARE") for layer in layers]
    return set(marks) == {SOFTWARE}
