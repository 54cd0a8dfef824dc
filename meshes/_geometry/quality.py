"""The figures by which a triangle mesh is judged."""

import numpy as np

from meshes._geometry.arrays import Floats, norm
from meshes._geometry.topology import areas, corner_cotangents, edge_keys, sides
from meshes._mesh import Mesh

ROAD_CONTRAST = 1000.0


def quality(mesh: Mesh, mapping: Floats) -> dict[str, float]:
    """Edge lengths in km; angles and signs as the diffusion sees them, after the `mapping`,
    which is one (2, 2) matrix or one for each cell.

    `wrong_sign_share` is the share of edges with a negative P1 weight, and `wrong_sign_weight`
    their share of all weight: the worse of road diffusion 1 and 1000 times that of the field.
    """
    edges = sides(mesh.cells)
    vectors = np.subtract(*mesh.points.take(edges.T[::-1], axis=0))
    corners = mesh.points.take(mesh.cells, axis=0)
    cotangent = corner_cotangents((corners - corners[:, :1]) @ mapping)
    least_angles = 90 - np.degrees(np.arctan(cotangent.reshape(-1, 3).max(axis=1)))
    edge = np.unique(edge_keys(edges), return_inverse=True)[1]
    weights = [np.bincount(edge, cotangent / 2)]
    if mesh.road_tensor is not None:
        road = np.bincount(edge, _road_weights(mesh, mesh.road_tensor, vectors))
        weights.append(weights[0] + (ROAD_CONTRAST - 1) * road)
    return {
        "shortest_edge_km": float(norm(vectors).min()),
        "longest_edge_km": float(norm(vectors).max()),
        "least_angle": float(least_angles.min()),
        "mean_least_angle": float(least_angles.mean()),
        "wrong_sign_share": max(float(np.mean(weight < -1e-8)) for weight in weights),
        "wrong_sign_weight": max(float(-w[w < -1e-8].sum() / np.abs(w).sum()) + 0 for w in weights),
    }


def _road_weights(mesh: Mesh, tensor: Floats, vectors: Floats) -> Floats:
    """−area · ∇φᵢ·T∇φⱼ for the side that faces each corner."""
    x, y = np.moveaxis(vectors.reshape(-1, 3, 2), -1, 0)
    (x1, x2), (y1, y2) = ([np.roll(axis, -k, axis=1) for k in (1, 2)] for axis in (x, y))
    xx, xy, yy = tensor.T[..., None]
    products = xx * y1 * y2 - xy * (x1 * y2 + x2 * y1) + yy * x1 * x2
    return np.ravel(-products / (4 * areas(mesh.points, mesh.cells)[:, None]))
