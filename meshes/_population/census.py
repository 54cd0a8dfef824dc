"""People by polygon: read, checked for anybody who is counted twice, and cut to the region."""

from dataclasses import dataclass

import numpy as np
import shapely

from epifield._errors import InputError
from meshes._gis.features import Features, Geometries
from meshes._gis.frame import Frame
from meshes._notes import Notes, counted, listed
from meshes._outline.read import repaired
from meshes._overlay import overlaps, within, without_overlaps
from meshes._projection import Array
from meshes._sources import Layer
from meshes._zone_names import name_features

# Borders that were drawn apart overlap by up to this share of the smaller polygon.
_SLIVER = 0.2
# Enclaves are at most this share of the polygons, and cover at most this share of any other.
_FEW_ENCLAVES, _SMALL_ENCLAVES = 0.2, 0.4
_NOTABLE_OVERLAP = 1e-3
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Census:
    """Polygons in km, cut to the region, with the people in each and the name of its zone."""

    label: str
    names: np.ndarray
    polygons: Geometries
    people: Array


def read_census(
    features: Features,
    source: Layer,
    attribute: str,
    frame: Frame,
    notes: Notes,
    *,
    density: bool = False,
    whole_from: float = 1.0,
) -> Census:
    """A polygon with the share `whole_from` of its area in the region keeps all its people."""
    label, figures = features.label, features.numbers(attribute)
    names = np.array(name_features(features, source, []), dtype=object)
    polygons = repaired(frame.place(features, source.crs, notes), label, notes)
    areas, inside = shapely.area(polygons), within(polygons, frame.outline)
    here = shapely.area(inside) > 0
    if not here.any():
        raise InputError(f"{label}: no polygon lies in the region. Is its 'crs' right?")
    if (empty := here & np.isnan(figures)).any():
        notes.append(
            f"{label}: '{attribute}' is empty for {counted(empty.sum(), 'polygon')}, taken as 0: "
            f"{listed(list(names[empty]))}."
        )
    figures = np.nan_to_num(figures)
    if not density and (flat := (areas == 0) & (figures > 0)).any():
        notes.append(
            f"{label}: left out the {figures[flat].sum():,.0f} people of "
            f"{counted(flat.sum(), 'polygon')} without any area: {listed(list(names[flat]))}."
        )
        figures = np.where(flat, 0, figures)
    if density:
        outside = figures @ (areas - shapely.area(inside))
        peopled = here & ~empty
        inside[peopled] = _smallest_counts(inside[peopled], areas[peopled], label, notes)
        people = figures * shapely.area(inside)
    else:
        figures = _without_copies(Census(label, names, polygons, figures), notes)
        figures = _once_for_all_parts(Census(label, names, polygons, figures), source, notes)
        _check_overlaps(Census(label, names, polygons, figures * here), notes)
        shares = shapely.area(inside) / np.where(here, areas, 1)
        overhang = (shares >= whole_from) & (shares < 1 - _NOTABLE_OVERLAP)
        if overhang.any():
            notes.append(
                f"{label}: these reach a little beyond the region, and keep all their people: "
                f"{listed(list(names[overhang]))}."
            )
        people = figures * np.where(shares >= whole_from - _ROUNDING, 1, shares)
        outside = (figures - people).sum()
    if not people.any():
        raise InputError(f"{label}: '{attribute}' gives no people inside the region.")
    if outside >= 0.5:
        notes.append(f"{label}: {outside:,.0f} people live outside the region, by area.")
    keep = shapely.area(inside) > 0
    return Census(label, names[keep], inside[keep], people[keep])


def _smallest_counts(polygons: Geometries, areas: Array, label: str, notes: Notes) -> Geometries:
    rest = without_overlaps(polygons, areas)
    if (shapely.area(rest) < (1 - _NOTABLE_OVERLAP) * shapely.area(polygons)).any():
        notes.append(f"{label}: where polygons overlap, the density of the smallest counts.")
    return rest


def _without_copies(census: Census, notes: Notes) -> Array:
    """Return the people, with none in a row that repeats another's polygon and figure."""
    shapes = shapely.to_wkb(shapely.normalize(census.polygons))
    copies = _repeats(list(zip(shapes, census.people, strict=True))) & (census.people > 0)
    if copies.any():
        notes.append(
            f"{census.label}: counted once the people of {counted(copies.sum(), 'polygon')} that "
            f"the file repeats: {listed(list(census.names[copies]))}."
        )
    return np.where(copies, 0, census.people)


def _once_for_all_parts(census: Census, source: Layer, notes: Notes) -> Array:
    """Splitting a district into its islands leaves the whole district's figure on each."""
    people = census.people.copy()
    peopled = np.flatnonzero(people > 0)
    names, zone = np.unique(census.names[peopled], return_inverse=True)
    least, most = np.full(len(names), np.inf), np.zeros(len(names))
    np.minimum.at(least, zone, people[peopled])
    np.maximum.at(most, zone, people[peopled])
    repeated = (least == most) & (np.bincount(zone, minlength=len(names)) > 1)
    if not repeated.any():
        return people
    found = f"{census.label}: all the polygons of {listed(list(names[repeated]))} have one figure"
    if getattr(source, "name", None):
        notes.append(
            f"{found}, and these were added up. If it is the whole zone's, leave out 'name'."
        )
        return people
    notes.append(f"{found}, taken as that of the whole zone and counted once.")
    areas = shapely.area(census.polygons[peopled])
    shares = areas / np.maximum(np.bincount(zone, areas), 1e-300)[zone]
    people[peopled] *= np.where(repeated[zone], shares, 1)
    return people


def _repeats(rows: list[tuple[bytes, float]]) -> np.ndarray:
    first: dict[tuple[bytes, float], int] = {}
    return np.array([first.setdefault(row, index) != index for index, row in enumerate(rows)])


def _check_overlaps(census: Census, notes: Notes) -> None:
    peopled = census.people > 0
    names, areas = census.names[peopled], shapely.area(census.polygons[peopled])
    smaller, larger, shared = overlaps(census.polygons[peopled], areas)
    shares = shared / areas[smaller]
    worst_first = np.argsort(-shares, kind="stable")
    pairs = [
        f"{shares[pair]:.1%} of {names[smaller[pair]]} lies in {names[larger[pair]]}"
        for pair in worst_first
        if shares[pair] > _NOTABLE_OVERLAP
    ]
    deep = shares > _SLIVER
    serious = int(deep.sum())
    covered = np.bincount(larger[deep], shared[deep], len(areas)) / areas
    # Maps of one level often draw a city on top of the district round it, and leave out the hole.
    if 0 < serious <= _FEW_ENCLAVES * len(areas) and covered.max() <= _SMALL_ENCLAVES:
        notes.append(
            f"{census.label}: {listed(pairs[:serious], 3)}. They are taken for enclaves, and each "
            "keeps its own people. If the larger's figure includes them, they are counted twice."
        )
        pairs = pairs[serious:]
    elif serious:
        raise InputError(
            f"{census.label}: its polygons overlap, so people would be counted twice: "
            f"{listed(pairs[:serious], 3)}. Keep one level or one year with 'where', or cut the "
            "smaller polygons out of the larger."
        )
    if pairs:
        notes.append(
            f"{census.label}: some polygons overlap by slivers, and each keeps its own people: "
            f"{listed(pairs, 3)}."
        )
