"""Reading a table of people by zone. Its names are matched once there is a mesh."""

from dataclasses import dataclass

import numpy as np

from epifield._errors import InputError
from epifield._model.leaves import WithoutParts
from epifield._model.table_values import listed_columns, rows_where, value_columns
from epifield._tables import Table, read_table
from epifield._text import find_name, fold
from spatial._scenario.values import FromCounts

_ZONE_COLUMNS = ("zone", "district", "place", "name", "region")


@dataclass(frozen=True)
class CountRow:
    """One row of the table.

    Attributes:
        name: As it is written.
        renamed: The zone that `rename` gives for it, if any.
        people: NaN for an empty cell.
        where: Its file and line.
    """

    name: str
    renamed: str | None
    people: float
    where: str


@dataclass(frozen=True, eq=False)
class CountsLeaf(WithoutParts):
    """`missing` is the number of people in a zone that has no count."""

    rows: list[CountRow]
    missing: float | None
    file: str
    where: str


def read_counts(source: FromCounts, where: str) -> CountsLeaf:
    whole = read_table(source.counts, source.sheet, source.encoding)
    zone_column = source.by or _zone_column(whole, source, where)
    written = dict.fromkeys(whole.texts(zone_column))
    ignored = {
        fold(find_name(name, written, "row", f"{where}.ignore: {whole.name}"))
        for name in source.ignore
    }
    renamed = {
        find_name(name, written, "row", f"{where}.rename: {whole.name}"): zone
        for name, zone in source.rename.items()
    }
    table = rows_where(whole, source.where, where, source.dates)
    names = table.texts(zone_column)
    table = table.select(row for row, name in enumerate(names) if fold(name) not in ignored)
    named = value_columns(table, source.column, [zone_column, *(source.where or {})], where)
    columns = np.array([table.numbers(name, source.missing is not None) for name in named])
    rows = []
    for row, name in enumerate(table.texts(zone_column)):
        counts = columns[:, row]
        if (counts < 0).any():
            raise InputError(f"{table.where(row)}: {np.nanmin(counts):g} is negative.")
        if np.isnan(counts).any() and not np.isnan(counts).all():
            raise InputError(f"{table.where(row)}: only some of {', '.join(named)} have a count.")
        people = source.scale * counts.sum()
        rows.append(CountRow(name, renamed.get(name), people, table.where(row)))
    missing = None if source.missing is None else source.scale * source.missing
    return CountsLeaf(rows, missing, table.name, where)


def _zone_column(table: Table, source: FromCounts, where: str) -> str:
    """Return the column with a usual name for zones, or else the only one without numbers."""
    choosing = set(map(fold, source.where or {}))
    if column := table.find(*(name for name in _ZONE_COLUMNS if name not in choosing)):
        return column
    texts = [
        name for name in table.columns if fold(name) not in choosing and not table.has_numbers(name)
    ]
    if len(texts) == 1:
        return texts[0]
    raise InputError(
        f'{where}.by: say which column of {table.name} names the zones, with by = "NAME". '
        f"It has: {listed_columns(table)}."
    )
