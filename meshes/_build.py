"""From a `[mesh]` table to its mesh."""

from typing import Any

from epifield._errors import InputError
from meshes._cells import cell_measures, measure_key, node_weights, zone_report
from meshes._countries import Country, load_country
from meshes._districts import with_districts
from meshes._generate import Fit, generate
from meshes._gis.frame import Frame
from meshes._gmsh.process import start_gmsh
from meshes._layers import choose_towns
from meshes._mesh import Mesh
from meshes._notes import Notes
from meshes._outline.read import read_frame
from meshes._population import choose as population
from meshes._ready import adds_layers, frame_of, read_ready
from meshes._shapes import plain_shape
from meshes._spec import MeshSpec
from meshes._towns import onto_cells
from meshes._triangulate.metric import Tensor
from meshes._zones import assign_zones, read_zones


def build_mesh(spec: MeshSpec, tensor: Tensor = None, road_diffusion: bool = True) -> Mesh:
    """Return the same mesh on every call, fitted to the diffusion that `Fit` describes."""
    if spec.file is None and spec.shape in (None, "disc"):
        start_gmsh()
    notes: Notes = []
    spec = with_districts(spec, notes)
    country = load_country(spec.country) if spec.country is not None else None
    ready = read_ready(spec) if spec.file is not None else None
    if ready is None and spec.dimension != 2:
        mesh = plain_shape(spec, tensor)
        _populate_evenly(mesh, spec)
    elif ready is not None and ready.points.shape[1] != 2:
        mesh = ready
        _populate_evenly(mesh, spec)
    elif ready is not None and not adds_layers(spec):
        mesh = ready
    else:
        frame = frame_of(ready, spec) if ready else read_frame(spec, country, notes)
        mesh = _furnished(spec, country, frame, ready, Fit(tensor, road_diffusion), notes)
    mesh.report = _report(mesh, notes)
    return mesh


def _furnished(
    spec: MeshSpec,
    country: Country | None,
    frame: Frame,
    ready: Mesh | None,
    fit: Fit,
    notes: Notes,
) -> Mesh:
    """Mesh a region, or take its ready mesh, and add its towns, zones and people."""
    towns = choose_towns(spec, country, frame, notes)
    zones = read_zones(spec, country, frame, notes)
    survey = population.read_survey(spec, frame, notes)
    if ready is not None:
        mesh = ready
        mesh.towns = mesh.towns if spec.towns is None else towns
        if zones is not None:
            assign_zones(mesh, zones, notes)
        elif spec.zones is not None:
            mesh.zones, mesh.cell_zone = [], None
    else:
        mesh = generate(spec, country, frame, towns, zones, fit, notes)
    onto_cells(mesh, frame.outline, notes)
    population.populate(mesh, spec, country, frame, zones, survey, notes)
    return mesh


def _populate_evenly(mesh: Mesh, spec: MeshSpec) -> None:
    layers = [layer for layer in (spec.towns, spec.zones) if layer and layer != "none"]
    if layers or not isinstance(spec.population, float | None):
        raise InputError("Towns, zones and population files need a mesh of two dimensions.")
    if spec.population is not None:
        population.from_towns(mesh, spec.population, [])


def _report(mesh: Mesh, notes: Notes) -> dict[str, Any]:
    measure = measure_key(mesh)
    report = {key: value for key, value in mesh.report.items() if key not in ("notes", "by_zone")}
    report[measure] = float(cell_measures(mesh).sum())
    report |= {"nodes": len(mesh.points), "cells": len(mesh.cells), "crs": mesh.crs}
    if mesh.population is not None:
        report["population"] = float(node_weights(mesh) @ mesh.population)
    if mesh.zones:
        report["by_zone"] = zone_report(mesh)
    return report | {"notes": list(dict.fromkeys([*notes, *mesh.report.get("notes", [])]))}
