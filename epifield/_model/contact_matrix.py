"""Contact matrices between age groups."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._model.age_groups import is_age_group, read_groups
from epifield._model.calendar import per_time_unit
from epifield._model.contact_pairs import MAX_GROUPS, MatrixSource, read_pairs
from epifield._model.data_files import age_unit_of, locate_data
from epifield._model.leaves import WithoutParts
from epifield._tables import Matrix, read_matrix
from epifield._units import unit_in


@dataclass(frozen=True)
class ContactMatrix(WithoutParts):
    """`contacts[g, h]`: how often, per unit of time, one person of group g meets people of h."""

    starts: NDArray[np.float64]
    contacts: NDArray[np.float64]
    where: str


def read_contacts(
    source: MatrixSource, unit: str, where: str, age_unit: str | None = None
) -> ContactMatrix:
    """Contacts are per `unit`, which is that of the ages too unless they have their own."""
    matrix = _read(source, where)
    size = len(matrix.values)
    if size > MAX_GROUPS:
        raise InputError(f"{matrix.name}: {size} age groups; the limit is {MAX_GROUPS}.")
    for row, column in np.argwhere(matrix.values < 0):
        raise InputError(f"{matrix.name}: row {row + 1}, column {column + 1} is negative.")
    header_unit = unit_in(matrix.corner) or age_unit_of(source.matrix)
    labellings = _labels(matrix, source, where)
    # A unit on one side of the matrix holds for the other too.
    stated = {unit_in(label) for labels in labellings for label in labels} - {None}
    header_unit = header_unit or (stated.pop() if stated == {"year"} else None)
    groups = [
        read_groups(labels, [matrix.name] * size, True, header_unit, age_unit or unit)
        for labels in labellings
    ]
    edges, rows, columns = groups[0].edges, groups[0].order, groups[-1].order
    if not np.array_equal(edges[:-1], groups[-1].edges[:-1]):
        raise InputError(f"{matrix.name}: its rows and columns have different age groups.")
    if edges[0] != 0:
        raise InputError(f"{where}: the age groups of {matrix.name} start at {edges[0]:g}, not 0.")
    values = matrix.values[np.ix_(rows, columns)] * per_time_unit(source.per, unit, where)
    return ContactMatrix(edges[:-1], values if source.rows == "participant" else values.T, where)


def _read(source: MatrixSource, where: str) -> Matrix:
    """Read a square matrix, or else a table with a row for each pair of groups."""
    path = locate_data(source.matrix, where)
    try:
        if source.column or source.where:
            raise InputError(
                f"{where}: `column` and `where` are for a table with a row for each pair of age "
                f"groups, but {path} has no two columns of the same groups."
            )
        return read_matrix(path, source.sheet, source.encoding)
    except InputError:
        if (matrix := read_pairs(path, source, where)) is None:
            raise
        return matrix


def _labels(matrix: Matrix, source: MatrixSource, where: str) -> list[list[str]]:
    """Return the labels of the rows and of the columns, or one list that serves for both."""
    size = len(matrix.values)
    if isinstance(source.groups, float):
        return [[f"{source.groups * index:g}" for index in range(size)]]
    if source.groups is not None:
        if len(source.groups) != size:
            raise InputError(
                f"{where}: groups lists {len(source.groups)} age groups, "
                f"but {matrix.name} has {size}. Give the first age of each."
            )
        return [[label if isinstance(label, str) else f"{label:g}" for label in source.groups]]
    # R and pandas number the rows and columns of a matrix that has no labels.
    counters = [[str(index + first) for index in range(size)] for first in (0, 1)]
    found = [
        labels
        for labels in (matrix.row_labels, matrix.column_labels)
        if labels and labels not in counters and any(map(is_age_group, labels))
    ]
    if not found:
        raise InputError(
            f"{where}: {matrix.name} does not name its {size} age groups. Give their width, as "
            "in groups = 5, or their first ages, as in groups = [0, 5, 18, 65]."
        )
    return found
