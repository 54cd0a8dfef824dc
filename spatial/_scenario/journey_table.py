"""Reading an origin-destination table. Its names are matched once there is a mesh."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._model.calendar import Calendar
from epifield._model.rate_headers import per_model_time
from epifield._model.table_values import is_total, listed_columns, rows_where, value_columns
from epifield._model.time_table import row_times, time_column
from epifield._model.values import FromTable
from epifield._tables import Table, read_matrix, read_table
from epifield._tables.rows import cell_text
from epifield._tables.sheet import Sheet, read_sheet
from epifield._text import find_name, fold
from epifield._units import multiple_in, words
from spatial._cache import file_digest
from spatial._scenario.journey_pivot import pivot_entries
from spatial._scenario.travel_keys import Travel

Indices = NDArray[np.int64]

_ORIGINS = ("origin", "from", "source", "home", "residence", "orig", "origine")
_DESTINATIONS = ("destination", "to", "target", "work", "workplace", "dest")


@dataclass(frozen=True, eq=False)
class JourneyTable:
    """Entries from an origin to a destination. Those of one time hold until the next.

    Attributes:
        names: The places as they are written; `origins` and `destinations` index them.
        renamed: The place that some of those stand for.
        moments: For each entry, which of the `times` it has.
        where: Names an entry's file and line, or its key.
        notes: Any readings that the user may not expect.
    """

    names: list[str]
    origins: Indices
    destinations: Indices
    values: NDArray[np.float64]
    moments: Indices
    times: list[float]
    where: Callable[[int], str]
    renamed: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def describe(self, entry: int) -> str:
        origin, destination = (
            self.names[ends[entry]] for ends in (self.origins, self.destinations)
        )
        return f"{self.where(entry)}: the flow from {origin} to {destination}"


def journey_table(travel: Travel, calendar: Calendar, where: str) -> JourneyTable:
    if travel.flows is None:
        assert travel.table is not None
        keys = travel.model_dump_json(exclude={"scale"})
        return _read(keys, calendar, where, file_digest(travel.table))
    origins = [origin for origin, row in travel.flows.items() for _ in row]
    destinations = [destination for row in travel.flows.values() for destination in row]
    values = [value for row in travel.flows.values() for value in row.values()]
    return _checked(_of_entries(origins, destinations, values, lambda _: f"{where}.flows"))


@functools.lru_cache(maxsize=4)
def _read(keys: str, calendar: Calendar, where: str, _content: str) -> JourneyTable:
    """A study parses its model many times, and a large table takes seconds to read."""
    travel = Travel.model_validate_json(keys)
    assert travel.table is not None
    is_long = any((travel.origin, travel.destination, travel.column, travel.by, travel.where))
    try:
        table = read_table(travel.table, travel.sheet, travel.encoding)
    except InputError:
        if is_long:
            raise
        table = None  # The header of a square table may be all numbers, or lack its corner.
    if table and not (is_long or _names_both_ends(table.columns)):
        table = _under_earlier_header(travel, table)
    if table and (is_long or _names_both_ends(table.columns)):
        found = _long(table, travel, calendar, where)
    else:
        found = _square(travel, table, where)
        corner = table.columns[0] if table and table.columns[0] not in found.names else ""
        notes = _corner_notes(table, where)
        subject = f"{where}: '{corner}' in {found.where(0)}"
        factor = _per_model_time(corner, travel, calendar, where, subject, notes)
        found = replace(found, values=found.values * factor, notes=notes)
    return _checked(_with_choices(found, travel, where))


def _names_both_ends(columns: Iterable[str]) -> bool:
    names = set(map(fold, columns))
    return not (names.isdisjoint(_ORIGINS) or names.isdisjoint(_DESTINATIONS))


def _under_earlier_header(travel: Travel, table: Table) -> Table:
    """A first row whose value is no number passes for the header of a long table. Undo that."""
    sheet = _sheet(travel)
    for position, row in enumerate(sheet.rows):
        if row.line >= table.line(0):
            break
        if _names_both_ends(map(cell_text, row.cells)) and row.filled == len(table.columns):
            return Table(sheet, row, sheet.rows[position + 1 :])
    return table


def _long(table: Table, travel: Travel, calendar: Calendar, where: str) -> JourneyTable:
    def place_column(key: str, usual: Sequence[str]) -> str:
        if (named := getattr(travel, key)) is not None:
            return find_name(named, table.columns, "column", f"{where}.{key}: {table.name}")
        if column := table.find(*usual):
            return column
        raise InputError(
            f"{where}.{key}: say which column of {table.name} names the {key}. "
            f"It has: {listed_columns(table)}."
        )

    assert travel.table is not None
    ends = place_column("origin", _ORIGINS), place_column("destination", _DESTINATIONS)
    table = rows_where(table, travel.where, where)
    source = FromTable(
        table=travel.table, dates=travel.dates, weeks=travel.weeks, where=travel.where
    )
    others, times = [*ends, *(travel.where or {})], None
    notes: list[str] = []
    if axis := travel.by or time_column(table, source):
        axis = find_name(axis, table.columns, "column", f"{where}.by: {table.name}")
        totals = set(filter(is_total, set(cells := table.texts(axis))))
        table = table.select(row for row, cell in enumerate(cells) if cell not in totals)
        times, time_columns = row_times(table, source, axis, calendar, where, notes)
        others += time_columns
    columns = value_columns(table, travel.column, others, where)
    in_units = [_in_units(table, column, travel, calendar, where, notes) for column in columns]
    values = np.sum(in_units, axis=0).tolist()
    found = _of_entries(table.texts(ends[0]), table.texts(ends[1]), values, table.where, times)
    return replace(found, notes=notes)


def _in_units(
    table: Table, column: str, travel: Travel, calendar: Calendar, where: str, notes: list[str]
) -> NDArray[np.float64]:
    """Obey the multiple in a column's header, and for migration its unit of time."""
    values, subject = np.array(table.numbers(column)), f"{where}: '{column}' in {table.name}"
    if (multiple := multiple_in(column)) < 1 and travel.values != "shares":
        raise InputError(f'{subject} holds shares and not people, so set values = "shares".')
    if multiple != 1:
        # A cell such as 5% is a share already.
        values[["%" not in cell for cell in table.texts(column)]] *= multiple
        notes.append(f"{subject} is multiplied by {multiple:g}, as its header says.")
    return values * _per_model_time(column, travel, calendar, where, subject, notes)


def _per_model_time(
    header: str, travel: Travel, calendar: Calendar, where: str, subject: str, notes: list[str]
) -> float:
    """Return the factor for migration's unit of time, by the key `per` or else by a header."""
    if travel.kind == "commuting":
        return 1.0
    assert travel.table is not None
    source = FromTable(table=travel.table, per=travel.per)
    factor, note = per_model_time(header, source, calendar.unit, True, where)
    notes += [f"{subject} {note}"] if note else []
    return factor


def _corner_notes(table: Table | None, where: str) -> list[str]:
    first_word = words(table.columns[0])[:1] if table else []
    if table is None or not set(first_word) & set(_DESTINATIONS):
        return []
    return [
        f"{where}: the rows of {table.name} are read as origins, although its corner says "
        f"'{table.columns[0]}'. If they are destinations, transpose it."
    ]


def _square(travel: Travel, table: Table | None, where: str) -> JourneyTable:
    assert travel.table is not None
    hint = (
        " A long table needs the columns 'origin' and 'destination', or those keys to name others"
        + (f"; this one has {listed_columns(table)}." if table else ".")
    )
    try:
        matrix = read_matrix(travel.table, travel.sheet, travel.encoding)
    except InputError as error:
        if found := _pivot(travel):
            return found
        looks_long = table is not None and len(table) > 2 * len(table.columns)
        is_no_square = looks_long or "matrix" in str(error).removeprefix(str(travel.table))
        raise InputError(f"{where}: {error}{hint if is_no_square else ''}") from None
    rows, columns = matrix.row_labels, matrix.column_labels
    if columns and len(set(columns)) < len(columns) and (found := _pivot(travel)):
        return found  # A row of units was taken for the names.
    if not (labels := rows or columns):
        raise InputError(f"{where}: {matrix.name} does not name the places of its rows or columns.")
    names, (row_places, column_places) = _numbered(labels, columns or labels)
    # A place that has only zeros is still listed, so that a wrong name is noticed.
    row, column = np.nonzero((matrix.values != 0) | np.eye(len(labels), dtype=bool))
    values, moments = matrix.values[row, column], np.zeros(len(row), dtype=np.int64)
    ends, name = (row_places[row], column_places[column]), matrix.name
    return JourneyTable(names, *ends, values, moments, [0.0], lambda _: name)


def _pivot(travel: Travel) -> JourneyTable | None:
    sheet = _sheet(travel)
    entries, name = pivot_entries(sheet), sheet.name
    return None if entries is None else _of_entries(*entries, lambda _: name)


def _sheet(travel: Travel) -> Sheet:
    assert travel.table is not None
    return read_sheet(travel.table, travel.sheet, travel.encoding)


def _of_entries(
    origins: Sequence[str],
    destinations: Sequence[str],
    values: Sequence[float],
    where: Callable[[int], str],
    times: Sequence[float] | None = None,
) -> JourneyTable:
    names, ends = _numbered(origins, destinations)
    listed, moments = np.unique(times or np.zeros(len(values)), return_inverse=True)
    numbers = np.array(values, dtype=float)
    return JourneyTable(names, ends[0], ends[1], numbers, moments, listed.tolist() or [0.0], where)


def _numbered(*columns: Sequence[str]) -> tuple[list[str], list[Indices]]:
    """Return the distinct names, and each column as indices among them."""
    number: dict[str, int] = {}
    indices = [
        np.array([number.setdefault(name, len(number)) for name in column], dtype=np.int64)
        for column in columns
    ]
    return list(number), indices


def _with_choices(table: JourneyTable, travel: Travel, where: str) -> JourneyTable:
    """Apply `rename` and `ignore`, and leave out totals."""

    def written(name: str, key: str) -> str:
        return find_name(name, table.names, "place", f"{where}.{key}")

    ignored = {fold(written(name, "ignore")) for name in travel.ignore or []}
    renamed = {written(name, "rename"): place for name, place in (travel.rename or {}).items()}
    left_out = np.array(
        [fold(name) in ignored or (is_total(name) and name not in renamed) for name in table.names]
    )
    kept = np.flatnonzero(~(left_out[table.origins] | left_out[table.destinations]))
    describe = table.where
    return replace(
        table,
        origins=table.origins[kept],
        destinations=table.destinations[kept],
        values=table.values[kept],
        moments=table.moments[kept],
        where=lambda entry: describe(int(kept[entry])),
        renamed=renamed,
    )


def _checked(table: JourneyTable) -> JourneyTable:
    for entry in np.flatnonzero(table.values < 0)[:1]:
        raise InputError(f"{table.describe(entry)} is negative ({table.values[entry]:g}).")
    return table
