"""The other names and the codes by which a table may call the mesh's zones or towns."""

import re
from collections import Counter, defaultdict

import numpy as np

from epifield._tables import read_table
from epifield._tables.numbers import is_number
from epifield._text import fold
from epifield._units import words
from meshes._gis.features import NAME_ATTRIBUTES, POINTS, POLYGONS, Features
from meshes._gis.naming import first_text_attribute
from meshes._gis.places import TABLE_ENDINGS
from meshes._gis.vector import read_features
from meshes._sources import TownLayer, ZoneLayer
from meshes._spec import MeshSpec
from meshes._zone_names import name_features
from spatial._domain.names import distinct
from spatial._domain.store import StoredMesh

# Numbers identify a place only under a header that says so: populations differ too.
_OF_A_CODE = re.compile(r"cod.*|.*code|[a-z]*fips|(geo|g)?id|iso|istat|insee|ags|rs|cc|key|zip")
_ROW_NUMBER = re.compile(r"(ogc)?fid\d*|objectid\d*|cartodbid")

type Attributes = dict[str, list[str]]


def other_names(mesh: MeshSpec, stored: StoredMesh, kind: str) -> dict[str, list[str]]:
    """Return each "zone" or "town", in the mesh's order, with its layer's identifying attributes.

    The layer is read again, so a stored mesh need not hold them.
    """
    if kind == "zone":
        names = distinct(stored.zones)
        owners, attributes = _zone_rows(mesh.districts or mesh.zones)
    else:
        names = distinct(town.name for town in stored.towns)
        owners, attributes = _town_rows(mesh.towns)
    found: dict[str, list[str]] = {name: [] for name in names}
    for attribute, cells in attributes.items():
        holders = defaultdict(set)
        for owner, cell in zip(owners, cells, strict=True):
            if cell and owner in found:
                holders[cell].add(owner)
        if _identifies(attribute, holders):
            for cell, places in holders.items():
                for place in places:
                    found[place] += [] if cell in (place, *found[place]) else [cell]
    return found


def _identifies(attribute: str, holders: dict[str, set[str]]) -> bool:
    """A parent's name is shared by many places. A few namesakes may share their own."""
    if _ROW_NUMBER.fullmatch(fold(attribute)):
        return False
    if all(map(is_number, holders)) and not any(map(_OF_A_CODE.fullmatch, words(attribute))):
        return False
    owners = [place for places in holders.values() for place in places]
    if len(set(owners)) < len(owners):
        return False  # it names the parts of a place
    shared = sum(len(places) for places in holders.values() if len(places) > 1)
    return shared == 0 or shared < len(holders) / 2


def _zone_rows(source: object) -> tuple[list[str], Attributes]:
    if not isinstance(source, ZoneLayer):
        return [], {}
    features = read_features(source, POLYGONS, [])
    return name_features(features, source, []), _legible(features)


def _town_rows(source: object) -> tuple[list[str], Attributes]:
    """Towns of one name get no codes, since their rows cannot be told from the mesh's names."""
    if not isinstance(source, TownLayer):
        return [], {}
    if source.file.suffix.lower() in TABLE_ENDINGS:
        features = _table_as_features(source).where(source.where, [])
    else:
        features = read_features(source, POINTS, [])
    attribute = source.name or features.find(*NAME_ATTRIBUTES) or first_text_attribute(features)
    names = features.texts(attribute) if attribute else [""] * len(features)
    tally = Counter(names)
    return [name if tally[name] == 1 else "" for name in names], _legible(features)


def _table_as_features(source: TownLayer) -> Features:
    table = read_table(source.file, source.layer, source.encoding)
    attributes = {
        name: np.array(table.texts(name, allow_unsaved=True), dtype=object)
        for name in table.columns
        if table.columns.count(name) == 1
    }
    return Features(source.file.name, np.full(len(table), None), attributes)


def _legible(features: Features) -> Attributes:
    names = (name for name in features.attributes if name not in features.garbled)
    return {name: features.texts(name) for name in names}
