"""Having gmsh fill the faces: the size and metric fields that it is given, and its triangles."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely

from meshes._geometry.arrays import Flags, Floats, Indices, SizeFunction
from meshes._geometry.topology import areas, edge_keys, sides
from meshes._gmsh.fill import Background, Surface, fill_surfaces
from meshes._gmsh.process import GmshError, each_in_gmsh
from meshes._triangulate.faces import LANES, Faces, containing
from meshes._triangulate.metric import Metric
from meshes._triangulate.sizing import quarter

_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
# The side of a square of the background, in sizes: always small enough, and where it is smooth.
_SMALL_SQUARE, _SMOOTH_SQUARE = 1.5, 6.0
# Where the size varies, gmsh makes edges a little shorter than it is asked to.
_GRADED_FACTOR = 1.035
# The groups do not depend on the cores, so that the mesh is the same on any machine.
_GROUPS, _SHARED_FROM = 4, 3_000
# To judge a face's work, in inner nodes.
_SLACK_IN_SIZES, _WORK_A_RIM_EDGE = 0.4, 2.0
# gmsh is given a hundred times as long as it takes on a quiet machine.
_SECONDS, _SECONDS_A_NODE = 60.0, 0.01


@dataclass(frozen=True)
class Wanted:
    """What the cells should be like.

    Attributes:
        size: The edge length, along the direction of least diffusion.
        grading: The most that it grows by in a km; infinite if that is not known.
        fits_patches: Whether the metric holds in patches too. Road diffusion is isotropic there.
    """

    size: SizeFunction
    grading: float
    metric: Metric
    fits_patches: bool = False

    def is_isotropic_on(self, ground: Indices) -> Flags:
        return np.asarray(self.metric.is_isotropic | ((ground >= 0) & (not self.fits_patches)))

    def maps_at(self, points: Floats, ground: Indices) -> Floats:
        is_isotropic = self.is_isotropic_on(ground)[:, None, None]
        return np.where(is_isotropic, np.eye(2), self.metric.maps_at(points))


@dataclass
class Filled:
    """The faces' own points and then the new ones, the cells, and the face of each.

    Attributes:
        unfitted_area: Where the cells could not be fitted to a varying metric.
    """

    points: Floats
    cells: Indices
    face: Indices
    unfitted_area: float = 0.0


def fill_faces(faces: Faces, wanted: Wanted, inner_points: Floats) -> Filled:
    """Fill all faces but lanes. The `inner_points` become nodes, unless the metric varies."""
    points, ground = np.vstack([faces.points, inner_points]), faces.labels["ground"]
    surfaces = _surfaces(faces, containing(faces.polygons, inner_points))
    filled = Filled(points, np.empty((0, 3), dtype=np.int64), np.empty(0, dtype=np.int64))
    is_plain = wanted.is_isotropic_on(ground)

    fitted = ~is_plain & (ground != LANES)
    failed = _fill(filled, fitted, surfaces, faces, wanted, wanted.metric.constant)
    unfitted = failed & (wanted.metric.constant is None)
    filled.unfitted_area = float(shapely.area(faces.polygons[unfitted]).sum())
    failed &= ~unfitted
    plain = (is_plain & (ground != LANES)) | unfitted
    failed |= _fill(filled, plain, surfaces, faces, wanted, np.eye(2))
    for face in np.flatnonzero(failed):
        x, y = shapely.get_coordinates(faces.polygons[face].point_on_surface())[0]
        raise GmshError(f"gmsh left a gap in the mesh near ({x:g}, {y:g}) km. Try another size.")
    return filled


def _surfaces(faces: Faces, face_of_point: Indices) -> list[Surface]:
    def by_face(items: Indices, face: Indices) -> list[Indices]:
        order = np.argsort(face, kind="stable")
        starts = np.searchsorted(face[order], np.arange(len(faces.labels)))
        return np.split(items[order], starts)[1:]

    in_ring = faces.ring >= 0
    rims, loose = (by_face(faces.edges[own], faces.face[own]) for own in (in_ring, ~in_ring))
    nodes = by_face(len(faces.points) + np.arange(len(face_of_point)), face_of_point)
    return [Surface(*parts) for parts in zip(rims, loose, nodes, strict=True)]


def _fill(
    filled: Filled,
    is_chosen: Flags,
    surfaces: list[Surface],
    faces: Faces,
    wanted: Wanted,
    mapping: Floats | None,
) -> Flags:
    """Add the chosen faces' cells, and flag the faces that gmsh did not fill.

    Under a constant `mapping` they are meshed in the plane where diffusion is isotropic.
    """
    chosen = np.flatnonzero(is_chosen)
    if not len(chosen):
        return is_chosen
    is_varying = mapping is None
    mapping = np.eye(2) if mapping is None else mapping
    inverse, origin = np.linalg.inv(mapping), faces.points.mean(axis=0)

    def mapped(points: Floats) -> Floats:
        return (points - origin) @ mapping

    def size(points: Floats) -> Floats:
        return wanted.size(points @ inverse + origin)

    land = shapely.transform(faces.polygons[chosen], mapped)
    grading = np.inf if is_varying else wanted.grading * np.linalg.norm(inverse, 2)
    squares, sizes = _background(land, size, grading)
    field: float | Background = Background(squares, _GRADED_FACTOR * sizes)
    if is_varying:
        field = Background(squares, _metric_values(squares + origin, sizes, land, wanted, origin))
        # gmsh's mesher for varying metrics keeps nothing that lies within a surface.
        surfaces = [Surface(s.rim, s.rim[:0], s.inner_nodes[:0]) for s in surfaces]
    elif np.ptp(sizes) == 0:
        field = float(sizes.max())
    nodes = (np.ptp(squares[..., 0], axis=1) ** 2 / sizes.min(axis=1) ** 2).sum()
    seconds = _SECONDS + _SECONDS_A_NODE * (nodes + len(faces.points))
    groups = _groups(faces, chosen) if nodes > _SHARED_FROM else [chosen]
    given = mapped(filled.points)
    try:
        calls = [(given, [surfaces[face] for face in group], field) for group in groups]
        results = each_in_gmsh(fill_surfaces, calls, seconds)
    except GmshError:
        if is_varying:
            return is_chosen
        raise
    all_cells = []
    for points, own_cells in results:
        shift = len(filled.points) - len(given)
        all_cells += [np.where(cells < len(given), cells, cells + shift) for cells in own_cells]
        filled.points = np.vstack([filled.points, points[len(given) :] @ inverse + origin])
    cells = np.vstack(all_cells)
    face = np.concatenate(groups).repeat([len(own) for own in all_cells])
    is_whole = _is_whole(filled.points, cells, face, faces)
    filled.cells = np.vstack([filled.cells, cells[is_whole[face]]])
    filled.face = np.append(filled.face, face[is_whole[face]])
    return is_chosen & ~is_whole


def _groups(faces: Faces, chosen: Indices) -> list[Indices]:
    """Deal the faces out, those with most nodes first, into groups that are meshed side by side."""
    slacks = np.bincount(faces.face, faces.slack[faces.edges[:, 0]]) / np.bincount(faces.face)
    work = (shapely.area(faces.polygons) * (_SLACK_IN_SIZES / slacks) ** 2)[chosen]
    work += _WORK_A_RIM_EDGE * np.bincount(faces.face)[chosen]
    # One face may outlast all the others, and then more groups would only cost their start.
    loads = np.zeros(min(_GROUPS, len(chosen), math.ceil(work.sum() / work.max())))
    groups: list[list[int]] = [[] for _ in loads]
    for index in np.argsort(-work, kind="stable"):
        lightest = int(loads.argmin())
        groups[lightest].append(chosen[index])
        loads[lightest] += work[index]
    return [np.array(group) for group in groups]


def _is_whole(points: Floats, cells: Indices, face: Indices, faces: Faces) -> Flags:
    """Whether the cells of each face have its area and all of its edges."""
    covered = np.bincount(face, np.abs(areas(points, cells)), len(faces.labels))
    is_whole = np.isclose(covered, shapely.area(faces.polygons), rtol=1e-6, atol=0)
    edges = sides(cells)
    edges = edges[edges.max(axis=1) < len(faces.points)]
    is_whole[faces.face[~np.isin(edge_keys(faces.edges), edge_keys(edges))]] = False
    return is_whole


def _background(land: np.ndarray, size: SizeFunction, grading: float) -> tuple[Floats, Floats]:
    """The squares of a quadtree on which the size is nearly bilinear, and their sizes."""
    low, high = np.reshape(shapely.total_bounds(land), (2, 2))
    centres, side = ((low + high) / 2)[None], 1.01 * float((high - low).max())
    reaches, least_depth = _reaching(land), side / 30
    widest = np.clip(1 / max(grading, 1e-9), _SMALL_SQUARE, _SMOOTH_SQUARE)
    leaves = []
    while len(centres := centres[reaches(centres, 0.71 * side)]):
        middle = size(centres)
        ready = np.flatnonzero((side <= widest * middle) & (side < least_depth))
        squares = centres[ready, None] + side * _SQUARE
        distinct, corner = np.unique((squares @ [1, 1j]).ravel().round(12), return_inverse=True)
        sizes = size(np.column_stack([distinct.real, distinct.imag]))[corner].reshape(-1, 4)
        is_smooth = np.abs(sizes.mean(axis=1) / middle[ready] - 1) < 0.02
        is_leaf = is_smooth | (side <= _SMALL_SQUARE * middle[ready])
        leaves.append((squares[is_leaf], sizes[is_leaf]))
        centres, side = quarter(np.delete(centres, ready[is_leaf], axis=0), side), side / 2
    squares, sizes = map(np.concatenate, zip(*leaves, strict=True))
    return squares, sizes


def _reaching(land: np.ndarray) -> Callable[[Floats, float], Flags]:
    """Return a test of whether the land comes within a distance of some points."""
    whole = shapely.multipolygons(land)
    border = shapely.multilinestrings(shapely.get_rings(land))
    shapely.prepare([whole, border])

    def reaches(points: Floats, distance: float) -> Flags:
        near = shapely.intersects_xy(whole, *points.T)
        near[~near] = shapely.dwithin(border, shapely.points(points[~near]), distance)
        return np.asarray(near)

    return reaches


def _metric_values(
    corners: Floats, sizes: Floats, land: np.ndarray, wanted: Wanted, origin: Floats
) -> Floats:
    """D⁻¹·d_min / size² at the corners. The tensor is asked for on land only."""
    points = corners.reshape(-1, 2) - origin
    whole = shapely.multipolygons(land)
    shapely.prepare(whole)
    outside = ~shapely.intersects_xy(whole, *points.T)
    ways = shapely.shortest_line(whole, shapely.points(points[outside]))
    points[outside] = shapely.get_coordinates(ways)[::2]
    maps = wanted.metric.maps_at(points + origin).reshape(-1, 4, 2, 2)
    return np.asarray(maps @ maps / sizes[..., None, None] ** 2)
