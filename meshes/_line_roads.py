"""Roads that are lines of mesh edges, with no corridor of cells.

A road of width w adds (d_road − d)·w·(Δu)²/l to the energy on an edge of length l and direction t.
On a triangle with that edge t·∇u = Δu/l, so T = t·tᵀ·w·l/A in cells of total area A beside the
edge gives just that, and loads no other edge.

Their edges are the last of `Mesh.road_edges`, class by class, and the report counts them.
"""

import numpy as np

from meshes._cells import cell_measures
from meshes._geometry.arrays import Indices, norm
from meshes._geometry.topology import edge_keys, sides
from meshes._mesh import Mesh

COUNTS, WIDTHS = "line_road_edges", "road_widths_km"
_NOTE = "Roads drawn as lines:"


def line_roads(mesh: Mesh) -> dict[str, Indices]:
    """Return the edges of each class."""
    counts = mesh.report.get(COUNTS)
    if not counts or mesh.road_edges is None or not set(counts) <= set(mesh.road_classes):
        return {}
    last = mesh.road_edges[-sum(counts.values()) :]
    return dict(zip(counts, np.split(last, np.cumsum(list(counts.values()))[:-1]), strict=True))


def lift_line_roads(mesh: Mesh) -> dict[str, Indices]:
    """Take the line roads off a mesh, which keeps its corridors, and return them."""
    roads = line_roads(mesh)
    if roads:
        assert mesh.road_edges is not None
        assert mesh.cell_road_class is not None and mesh.road_tensor is not None
        mesh.road_classes = mesh.road_classes[: -len(roads)]
        beside = mesh.cell_road_class >= len(mesh.road_classes)
        mesh.cell_road_class = np.where(beside, -1, mesh.cell_road_class)
        mesh.road_tensor = np.where(beside[:, None], 0, mesh.road_tensor)
        mesh.road_edges = mesh.road_edges[: -sum(map(len, roads.values()))]
        notes = [note for note in mesh.report.get("notes", []) if not note.startswith(_NOTE)]
        mesh.report = {key: value for key, value in mesh.report.items() if key != COUNTS}
        mesh.report["notes"] = notes
    return roads


def lay_line_roads(mesh: Mesh, roads: dict[str, Indices], widths: dict[str, float]) -> None:
    """Add line roads to a mesh that has none. An edge of several classes goes to the widest."""
    taken = np.empty(0, dtype=np.int64)
    own = {}
    for name in sorted(roads, key=lambda name: -widths[name]):
        own[name] = roads[name][~np.isin(edge_keys(roads[name]), taken)]
        taken = np.append(taken, edge_keys(own[name]))
    roads = {name: own[name] for name in roads if len(own[name])}
    if not roads:
        return
    counts = {name: len(edges) for name, edges in roads.items()}
    edges, corridors = np.concatenate(list(roads.values())), len(mesh.road_classes)
    edge_class = np.repeat(corridors + np.arange(len(roads)), list(counts.values()))
    width = np.repeat([widths[name] for name in roads], list(counts.values()))
    if mesh.cell_road_class is None or mesh.road_tensor is None:
        mesh.cell_road_class = np.full(len(mesh.cells), -1, dtype=np.int32)
        mesh.road_tensor = np.zeros((len(mesh.cells), 3))

    edge, cell = _cells_beside(mesh, edges)
    is_free = mesh.cell_road_class[cell] < 0
    edge, cell = edge[is_free], cell[is_free]
    mesh.cell_road_class[cell] = _classes_of_cells(edge, cell, edge_class, width)
    # A cell has one class, so an edge uses another class's cell only if it has none of its own.
    is_own = mesh.cell_road_class[cell] == edge_class[edge]
    has_own = np.bincount(edge[is_own], minlength=len(edges)) > 0
    edge, cell = edge[is_own | ~has_own[edge]], cell[is_own | ~has_own[edge]]

    area = np.bincount(edge, cell_measures(mesh)[cell], len(edges))
    vectors = mesh.points[edges[:, 1]] - mesh.points[edges[:, 0]]
    x, y = vectors[edge].T
    scale = width[edge] / (norm(vectors)[edge] * area[edge])
    np.add.at(mesh.road_tensor, cell, np.column_stack([x * x, x * y, y * y]) * scale[:, None])

    mesh.road_classes = [*mesh.road_classes, *roads]
    mesh.road_edges = edges if mesh.road_edges is None else np.vstack([mesh.road_edges, edges])
    listing = ", ".join(f"{name} {widths[name]:g} km" for name in roads)
    notes = [f"{_NOTE} they conduct as corridors of the 'road_width' would ({listing})."]
    if lost := np.sum(area == 0):
        notes.append(f"{_NOTE} {lost:,} edge(s) lie within a corridor, and add nothing to it.")
    if borrowed := np.sum(~has_own & (area > 0)):
        notes.append(f"{_NOTE} {borrowed:,} edge(s) at junctions diffuse as the class they meet.")
    mesh.report = mesh.report | {
        COUNTS: counts,
        WIDTHS: mesh.report.get(WIDTHS, {}) | {name: widths[name] for name in roads},
        "notes": [*mesh.report.get("notes", []), *notes],
    }


def _cells_beside(mesh: Mesh, edges: Indices) -> tuple[Indices, Indices]:
    """Each pair of an edge and a cell that has it."""
    keys, side_keys = edge_keys(edges), edge_keys(sides(mesh.cells))
    side, order = np.flatnonzero(np.isin(side_keys, keys)), np.argsort(keys)
    return order[np.searchsorted(keys, side_keys[side], sorter=order)], side // 3


def _classes_of_cells(
    edge: Indices, cell: Indices, edge_class: Indices, width: np.ndarray
) -> list[int]:
    """The class of each pair's cell. Edges with only one cell, then the widest, choose first."""
    choices = np.bincount(edge)[edge]
    is_shared = np.bincount(cell)[cell] > 1
    chosen: dict[int, int] = {}
    served = set()
    order = np.lexsort([-width[edge], choices, is_shared])
    for one_edge, one_cell in zip(edge[order].tolist(), cell[order].tolist(), strict=True):
        wanted = int(edge_class[one_edge])
        if one_edge not in served and chosen.setdefault(one_cell, wanted) == wanted:
            served.add(one_edge)
    pairs = zip(cell.tolist(), edge_class[edge].tolist(), strict=True)
    return [chosen.setdefault(one_cell, wanted) for one_cell, wanted in pairs]
