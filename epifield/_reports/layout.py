"""From a long or wide table to one entry for each cell of values, up to an origin."""

import datetime
import re
from dataclasses import dataclass, field
from itertools import compress

from epifield._model.table_values import listed_columns
from epifield._reports import columns
from epifield._reports.keys import ReportKeys
from epifield._reports.places import REGION, PlaceFinder, Spelling, names_a_total, spelling
from epifield._reports.remarks import Remarks, counted, listed
from epifield._reports.times import Timeline, are_seen, read_times
from epifield._reports.values import read_values
from epifield._tables import Table
from epifield._tables.date_cells import cell_readings
from epifield._tables.date_columns import find_time_column, names_time
from epifield._tables.dates import DateStyle, is_serial
from epifield._tables.numbers import is_missing, is_number
from epifield._units import unit_named

_YEAR = re.compile(r"(1[5-9]|2[01])\d\d")
_COUNTED_TIME = re.compile(r"([^\W\d]+) ?\d+")
UNNAMED = "first column"


@dataclass(frozen=True, slots=True)
class Entry:
    """One value, which is NaN if it is missing.

    Attributes:
        source: The name that `rename` gave to this place, which may get several.
        time: Its label, or 0 in a table without times.
    """

    place: int
    source: Spelling
    time: float
    ages: columns.Ages | None
    value: float
    tested: float
    row: int


@dataclass
class Layout:
    """Finds what each column holds. Later rows are dropped before anything but dates is read.

    Attributes:
        timeline: None for a table by age alone.
        origin: As a label of this table.
        headers: Those of the values, unless they are places or times.
    """

    table: Table
    keys: ReportKeys
    finder: PlaceFinder
    remarks: Remarks
    timeline: Timeline | None = None
    origin: float | None = None
    headers: list[str] = field(default_factory=list)
    _used: set[str] = field(default_factory=set)

    def entries(self, unit: str, until: float | datetime.date | None) -> list[Entry]:
        keys, remarks = self.keys, self.remarks
        row_times, column_times = self._read_times(unit, until)
        age_names = self._take(columns.age_columns(self.table, self._free(), keys, remarks))
        if self.timeline is None and not age_names:
            raise remarks.refusal(
                f"it needs a column 'date' or 'time'; it has {listed_columns(self.table)}. "
                'Another can be named with by = "NAME".'
            )
        tested_name = columns.tested_column(self.table, self._free(), keys, remarks)
        self._take([tested_name] if tested_name else [])
        times_repeat = len(set(row_times)) < len(row_times)
        place_name = columns.place_column(
            self.table, self._free(), keys, self.finder, remarks, times_repeat
        )
        names, places = [""] * len(self.table), {"": REGION}
        if place_name:
            self._take([place_name])
            names = self.table.texts(place_name)
            places = self.finder.match(names, place_name)
        column_places, groups = self._value_columns(place_name is not None, column_times)
        places |= column_places

        kept = [row for row, name in enumerate(names) if name in places]
        kept = self._with_ages(kept, age_names[0]) if age_names else kept
        if not kept or not groups:
            raise remarks.refusal("no values are left once totals and ignored names are left out.")
        table = self.table = self.table.select(kept)
        ages = columns.read_ages(table, age_names, unit) if age_names else [None] * len(kept)
        values, tested = read_values(table, groups, tested_name, keys, bool(self.headers), remarks)
        sources = {name: spelling(name) if self.finder.is_renamed(name) else () for name in places}
        entries = []
        for header, column in zip(groups, values.tolist(), strict=True):
            for row, value in enumerate(column):
                name = header if column_places else names[kept[row]]
                time = column_times[header] if column_times else row_times[kept[row]]
                entries.append(
                    Entry(places[name], sources[name], time, ages[row], value, tested[row], row)
                )
        return entries

    def _free(self) -> list[str]:
        names = [name for name in self.table.columns if name not in self._used]
        return [name for name in names if not self.finder.is_ignored(name)]

    def _take(self, names: list[str]) -> list[str]:
        self._used.update(names)
        return names

    def _read_times(
        self, unit: str, until: float | datetime.date | None
    ) -> tuple[list[float], dict[str, float]]:
        """Return the time of each row that is kept, and of each column that is headed by one."""
        table, keys = self.table, self.keys
        if keys.by:
            axis: str | None = columns.named_column(table, keys.by, "by", self.remarks)
        else:
            axis = find_time_column(table, keys.where or {})
        if axis is None and UNNAMED in table.columns and _is_date(table.texts(UNNAMED)[0], keys):
            axis = UNNAMED
        headers = [name for name in table.columns if _is_date(name, keys) or _counts_time(name)]
        # Beside a column of times, headers such as 12 and D1 are codes of places.
        dated_headers = [name for name in headers if not _counts_time(name)]
        if headers and (axis is None or (len(dated_headers) > 1 and not keys.by)):
            self._take(headers)
            title = _title_for(headers)
            across = table.of_header([_without_prefix(name) for name in headers], title)
            times, seen = self._times_seen(across, title, unit, until)
            return [0.0] * len(table), dict(compress(zip(headers, times, strict=True), seen))
        if axis is None:
            return [0.0] * len(table), {}
        table = self._with_times(axis)
        times, seen = self._times_seen(table, axis, unit, until)
        self.table = table.select(compress(range(len(table)), seen))
        return list(compress(times, seen)), {}

    def _times_seen(
        self, table: Table, axis: str, unit: str, until: float | datetime.date | None
    ) -> tuple[list[float], list[bool]]:
        self.timeline, times, used = read_times(table, axis, self.keys, unit, self.remarks)
        self._take(used)
        if until is not None:
            self.origin = self.timeline.time_of(until, "the origin", self.remarks)
        seen = are_seen(times, self.timeline, self.origin, self.keys)
        if not any(seen):
            raise self.remarks.refusal(
                f"the origin {until} is before the data, which begin at "
                f"{self.timeline.text(min(times))}."
            )
        return times, seen

    def _with_times(self, axis: str) -> Table:
        cells = self.table.texts(axis)
        without = {cell for cell in set(cells) if is_missing(cell) or names_a_total(cell)}
        kept = [row for row, cell in enumerate(cells) if cell not in without]
        if len(kept) <= len(cells) / 2 and not all(map(names_a_total, without)):
            raise self.remarks.refusal(
                f"most rows have no '{axis}'. If a date holds for the rows below it, as in merged "
                "cells, fill it in."
            )
        if not kept:
            raise self.remarks.refusal("it has only totals.")
        if without:
            number = counted(len(cells) - len(kept), "row")
            self.remarks.note(f"left out {number} whose '{axis}' is empty or a total.")
        return self.table.select(kept)

    def _with_ages(self, rows: list[int], column: str) -> list[int]:
        cells = self.table.texts(column)
        without = {
            cell
            for cell in set(cells)
            if is_missing(cell) or names_a_total(cell) or self.finder.is_ignored(cell)
        }
        kept = [row for row in rows if cells[row] not in without]
        if without:
            number = counted(len(rows) - len(kept), "row")
            self.remarks.note(f"left out {number} whose '{column}' is empty, ignored or a total.")
        return kept

    def _value_columns(
        self, has_places: bool, column_times: dict[str, float]
    ) -> tuple[dict[str, int], dict[str, list[str]]]:
        """Return the places that head columns, and the columns to add up for each series."""
        table, keys, finder, free = self.table, self.keys, self.finder, self._free()
        if column_times:
            if keys.column or keys.rows == "cases":
                raise self.remarks.refusal(
                    "it has a column for each time, so choose its rows with the key where, and "
                    'set neither column nor rows = "cases".'
                )
            if others := [name for name in free if table.has_numbers(name)]:
                self.remarks.note(f"left out the columns that no time heads: {listed(others)}.")
            return {}, {name: [name] for name in column_times}
        if keys.rows == "cases":
            return {}, {"cases": []}
        may_be_wide = not has_places and keys.column is None
        is_wide = may_be_wide and any(finder.row(name) is not None for name in free)
        found = [] if is_wide else columns.value_columns(table, free, keys, self.remarks)
        if is_wide or (may_be_wide and len(found) > 1 and finder.resemble_places(found)):
            numeric = [name for name in free if table.has_numbers(name) and not names_time(name)]
            names = [name for name in free if name in numeric or finder.row(name) is not None]
            places = finder.match([name for name in names if name != UNNAMED], None)
            return places, {name: [name] for name in places}
        if len(found) == 1 or keys.column:
            self.headers = found
            return {}, {found[0]: found}
        hint = ' For a survey, set kind = "survey".' if table.find("tested") else ""
        if may_be_wide and finder.names and found:
            hint += f" No header is a place, such as {listed(finder.names, 3)}."
        raise self.remarks.refusal(
            'say which column holds the values, with column = "NAME". It has: '
            f"{listed_columns(table)}.{hint if found else ''}"
            + ("" if found else ' If each row is one case, set rows = "cases".')
        )


def _without_prefix(header: str) -> str:
    """R writes the header 2020-03-25 as X2020.03.25."""
    return re.sub(r"^X(?=\d)", "", header)


def _is_date(header: str, keys: ReportKeys) -> bool:
    text = _without_prefix(header)
    if "%" in (keys.dates or ""):
        try:
            return bool(datetime.datetime.strptime(text, str(keys.dates)))
        except (ValueError, re.error):
            return False
    return bool(cell_readings(text, DateStyle.near_year, bool(keys.weeks)))


def _counts_time(header: str) -> bool:
    label = _COUNTED_TIME.fullmatch(header)
    return is_number(_without_prefix(header)) or bool(label and unit_named(label[1]))


def _title_for(headers: list[str]) -> str:
    texts = list(map(_without_prefix, headers))
    if all(map(_YEAR.fullmatch, texts)):
        return "year"
    return "date" if all(map(is_serial, texts)) else "time"
