"""One of our meshes after gmsh has saved, refined or edited it.

The file's cells and groups count. What gmsh knows nothing of, each cell takes from its parent: the
cell of the original in which it lies.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from meshes._cells import cell_measures
from meshes._geometry.arrays import Indices
from meshes._gmsh.content import MshError, MshFile
from meshes._mesh import Mesh
from meshes._msh import groups
from meshes._msh.edited_roads import carry_roads
from meshes._msh.foreign import add_boundaries, add_zones, by_class
from meshes._msh.locate import cell_at
from meshes._msh.people import carry_people
from meshes._msh.simplices import Simplices, measured, simplices_of
from meshes._notes import Notes, listed

# A share of the mesh's extent: more than gmsh rounds by in a text file.
_SAME_PLACE = 1e-9
_OUTDATED = ("sizes", "quality", "corridors", "population")


def carry_over(file: MshFile, original: Mesh, one_group_each: bool = False) -> Mesh:
    """`one_group_each` says that meshio wrote the original, without its elements' other groups."""
    dimension = original.points.shape[1]
    if file.dimension != dimension:
        raise MshError(f"was written in {dimension}-D, and has no cells of that dimension left")
    notes: Notes = []
    layout = groups.layout_of(original)
    if one_group_each:
        file = _with_all_groups(file, layout)
    found = simplices_of(_with_exact_names(file, layout, notes), notes)
    mesh = found.mesh
    _check_in_place(original, mesh)
    parent = _parents(original, layout, found, notes)

    _add_zones(found, notes)
    found.facet_groups.pop("border", None)
    add_boundaries(found, notes)
    if dimension == 2:
        mesh.barriers = by_class(found.facet_groups, groups.barrier_class)
        for name in mesh.boundaries.keys() - original.boundaries.keys():
            if groups.road_class(name) or groups.barrier_class(name):
                del mesh.boundaries[name]
        _carry_towns(original, mesh, notes)
    if lost := [name for name in original.barriers if name not in mesh.barriers]:
        notes.append(f"Barriers: the file has no physical curve for {listed(lost)} any more.")
    mesh.crs = original.crs
    if original.population is not None:
        carry_people(original, mesh, parent, notes)

    mesh.report = {key: value for key, value in original.report.items() if key not in _OUTDATED}
    mesh.report["notes"] = [*mesh.report.get("notes", []), _summary(original, mesh), *notes]
    if dimension == 2:
        carry_roads(replace(original, report=mesh.report), found, parent)
    mesh.report |= measured(mesh)
    return mesh


def _summary(original: Mesh, mesh: Mesh) -> str:
    ways = {
        "zones from their physical groups": original.zones,
        "barriers from their physical curves": mesh.barriers,
        "roads from the cell that each new cell lies in": original.road_classes,
        "people by their density, with each zone's total": original.population is not None,
        "towns as they were": original.towns,
        "the CRS": original.crs,
    }
    carried = "; ".join(way for way, applies in ways.items() if applies)
    return (
        f"gmsh saved this mesh with {len(mesh.cells):,} cells; epifield wrote "
        f"{len(original.cells):,}." + (f" Carried over: {carried}." if carried else "")
    )


def _with_all_groups(file: MshFile, layout: groups.Layout) -> MshFile:
    others = {
        (entity.dimension, tag): tuple(entity.groups[1:])
        for tag, entity in enumerate(layout.entities, 1)
    }
    blocks = [
        replace(block, groups=block.groups + others.get((block.type.dimension, block.entity), ()))
        for block in file.blocks
    ]
    return replace(file, blocks=blocks, names=layout.file_names | file.names)


def _with_exact_names(file: MshFile, layout: groups.Layout, notes: Notes) -> MshFile:
    """Undo the escaping of names, and let a renamed group keep its meaning."""
    exact = {(key[0], text): layout.names[key] for key, text in layout.file_names.items()}
    entities: dict[tuple[int, int], set[int]] = {}
    for block in file.blocks:
        for group in block.groups:
            entities.setdefault((block.type.dimension, group), set()).add(block.entity)
    names = {key: exact.get((key[0], file.name(*key)), file.name(*key)) for key in entities}

    old_entities: dict[tuple[int, int], set[int]] = {}
    for tag, entity in enumerate(layout.entities, 1):
        for group in entity.groups:
            old_entities.setdefault((entity.dimension, group), set()).add(tag)
    present = set(names.values())
    gone = {
        (key[0], frozenset(tags)): layout.names[key]
        for key, tags in sorted(old_entities.items())
        if layout.names[key] not in present
    }
    for key, name in names.items():
        is_new = (key[0], file.name(*key)) not in exact
        if is_new and (old := gone.pop((key[0], frozenset(entities[key])), None)):
            names[key] = _renamed(old, name)
            notes.append(f"Took the group {name!r} for {old!r} under a new name.")
    return replace(file, names=names)


def _renamed(old: str, new: str) -> str:
    """A new name without a prefix of its own names the zone or class."""
    prefixes = (groups.ZONE_PREFIX, groups.CORRIDOR_PREFIX)
    if new.startswith(prefixes) or groups.road_class(new) or groups.barrier_class(new):
        return new
    if old in (groups.REGION, groups.ROADS):
        return old
    for prefix in (*prefixes, groups.ROAD_PREFIX, groups.BARRIER_PREFIX):
        if old.startswith(prefix):
            return prefix + new
    return new


def _check_in_place(original: Mesh, mesh: Mesh) -> None:
    holds_places = original.towns or original.crs or original.road_classes
    if holds_places or original.population is not None:
        reach = _SAME_PLACE * np.ptp(original.points, axis=0).max()
        gaps = KDTree(original.points).query(mesh.points, distance_upper_bound=reach)[0]
        if np.isfinite(gaps).sum() <= mesh.points.shape[1]:
            raise MshError(
                "was moved, turned or scaled as a whole, so its towns, roads, people and CRS do "
                "not fit it: keep its coordinates in the km that epifield wrote"
            )


def _parents(original: Mesh, layout: groups.Layout, found: Simplices, notes: Notes) -> Indices:
    """The parent of each cell, or -1 on new land.

    An entity is the cells of one zone and one class of corridor. Where moved nodes have taken a
    cell out of its entity's old ground, its parent is the nearest cell of that entity.
    """
    mesh = found.mesh
    centres = mesh.points[mesh.cells].mean(axis=1)
    parent = cell_at(original, centres)
    old_entity = np.full(len(original.cells) + 1, -1)
    for tag, entity in enumerate(layout.entities, 1):
        if entity.dimension == mesh.points.shape[1]:
            old_entity[entity.rows] = tag
    is_astray, measures = old_entity[parent] != found.entity, cell_measures(mesh)
    for tag in np.intersect1d(found.entity[is_astray], old_entity[:-1]).tolist():
        is_member = found.entity == tag
        strays = np.flatnonzero(is_member & is_astray)
        # An entity that lies mostly elsewhere is a new one with an old tag.
        if measures[strays].sum() < measures[is_member].sum() / 2:
            old = np.flatnonzero(old_entity == tag)
            tree = KDTree(original.points[original.cells[old]].mean(axis=1))
            parent[strays] = old[tree.query(centres[strays])[1]]
    if count := np.sum(parent < 0):
        notes.append(f"{count:,} cell(s) lie on new land, which has no people and no corridors.")
    return parent


def _add_zones(found: Simplices, notes: Notes) -> None:
    """A group without the prefix of a zone gets only the cells that no zone has."""
    zones = {n: cells for n, cells in found.cell_groups.items() if n.startswith(groups.ZONE_PREFIX)}
    is_zoned = np.zeros(len(found.mesh.cells), dtype=bool)
    for cells in zones.values():
        is_zoned[cells] = True
    for name, cells in found.cell_groups.items():
        if name in zones or name == groups.REGION or name.startswith(groups.CORRIDOR_PREFIX):
            continue
        zone = groups.ZONE_PREFIX + name
        if is_zoned[cells].any():
            notes.append(f"The group {name!r} takes no cells from zones, unless named {zone!r}.")
        if len(free := cells[~is_zoned[cells]]):
            zones[zone] = np.concatenate([zones.get(zone, free[:0]), free])
    add_zones(found.mesh, zones, notes)


def _carry_towns(original: Mesh, mesh: Mesh, notes: Notes) -> None:
    """A town whose centre has lost its cell moves to one within its radius, or is dropped."""
    if not original.towns:
        return
    places = np.array([(town.x, town.y) for town in original.towns])
    has_lost_cell = (cell_at(mesh, places) < 0) & (cell_at(original, places) >= 0)
    centres = mesh.points[mesh.cells].mean(axis=1)
    for town, place, is_lost in zip(original.towns, places, has_lost_cell, strict=True):
        if is_lost:
            gaps = np.linalg.norm(centres - place, axis=1)
            if gaps.min() > town.radius:
                notes.append(f"Towns: dropped {town.name}, which the mesh does not cover.")
                continue
            x, y = centres[gaps.argmin()].tolist()
            town = replace(town, x=x, y=y)
            notes.append(f"Towns: moved {town.name} by {gaps.min():.3g} km, onto the mesh.")
        mesh.towns.append(town)
