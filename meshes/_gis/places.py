"""Named points with their people, from a table, a GIS file, a list or a bundled country."""

import re
from dataclasses import dataclass, replace

import numpy as np
import shapely

from epifield._errors import InputError
from epifield._model.table_values import is_total
from epifield._tables import Table, read_table
from epifield._tables.degrees import read_degrees
from epifield._tables.rows import UNSAVED_FORMULA
from epifield._text import find_name, fold
from meshes._countries import Country
from meshes._gis.features import NAME_ATTRIBUTES, POINTS, Features, Geometries
from meshes._gis.frame import Frame
from meshes._gis.naming import first_text_attribute
from meshes._gis.vector import is_osm, read_features
from meshes._notes import Notes, counted
from meshes._projection import DEGREES, Array
from meshes._sources import ListedTown, TownLayer

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_LONGITUDE = ("longitude", "lon", "long", "lng", "longitud")
_LATITUDE = ("latitude", "lat", "latitud")
_POPULATION = ("population", "pop", "pop_max", "people", "inhabitants", "habitants", "poblacion")
_TOTAL = re.compile(r"\b(sub)?total", re.IGNORECASE)


@dataclass(frozen=True)
class Places:
    """Points in km, None beyond the projection; `radii` is NaN where none was given."""

    label: str
    names: list[str]
    points: Geometries
    people: Array
    radii: Array


def bundled_places(country: Country, frame: Frame) -> Places:
    rows = country.settlements
    points = list(
        shapely.points(np.reshape([(row.longitude, row.latitude) for row in rows], (-1, 2)))
    )
    return Places(
        "Towns",
        [row.name for row in rows],
        frame.listed(points, country.name) if rows else np.array([], dtype=object),
        np.array([row.population for row in rows], dtype=float),
        np.full(len(rows), np.nan),
    )


def listed_places(towns: list[ListedTown], frame: Frame) -> Places:
    points = np.array([shapely.Point(town.x or 0, town.y or 0) for town in towns])
    in_degrees = [index for index, town in enumerate(towns) if town.longitude is not None]
    if in_degrees and frame.crs is None:
        raise InputError("towns: the region is in plane km, so give 'x' and 'y'.")
    if in_degrees:
        degrees = [shapely.Point(towns[i].longitude, towns[i].latitude) for i in in_degrees]
        points[in_degrees] = frame.listed(degrees, "towns")
    people = np.array([town.population for town in towns])
    radii = np.array([town.radius or np.nan for town in towns])
    return Places("Towns", [town.name for town in towns], points, people, radii)


def read_places(source: TownLayer, frame: Frame, notes: Notes) -> Places:
    if source.file.suffix.lower() in TABLE_ENDINGS:
        features = _table_features(source, frame, notes).where(source.where, notes)
    else:
        features = read_features(source, POINTS, notes)
        features = replace(features, geometries=shapely.centroid(features.geometries))
        if is_osm(source.file):
            features = _osm_settlements(features, source, notes)
    label = features.label
    name = source.name or features.find(*NAME_ATTRIBUTES) or first_text_attribute(features)
    names = features.texts(name) if name else [""] * len(features)
    if name and not source.name and name != features.find(*NAME_ATTRIBUTES):
        notes.append(f"{label}: took the towns' names from '{name}'.")
    if unnamed := names.count(""):
        notes.append(f"{label}: numbered {counted(unnamed, 'town')} without a name.")
    column = source.population or features.find(*_POPULATION)
    people = features.numbers(column) if column else np.full(len(features), np.nan)
    if column is None:
        notes.append(f"{label}: found no population; the key 'population' names its attribute.")
    elif unknown := int(np.isnan(people).sum()):
        notes.append(f"{label}: '{column}' is empty for {counted(unknown, 'town')}, taken as 0.")
    return Places(
        label,
        [text[:200] or f"Town {number}" for number, text in enumerate(names, start=1)],
        frame.place(features, source.crs, notes),
        np.nan_to_num(people),
        np.full(len(features), np.nan),
    )


def _table_features(source: TownLayer, frame: Frame, notes: Notes) -> Features:
    table = read_table(source.file, source.layer, source.encoding, notes)
    longitude, latitude = table.find(*_LONGITUDE), table.find(*_LATITUDE)
    x, y = table.find("x", "easting"), table.find("y", "northing")
    crs = None
    if longitude and latitude and not (x and y and (source.crs or frame.crs is None)):
        x, y, crs = longitude, latitude, DEGREES
    if not (x and y):
        raise InputError(
            f"{table.name}: needs the columns 'longitude' and 'latitude', or 'x' and 'y'. "
            f"It has: {', '.join(table.columns)}."
        )
    table = _without_totals(table, x, notes)
    if crs == DEGREES:
        points = shapely.points(read_degrees(table, x, "EW"), read_degrees(table, y, "NS"))
    else:
        points = shapely.points(table.numbers(x), table.numbers(y))
    # A formula with no stored value is refused only in a column that is used.
    used = set(
        map(fold, [source.name or table.find(*NAME_ATTRIBUTES) or "", *(source.where or {})])
    )
    attributes = {}
    for name in _distinct_columns(table):
        texts = table.texts(name, allow_unsaved=fold(name) not in used)
        attributes[name] = np.array([text.replace(UNSAVED_FORMULA, "") for text in texts], object)
    if column := source.population or table.find(*_POPULATION):
        column = find_name(column, table.columns, "column", table.name)
        attributes[column] = _people(table, column)
    return Features(source.file.name, points, attributes, crs)


def _distinct_columns(table: Table) -> list[str]:
    return [column for column in table.columns if table.columns.count(column) == 1]


def _without_totals(table: Table, x: str, notes: Notes) -> Table:
    """Drop the rows that sum others. A town called Sum or All has coordinates, and stays."""
    columns = [table.texts(name, allow_unsaved=True) for name in _distinct_columns(table)]
    name = table.find(*NAME_ATTRIBUTES) or _distinct_columns(table)[0]
    names, places = table.texts(name, allow_unsaved=True), table.texts(x, allow_unsaved=True)

    def sums_others(row: int) -> bool:
        if re.search(r"\d", places[row]):
            return is_total(names[row]) and "total" in fold(names[row])
        return any(is_total(cells[row]) or _TOTAL.search(cells[row]) for cells in columns)

    towns = [row for row in range(len(table)) if not sums_others(row)]
    if not towns:
        raise InputError(f"{table.name}: it has only totals, and no town.")
    if totals := len(table) - len(towns):
        notes.append(f"{table.name}: left out {counted(totals, 'row')} of totals.")
    return table.select(towns)


def _people(table: Table, column: str) -> Array:
    people = table.numbers(column, allow_empty=True)
    for row in np.flatnonzero(people < 0).tolist():
        raise InputError(f"{table.where(row)}: '{column}' is negative.")
    return people


def _osm_settlements(features: Features, source: TownLayer, notes: Notes) -> Features:
    """OpenStreetMap's points are also shops and signs, and keep population among other tags."""
    if source.where is None:
        features = features.where({"place": ["city", "town"]}, notes)
    tags = features.texts("other_tags")
    found = [re.search(r'"population"=>"(\d[\d ,.]*)"', text) for text in tags]
    people = np.array([float(re.sub(r"\D", "", m[1])) if m else np.nan for m in found])
    return replace(features, attributes={**features.attributes, "population": people})
