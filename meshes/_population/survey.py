"""The files that `population` and `districts` name, read before meshing so that faults show."""

import re
from dataclasses import dataclass, replace

from epifield._errors import InputError
from epifield._text import fold
from meshes._gis.features import POLYGONS, Features
from meshes._gis.frame import Frame
from meshes._gis.vector import read_features
from meshes._notes import Notes, listed
from meshes._population.census import Census, read_census
from meshes._population.grid import Grid, read_grid
from meshes._population.settlements import Settlements, read_settlements
from meshes._sources import DistrictLayer, Layer, PopulationSource, RasterSource
from meshes._spec import MeshSpec

# A bundled or meshed outline draws the same coast and border otherwise than the districts do.
# A district with this share of its area inside such an outline is not meant to be cut.
_MOSTLY_INSIDE = 0.75
_PLAIN_NAMES = ("population", "pop", "people", "inhabitants", "habitants", "poblacion", "populacao")
_LIKE_PEOPLE = re.compile(r"(t|tot|total)?(pop|population)(tot|total|est|max)?\d*|einwohner")


@dataclass(frozen=True)
class Survey:
    """A census, and what people follow within its polygons. `gives_zones` if they are the zones."""

    census: Census
    gives_zones: bool
    follow: Grid | Settlements | None


def read_survey(spec: MeshSpec, frame: Frame, notes: Notes) -> Survey | Grid | None:
    source = spec.population if isinstance(spec.population, PopulationSource) else None
    if source is not None and source.attribute is not None:
        layer = _census_layer(spec, source)
        features = read_features(layer, POLYGONS, notes)
        return _survey(spec, features, layer, source.attribute, frame, notes)
    if spec.districts is not None:
        features = read_features(spec.districts, POLYGONS, notes)
        if attribute := _people_attribute(features, spec.districts, notes):
            return _survey(spec, features, spec.districts, attribute, frame, notes)
        if source is None or source.file is None:
            missing = (
                f"{features.label}: found no population among its attributes "
                f"({listed(list(features.attributes), 20) or 'it has none'}). "
                "The key 'districts.population' names it."
            )
            if source is not None:
                raise InputError(missing)
            notes.append(missing)
    if source is None:
        return None
    if source.file is None:
        raise InputError("population: 'follow' needs 'districts', or an 'attribute' of people.")
    return read_grid(source.as_raster(), frame, notes)


def _census_layer(spec: MeshSpec, source: PopulationSource) -> Layer:
    if source.file is not None:
        own = Layer(**{key: getattr(source, key) for key in Layer.model_fields})
        zones = spec.zones
        is_zones = isinstance(zones, Layer) and _selection(zones) == _selection(own)
        return zones if isinstance(zones, Layer) and is_zones else own
    layer = spec.zones if isinstance(spec.zones, Layer) else spec.boundary
    if layer is None:
        raise InputError("population: an 'attribute' needs a 'file', or a zones or boundary file.")
    return layer.model_copy(update={"encoding": layer.encoding or source.encoding})


def _selection(layer: Layer) -> tuple[object, ...]:
    return layer.file.resolve(), layer.layer, layer.where, layer.crs


def _people_attribute(features: Features, source: DistrictLayer, notes: Notes) -> str | None:
    if source.population is not None:
        return source.population
    found = [name for name in features.attributes if _LIKE_PEOPLE.fullmatch(fold(name))]
    if plain := features.find(*_PLAIN_NAMES):
        found = [plain]
    if len(found) > 1:
        raise InputError(
            f"{features.label}: several attributes may hold its people: {listed(found, 20)}. "
            "Choose one with the key 'districts.population'."
        )
    if found:
        notes.append(f"{features.label}: took the districts' people from '{found[0]}'.")
    return found[0] if found else None


def _survey(
    spec: MeshSpec, features: Features, layer: Layer, attribute: str, frame: Frame, notes: Notes
) -> Survey:
    source = spec.population
    gives_zones = isinstance(spec.zones, Layer) and _selection(spec.zones) == _selection(layer)
    other_coast = spec.bounds is None and (spec.country is not None or spec.file is not None)
    density = isinstance(source, PopulationSource) and source.is_density_by_polygon
    whole_from = _MOSTLY_INSIDE if gives_zones and other_coast else 1.0
    census = read_census(
        features, layer, attribute, frame, notes, density=density, whole_from=whole_from
    )
    if isinstance(source, float):
        notes.append(
            f"Population: scaled the districts' {census.people.sum():,.0f} people to the total "
            f"of {source:,.0f}."
        )
        census = replace(census, people=census.people * (source / census.people.sum()))
    return Survey(census, gives_zones, _followed(spec, frame, notes))


def _followed(spec: MeshSpec, frame: Frame, notes: Notes) -> Grid | Settlements | None:
    source = spec.population
    if not isinstance(source, PopulationSource):
        return None
    if isinstance(source.follow, RasterSource):
        return read_grid(source.follow, frame, notes)
    if source.follow is not None:
        return read_settlements(spec, frame, notes)
    if source.file is None or source.attribute is not None:
        return None
    notes.append(
        f"Population: each district keeps its own total, and within it people follow "
        f"{source.file.name}. For the raster's totals, give 'boundary' and 'zones' instead."
    )
    return read_grid(source.as_raster(), frame, notes)
