"""Counts by zone as a density that gives each zone exactly its count."""

import numpy as np

from epifield._errors import InputError
from epifield._model.table_values import is_total
from epifield._text import suggestion
from spatial._domain.ground import Array, corner_areas, corner_population
from spatial._domain.names import PlaceNames, distinct
from spatial._domain.store import StoredMesh
from spatial._scenario.counts import CountRow, CountsLeaf

_MOST_NAMED = 20


def spread_counts(leaf: CountsLeaf, stored: StoredMesh) -> Array:
    """Return the density on each corner: like the population, or even in a zone that has none."""
    if not stored.zones:
        raise InputError(f"{leaf.where}: the mesh has no zones. Set mesh.zones or mesh.districts.")
    zones = distinct(stored.zones)
    # Bin 0 is the ground outside all zones, which gets nobody.
    counts = np.append(0.0, _counts_by_zone(leaf, zones))
    bins = stored.array("cell_zone") + 1
    areas = corner_areas(stored.array("points"), stored.array("cells"))

    def zone_totals(density: Array) -> Array:
        return np.bincount(bins, (density * areas).sum(axis=1), len(counts)).astype(float)

    shape = corner_population(stored)
    shape[zone_totals(shape)[bins] == 0] = 1
    totals = zone_totals(shape)
    for index in np.flatnonzero((totals == 0) & (counts > 0)):
        raise InputError(
            f"{leaf.where}: {zones[index - 1]} has no cell in the mesh, so its {counts[index]:g} "
            "people would be lost. Refine the mesh, or give them to another zone with `rename`."
        )
    rates = np.divide(counts, totals, np.zeros(len(counts)), where=totals > 0)[bins, None]

    # The tables share a node on a border by all its people. So that none of a zone's count shows in
    # a neighbour's row, such a node takes the least rate that meets there, and the inside the rest.
    cells = stored.array("cells")
    own = np.broadcast_to(rates, cells.shape)
    least, most = np.full(stored.nodes, np.inf), np.zeros(stored.nodes)
    np.minimum.at(least, cells, own)
    np.maximum.at(most, cells, own)
    is_inner = (least == most)[cells]
    inner_totals = zone_totals(shape * is_inner)
    rest = (counts - zone_totals(shape * least[cells] * ~is_inner)).clip(0)
    has_inside = inner_totals > 0
    inner_rates = np.divide(rest, inner_totals, np.zeros(len(counts)), where=has_inside)
    exact = np.where(is_inner, inner_rates[bins, None], least[cells])
    return shape * np.where(has_inside[bins, None], exact, own)


def _counts_by_zone(leaf: CountsLeaf, zones: list[str]) -> Array:
    finder, counts = PlaceNames(zones, "zone"), np.full(len(zones), np.nan)
    unknown: list[CountRow] = []
    seen: set[int | str] = set()
    for row in leaf.rows:
        if row.renamed is not None:
            zone = finder.row(row.renamed, f"{leaf.where}.rename")
        elif finder.has(row.name):
            zone = finder.row(row.name, row.where)
        else:
            unknown += [] if is_total(row.name) else [row]
            continue
        # Rows that are renamed to one zone add up, but no name may come twice.
        label = zone if row.renamed is None else row.name
        if label in seen:
            raise InputError(
                f"{leaf.where}: {row.where}: a second row for {row.name}. If the table has several "
                'dates or groups, pick one, as in where = { date = "2020-03-25" }.'
            )
        seen.add(label)
        if not np.isnan(row.people):
            counts[zone] = np.nan_to_num(counts[zone]) + row.people
    without = [zone for zone, count in zip(zones, counts, strict=True) if np.isnan(count)]
    if unknown:
        _refuse_unknown(leaf, unknown, without or zones)
    if without and leaf.missing is None:
        raise InputError(
            f"{leaf.where}: {leaf.file} has no row for {_first_few(without, ', ')}. "
            "Say what to use there, as in missing = 0."
        )
    return np.nan_to_num(counts, nan=leaf.missing or 0.0)


def _refuse_unknown(leaf: CountsLeaf, rows: list[CountRow], candidates: list[str]) -> None:
    faults = [
        f"{row.where}: there is no zone '{row.name}'."
        + (suggestion(row.name, candidates) if number < _MOST_NAMED else "")
        for number, row in enumerate(rows)
    ]
    raise InputError(
        f"{leaf.where}: {_first_few(faults, ' ')} Give each a zone with "
        'rename = { "NAME" = "ZONE" }, or leave it out with ignore = ["NAME"].'
    )


def _first_few(texts: list[str], joint: str) -> str:
    more = f" (and {len(texts) - _MOST_NAMED:,} more)" if len(texts) > _MOST_NAMED else ""
    return joint.join(texts[:_MOST_NAMED]) + more
