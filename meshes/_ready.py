"""A mesh that a file holds already."""

import math

import shapely

from epifield._errors import InputError
from meshes._cells import triangles
from meshes._gis.features import polygons_of
from meshes._gis.frame import Frame
from meshes._mesh import Mesh
from meshes._msh import read_msh
from meshes._spec import MeshSpec
from meshes._subdivide import subdivide


def read_ready(spec: MeshSpec) -> Mesh:
    assert spec.file is not None
    halvings = math.log2(spec.refine)
    if halvings < 0 or not halvings.is_integer():
        raise InputError("refine: a mesh file can be refined only by 2, 4, 8 or 16.")
    mesh = read_msh(spec.file, spec.unit)
    nodes = round(len(mesh.points) * spec.refine ** mesh.points.shape[1])
    if nodes > spec.max_nodes:
        raise InputError(
            f"{spec.file}: the mesh would have about {nodes:,} nodes, and the limit is "
            f"{spec.max_nodes:,}. Raise 'max_nodes'."
        )
    for _ in range(int(halvings)):
        mesh = subdivide(mesh)
    if halvings:
        kept = {key: value for key, value in mesh.report.items() if key not in ("sizes", "quality")}
        note = f"Split every edge of {spec.file.name} in {spec.refine:g}."
        mesh.report = kept | {"notes": [*kept.get("notes", []), note]}
    return mesh


def adds_layers(spec: MeshSpec) -> bool:
    layers = (spec.towns, spec.zones, spec.population, spec.crs, spec.town_radius)
    return any(layer is not None for layer in layers)


def frame_of(mesh: Mesh, spec: MeshSpec) -> Frame:
    if spec.crs is not None and spec.is_plane != (mesh.crs is None):
        place = "in plane km" if mesh.crs is None else "on the globe"
        raise InputError(f"crs: {spec.file} lies {place}, and so must what is added to it.")
    outline = polygons_of(shapely.union_all(triangles(mesh)))
    return Frame(mesh.crs, outline, None if spec.is_plane else spec.crs)
