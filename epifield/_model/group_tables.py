"""Tables by age, sex or other group, wide or long, as the UN and statistical offices give them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._model.age_groups import read_groups
from epifield._model.data_files import age_unit_of, locate_data
from epifield._model.group_rows import SEXES, check_rows, is_everyone, meaning, usual_spellings
from epifield._model.table_values import data_rows, read_columns, rows_where
from epifield._model.values import FromTable
from epifield._tables import Table, read_table
from epifield._text import find_name, fold
from epifield._units import unit_in, words

Array = NDArray[np.float64]

MAX_AGE_GROUPS = 1_000
AGE_COLUMNS = ("age", "age_group", "age_start", "AgeGrp", "AgeGrpStart", "ages", "group_name")
# The UN's long tables have these beside the values.
_UN_VALUES, _UN_MARK = ("Value", "mx", "ASFR"), "LocID"


@dataclass(frozen=True)
class ByAge:
    """`values` hold between `edges`. The last edge is infinite for a group such as 85+."""

    name: str
    edges: Array
    values: Array
    end_is_stated: bool

    def shares_in(self, edges: Array) -> Array:
        """Return the share of each of the table's groups in each other group: (other, own).

        People are spread evenly, and an open group is as wide as the one before it, or reaches
        into the last of the other groups.
        """
        own = self.edges.copy()
        if math.isinf(own[-1]):
            width = own[-2] - own[-3] if len(own) > 2 else 1.0
            own[-1] = max(own[-2], edges[-2]) + width
        below = ((edges[:, None] - own[:-1]) / np.diff(own)).clip(0, 1)
        return np.diff(below, axis=0)


class GroupTable:
    """A table with the keys that choose its rows and columns."""

    def __init__(self, source: FromTable, where: str, table: Table | None = None) -> None:
        self.source, self._where = source, where
        if table is None:
            path = locate_data(source.table, where)
            table = read_table(path, source.sheet, source.encoding)
        self.table = rows_where(table, source.where, where, source.dates)
        self._parts: dict[tuple[str, ...], list[GroupTable]] = {}

    @cached_property
    def age_column(self) -> str | None:
        table, by = self.table, self.source.by
        found = table.find(*AGE_COLUMNS) or next(
            (name for name in table.columns if words(name)[:1] in (["age"], ["ages"])), None
        )
        if by is None:
            return found
        named = find_name(by, table.columns, "column", table.name)
        return named if named == found or fold(named).startswith("age") else None

    def split(self, labels: Sequence[str], notes: list[str]) -> "list[GroupTable] | None":
        """Return the part for each label, if the table has rows or a column for each."""
        wanted = [meaning(label) for label in labels]
        if (column := self._label_column(wanted)) is not None:
            written = usual_spellings(self.table, column)
            return self._rows_of(column, [written[label] for label in wanted], notes)
        if isinstance(self.source.column, str):
            return None
        names = self.source.column or self.table.columns
        found = [[name for name in names if _mentions(name, label)] for label in wanted]
        if any(len(columns) != 1 for columns in found):
            return None
        return [self._with(column=columns[0]) for columns in found]

    def note_missing_groups(self, labels: Sequence[str], notes: list[str]) -> None:
        """Tell of a table that cannot be split, although it names a sex or several groups."""
        chosen = set(map(fold, self.source.where or {}))
        for column in self._label_candidates:
            cells = set(map(meaning, set(self.table.texts(column, allow_unsaved=True))))
            named = cells.intersection(map(meaning, labels))
            if fold(column) not in chosen and (len(named) > 1 or named & SEXES.keys()):
                missing = next(label for label in labels if meaning(label) not in named)
                note = (
                    f"{self._where}: {self.table.name} has no row with {column} = {missing}, so "
                    "it is read as a table of all groups together."
                )
                notes += [note] * (note not in notes)

    def by_age(self, counts: bool, age_unit: str, time_unit: str, notes: list[str]) -> ByAge:
        """Over both sexes, counts are added and rates averaged, unless rows give them for both."""
        if (both := self._rows_of_both_sexes(notes)) is not None:
            return both.by_age(counts, age_unit, time_unit, notes)
        if (sexes := self.split(list(SEXES), notes)) is None:
            return self._read(counts, age_unit, time_unit, notes)
        female, male = (sex._read(counts, age_unit, time_unit, notes) for sex in sexes)
        if not np.array_equal(female.edges, male.edges):
            raise InputError(f"{self._where}: the sexes in {male.name} have different age groups.")
        values = (female.values + male.values) / (1 if counts else 2)
        return ByAge(male.name, male.edges, values, male.end_is_stated)

    def _read(self, counts: bool, age_unit: str, time_unit: str, notes: list[str]) -> ByAge:
        source, where, axis = self.source, self._where, self.age_column or self.source.by
        if axis is None:
            raise InputError(
                f"{where}: {self.table.name} has no column 'age'. Name it with by = \"NAME\"."
            )
        if source.column is None and (usual := self.table.find(*_UN_VALUES)):
            source = source.model_copy(update={"column": usual})
        table = data_rows(self.table, source, axis, math.inf, where)  # type: ignore[arg-type]
        groups = read_groups(
            table.texts(axis)[: MAX_AGE_GROUPS + 1],
            [table.where(row) for row in range(min(len(table), MAX_AGE_GROUPS + 1))],
            open_ended=not counts,
            header_unit=unit_in(axis) or age_unit_of(source.table),
            model_unit=age_unit,
        )
        if len(table) > MAX_AGE_GROUPS:
            raise InputError(f"{where}: {table.name} has over {MAX_AGE_GROUPS:,} age groups.")
        least, is_rate = (0.0, False) if counts else (-math.inf, None)
        found: list[str] = []
        columns = read_columns(
            table, source, [axis], least, time_unit, where, found, counts, is_rate
        )
        in_thousands = table.find(_UN_MARK) and fold(str(source.column)).startswith("pop")
        if counts and in_thousands and source.scale == 1:
            found.append(
                f"{where}: {table.name} looks like one of the UN's tables, which count in "
                "thousands. For people, set scale = 1000."
            )
        notes += [note for note in found if note not in notes]
        values = columns.sum(axis=0) if counts else columns.mean(axis=0)
        return ByAge(table.name, groups.edges, values[groups.order], groups.end_is_stated)

    def _with(self, **keys: object) -> "GroupTable":
        return GroupTable(self.source.model_copy(update=keys), self._where, self.table)

    def _rows_of(self, column: str, cells: list[str], notes: list[str]) -> "list[GroupTable]":
        if (key := (column, *cells)) not in self._parts:
            found = check_rows(self.table, column, cells, self.age_column, self._where)
            notes += [note for note in found if note not in notes]
            chosen = self.source.where or {}
            self._parts[key] = [self._with(where=chosen | {column: cell}) for cell in cells]
        return self._parts[key]

    @property
    def _label_candidates(self) -> list[str]:
        names = self.table.columns
        return [name for name in names if names.count(name) == 1 and name != self.age_column]

    def _label_column(self, wanted: Sequence[str]) -> str | None:
        for name in self._label_candidates:
            cells = set(self.table.texts(name, allow_unsaved=True))
            if set(wanted) <= set(map(meaning, cells)):
                return name
        return None

    def _rows_of_both_sexes(self, notes: list[str]) -> "GroupTable | None":
        if (column := self._label_column(list(SEXES))) is None:
            return None
        written = usual_spellings(self.table, column)
        if (both := next(filter(is_everyone, self.table.texts(column)), None)) is None:
            return None
        return self._rows_of(column, [both, *(written[sex] for sex in SEXES)], notes)[0]


def _mentions(header: str, label: str) -> bool:
    found = words(header)
    runs = ("".join(found[i:j]) for j in range(len(found) + 1) for i in range(j))
    return label == meaning(header) or label in map(meaning, runs)
