"""Another program's gmsh mesh, and the zones, boundaries, roads and barriers in its groups."""

from collections.abc import Callable

import numpy as np

from meshes._cells import cell_measures
from meshes._geometry.arrays import Indices
from meshes._geometry.topology import renumbering
from meshes._gmsh.content import MshError, MshFile, place
from meshes._line_roads import lay_line_roads
from meshes._mesh import Mesh
from meshes._msh.coordinates import in_km, project
from meshes._msh.groups import ZONE_PREFIX, barrier_class, merged, road_class
from meshes._msh.locate import cell_at
from meshes._msh.simplices import Simplices, measured, orient, simplices_of
from meshes._notes import Notes
from meshes._scales import default_width


def convert(file: MshFile, unit: str | None, crs: str | None) -> Mesh:
    notes: Notes = []
    found = simplices_of(file, notes)
    mesh = found.mesh
    add_zones(mesh, found.cell_groups, notes)
    add_boundaries(found, notes)
    if crs is None:
        mesh.points = in_km(mesh.points, unit, notes)
    else:
        project(mesh, crs, unit, notes)
        orient(mesh)
    mesh.report["notes"] = notes
    if mesh.points.shape[1] == 2:
        mesh.barriers = by_class(found.facet_groups, barrier_class)
        roads = by_class(found.facet_groups, road_class)
        lay_line_roads(mesh, roads, dict.fromkeys(roads, default_width(cell_measures(mesh).sum())))
    mesh.report = measured(mesh) | mesh.report
    return mesh


def by_class(
    groups: dict[str, Indices], class_of: Callable[[str], str | None]
) -> dict[str, Indices]:
    """Gather the groups that name a class. Names that differ only in letter case are one class."""
    spellings: dict[str, str] = {}
    parts: dict[str, list[Indices]] = {}
    for name, edges in groups.items():
        if (found := class_of(name)) is not None:
            parts.setdefault(spellings.setdefault(found.casefold(), found), []).append(edges)
    return {name: merged(*edges) for name, edges in parts.items()}


def add_zones(mesh: Mesh, groups: dict[str, Indices], notes: Notes) -> None:
    if not groups:
        return
    members = list(groups.values())
    zone = np.full(len(mesh.cells), -1, dtype=np.int32)
    for index in np.argsort([-len(cells) for cells in members], kind="stable"):
        zone[members[index]] = index
    if any((zone[cells] != index).any() for index, cells in enumerate(members)):
        notes.append("Some cells are in several physical groups: the smallest is their zone.")
    present, number = renumbering(zone[zone >= 0].astype(np.int64), len(groups))
    names = [name.removeprefix(ZONE_PREFIX) for name in groups]
    mesh.zones = [names[index] for index in present]
    mesh.cell_zone = np.append(number, -1)[zone].astype(np.int32)


def add_boundaries(found: Simplices, notes: Notes) -> None:
    mesh = found.mesh
    for name, centres in found.strays.items():
        if mesh.points.shape[1] == 2 and (road_class(name) or barrier_class(name)):
            _check_embedded(mesh, name, centres)
        notes.append(f"Dropped {len(centres):,} element(s) of group {name!r} that bound no cell.")
    border = mesh.boundaries["border"]
    for name, facets in found.facet_groups.items():
        if name == "border":
            if len(facets) == len(border) == len(merged(facets, border)):
                continue
            name = "border_group"
            notes.append(f"The group 'border' is not the whole boundary, so it is named {name!r}.")
        mesh.boundaries[name] = facets


def _check_embedded(mesh: Mesh, name: str, centres: np.ndarray) -> None:
    centres = centres[np.isfinite(centres).all(axis=1)]
    if len(crossing := centres[cell_at(mesh, centres) >= 0]):
        raise MshError(
            f"has a physical curve {name!r} that runs across cells near {place(crossing[0])}, not "
            "along their edges. Put it into the surface with BooleanFragments or "
            "'Curve{…} In Surface{…}' in a .geo file, or gmsh.model.occ.fragment in Python"
        )
