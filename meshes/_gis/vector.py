"""Vector files: the choice of a layer, and features of one kind from it."""

import re
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from epifield._encodings import check_encoding
from epifield._errors import InputError
from epifield._text import find_name
from meshes._gis import geojson
from meshes._gis.attributes import read_layer
from meshes._gis.datasets import Dataset, datasets_in, in_users_terms
from meshes._gis.features import LINES, POINTS, POLYGONS, Features, parts_of
from meshes._gis.naming import name_attribute
from meshes._notes import Notes, counted, listed
from meshes._sources import Layer

MAX_VERTICES = 20_000_000

_KINDS = ("point", "line", "polygon")
_OSM_LAYERS = ("points", "lines", "multipolygons")


def is_osm(path: Path) -> bool:
    return path.suffix.lower() in (".pbf", ".osm")


def read_features(source: Layer, dimension: int, notes: Notes) -> Features:
    """Return the points, lines or polygons of a file, flat and filtered, in its own CRS."""
    from pyogrio.errors import DataLayerError, DataSourceError

    label = source.file.name
    if source.encoding is not None:
        check_encoding(source.encoding, str(source.file))
    try:
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always")
            features = _chosen_layer(source, dimension, notes)
    except (DataSourceError, DataLayerError, zipfile.BadZipFile, UnicodeError) as error:
        raise InputError(f"{source.file}: {_cause(error)}") from None
    for text in dict.fromkeys(str(c.message) for c in complaints if c.category is RuntimeWarning):
        notes.append(f"{label}: GDAL warns: {in_users_terms(text)}")
    features = features.where(source.where, notes)
    usable = _holds(features, dimension)
    if not usable.any():
        raise InputError(f"{source.file}: 'where' leaves no {_KINDS[dimension]}.")
    if not usable.all():
        skipped = counted(int((~usable).sum()), "feature")
        names = listed(_names(features, source, np.flatnonzero(~usable)), 20)
        notes.append(f"{label}: left out {skipped} without any {_KINDS[dimension]}: {names}.")
    features = features.select(usable)
    _note_other_kinds(features, dimension, notes)
    return _flat(features, notes)


def _names(features: Features, source: Layer, rows: np.ndarray) -> list[str]:
    """Return the names of some features, or else their numbers."""
    legible = {k: values for k, values in features.attributes.items() if k not in features.garbled}
    features, chosen = replace(features, attributes=legible), getattr(source, "name", None)
    attribute = features.find(chosen) if chosen else name_attribute(features, source)
    texts = features.texts(attribute) if attribute else [""] * len(features)
    return [texts[row] or f"number {row + 1}" for row in rows]


def _cause(error: Exception) -> str:
    text = in_users_terms(str(error)).partition("; It might help")[0]
    if ".shx" in text:
        return "a shapefile needs its .shx and .dbf files beside it."
    if "not recognized" in text:
        return "this is not a vector file that GDAL reads, or it is damaged."
    return f"cannot be read: {text.rstrip('.')}."


def _layers(source: Layer, notes: Notes) -> dict[str, tuple[Dataset, str, str]]:
    """Return each layer's dataset, name in it and geometry type, by a name that is unique."""
    import pyogrio

    layers: dict[str, tuple[Dataset, str, str]] = {}
    for stem, dataset in datasets_in(source.file, source.encoding, notes):
        if isinstance(dataset, bytes):
            dataset = geojson.respelled(dataset)
        for name, kind in pyogrio.list_layers(dataset):
            shown = stem if name.startswith("pyogrio_") else name
            if kind is not None:
                unique = f"{shown} ({len(layers) + 1})" if shown in layers else shown
                layers[unique] = (dataset, name, kind)
    return layers


def _chosen_layer(source: Layer, dimension: int, notes: Notes) -> Features:
    layers, kind = _layers(source, notes), _KINDS[dimension]
    if source.layer is not None:
        names = [find_name(source.layer, layers, "layer", str(source.file))]
    elif is_osm(source.file):
        names = [_OSM_LAYERS[dimension]]
    else:
        names = [n for n in layers if re.search(f"{kind}|unknown|collection", layers[n][2].lower())]
        names = names or list(layers)
    remarks: dict[str, Notes] = {name: [] for name in names}
    read = {name: _read(source, *layers[name][:2], remarks[name]) for name in names}
    fitting = [name for name in names if _holds(read[name], dimension).any()]
    if not fitting and dimension == POLYGONS:
        read = {name: _closed_lines_filled(features) for name, features in read.items()}
        if fitting := [name for name in names if _holds(read[name], dimension).any()]:
            notes.append(f"{source.file.name}: took closed lines for polygons.")
    if not fitting:
        hint = f" Its layers: {listed(list(layers))}." if len(layers) > 1 else ""
        raise InputError(f"{source.file}: found no {kind}s.{hint}")
    if len(fitting) > 1:
        raise InputError(
            f"{source.file}: several layers hold {kind}s. Choose a 'layer': {listed(fitting, 30)}."
        )
    if len(layers) > 1 and source.layer is None and not is_osm(source.file):
        notes.append(f"{source.file.name}: read the layer '{fitting[0]}'.")
    notes.extend(remarks[fitting[0]])
    return read[fitting[0]]


def _read(source: Layer, dataset: Dataset, layer: str, notes: Notes) -> Features:
    # A buffer is given a new name, and so is its only layer, each time it is opened.
    raw = read_layer(source, dataset, 0 if layer.startswith("pyogrio_") else layer, notes)
    geometries = shapely.from_wkb(raw.shapes, on_invalid="fix")
    if shapely.get_num_coordinates(geometries).sum() > MAX_VERTICES:
        raise InputError(f"{source.file}: more than the limit of {MAX_VERTICES:,} vertices.")
    by_convention = isinstance(dataset, bytes) and raw.crs in (None, "EPSG:4326", "EPSG:4979")
    crs = None if by_convention else raw.crs
    label = source.file.name
    features = Features(label, geometries, raw.attributes, crs, by_convention, raw.garbled)
    if isinstance(dataset, bytes):
        _note_losses(features, geojson.census(dataset), notes)
    return features


def _note_losses(features: Features, written: geojson.Census, notes: Notes) -> None:
    vertices = shapely.get_num_coordinates(features.geometries).sum()
    if (lost := written.features - len(features)) > 0:
        notes.append(
            f"{features.label}: left out {lost:,} of {counted(written.features, 'feature')}, "
            'which GDAL does not read. Each needs "type": "Feature", in one FeatureCollection.'
        )
    elif (lost := written.vertices - vertices) > 0:
        notes.append(
            f"{features.label}: left out malformed parts or rings, with {lost:,} of its "
            f"{written.vertices:,} vertices."
        )


def _note_other_kinds(features: Features, dimension: int, notes: Notes) -> None:
    """One feature may be a collection of points, lines and polygons."""
    mixed = shapely.get_type_id(features.geometries) == shapely.GeometryType.GEOMETRYCOLLECTION
    for other in (POINTS, LINES, POLYGONS):
        if other != dimension and (count := len(parts_of(features.geometries[mixed], other)[0])):
            notes.append(
                f"{features.label}: left out {counted(count, _KINDS[other])} in features that "
                f"also hold {_KINDS[dimension]}s."
            )


def _holds(features: Features, dimension: int) -> np.ndarray:
    return np.isin(np.arange(len(features)), parts_of(features.geometries, dimension)[1])


def _closed_lines_filled(features: Features) -> Features:
    """Drawing programs and Google Earth's paths give an outline as a closed line."""
    lines, _ = parts_of(features.geometries, LINES)
    if not shapely.is_closed(lines).all():
        return features
    return replace(features, geometries=shapely.build_area(features.geometries))


def _flat(features: Features, notes: Notes) -> Features:
    if not np.isfinite(shapely.get_coordinates(features.geometries)).all():
        raise InputError(f"{features.label}: some coordinates are not finite numbers.")
    if shapely.has_z(features.geometries).any():
        notes.append(f"{features.label}: ignored the Z values.")
    return replace(features, geometries=shapely.force_2d(features.geometries))
