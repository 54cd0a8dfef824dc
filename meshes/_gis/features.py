"""Geometries with their attributes, as a file holds them."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._tables.numbers import decimal_marks, is_missing, to_number
from epifield._text import find_name, fold, suggestion
from meshes._gis.matching import equal_in_value, has_leading_zeros, spelled_alike
from meshes._notes import Notes, counted, listed
from meshes._sources import Wanted

Geometries = NDArray[np.object_]
POINTS, LINES, POLYGONS = 0, 1, 2

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")
NAME_ATTRIBUTES = ("name", "town", "city", "place", "nom", "nombre", "nome", "ville", "label")


@dataclass(frozen=True)
class Features:
    """Attributes:

    label: What messages call the file.
    crs: The CRS that the file states.
    degrees_by_convention: The format holds WGS84 degrees, unless a writer broke its rule.
    garbled: Why each attribute in an unknown encoding is refused, should it be used.
    """

    label: str
    geometries: Geometries
    attributes: dict[str, NDArray[Any]]
    crs: str | None = None
    degrees_by_convention: bool = False
    garbled: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.geometries)

    def select(self, keep: NDArray[np.bool_]) -> Self:
        attributes = {name: values[keep] for name, values in self.attributes.items()}
        return replace(self, geometries=self.geometries[keep], attributes=attributes)

    def find(self, *aliases: str) -> str | None:
        """Return the first of these attributes that holds any value."""
        matches = (name for a in aliases for name in self.attributes if fold(name) == fold(a))
        return next((name for name in matches if any(self.texts(name))), None)

    def texts(self, attribute: str) -> list[str]:
        name = find_name(attribute, self.attributes, "attribute", self.label)
        if name in self.garbled:
            raise InputError(self.garbled[name])
        return [_text(value) for value in self.attributes[name].tolist()]

    def numbers(self, attribute: str) -> NDArray[np.float64]:
        """Return an attribute that cannot be negative; NaN where it is empty."""
        name = find_name(attribute, self.attributes, "attribute", self.label)
        where = f"{self.label}, attribute '{name}'"
        if self.attributes[name].dtype.kind in "iuf":
            values = self.attributes[name].astype(float)
        else:
            texts = self.texts(name)
            marks = decimal_marks(texts)
            values = np.array(
                [np.nan if is_missing(t) else to_number(t, marks, False, where) for t in texts]
            )
        if (wrong := (values < 0) | (values > 1e12)).any():
            raise InputError(f"{where}: {values[wrong][0]:g} is not a number of people.")
        return values

    def where(self, conditions: dict[str, Wanted | list[Wanted]] | None, notes: Notes) -> Self:
        """Keep the features in which every named attribute has one of its wanted values."""
        keep = np.ones(len(self), dtype=bool)
        for attribute, wanted in (conditions or {}).items():
            texts = self.texts(attribute)
            known = sorted(set(texts))
            options = wanted if isinstance(wanted, list) else [wanted]
            meant = [self._meant(attribute, option, known, notes) for option in options]
            absent = [_text(o) for o, found in zip(options, meant, strict=True) if not found]
            for option in absent:
                hint = suggestion(option, filter(None, known))
                message = f"{self.label}: no feature has {attribute} = '{option}'.{hint}"
                if len(absent) == len(options):
                    raise InputError(message)
                notes.append(message)
            accepted = {text for found in meant for text in found}
            keep &= np.array([text in accepted for text in texts])
        if not keep.any():
            raise InputError(f"{self.label}: no feature meets all the conditions of 'where'.")
        if conditions:
            notes.append(
                f"{self.label}: 'where' keeps {keep.sum():,} of {counted(len(self), 'feature')}."
            )
        return self.select(keep)

    def _meant(self, attribute: str, wanted: Wanted, known: list[str], notes: Notes) -> list[str]:
        """Return the values spelled as `wanted`, or else the one that is the same number."""
        text = _text(wanted)
        if alike := spelled_alike(text, known):
            return alike
        if isinstance(wanted, str) and has_leading_zeros(known):
            return []
        equal = equal_in_value(text, known)
        if len(equal) > 1:
            raise InputError(
                f"{self.label}: {attribute} = {text} could be any of {listed(equal)}. "
                "Give it in quotes, as the file spells it."
            )
        if equal:
            notes.append(f"{self.label}: took {attribute} = '{equal[0]}' for '{text}'.")
        return equal


def _text(value: Any) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return " ".join(_CONTROLS.sub(" ", str(value)).split())


def parts_of(geometries: Any, dimension: int) -> tuple[Geometries, NDArray[np.int64]]:
    """Return the single points, lines or polygons within geometries, and the owner of each."""
    parts, owners = shapely.get_parts(geometries, return_index=True)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, index = shapely.get_parts(parts, return_index=True)
        owners = owners[index]
    keep = (shapely.get_dimensions(parts) == dimension) & ~shapely.is_empty(parts)
    return parts[keep], owners[keep]


def polygons_of(geometry: Any) -> shapely.MultiPolygon:
    return shapely.MultiPolygon(list(parts_of(geometry, POLYGONS)[0]))


def lines_of(geometry: Any) -> list[shapely.LineString]:
    return list(parts_of(geometry, LINES)[0])
