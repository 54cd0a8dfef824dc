"""Who meets whom: the keys of `[contacts.NAME]` for groups and ages, and their matrices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from epifield._errors import InputError
from epifield._model.calendar import per_time_unit
from epifield._model.contact_matrix import read_contacts
from epifield._model.contact_pairs import MatrixSource
from epifield._model.data_files import DataFile, locate_data
from epifield._model.group_tables import Array, ByAge
from epifield._model.groupings import Grouping, Groupings
from epifield._model.values import Expression, Period, RowFilter
from epifield._scenario import Section
from epifield._tables import read_matrix

_MAX_MATRICES = 20
_NOTEWORTHY_GAP = 0.01


class MatrixKeys(Section):
    """A matrix in a file, or written out with a row for each participant's group."""

    matrix: (
        Annotated[list[list[NonNegativeFloat]] | DataFile, Field(union_mode="left_to_right")] | None
    ) = None
    rows: Literal["participant", "contact"] | None = None
    per: Period | None = None
    sheet: str | None = None
    encoding: str | None = None
    column: str | None = None
    where: RowFilter | None = None
    groups: PositiveFloat | list[float | str] | None = None
    weight: Expression | None = None

    @model_validator(mode="after")
    def _nothing_to_guess(self) -> Self:
        if isinstance(self.matrix, list):
            if not self.matrix or any(len(row) != len(self.matrix) for row in self.matrix):
                raise ValueError("the matrix must be square")
        elif self.matrix is not None and None in (self.rows, self.per):
            raise ValueError(
                'a matrix in a file needs rows = "participant" or "contact", and its unit, '
                'as in per = "day"'
            )
        return self


class ContactKeys(MatrixKeys):
    """A name for rates to use: what is gathered `of` a formula from other groups or ages.

    A package adds its own ways to gather, and lists their keys in `ways`.
    """

    ways: ClassVar[tuple[str, ...]] = ("total", "matrix", "matrices")

    of: Expression
    total: str | None = None
    matrices: list[MatrixKeys] | None = Field(None, min_length=1, max_length=_MAX_MATRICES)
    between: str | None = None
    within: str | list[str] | None = None
    among: Expression | None = None
    population: Literal["current", "initial"] | None = None
    reciprocal: bool | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(getattr(self, way) is not None for way in self.ways) != 1:
            *others, last = (f"'{way}'" for way in self.ways)
            raise ValueError(f"give one of {', '.join(others)} and {last}")
        needless = [] if self.matrix is not None else list(MatrixKeys.model_fields)
        if not self.terms:
            needless += ["between", "within", "among", "population", "reciprocal"]
        for key in needless:
            if getattr(self, key) is not None:
                raise ValueError(f"'{key}' goes with a 'matrix'")
        if any(term.matrix is None for term in self.terms):
            raise ValueError("each of 'matrices' needs a 'matrix'")
        return self

    @property
    def terms(self) -> list[MatrixKeys]:
        return [self] if self.matrix is not None else self.matrices or []

    def key_of_term(self, number: int, where: str) -> str:
        return where if self.matrices is None else f"{where}.matrices.{number}"


@dataclass(frozen=True)
class Mixing:
    """`contacts[g, h]` is how often one person of g meets people of h, per unit of time."""

    contacts: Array
    weight: float | str
    where: str
    starts: Array | None = None


def matrix_by_age(keys: MatrixKeys, time_unit: str, age_unit: str, where: str) -> Mixing:
    weight = 1.0 if keys.weight is None else keys.weight
    if not isinstance(keys.matrix, list):
        given = {key: getattr(keys, key) for key in MatrixSource.model_fields}
        found = read_contacts(MatrixSource.model_construct(**given), time_unit, where, age_unit)
        return Mixing(found.contacts, weight, where, found.starts)
    size = len(keys.matrix)
    starts = keys.groups * np.arange(size) if isinstance(keys.groups, float) else keys.groups
    if starts is None or len(starts) != size or any(isinstance(age, str) for age in starts):
        raise InputError(f"{where}.groups: give the first age of each of the {size} rows.")
    if starts[0] != 0 or min(np.diff(np.array(starts)), default=1) <= 0:
        raise InputError(f"{where}.groups: the ages must start at 0, and rise.")
    return Mixing(_oriented(keys.matrix, keys, time_unit, where), weight, where, np.array(starts))


def matrix_between(
    keys: MatrixKeys, grouping: Grouping, groupings: Groupings, time_unit: str, where: str
) -> Mixing:
    """Return a matrix in the order of a grouping, fitted to its bands if it has others."""
    weight, size = 1.0 if keys.weight is None else keys.weight, len(grouping.labels)
    if grouping.edges is not None and (keys.groups or not isinstance(keys.matrix, list)):
        found = matrix_by_age(keys, time_unit, "year", where)
        assert found.starts is not None
        if np.array_equal(found.starts, grouping.edges[:-1]):
            return found
        if (pyramid := groupings.pyramid({})) is None:
            raise InputError(
                f"{where}: the matrix has other age groups than groups.{grouping.name}. To fit "
                "it to those, they need a 'population' table."
            )
        contacts = _regrouped(found.contacts, found.starts, grouping.edges[:-1], pyramid[0])
        return Mixing(contacts, weight, where)
    values: Any = keys.matrix
    if not isinstance(values, list):
        matrix = read_matrix(locate_data(values, where), keys.sheet, keys.encoding)
        if (matrix.values < 0).any():
            raise InputError(f"{matrix.name}: a number of contacts is negative.")
        values, sides = matrix.values, (matrix.row_labels, matrix.column_labels)
        if (labels := [side for side in sides if side]) and len(values) == size:
            orders = [
                [grouping.position(one, matrix.name) for one in side]
                for side in (labels[0], labels[-1])
            ]
            if any(len(set(order)) < size for order in orders):
                raise InputError(f"{matrix.name}: a group is named twice.")
            values = values[np.ix_(*map(np.argsort, orders))]
    if len(values) != size:
        raise InputError(
            f"{where}: the matrix has {len(values)} rows, and groups.{grouping.name} {size} groups."
        )
    return Mixing(_oriented(values, keys, time_unit, where), weight, where)


def reciprocity_notes(terms: Sequence[Mixing], sizes: Sequence[Array]) -> list[str]:
    """Tell of matrices by which g has more contacts with h, in all, than h has with g."""
    notes = []
    for term, people in zip(terms, sizes, strict=True):
        in_all = people[:, None] * term.contacts
        gap = np.abs(in_all - in_all.T).sum() / (2 * in_all.sum() or 1)
        if gap > _NOTEWORTHY_GAP:
            notes.append(
                f"{term.where}: is not reciprocal in the initial population: {gap:.0%} of the "
                "contacts have no counterpart. Set reciprocal = true to take the mean of both "
                "directions, or false to keep the matrix as it is."
            )
    return notes


def _oriented(values: Any, keys: MatrixKeys, time_unit: str, where: str) -> Array:
    contacts = np.array(values, dtype=float) * per_time_unit(keys.per, time_unit, where)
    return contacts.T if keys.rows == "contact" else contacts


def _regrouped(contacts: Array, starts: Array, new_starts: Array, pyramid: ByAge) -> Array:
    """Average over the participants of each new band, and share out their contacts by numbers."""
    pieces = np.union1d(starts, new_starts)
    people = pyramid.shares_in(np.append(pieces, math.inf)) @ pyramid.values
    common = np.zeros((len(new_starts), len(starts)))
    bands = (np.searchsorted(own, pieces, side="right") - 1 for own in (new_starts, starts))
    np.add.at(common, tuple(bands), people)
    of_new, of_old = (common.sum(axis=axis, keepdims=True) for axis in (1, 0))
    participants = common / np.where(of_new > 0, of_new, 1)
    return participants @ contacts @ (common / np.where(of_old > 0, of_old, 1)).T
