"""Meshes whose P1 stiffness matrices have the right signs. docs/meshing.md has the method."""
