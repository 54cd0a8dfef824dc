"""The bundled settlements that lie in a region, whichever countries they belong to."""

from dataclasses import dataclass

import numpy as np
import shapely

from epifield._errors import InputError
from meshes._countries import country_names, load_country
from meshes._gis.frame import Frame
from meshes._mesh import Town
from meshes._notes import Notes, counted, listed
from meshes._population.countryside import nearness
from meshes._projection import Array, to_plane
from meshes._scales import TownRadius, default_width
from meshes._spec import MeshSpec


@dataclass(frozen=True)
class Settlements:
    towns: list[Town]
    side: float

    def nearness(self, points: Array) -> Array:
        positions = np.array([(town.x, town.y) for town in self.towns]).reshape(-1, 2)
        people = np.array([town.population for town in self.towns])
        return nearness(points, positions, people, self.side)


def read_settlements(spec: MeshSpec, frame: Frame, notes: Notes) -> Settlements:
    if frame.crs is None:
        raise InputError(
            'population: follow = "settlements" needs a region on the globe, not in plane km.'
        )
    area = frame.outline.area
    radius = TownRadius.of(spec, area)
    shapely.prepare(frame.outline)
    towns, countries = [], []
    for name in country_names():
        places = load_country(name).settlements
        x, y = to_plane(frame.crs, [p.longitude for p in places], [p.latitude for p in places])
        # A port may lie just off a coast that another map draws.
        near = np.isfinite(x + y)
        points = shapely.points(x[near], y[near])
        near[near] = shapely.dwithin(frame.outline, points, default_width(area) / 2)
        for index in np.flatnonzero(near):
            people = places[index].population
            towns.append(Town(places[index].name, x[index], y[index], people, radius(people)))
        if near.any():
            countries.append(name)
    notes.append(
        f"Population: within each polygon it follows a model of "
        f"{counted(len(towns), 'bundled settlement')}, in {listed(countries)}."
        if towns
        else "Population: no bundled settlement lies in the region, so each polygon is even."
    )
    return Settlements(towns, float(np.sqrt(area)))
