"""The source of a mesh's population, by the `population` key and what else is given."""

from dataclasses import replace

import numpy as np

from epifield._errors import InputError
from meshes._cells import node_weights
from meshes._countries import Country
from meshes._gis.frame import Frame
from meshes._mesh import Mesh
from meshes._notes import Notes
from meshes._population.countryside import LEAST_RURAL_SHARE, Countryside
from meshes._population.grid import Grid, read_grid
from meshes._population.polygons import Census, read_census
from meshes._population.towns import town_density
from meshes._sources import Layer, PopulationSource
from meshes._spec import MeshSpec
from meshes._zones import Zones


def read_survey(spec: MeshSpec, frame: Frame, notes: Notes) -> Census | Grid | None:
    """Read a population file. This comes before meshing, so that a fault in it shows at once."""
    source = spec.population
    if not isinstance(source, PopulationSource):
        return None
    if source.attribute is None:
        return read_grid(source, frame, notes)
    if source.file is not None:
        layer = Layer(file=source.file, layer=source.layer, where=source.where, crs=source.crs)
    elif isinstance(spec.zones, Layer):
        layer = spec.zones
    elif spec.boundary is not None:
        layer = spec.boundary
    else:
        raise InputError("population: an 'attribute' needs a 'file', or a zones or boundary file.")
    return read_census(layer, source.attribute, source.values == "density", frame, notes)


def populate(
    mesh: Mesh,
    spec: MeshSpec,
    country: Country | None,
    frame: Frame,
    zones: Zones | None,
    survey: Census | Grid | None,
    notes: Notes,
) -> None:
    if survey is not None:
        from_survey(mesh, survey, notes)
    elif country is not None:
        from_country(mesh, spec, country, frame, notes)
    elif isinstance(spec.population, float):
        from_towns(mesh, spec.population, notes)
    elif mesh.population is None:
        from_towns(mesh, None, notes)
    elif spec.towns is not None:
        notes.append("Population: still that of the mesh file, whatever the new towns hold.")


def from_survey(mesh: Mesh, survey: Census | Grid, notes: Notes) -> None:
    mesh.population = survey.at_nodes(mesh) / node_weights(mesh)
    if mesh.towns:
        notes.append("Population: all from its file; the towns' own figures are not added to it.")


def from_towns(mesh: Mesh, total: float | None, notes: Notes) -> None:
    """Place the towns' people, and spread the rest of a total evenly."""
    urban = sum(town.population for town in mesh.towns)
    if total is None and urban == 0:
        return
    if total is None:
        notes.append("Population: in the towns only. A total as 'population' fills the rest.")
    elif total < urban:
        raise InputError(f"population: the towns alone hold {urban:,.0f}, more than {total:,.0f}.")
    weights = node_weights(mesh)
    even = ((total or urban) - urban) / weights.sum()
    mesh.population = town_density(mesh.points, weights, mesh.towns) + even


def from_country(mesh: Mesh, spec: MeshSpec, country: Country, frame: Frame, notes: Notes) -> None:
    """Place the towns' people, and gather the rest of the national total near settlements."""
    countryside = Countryside(country, frame)
    total = float(country.population)
    if isinstance(spec.population, float):
        total = spec.population
    elif spec.bounds is not None:
        total *= countryside.share_within(frame.outline)
    urban = sum(town.population for town in mesh.towns)
    rural = countryside.density(mesh.points, mesh.towns)
    if urban > (most := (1 - LEAST_RURAL_SHARE) * total):
        notes.append(
            f"Population: the towns' figures sum to {urban:,.0f} of a total of {total:,.0f}; "
            f"scaled them to {1 - LEAST_RURAL_SHARE:.0%} of it."
        )
        mesh.towns = [replace(t, population=t.population * most / urban) for t in mesh.towns]
        urban = most
    weights = node_weights(mesh)
    rural *= (total - urban) / np.dot(weights, rural)
    mesh.population = town_density(mesh.points, weights, mesh.towns) + rural
    notes.append(
        f"Population: {urban:,.0f} in the towns, and {total - urban:,.0f} by a model that gathers "
        "them near settlements."
        if total or country.population
        else f"Population: none is recorded for {country.name}. Give a total as 'population'."
    )
