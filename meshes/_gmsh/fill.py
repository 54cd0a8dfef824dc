"""The task that has gmsh fill polygons with triangles. It runs in gmsh's own process."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.ctypeslib
import numpy.ma  # Both are loaded on first use, which each copy of the worker would repeat.
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

_FRONTAL_DELAUNAY, _BAMG = 6, 7
_LINE, _TRIANGLE = 1, 2
# gmsh looks through all its nodes whenever it is given more edges, so it gets few at a time.
_SURFACES_AT_ONCE = 40


@dataclass(frozen=True)
class Surface:
    """A polygon, by the numbers of its nodes. gmsh neither moves them nor splits its edges.

    Attributes:
        rim: The edges of all its rings, (edges, 2), in order and from the outer one.
        inner_edges: Edges within it that the triangles must have.
        inner_nodes: Likewise, single nodes.
    """

    rim: Indices
    inner_edges: Indices
    inner_nodes: Indices


@dataclass(frozen=True)
class Background:
    """The edge lengths wanted, at the corners of squares that cover the surfaces.

    Attributes:
        squares: Their corners, (squares, 4, 2).
        values: The length at each corner, (squares, 4), or the metric in which edges should have
            the length 1, (squares, 4, 2, 2).
    """

    squares: Floats
    values: Floats


def fill_surfaces(
    points: Floats, surfaces: list[Surface], size: float | Background
) -> tuple[Floats, list[Indices]]:
    """Return the `points` followed by gmsh's new ones, and the triangles of each surface."""
    import gmsh

    _set_options(gmsh, size)
    model = gmsh.model
    all_points, triangles, count = [points], [], len(points)
    for start in range(0, len(surfaces), _SURFACES_AT_ONCE):
        model.removeEntities(model.getEntities()[::-1])
        for face, own_tags, own_nodes in _meshed(
            model, points, surfaces[start:][:_SURFACES_AT_ONCE]
        ):
            tags, coordinates, _ = model.mesh.getNodes(2, face, returnParametricCoord=False)
            known = np.concatenate([own_tags, tags.astype(np.int64)])
            numbers = np.concatenate([own_nodes, count + np.arange(len(tags))])
            corners = model.mesh.getElementsByType(_TRIANGLE, face)[1].astype(np.int64)
            order = np.argsort(known)
            triangles.append(numbers[order][np.searchsorted(known[order], corners)].reshape(-1, 3))
            all_points.append(coordinates.reshape(-1, 3)[:, :2])
            count += len(tags)
    return np.vstack(all_points), triangles


def _set_options(gmsh: Any, size: float | Background) -> None:
    options = {
        "Algorithm": _FRONTAL_DELAUNAY,
        "MeshSizeExtendFromBoundary": 0,
        "MeshSizeFromPoints": 0,
        "Renumber": 0,
        # Smoothing takes a third of the time, and makes some edges break Delaunay's rule.
        "Smoothing": 0,
    }
    if isinstance(size, Background):
        is_metric = size.values.ndim == 4
        options["Algorithm"] = _BAMG if is_metric else _FRONTAL_DELAUNAY
        _add_background(gmsh, size, is_metric)
    else:
        options["MeshSizeMax"] = size  # type: ignore[assignment]
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def _add_background(gmsh: Any, background: Background, is_metric: bool) -> None:
    count, values = len(background.squares), background.values
    if is_metric:
        values = np.pad(values, [(0, 0), (0, 0), (0, 1), (0, 1)])
        values[..., 2, 2] = np.linalg.eigvalsh(background.values)[..., 0]
    corners = np.pad(background.squares, [(0, 0), (0, 0), (0, 1)]).transpose(0, 2, 1)
    rows = np.hstack([corners.reshape(count, -1), values.reshape(count, -1)])
    view = gmsh.view.add("size")
    gmsh.view.addListData(view, "TQ" if is_metric else "SQ", count, rows.ravel())
    field = gmsh.model.mesh.field.add("PostView")
    gmsh.model.mesh.field.setNumber(field, "ViewTag", view)
    gmsh.model.mesh.field.setAsBackgroundMesh(field)


def _meshed(
    model: Any, points: Floats, surfaces: list[Surface]
) -> list[tuple[int, Indices, Indices]]:
    """Mesh the surfaces, and return gmsh's tag of each, with its given nodes' tags and numbers.

    Each has copies of its nodes, since gmsh finds a surface's plane from those that it owns.
    """
    faces, embedded = [], []
    for surface in surfaces:
        rim_nodes = np.unique(surface.rim)
        inner_nodes = np.setdiff1d(surface.inner_edges, rim_nodes)
        nodes = np.concatenate([rim_nodes, inner_nodes, surface.inner_nodes])
        tags = int(model.mesh.getMaxNodeTag()) + 1 + np.arange(len(nodes))
        copies = _Copies(model, points, dict(zip(nodes.tolist(), tags.tolist(), strict=True)))
        loop = model.geo.addCurveLoop([copies.add_curve(rim_nodes, surface.rim)])
        face = model.geo.addPlaneSurface([loop])
        if len(surface.inner_edges):
            embedded.append((1, [copies.add_curve(inner_nodes, surface.inner_edges)], face))
        if len(surface.inner_nodes):
            singles = [copies.add_entity(0, node) for node in surface.inner_nodes[:, None]]
            embedded.append((0, singles, face))
        faces.append((face, tags, nodes))
    model.geo.synchronize()
    for dimension, entities, face in embedded:
        model.mesh.embed(dimension, entities, 2, face)
    model.mesh.generate(2)
    model.geo.remove(model.getEntities(2))
    return faces


@dataclass(frozen=True)
class _Copies:
    """Gives gmsh the nodes of one surface, under the `tags` chosen for them."""

    model: Any
    points: Floats
    tags: dict[int, int]

    def add_entity(self, dimension: int, nodes: Indices) -> int:
        entity = self.model.addDiscreteEntity(dimension)
        coordinates = np.column_stack([self.points[nodes], np.zeros(len(nodes))])
        self.model.mesh.addNodes(dimension, entity, self._tags_of(nodes), coordinates.ravel())
        return int(entity)

    def add_curve(self, nodes: Indices, edges: Indices) -> int:
        curve = self.add_entity(1, nodes)
        self.model.mesh.addElementsByType(curve, _LINE, [], self._tags_of(edges))
        return curve

    def _tags_of(self, nodes: Indices) -> list[int]:
        return [self.tags[node] for node in nodes.ravel().tolist()]
