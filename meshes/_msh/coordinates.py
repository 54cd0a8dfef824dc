"""Bringing another program's coordinates into km."""

import numpy as np

from meshes._cells import node_weights
from meshes._geometry.arrays import Floats
from meshes._geometry.topology import areas
from meshes._gmsh.content import MshError, place
from meshes._mesh import Mesh
from meshes._notes import Notes
from meshes._projection import DEGREES, convert, equal_area_crs, length_distortion

UNITS = {"km": 1.0, "m": 1e-3, "cm": 1e-5, "mm": 1e-6, "ft": 0.3048e-3, "mi": 1.609344}
"""Kilometres in each unit."""

_EARTH_CIRCUMFERENCE_KM = 40_075
_CONTINENT_KM = 5_000
_NOTABLE_DISTORTION = 0.02


def in_km(points: Floats, unit: str | None, notes: list[str]) -> Floats:
    if unit is not None:
        notes += [f"Converted the coordinates from {unit} to km."] * (unit != "km")
        return points * UNITS[unit]
    extent, farthest = np.ptp(points, axis=0).max(), np.abs(points).max()
    if max(extent, farthest) > _EARTH_CIRCUMFERENCE_KM:
        raise MshError(
            f"has coordinates up to {farthest:,.0f}, too large to be km: "
            'give its unit, such as unit = "m", or its crs'
        )
    doubt = ' If they are metres, give unit = "m".' if extent > _CONTINENT_KM else ""
    if points.shape[1] == 2 and points.min() != 0 and (np.abs(points) <= (180, 90)).all():
        doubt = f' If they are degrees, give crs = "{DEGREES}".'
    notes.append(f"Took the coordinates as km, so the mesh is {extent:,.6g} km across.{doubt}")
    return points


def project(mesh: Mesh, crs: str, unit: str | None, notes: Notes) -> None:
    """Move the nodes from a map's CRS to the equal-area plane about the mesh's centre."""
    from pyproj import CRS

    source, points = CRS(crs), mesh.points
    if points.shape[1] != 2:
        raise MshError(f"has {points.shape[1]} dimension(s), and only one of two can have a crs")
    if source.is_geographic:
        if unit is not None:
            raise MshError(f"is in the degrees of {source.name}, not {unit}: leave the unit out")
        if (beyond := (np.abs(points) > (360, 90)).any(axis=1)).any():
            raise MshError(
                f"has a node at {place(points[beyond][0])}, which cannot be longitude and "
                "latitude. Are the two swapped, or is its crs another?"
            )
    elif unit is not None:
        points = points * (1000 * UNITS[unit] / source.axis_info[0].unit_conversion_factor)
    degrees = convert(crs, DEGREES, points)
    if not np.isfinite(degrees).all():
        raise MshError(f"has coordinates outside the range of {source.name}")
    mesh.crs = equal_area_crs(degrees, node_weights(mesh))
    mesh.points = convert(crs, mesh.crs, points)
    if not np.isfinite(mesh.points).all() or len(np.unique(_turns(mesh))) > 1:
        raise MshError("has cells that one flat map cannot hold: make them, or the region, smaller")
    longitude, latitude = convert(mesh.crs, DEGREES, np.zeros((1, 2)))[0]
    notes.append(
        f"Projected the coordinates from {source.name} to equal-area km about longitude "
        f"{longitude:.2f}, latitude {latitude:.2f}. The mesh is "
        f"{np.ptp(mesh.points, axis=0).max():,.4g} km across."
    )
    if (distortion := length_distortion(np.hypot(*mesh.points.T).max())) > _NOTABLE_DISTORTION:
        notes.append(f"Areas are true, but the farthest lengths are off by up to {distortion:.0%}.")


def _turns(mesh: Mesh) -> Floats:
    return np.sign(areas(mesh.points, mesh.cells))
