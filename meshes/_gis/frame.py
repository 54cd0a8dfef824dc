"""Which CRS a file is in, and the way from it to the plane of the region."""

from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError, ProjError

from epifield._errors import InputError
from meshes._gis.datum import note_rough_shift
from meshes._gis.features import POLYGONS, Features, Geometries, parts_of
from meshes._notes import Notes, counted
from meshes._projection import DEGREES, Array, convert, equal_area_crs, transformer
from meshes._spec import PLANE

_HOW_TO_SAY = f'Give its \'crs\': "{DEGREES}" for degrees, another EPSG code, or "{PLANE}" for km.'


@dataclass(frozen=True)
class Frame:
    """The plane that every layer is brought into.

    Attributes:
        crs: Its projection in km; None for plane coordinates.
        outline: The region as published, before any detail is removed.
        default_crs: The `crs` key, for files that state none.
        boundary_crs: The CRS of the boundary file, which other files often share.
    """

    crs: str | None
    outline: shapely.Geometry
    default_crs: str | None = None
    boundary_crs: str | None = None

    def place(self, features: Features, override: str | None, notes: Notes) -> Geometries:
        """Return the geometries in km; None for any that the projection cannot hold."""
        source = self.crs_of(features, override, notes)
        if source is None or self.crs is None:
            return features.geometries
        placed = project(features.geometries, source, self.crs)
        inside = self._count_inside(placed)
        if inside < len(placed) / 2 and CRS(source).is_geographic:
            swapped = shapely.transform(features.geometries, np.fliplr)
            if self._count_inside(project(swapped, source, self.crs)) > max(
                2 * inside, len(placed) / 2
            ):
                raise InputError(
                    f"{features.label}: longitude and latitude seem to be swapped: "
                    "the features lie in the region only the other way round."
                )
        note_rough_shift(source, self.crs, features.label, notes)
        if lost := int(
            (shapely.is_missing(placed) & ~shapely.is_missing(features.geometries)).sum()
        ):
            notes.append(
                f"{features.label}: left out {counted(lost, 'feature')} beyond the reach of the "
                "region's map."
            )
        return placed

    def crs_of(self, features: Features, override: str | None, notes: Notes) -> str | None:
        """Return the CRS of a layer, or None for plane km."""
        if self.crs is None:
            stated = override or _on_the_globe(features.crs)
            if stated and check_crs(stated):
                raise InputError(
                    f"{features.label}: its CRS is {CRS(stated).name}, but the region is in plane "
                    f'km. If the file is too, give it crs = "{PLANE}".'
                )
            return None
        if override or _on_the_globe(features.crs) or self.default_crs:
            source = known_crs(features, override, self.default_crs, notes)
            if source is None:
                raise InputError(f"{features.label}: in plane km, but the region is on the globe.")
            return source
        if features.degrees_by_convention and _could_be_degrees(features.geometries):
            return DEGREES
        for guess in filter(None, (DEGREES, self.boundary_crs)):
            if self._count_inside(project(features.geometries, guess, self.crs)):
                notes.append(
                    f"{features.label}: states no CRS; assumed {CRS(guess).name}, "
                    "in which it falls inside the region."
                )
                return guess
        raise InputError(
            f"{features.label}: states no CRS, and as longitude and latitude it lies outside the "
            f"region. Are the two swapped? {_HOW_TO_SAY}"
        )

    def listed(self, geometries: list[shapely.Geometry], label: str) -> Geometries:
        """Place shapes typed into a scenario: in km on a plane, otherwise in degrees."""
        crs = DEGREES if self.crs else None
        return self.place(Features(label, np.array(geometries), {}, crs), None, [])

    def _count_inside(self, geometries: Geometries) -> int:
        shapely.prepare(self.outline)
        return int(shapely.intersects(self.outline, geometries).sum())


def check_crs(text: str) -> str | None:
    """Return a user's CRS, or None for the plane."""
    if text.strip().lower() == PLANE:
        return None
    try:
        crs = CRS(text.strip())
        if crs.is_geographic or crs.is_projected:
            transformer(text.strip(), DEGREES)
            return text.strip()
    except (CRSError, ProjError):
        pass
    raise InputError(
        f"crs: '{text[:80]}' is not a map's coordinate system. "
        f'Give an EPSG code such as "EPSG:32630", PROJ or WKT text, or "{PLANE}".'
    )


def known_crs(
    features: Features, override: str | None, default: str | None, notes: Notes
) -> str | None:
    """Return the CRS that the user, the file or its format gives; None for plane km."""
    degrees = _could_be_degrees(features.geometries)
    if stated := override or _on_the_globe(features.crs):
        source = check_crs(stated)
    elif default and not (features.degrees_by_convention and degrees and _is_projected(default)):
        source = check_crs(default)
    elif features.degrees_by_convention and degrees:
        notes.append(f"{features.label}: read as WGS 84 degrees, as is the rule for its format.")
        source = DEGREES
    elif features.degrees_by_convention:
        source = DEGREES
    else:
        raise InputError(f"{features.label}: the file states no CRS. {_HOW_TO_SAY}")
    if source and CRS(source).is_geographic and not degrees:
        west, south, east, north = shapely.total_bounds(features.geometries)
        raise InputError(
            f"{features.label}: {west:g} to {east:g} and {south:g} to {north:g} cannot be "
            f"longitude and latitude. Are the two swapped? {_HOW_TO_SAY}"
        )
    return source


def _is_projected(crs: str) -> bool:
    return check_crs(crs) is not None and CRS(crs.strip()).is_projected


def _on_the_globe(crs: str | None) -> str | None:
    """Pass over the placeholders that some formats write for an unknown CRS."""
    if crs is None or CRS(crs).is_engineering or CRS(crs).name.startswith("Undefined"):
        return None
    return crs


def _could_be_degrees(geometries: Geometries) -> bool:
    west, south, east, north = shapely.total_bounds(geometries)
    return bool(west >= -360.001 and east <= 360.001 and south >= -90.001 and north <= 90.001)


def centred_crs(polygons: Geometries, source: str) -> str:
    """Return the equal-area projection about the centre of some polygons."""
    parts = parts_of(_unwrapped(polygons, source), POLYGONS)[0]
    centres = convert(source, DEGREES, shapely.get_coordinates(shapely.centroid(parts)))
    if not np.isfinite(centres).all():
        raise InputError(f"boundary: its coordinates lie outside the range of {CRS(source).name}.")
    return equal_area_crs(centres, shapely.area(parts) + 1e-300)


def project(geometries: Geometries, source: str, target: str) -> Geometries:
    """Project geometries, bending their long edges; None for those beyond the projection."""
    geometries = _unwrapped(geometries, source).copy()
    if CRS(source).is_geographic:
        step = 0.1
    else:
        step = 10_000 / CRS(source).axis_info[0].unit_conversion_factor
    # An edge longer than the Earth is nonsense, and would be cut into too many pieces.
    extent = np.abs(shapely.bounds(geometries)).max(axis=1)
    geometries[extent > 10_000 * step] = None
    # A polygon round the point opposite the projection's centre would be turned inside out.
    longitude, latitude = convert(target, DEGREES, np.zeros((1, 2)))[0]
    opposite = convert(DEGREES, source, np.array([[longitude % 360 - 180, -latitude]]))[0]
    geometries[shapely.contains_xy(geometries, *opposite)] = None
    long = shapely.length(geometries) > step
    geometries[long] = [_divided(geometry, step) for geometry in geometries[long]]

    placed = shapely.transform(geometries, lambda points: _finite(convert(source, target, points)))
    placed[np.abs(shapely.bounds(placed)).max(axis=1) >= _FAR] = None
    return placed


_FAR = 1e30


def _finite(points: Array) -> Array:
    return np.where(np.isfinite(points), points, _FAR)


def _divided(geometry: shapely.Geometry, step: float) -> shapely.Geometry:
    """Add vertices ring by ring: on a whole polygon GEOS would discard any invalid lobe."""
    if geometry.geom_type == "Polygon":
        shell, *holes = shapely.segmentize(shapely.get_rings(geometry), step)
        return shapely.Polygon(shell, holes)
    if geometry.geom_type in ("MultiPolygon", "GeometryCollection"):
        return type(geometry)([_divided(part, step) for part in geometry.geoms])
    return shapely.segmentize(geometry, step)


def _unwrapped(geometries: Geometries, source: str) -> Geometries:
    """Count longitude from 0 to 360 in each geometry that has an edge over the antimeridian."""
    if not CRS(source).is_geographic:
        return geometries
    bounds = shapely.bounds(geometries)
    geometries = geometries.copy()
    for index in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
        parts = shapely.get_parts(geometries[index])
        paths = [*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]]
        jumps = [np.abs(np.diff(shapely.get_coordinates(path)[:, 0])) for path in paths]
        if any(((jump > 180) & (jump < 359.99)).any() for jump in jumps):
            geometries[index] = shapely.transform(
                geometries[index], lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]])
            )
    return geometries
