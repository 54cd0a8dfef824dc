"""A new mesh of a region in the plane, with its roads, zones and barriers."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from meshes._countries import Country
from meshes._gis.frame import Frame
from meshes._layers import choose_barriers, choose_roads
from meshes._limits import check_nodes
from meshes._mesh import Mesh, Town
from meshes._notes import Notes, counted, listed
from meshes._outline.tidy import tidy
from meshes._region import Region
from meshes._roads.clean import clean_roads
from meshes._scales import mesh_sizes, road_widths, rounded
from meshes._shapes import formula_sizes, plain_shape, size_advice
from meshes._spec import MeshSpec
from meshes._triangulate.metric import Tensor
from meshes._triangulate.region import estimate_nodes, triangulate
from meshes._triangulate.shapes import tag_sides
from meshes._zones import Zones


@dataclass(frozen=True)
class Fit:
    """The diffusion that a mesh is fitted to. Without `road_diffusion`, junctions are too."""

    tensor: Tensor
    road_diffusion: bool


def generate(
    spec: MeshSpec,
    country: Country | None,
    frame: Frame,
    towns: list[Town],
    zones: Zones | None,
    fit: Fit,
    notes: Notes,
) -> Mesh:
    outline = frame.outline
    if spec.shape is None:
        outline = tidy(outline, mesh_sizes(spec, outline.area, []).fine, notes)
    lines = choose_roads(spec, country, frame, outline, towns, notes)
    widths = road_widths(spec, [] if lines is None else lines.classes, frame.outline.area, notes)
    roads = [] if lines is None else clean_roads(lines, widths, outline, towns, notes)
    zone_land = [] if zones is None else list(zones.land)
    is_all_zoned = shapely.area(zone_land).sum() > (1 - 1e-9) * frame.outline.area
    barriers = choose_barriers(spec, frame, notes)
    region = Region(outline, roads, towns, zone_land, barriers, bool(is_all_zoned))
    mesh = _from_region(spec, region, frame, fit, notes)
    mesh.crs, mesh.towns = frame.crs, towns
    mesh.report |= {"source_area_km2": frame.outline.area, "road_widths_km": widths}
    if country is not None:
        mesh.report["country"] = country.name
    if zones is not None:
        _name_zones(mesh, zones.names, notes)
    return mesh


def _from_region(spec: MeshSpec, region: Region, frame: Frame, fit: Fit, notes: Notes) -> Mesh:
    is_graded = bool(region.roads or (region.towns and not isinstance(spec.size, str)))
    if spec.shape and not is_graded:
        if spec.grading or (spec.fine_size and not region.barriers):
            notes.append("'fine_size' and 'grading' have no effect without roads or towns.")
        if not (region.zones or region.barriers):
            return plain_shape(spec, fit.tensor)
    sizes = mesh_sizes(spec, frame.outline.area, [road.width for road in region.roads])
    if isinstance(spec.size, str):
        sizes = formula_sizes(spec, sizes.grading)
    sizes = replace(sizes, grading=sizes.grading / spec.refine, refine=spec.refine)
    check_nodes(
        spec,
        lambda factor: estimate_nodes(region, sizes.times(factor / spec.refine), fit.tensor),
        lambda factor: (
            size_advice(spec.size, factor)
            if isinstance(spec.size, str)
            else f"size = {rounded(factor * sizes.coarse):g} and "
            f"fine_size = {rounded(factor * sizes.fine):g}"
        ),
    )
    mesh = triangulate(region, sizes.times(1 / spec.refine), fit.tensor, fit.road_diffusion)
    if spec.shape == "rectangle":
        tag_sides(mesh, *np.transpose(spec.bounds or []))
    return mesh


def _name_zones(mesh: Mesh, names: list[str], notes: Notes) -> None:
    assert mesh.cell_zone is not None
    present = np.isin(np.arange(len(names)), mesh.cell_zone)
    mesh.zones = [name for name, here in zip(names, present, strict=True) if here]
    mesh.cell_zone = np.append(present.cumsum() - 1, -1).astype(np.int32)[mesh.cell_zone]
    if lost := [name for name, here in zip(names, present, strict=True) if not here]:
        notes.append(
            f"Zones: no cell could be laid in {counted(len(lost), 'zone')}, whose land and people "
            f"went to a neighbour: {listed(lost, 20)}."
        )
    if unzoned := int((mesh.cell_zone < 0).sum()):
        notes.append(f"Zones: {unzoned:,} of {len(mesh.cells):,} cells lie in no zone.")
