"""What rates see of the state: totals, integrals by band, and the contacts made of them."""

from typing import Any

import numpy as np
from scipy import sparse

from epifield._errors import InputError
from epifield._model.mixing import reciprocity_notes
from structured._general.discrete.cells import Cells
from structured._general.model import GeneralModel
from structured._general.stated.processes import Integral, Mixture
from structured._general.stated.program import quotient
from structured._types import Array

type Values = dict[str, Any]

_DENSE_SIZE = 20_000  # entries, up to which a dense matrix is the faster


class _Sum:
    """An integral on some cells. `start` is its value, once it is frozen."""

    def __init__(self, integral: Integral, model: GeneralModel, cells: Cells, first: int) -> None:
        self.name, self.at_start = integral.name, integral.at_start
        structured, starts = model.statement.structured, integral.starts
        self._rows = [structured.index(name) for name in integral.weights]
        self._shape = (len(structured), cells.size)
        self._has_rest = integral.rest is not None
        formulas = [*integral.weights.values(), *([integral.rest] if integral.rest else [])]
        self._program = model.program(formulas, cells.nodes)
        self._bands = cells.weights
        self.slot: int | slice = first
        if starts is not None:
            if starts[-1] >= model.end:
                raise InputError(
                    f"structure.max: is {model.end:g}, but the last age group of a contact matrix "
                    f"starts at {starts[-1]:g}. Raise it."
                )
            self._bands = (
                _band_of(cells, starts) == np.arange(len(starts))[:, None]
            ) * cells.weights
            self.slot = slice(first, first + len(starts))
        self.size = 1 if starts is None else len(starts)
        self.is_fixed = self._program.is_fixed and not self.at_start
        self.start: Any = None

    def __call__(self, densities: Array, values: Values) -> Any:
        if self.start is not None:
            return self.start
        if self._has_rest:
            return self._program(values)[0]
        return self._bands @ np.einsum("ij,ij->j", self._weights(values), densities)

    def slopes(self, values: Values) -> Array:
        """Return the derivative by the densities: (bands, rows · nodes)."""
        weights = self._weights(values) * (self.start is None)
        return (np.atleast_2d(self._bands)[:, None] * weights).reshape(self.size, -1)

    def _weights(self, values: Values) -> Array:
        found = [] if self._has_rest else self._program(values)
        weights = np.zeros(self._shape, np.result_type(float, *found))
        for row, weight in zip(self._rows, found, strict=True):
            weights[row] = weight
        return weights


class _Mix:
    def __init__(self, mixture: Mixture, model: GeneralModel, cells: Cells) -> None:
        self.name, self.mixture = mixture.name, mixture
        self._weights = model.program([term.weight for term in mixture.terms], cells.nodes)
        self._bands = [_band_of(cells, term.matrix.starts) for term in mixture.terms]

    def __call__(self, values: Values) -> Array:
        total: Any = 0.0
        terms = zip(self.mixture.terms, self._weights(values), self._bands, strict=True)
        for term, weight, bands in terms:
            amounts, sizes, contacts = (
                values[term.amounts],
                values[term.sizes],
                term.matrix.contacts,
            )
            met = contacts @ _per_head(amounts, sizes)
            if self.mixture.reciprocal:
                met = (met + _per_head(amounts @ contacts, sizes)) / 2
            total = total + (weight * met)[bands]
        return total


class Environment:
    """As a vector it has the unstructured compartments, the integrals, and then the crossings."""

    def __init__(self, model: GeneralModel, cells: Cells) -> None:
        self._names = model.statement.unstructured
        self.size = len(self._names)
        self._steps: list[_Sum | _Mix] = []
        for one in model.processes.gatherings:
            if isinstance(one, Mixture):
                self._steps.append(_Mix(one, model, cells))
            else:
                self._steps.append(total := _Sum(one, model, cells, self.size))
                self.size += total.size
        self._sums = [step for step in self._steps if isinstance(step, _Sum)]
        self.crossings = slice(self.size, self.size + len(model.processes.crossings))
        self.size = self.crossings.stop
        fixed = np.zeros((self.size, len(model.statement.structured) * cells.size))
        for step in self._sums:
            if step.is_fixed:
                fixed[step.slot] = step.slopes({})
        self._fixed = sparse.csr_array(fixed) if fixed.size > _DENSE_SIZE else fixed

    def gather(
        self, values: Values, densities: Array, amounts: Array, given: Array | None
    ) -> Array:
        """Fill in `values` and return the vector. Values are read from `given`, if there is one."""
        found = (self._fixed @ densities.ravel()).astype(amounts.dtype, copy=False)
        found[: len(amounts)] = amounts
        values.update(zip(self._names, amounts, strict=True))
        seen = found if given is None else given
        for step in self._steps:
            if isinstance(step, _Sum):
                if not step.is_fixed:
                    found[step.slot] = step(densities, values)
                values[step.name] = seen[step.slot]
            else:
                values[step.name] = step(values)
        return found

    def slopes(self, values: Values, size: int) -> Array:
        """Return the derivative of the vector by the densities, but for its crossings."""
        slopes = np.zeros((self.size, size))
        for step in self._sums:
            slopes[step.slot] = step.slopes(values)
        return slopes

    def freeze(self, vector: Array) -> None:
        """Keep the sizes of the initial population as this vector has them."""
        for step in self._sums:
            if step.at_start:
                step.start = vector[step.slot]

    def reciprocity_notes(self, values: Values) -> list[str]:
        mixtures = [step.mixture for step in self._steps if isinstance(step, _Mix)]
        terms = [term for one in mixtures if one.reciprocal is None for term in one.terms]
        notes = reciprocity_notes(
            [term.matrix for term in terms], [values[term.sizes] for term in terms]
        )
        return list({note.partition(":")[0]: note for note in notes}.values())


def _band_of(cells: Cells, starts: Any) -> Any:
    return np.searchsorted(starts, cells.nodes, side="right") - 1


def _per_head(amounts: Array, sizes: Array) -> Array:
    return amounts / sizes if sizes.all() else quotient(amounts * (sizes != 0), sizes)
