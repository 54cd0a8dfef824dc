"""Carrying the roads of a mesh over to the cells that gmsh made of it."""

import numpy as np
import shapely

from meshes._cells import cell_measures
from meshes._geometry.arrays import Indices
from meshes._geometry.topology import edge_keys, renumbering
from meshes._line_roads import WIDTHS, lay_line_roads, lift_line_roads
from meshes._mesh import Mesh
from meshes._msh.foreign import by_class
from meshes._msh.groups import CORRIDOR_PREFIX, ROADS, merged, road_class
from meshes._msh.simplices import Simplices
from meshes._scales import default_width
from meshes._sources import DEFAULT_ROAD_CLASS

# How near to a line the middle of an edge lies on it, as a share of its length.
_ON_LINE = 0.1


def carry_roads(original: Mesh, found: Simplices, parent: Indices) -> None:
    """Corridors come from the parents, and roads drawn as lines are laid anew.

    `original` loses its line roads, and gives the mesh its report.
    """
    mesh, curves = found.mesh, dict(found.facet_groups)
    old_lines = lift_line_roads(original)
    mesh.report = original.report
    _carry_corridors(original, found, parent)

    # `roads` holds every centre line. Those of no other road curve and no corridor are new roads.
    centre_lines = curves.pop(ROADS, np.empty((0, 2), dtype=np.int64))
    lines = by_class(curves, road_class)
    for edges in lines.values():
        centre_lines = centre_lines[~np.isin(edge_keys(centre_lines), edge_keys(edges))]
    is_old = _are_old(original, mesh, centre_lines)
    if is_old.any():
        mesh.road_edges = centre_lines[is_old]
    if len(added := centre_lines[~is_old]):
        lines[DEFAULT_ROAD_CLASS] = merged(lines.get(DEFAULT_ROAD_CLASS, added), added)

    old_widths = mesh.report.get(WIDTHS, {})
    known = dict(old_widths)
    gone, new = old_lines.keys() - lines.keys(), lines.keys() - old_lines.keys()
    if len(gone) == len(new) == 1:
        known[new.pop()] = old_widths[gone.pop()]
    default = default_width(cell_measures(mesh).sum())
    names = {name: f"{name} (line)" if name in mesh.road_classes else name for name in lines}
    lay_line_roads(
        mesh,
        {names[name]: edges for name, edges in lines.items()},
        {names[name]: known.get(name, default) for name in lines},
    )


def _carry_corridors(original: Mesh, found: Simplices, parent: Indices) -> None:
    if not original.road_classes or original.cell_road_class is None:
        return
    mesh, names = found.mesh, list(original.road_classes)
    index = np.append(original.cell_road_class, -1)[parent]
    for group, cells in found.cell_groups.items():
        if group.startswith(CORRIDOR_PREFIX):
            if (name := group.removeprefix(CORRIDOR_PREFIX)) not in names:
                names.append(name)
            if count := np.sum(index[np.unique(cells)] < 0):
                note = f"Roads: {count:,} cell(s) of {group!r} have no direction, and are no road."
                mesh.report["notes"].append(note)
            index[cells] = np.where(index[cells] >= 0, names.index(name), -1)
    present, number = renumbering(index[index >= 0], len(names))
    if len(present):
        mesh.road_classes = [names[k] for k in present]
        mesh.cell_road_class = np.append(number, -1)[index].astype(np.int32)
        if original.road_tensor is not None:
            mesh.road_tensor = np.vstack([original.road_tensor, np.zeros(3)])[parent]


def _are_old(original: Mesh, mesh: Mesh, edges: Indices) -> np.ndarray:
    """Which edges are in a corridor, or on the original's centre lines."""
    is_old = np.zeros(len(edges), dtype=bool)
    if mesh.cell_road_class is not None:
        is_old = np.isin(edges, mesh.cells[mesh.cell_road_class >= 0]).all(axis=1)
    if original.road_edges is not None and len(original.road_edges) and not is_old.all():
        ends = mesh.points[edges]
        tree = shapely.STRtree(shapely.linestrings(original.points[original.road_edges]))
        reach = _ON_LINE * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        is_old[tree.query(shapely.points(ends.mean(axis=1)), "dwithin", reach)[0]] = True
    return is_old
