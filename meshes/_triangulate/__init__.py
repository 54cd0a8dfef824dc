"""Meshes whose P1 stiffness matrices have the right signs. docs/meshing.md has the method."""

from meshes._triangulate.region import estimate_nodes, triangulate
from meshes._triangulate.shapes import estimate_shape_nodes, mesh_shape

__all__ = ["estimate_nodes", "estimate_shape_nodes", "mesh_shape", "triangulate"]
