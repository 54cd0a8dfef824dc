"""Reading and writing gmsh's .msh files. docs/gmsh.md has the format."""

from meshes._msh.read import read_msh
from meshes._msh.write import write_msh

__all__ = ["read_msh", "write_msh"]
