"""Contact matrices in long format: a row for each pair of age groups."""

import re
from itertools import combinations
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from epifield._errors import InputError
from epifield._model.age_groups import is_age_group
from epifield._model.data_files import DataFile
from epifield._model.table_values import is_total, rows_where, value_columns
from epifield._model.values import Period, RowFilter
from epifield._scenario import Section
from epifield._tables import Matrix, Table, read_table
from epifield._text import fold

MAX_GROUPS = 200
_PARTICIPANT = re.compile(r"part|respondent|contactor|ego")
_CONTACT = re.compile(r"contact(?!or)|cnt|alter$")


class MatrixSource(Section):
    """Contacts between age groups. Neither direction nor unit is ever guessed."""

    matrix: DataFile
    sheet: str | None = None
    encoding: str | None = None
    rows: Literal["participant", "contact"]
    per: Period
    column: str | None = None
    where: RowFilter | None = None
    groups: PositiveFloat | list[float | str] | None = None


def read_pairs(path: Path, source: MatrixSource, where: str) -> Matrix | None:
    """Return the matrix with `source.rows` on its rows, or None if the file lists no pairs."""
    try:
        table = read_table(path, source.sheet, source.encoding)
    except InputError:
        return None
    table = rows_where(table, source.where, where)
    if (axes := _group_columns(table)) is None:
        return None
    pairs_of_labels = enumerate(zip(*map(table.texts, axes), strict=True))
    table = table.select(row for row, pair in pairs_of_labels if not any(map(is_total, pair)))
    # The headers say whose age each column is; failing that, the first is the one of `rows`.
    first, second = map(_whose_age, axes)
    if first != second and (first > second) != (source.rows == "participant"):
        axes = axes[::-1]
    name, *others = value_columns(table, source.column, [*axes, *(source.where or {})], where)
    if others:
        raise InputError(f'{where}.column: say which column holds the contacts, as in "{name}".')
    labels = list(dict.fromkeys(table.texts(axes[0]) + table.texts(axes[1])))
    if "" in labels:
        raise InputError(f"{table.name}: a row lacks one of its two age groups.")
    position = {label: index for index, label in enumerate(labels)}
    values = np.full((len(labels), len(labels)), np.nan)
    pairs = zip(table.texts(axes[0]), table.texts(axes[1]), table.numbers(name), strict=True)
    for row, (one, other, value) in enumerate(pairs):
        if not np.isnan(values[position[one], position[other]]):
            raise InputError(
                f"{table.where(row)}: a second row has the groups {one} and {other}. If the table "
                'has several settings or countries, pick one, as in where = { setting = "all" }.'
            )
        values[position[one], position[other]] = value
    for i, j in np.argwhere(np.isnan(values)):
        raise InputError(
            f"{table.name}: no row has {axes[0]} = {labels[i]} and {axes[1]} = {labels[j]}. "
            "Give every pair, with 0 for groups that do not meet."
        )
    return Matrix(table.name, values, labels, labels, " ".join(axes))


def _group_columns(table: Table) -> tuple[str, str] | None:
    """Return the first two columns that repeat the same age groups."""
    groups = {}
    for name in table.columns:
        if table.columns.count(name) == 1:
            cells = set(table.texts(name, allow_unsaved=True))
            labels = {cell for cell in cells if cell and not is_total(cell)}
            if 1 < len(labels) < min(len(table), MAX_GROUPS + 1) and all(map(is_age_group, labels)):
                groups[name] = labels
    return next(
        (pair for pair in combinations(groups, 2) if groups[pair[0]] == groups[pair[1]]), None
    )


def _whose_age(header: str) -> int:
    """Return 1 for the participant's, −1 for the contact's, and 0 if the header does not say."""
    name = fold(header)
    return bool(_PARTICIPANT.search(name.replace("partner", ""))) - bool(_CONTACT.search(name))
