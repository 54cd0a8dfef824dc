"""The source of a mesh's population, by the `population` key and what else is given."""

from dataclasses import replace

import numpy as np
import shapely

from epifield._errors import InputError
from meshes._cells import cell_measures, set_people
from meshes._countries import Country
from meshes._gis.frame import Frame
from meshes._mesh import Mesh
from meshes._notes import Notes
from meshes._population.countryside import LEAST_RURAL_SHARE, Countryside
from meshes._population.grid import Grid
from meshes._population.polygons import census_people
from meshes._population.survey import Survey, read_survey
from meshes._population.territories import Territories
from meshes._population.towns import town_people
from meshes._projection import Array
from meshes._spec import MeshSpec
from meshes._zones import Zones

__all__ = ["from_towns", "populate", "read_survey"]


def populate(
    mesh: Mesh,
    spec: MeshSpec,
    country: Country | None,
    frame: Frame,
    zones: Zones | None,
    survey: Survey | Grid | None,
    notes: Notes,
) -> None:
    territories = Territories(mesh, frame.outline, zones, notes)
    if survey is not None:
        set_people(mesh, _from_survey(territories, survey, notes))
        if mesh.towns:
            notes.append(
                "Population: all from its file; the towns' own figures are not added to it."
            )
    elif country is not None:
        set_people(mesh, _from_country(territories, spec, country, frame, notes))
    elif isinstance(spec.population, float):
        from_towns(mesh, spec.population, notes, territories)
    elif mesh.population is None:
        from_towns(mesh, None, notes, territories)
    elif spec.towns is not None:
        notes.append("Population: still that of the mesh file, whatever the new towns hold.")


def _from_survey(territories: Territories, survey: Survey | Grid, notes: Notes) -> Array:
    if isinstance(survey, Survey):
        return census_people(territories, survey.census, survey.gives_zones, survey.follow, notes)
    polygons, labels = territories.land
    density = survey.corner_density(territories)
    if not density.any():
        raise InputError(f"{survey.path}: its people all live between the mesh's cells.")
    return territories.filled(territories.sums(survey.totals(polygons), labels), density)


def from_towns(
    mesh: Mesh, total: float | None, notes: Notes, territories: Territories | None = None
) -> None:
    """Place the towns' people, and spread the rest of a total evenly."""
    urban = sum(town.population for town in mesh.towns)
    if total is None and urban == 0:
        return
    if total is None:
        notes.append("Population: in the towns only. A total as 'population' fills the rest.")
    elif total < urban:
        raise InputError(f"population: the towns alone hold {urban:,.0f}, more than {total:,.0f}.")
    rest = (total or urban) - urban
    if territories is None or (territories.zones is None and urban == 0):
        mesh.population = np.full(len(mesh.points), rest / cell_measures(mesh).sum())
        mesh.people_shares = None
        return
    polygons, labels = territories.land
    areas = territories.sums(shapely.area(polygons), labels)
    even = territories.filled(rest * areas / areas.sum())
    set_people(mesh, town_people(territories, mesh.towns) + even)


def _from_country(
    territories: Territories, spec: MeshSpec, country: Country, frame: Frame, notes: Notes
) -> Array:
    """Place the towns' people, and gather the rest of the national total near settlements."""
    mesh, countryside = territories.mesh, Countryside(country, frame)
    total = float(country.population)
    if isinstance(spec.population, float):
        total = spec.population
    elif spec.bounds is not None:
        total *= countryside.share_within(frame.outline)
    urban = sum(town.population for town in mesh.towns)
    density = countryside.density(mesh.points, mesh.towns)[mesh.cells]
    rural = np.ones(1)
    if territories.zones is not None:
        polygons, labels = territories.land
        rural = territories.sums(countryside.integrals(polygons, mesh.towns), labels)
    if urban > (most := (1 - LEAST_RURAL_SHARE) * total):
        notes.append(
            f"Population: the towns' figures sum to {urban:,.0f} of a total of {total:,.0f}; "
            f"scaled them to {1 - LEAST_RURAL_SHARE:.0%} of it."
        )
        mesh.towns = [replace(t, population=t.population * most / urban) for t in mesh.towns]
        urban = most
    in_towns = town_people(territories, mesh.towns)
    rural *= (total - urban) / rural.sum()
    if country.zone_totals and spec.zones is None and spec.bounds is None:
        rural = _to_group_totals(territories, country, total, in_towns, rural)
    notes.append(
        f"Population: {urban:,.0f} in the towns, and {total - urban:,.0f} by a model that gathers "
        "them near settlements."
        if total or country.population
        else f"Population: none is recorded for {country.name}. Give a total as 'population'."
    )
    return in_towns + territories.filled(rural, density)


def _to_group_totals(
    territories: Territories, country: Country, total: float, in_towns: Array, rural: Array
) -> Array:
    """Scale the countryside so that each group of bundled zones holds its share of the total.

    That cannot be done if a group's towns hold more than its share, and then nothing is scaled.
    """
    urban = territories.sums(in_towns.sum(axis=1), territories.cell_labels)
    recorded = sum(people for _, people in country.zone_totals)
    scaled = np.zeros(len(rural))
    for names, people in country.zone_totals:
        group = 1 + np.flatnonzero(np.isin(territories.mesh.zones, names))
        rest = total * people / recorded - urban[group].sum()
        if rest <= 0 or len(group) == 0:
            return rural
        scaled[group] = rest * rural[group] / rural[group].sum()
    return scaled
