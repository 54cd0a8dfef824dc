"""From the names in an origin-destination table to matrices between the mesh's places."""

import numpy as np
from scipy import sparse

from epifield._errors import InputError
from spatial._domain.names import PlaceNames, TownNames
from spatial._scenario.journey_table import Indices, JourneyTable
from spatial._scenario.travel import ParsedTravel

# Shares in a table are rounded, so a row with its share at home may add up to a little over 1.
_ROUNDED_ROW = 1.01


def matched(
    table: JourneyTable, travel: ParsedTravel, finder: PlaceNames
) -> tuple[list[sparse.csr_array], list[int]]:
    """Return the distinct matrices between the mesh's places, and which each time has."""
    count = len(finder.names)
    place, label = _places_named(table, finder, travel.where)
    pairs = (table.moments * len(label) + label[table.origins]) * len(label)
    pairs += label[table.destinations]
    order = np.argsort(pairs, kind="stable")
    for entry in order[1:][np.diff(pairs[order]) == 0][:1]:
        raise InputError(
            f"{travel.where}: {table.describe(entry)} is given twice. If the table has several "
            'groups, pick one with where = { COLUMN = "VALUE" }, or name its times with by.'
        )
    if not travel.counts_people:
        _refuse_bad_shares(table, travel, finder, place, label)
    origins, destinations = place[table.origins], place[table.destinations]
    away = (origins != destinations) & (table.values > 0)
    entries = table.values[away], ((table.moments * count + origins)[away], destinations[away])
    stacked = sparse.csr_array(entries, shape=(len(table.times) * count, count))
    distinct: dict[bytes, tuple[int, sparse.csr_array]] = {}
    editions = []
    for first in range(0, stacked.shape[0], count):
        matrix = stacked[first : first + count]
        content = matrix.indptr.tobytes() + matrix.indices.tobytes() + matrix.data.tobytes()
        editions.append(distinct.setdefault(content, (len(distinct), matrix))[0])
    return [matrix for _, matrix in distinct.values()], editions


def _places_named(table: JourneyTable, finder: PlaceNames, where: str) -> tuple[Indices, Indices]:
    """Return each name's place, and a label that only spellings of one name share."""
    find = finder.row_or_host if isinstance(finder, TownNames) else finder.row
    first_entry = np.full(len(table.names), len(table.values))
    for ends in (table.origins, table.destinations):
        np.minimum.at(first_entry, ends, np.arange(len(ends)))
    places, labels = np.zeros((2, len(table.names)), dtype=np.int64)
    spellings: dict[int, int] = {}
    for index in np.flatnonzero(first_entry < len(table.values)).tolist():
        name, labels[index] = table.names[index], index
        if name in table.renamed:
            places[index] = find(table.renamed[name], f"{where}.rename")
            continue
        try:
            places[index] = find(name, table.where(first_entry[index]))
        except InputError as error:
            if table.where(0).startswith(where):
                raise
            raise InputError(
                f'{where}: {error} Give it a place with rename = {{ "NAME" = "PLACE" }}, '
                'or leave it out with ignore = ["NAME"].'
            ) from None
        if finder.has(name):
            labels[index] = spellings.setdefault(places[index], index)
    return places, labels


def _refuse_bad_shares(
    table: JourneyTable, travel: ParsedTravel, finder: PlaceNames, place: Indices, label: Indices
) -> None:
    origins = np.unique(label[table.origins])
    for merged in np.flatnonzero(np.bincount(place[origins]) > 1)[:1]:
        raise InputError(
            f"{travel.where}: several origins stand for {finder.names[merged]}, and "
            "their shares cannot be added. Give numbers of people, or ignore all but one."
        )
    rows = table.moments * len(label) + label[table.origins]
    is_home = label[table.origins] == label[table.destinations]
    totals = np.bincount(rows, table.values)[rows]
    for entry in np.flatnonzero(is_home & (totals > _ROUNDED_ROW) & travel.commutes)[:1]:
        raise InputError(
            f"{travel.where}: {table.where(entry)}: the shares of time of those who live in "
            f"{table.names[table.origins[entry]]} add up to {totals[entry]:.4g}, which is "
            "above 1. A row is an origin."
        )
