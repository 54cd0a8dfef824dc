"""Vector files: the choice of a layer, and features of one kind from it."""

import re
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from epifield._errors import InputError
from epifield._text import check_file, find_name, read_text
from meshes._gis.features import LINES, POLYGONS, Features, parts_of
from meshes._notes import Notes, counted, listed
from meshes._sources import Layer

MAX_BYTES = 2_000_000_000
MAX_JSON_BYTES = 500_000_000
MAX_VERTICES = 20_000_000

_KINDS = ("point", "line", "polygon")
_JSON_ENDINGS = (".json", ".geojson", ".topojson")
_ZIPPED_ENDINGS = (".shp", ".gpkg", ".kml", ".gml", ".tab", ".fgb", *_JSON_ENDINGS)
_OSM_LAYERS = ("points", "lines", "multipolygons")

Dataset = str | bytes


def is_osm(path: Path) -> bool:
    return path.suffix.lower() in (".pbf", ".osm")


def read_features(source: Layer, dimension: int, notes: Notes) -> Features:
    """Return the points, lines or polygons of a file, flat and filtered, in its own CRS."""
    label = source.file.name
    try:
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always")
            features = _chosen_layer(source, dimension, notes)
    except (DataSourceError, DataLayerError, zipfile.BadZipFile, UnicodeError) as error:
        raise InputError(f"{source.file}: {_cause(error)}") from None
    for text in dict.fromkeys(str(c.message) for c in complaints if c.category is RuntimeWarning):
        notes.append(f"{label}: GDAL warns: {_without_buffer(text)}")
    features = features.where(source.where, notes)
    usable = _holds(features, dimension)
    if not usable.any():
        raise InputError(f"{source.file}: 'where' leaves no {_KINDS[dimension]}.")
    if not usable.all():
        skipped = counted(int((~usable).sum()), "feature")
        notes.append(f"{label}: left out {skipped} without any {_KINDS[dimension]}.")
    return _flat(features.select(usable), notes)


def _cause(error: Exception) -> str:
    text = _without_buffer(str(error)).partition("; It might help")[0]
    if ".shx" in text:
        return "a shapefile needs its .shx and .dbf files beside it."
    if "not recognized" in text:
        return "this is not a vector file that GDAL reads, or it is damaged."
    return f"cannot be read: {text.rstrip('.')}."


def _without_buffer(text: str) -> str:
    return re.sub(r"/vsimem/\S+", "the file", text)


def _datasets(path: Path) -> list[Dataset]:
    if path.is_dir():
        return [str(path)]
    check_file(path, MAX_BYTES)
    if path.suffix.lower() in _JSON_ENDINGS:
        # GDAL takes only UTF-8.
        return [read_text(path, MAX_JSON_BYTES).strip().encode() or b" "]
    if path.suffix.lower() != ".zip":
        return [str(path)]
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES / 1e9:g} GB.")
        members = [
            name
            for name in sorted(archive.namelist())
            if name.lower().endswith(_ZIPPED_ENDINGS) and not name.startswith("__MACOSX")
        ]
    return [f"/vsizip/{path}/{member}" for member in members] or [str(path)]


def _layers(path: Path) -> dict[str, tuple[Dataset, str, str]]:
    """Return each layer's dataset, name in it and geometry type, by a name that is unique."""
    layers: dict[str, tuple[Dataset, str, str]] = {}
    for dataset in _datasets(path):
        for name, kind in pyogrio.list_layers(dataset):
            shown = path.stem if name.startswith("pyogrio_") else name
            if kind is not None:
                unique = f"{shown} ({len(layers) + 1})" if shown in layers else shown
                layers[unique] = (dataset, name, kind)
    return layers


def _chosen_layer(source: Layer, dimension: int, notes: Notes) -> Features:
    layers, kind = _layers(source.file), _KINDS[dimension]
    if source.layer is not None:
        names = [find_name(source.layer, layers, "layer", str(source.file))]
    elif is_osm(source.file):
        names = [_OSM_LAYERS[dimension]]
    else:
        names = [n for n in layers if re.search(f"{kind}|unknown|collection", layers[n][2].lower())]
        names = names or list(layers)
    read = {name: _read(source.file, *layers[name][:2]) for name in names}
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
    return read[fitting[0]]


def _read(path: Path, dataset: Dataset, layer: str) -> Features:
    # A buffer is given a new name, and so is its only layer, each time it is opened.
    chosen = 0 if layer.startswith("pyogrio_") else layer
    try:
        meta, _, shapes, columns = pyogrio.raw.read(dataset, layer=chosen)
    except UnicodeError:
        meta, _, shapes, columns = pyogrio.raw.read(dataset, layer=chosen, encoding="cp1252")
    geometries = shapely.from_wkb(shapes, on_invalid="fix")
    if shapely.get_num_coordinates(geometries).sum() > MAX_VERTICES:
        raise InputError(f"{path}: more than the limit of {MAX_VERTICES:,} vertices.")
    attributes = dict(zip(meta["fields"], columns, strict=True))
    by_convention = isinstance(dataset, bytes) and meta["crs"] in (None, "EPSG:4326", "EPSG:4979")
    crs = None if by_convention else meta["crs"]
    return Features(path.name, geometries, attributes, crs, by_convention)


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
