"""From a country, a boundary file or a shape to the frame of the region."""

import numpy as np
import shapely
from pyproj import CRS

from epifield._errors import InputError
from meshes._countries import Country
from meshes._gis.datum import note_rough_shift
from meshes._gis.features import POLYGONS, Features, Geometries, polygons_of
from meshes._gis.frame import Frame, centred_crs, check_crs, known_crs, project
from meshes._gis.vector import read_features
from meshes._notes import Notes, counted
from meshes._projection import DEGREES, convert, length_distortion
from meshes._spec import MeshSpec

_DISC_SIDES = 1440


def read_frame(spec: MeshSpec, country: Country | None, notes: Notes) -> Frame:
    if spec.crs is not None:
        check_crs(spec.crs)
    if country is not None:
        features = Features(country.name, np.array([country.outline]), {})
        return _frame(features, DEGREES, spec, notes)
    if spec.boundary is not None:
        features = read_features(spec.boundary, POLYGONS, notes)
        override = spec.boundary.crs or (spec.crs if spec.is_plane else None)
        return _frame(features, known_crs(features, override, spec.crs, notes), spec, notes)
    box = _box(spec)
    if spec.shape == "disc":
        radius = shapely.distance(box.centroid, box.exterior)
        return Frame(None, polygons_of(box.centroid.buffer(radius, quad_segs=_DISC_SIDES // 4)))
    return Frame(None, polygons_of(box))


def repaired(polygons: Geometries, label: str, notes: Notes) -> Geometries:
    """Return valid polygons that cover all that the rings enclose."""
    invalid = ~shapely.is_valid(polygons) & ~shapely.is_missing(polygons)
    polygons = polygons.copy()
    if invalid.any():
        cause = shapely.is_valid_reason(polygons[invalid][0]).partition("[")[0].lower()
        notes.append(f"{label}: repaired {counted(invalid.sum(), 'invalid polygon')} ({cause}).")
        polygons[invalid] = shapely.make_valid(
            polygons[invalid], method="structure", keep_collapsed=False
        )
    return np.array([polygons_of(polygon) for polygon in polygons])


def _box(spec: MeshSpec) -> shapely.Polygon:
    assert spec.bounds is not None
    (west, east), (south, north) = spec.bounds
    return shapely.box(west, south, east, north)


def _frame(features: Features, source: str | None, spec: MeshSpec, notes: Notes) -> Frame:
    label, polygons = features.label, features.geometries
    window = np.array([_box(spec)]) if spec.bounds else None
    crs = None
    if source is not None:
        crs = centred_crs(polygons, source) if window is None else _window_crs(window)
        west, _, east, _ = shapely.total_bounds(polygons)
        centre = convert(crs, DEGREES, np.zeros((1, 2)))[0, 0]
        if CRS(source).is_geographic and east - west > 180 and abs(centre) > 90:
            notes.append(f"{label}: joined the parts on both sides of the antimeridian.")
        note_rough_shift(source, crs, label, notes)
        polygons = project(polygons, source, crs)
        if window is not None:
            window = project(window, DEGREES, crs)
        elif shapely.is_missing(polygons).any():
            raise InputError(f"{label}: part of it is beyond the reach of one flat map.")
    valid = repaired(polygons, label, notes)
    outline = valid[0]
    if len(polygons) > 1:
        outline = polygons_of(shapely.union_all(valid))
        notes.append(f"{label}: dissolved {counted(len(polygons), 'feature')} into one region.")
    if outline.area == 0:
        raise InputError(f"{label}: the polygons have no area.")
    if window is not None:
        whole, outline = outline.area, polygons_of(outline.intersection(window[0]))
        if outline.is_empty:
            order = "[[west, east], [south, north]] in degrees" if crs else "[[x, x], [y, y]] in km"
            raise InputError(f"bounds: they hold no part of {label}. Give {order}.")
        notes.append(f"{label}: 'bounds' keep {outline.area / whole:.2%} of the area.")
    if crs is not None:
        _check_distortion(outline, label, notes)
    return Frame(crs, outline, None if spec.is_plane else spec.crs, source)


def _window_crs(window: Geometries) -> str:
    west, south, east, north = window[0].bounds
    if west < -360 or east > 360 or south < -90 or north > 90 or east - west > 180:
        raise InputError(
            "bounds: on a map they are [[west, east], [south, north]] in degrees, at most 180 wide."
        )
    return centred_crs(window, DEGREES)


def _check_distortion(outline: shapely.MultiPolygon, label: str, notes: Notes) -> None:
    distortion = length_distortion(np.hypot(*shapely.get_coordinates(outline).T).max())
    if distortion > 0.02:
        notes.append(
            f"{label}: areas are true, but lengths in the farthest parts are off by up to "
            f"{distortion:.0%}. 'bounds' can leave those parts out."
        )
