"""Meshes for epidemic models, from a country's name, GIS files or a plain shape."""

from meshes._api import build, countries, read, write
from meshes._mesh import Mesh, Town

__all__ = ["Mesh", "Town", "build", "countries", "read", "write"]
