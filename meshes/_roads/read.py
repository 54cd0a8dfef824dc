"""Lines with their classes, from a file or a list."""

from dataclasses import dataclass

import numpy as np
import shapely

from epifield._errors import InputError
from epifield._text import fold
from meshes._gis.features import LINES, Features, Geometries, parts_of
from meshes._gis.frame import Frame
from meshes._gis.vector import is_osm, read_features
from meshes._notes import Notes, counted, listed
from meshes._sources import DEFAULT_ROAD_CLASS, ListedRoad, RoadLayer

MAX_CLASSES = 50
MAJOR_HIGHWAYS = ("motorway", "trunk", "primary", "secondary")


@dataclass(frozen=True)
class RoadLines:
    """Lines in km, as they were drawn, the class of each, and the CRS of their plane."""

    label: str
    lines: Geometries
    classes: np.ndarray
    crs: str | None = None

    @classmethod
    def of(
        cls, label: str, geometries: Geometries, classes: list[str] | None, crs: str | None = None
    ) -> "RoadLines":
        lines, owners = parts_of(geometries, LINES)
        names = np.array(classes or [DEFAULT_ROAD_CLASS] * len(geometries), dtype=object)
        return cls(label, lines, names[owners], crs)


def listed_roads(roads: list[ListedRoad], frame: Frame) -> RoadLines:
    lines = frame.listed([shapely.LineString(road.points) for road in roads], "roads")
    return RoadLines.of("roads", lines, [road.road_class for road in roads], frame.crs)


def read_roads(source: RoadLayer, frame: Frame, notes: Notes) -> RoadLines:
    features = read_features(source, LINES, notes)
    if is_osm(source.file) and source.where is None:
        features = _major_highways(features, notes)
    classes = _classes(features, source.road_class, notes) if source.road_class else None
    return RoadLines.of(
        features.label, frame.place(features, source.crs, notes), classes, frame.crs
    )


def _major_highways(features: Features, notes: Notes) -> Features:
    """OpenStreetMap's lines are also rivers, fences and footpaths."""
    kinds = [kind.removesuffix("_link") for kind in features.texts("highway")]
    major = np.isin(kinds, MAJOR_HIGHWAYS)
    wanted = f"highway = {', '.join(MAJOR_HIGHWAYS)}"
    if not major.any():
        raise InputError(f"{features.label}: no line has {wanted}. Choose roads with 'where'.")
    if not major.all():
        notes.append(
            f"{features.label}: kept {major.sum():,} of {counted(len(features), 'line')}, those "
            f"with {wanted} and their links. 'where' chooses others."
        )
    return features.select(major)


def _classes(features: Features, attribute: str, notes: Notes) -> list[str]:
    texts = features.texts(attribute)
    if any(text.endswith("_link") for text in texts):
        notes.append(f"{features.label}: counted each '…_link' road with its main class.")
    if missing := texts.count(""):
        notes.append(
            f"{features.label}: gave the class '{DEFAULT_ROAD_CLASS}' to "
            f"{counted(missing, 'road')} without a '{attribute}'."
        )
    spellings: dict[str, str] = {}
    names = [text.removesuffix("_link") or DEFAULT_ROAD_CLASS for text in texts]
    classes = [spellings.setdefault(fold(name), name) for name in names]
    if len(spellings) > MAX_CLASSES:
        raise InputError(
            f"{features.label}: '{attribute}' has {len(spellings):,} values "
            f"({listed(list(spellings.values()))}); the limit is {MAX_CLASSES} classes of road."
        )
    return classes
