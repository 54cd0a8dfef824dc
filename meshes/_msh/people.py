"""Carrying the people of a mesh over to the cells that gmsh made of it."""

import numpy as np

from meshes._cells import area_shares, cell_measures, corner_people, set_people
from meshes._geometry.arrays import Floats, Indices
from meshes._mesh import Mesh
from meshes._msh.locate import barycentric
from meshes._notes import Notes, listed

_ROUNDING = 1e-9


def carry_people(original: Mesh, mesh: Mesh, parent: Indices, notes: Notes) -> None:
    """Give each cell the density of its parent, scaled so that each old zone keeps its people."""
    before = corner_people(original)
    old_zone = np.zeros(len(before), int) if original.cell_zone is None else original.cell_zone + 1
    cells = np.flatnonzero(parent >= 0)
    zone, count = old_zone[parent[cells]], len(original.zones) + 1
    measures = cell_measures(mesh)[cells]
    density = before / cell_measures(original)[:, None]
    people = measures[:, None] * _at_corners(original, density, mesh, cells, parent[cells])

    wanted = np.bincount(old_zone, before.sum(axis=1), count)
    found = np.bincount(zone, people.sum(axis=1), count)
    # Where only uninhabited cells are left of a zone, its people spread evenly over them.
    people[found[zone] == 0] = measures[found[zone] == 0, None]
    weight = np.bincount(zone, people.sum(axis=1), count)
    by_corner = np.zeros(mesh.cells.shape)
    by_corner[cells] = people * (wanted[zone] / weight[zone])[:, None]
    set_people(mesh, by_corner)
    if np.allclose(np.asarray(mesh.people_shares), area_shares(mesh), rtol=0, atol=1e-13):
        mesh.people_shares = None

    names = np.array(["the land in no zone" if original.zones else "the region", *original.zones])
    is_gone = (weight == 0) & (wanted > 0)
    is_scaled = ~is_gone & (np.abs(found - wanted) > _ROUNDING * wanted)
    if is_scaled.any():
        notes.append(
            f"Population: cells were moved or deleted in {listed(names[is_scaled].tolist())}. "
            f"Scaled the density there to keep each total, which shifts "
            f"{np.abs(found - wanted)[is_scaled].sum():,.0f} people. 'population' replaces it."
        )
    if is_gone.any():
        notes.append(
            f"Population: no cell is left of {listed(names[is_gone].tolist())}, so "
            f"{wanted[is_gone].sum():,.0f} people are left out."
        )


def _at_corners(
    original: Mesh, values: Floats, mesh: Mesh, cells: Indices, parent: Indices
) -> Floats:
    """Interpolate the parents' corner values. Beyond a parent they stay within its range."""
    columns = []
    for nodes in mesh.cells[cells].T:
        weights = barycentric(original, parent, mesh.points[nodes])
        weights[weights < _ROUNDING] = 0
        columns.append((weights * values[parent]).sum(axis=1) / weights.sum(axis=1))
    return np.column_stack(columns)
