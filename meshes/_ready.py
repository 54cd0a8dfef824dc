"""A mesh that a file, a script or a live gmsh model holds already."""

import math

import shapely

from epifield._errors import InputError
from meshes._cells import cell_measures, triangles
from meshes._gis.features import polygons_of
from meshes._gis.frame import Frame, check_crs
from meshes._line_roads import lay_line_roads, lift_line_roads
from meshes._mesh import Mesh
from meshes._msh import read_msh
from meshes._msh.read import from_gmsh
from meshes._msh.simplices import measured
from meshes._scales import road_widths
from meshes._spec import MeshSpec
from meshes._subdivide import subdivide


def read_ready(spec: MeshSpec) -> Mesh:
    assert spec.file is not None
    halvings = math.log2(spec.refine)
    if halvings < 0 or not halvings.is_integer():
        raise InputError("refine: a mesh file can be refined only by 2, 4, 8 or 16.")
    crs = None if spec.crs is None else check_crs(spec.crs)
    if spec.gmsh_mesh is None:
        mesh = read_msh(spec.file, spec.unit, crs)
    else:
        mesh = from_gmsh(spec.gmsh_mesh, str(spec.file), spec.unit, crs)
    if spec.road_width is not None:
        _set_road_widths(mesh, spec)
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


def _set_road_widths(mesh: Mesh, spec: MeshSpec) -> None:
    roads = lift_line_roads(mesh)
    if not roads:
        found = "corridors" if mesh.road_classes else "no physical curve 'roads'"
        raise InputError(
            f"'road_width' cannot change a ready mesh 'file' unless its roads are drawn as lines, "
            f"and {spec.file} has {found}."
        )
    lay_line_roads(mesh, roads, road_widths(spec, roads, cell_measures(mesh).sum(), []))
    mesh.report |= measured(mesh)


def adds_layers(spec: MeshSpec) -> bool:
    layers = (spec.towns, spec.zones, spec.districts, spec.population, spec.crs, spec.town_radius)
    return any(layer is not None for layer in layers)


def frame_of(mesh: Mesh, spec: MeshSpec) -> Frame:
    if spec.crs is not None and spec.is_plane != (mesh.crs is None):
        place = "in plane km" if mesh.crs is None else "on the globe"
        raise InputError(f"crs: {spec.file} lies {place}, and so must what is added to it.")
    outline = polygons_of(shapely.union_all(triangles(mesh)))
    return Frame(mesh.crs, outline, None if spec.is_plane else spec.crs)
