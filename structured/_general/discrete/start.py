"""The state at time 0."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import splu

from epifield._errors import InputError
from structured._general.discrete.equations import Equations
from structured._transport.galerkin import diagonal
from structured._types import Array

_LEAK = 1e-9  # of the fastest rate, so that a survival curve exists even if nobody leaves


def initial_state(equations: Equations, settled: Callable[[str], Array] | None = None) -> Array:
    """Return the state, and have contacts keep its sizes where they ask for the initial ones.

    Args:
        settled: Returns the equilibrium of a kind. Without it, the compartments that start at
            one only have a guess.
    """
    model, cells = equations.model, equations.cells
    statement, state, totals = model.statement, np.zeros(equations.size), {}
    for name, formula in statement.initial.items():
        values = model.profile(formula, cells.nodes)
        if not 0 <= values.min() <= values.max() < np.inf:
            where = statement.expansion.initial[name].where
            raise InputError(f"{where}: must be finite, and not negative.")
        if name not in statement.structured:
            state[equations.span(name)] = values[0]
        elif model.is_density(formula):
            state[equations.span(name)] = values * (cells.nodes <= model.end)
        else:
            totals[name] = values[0]
    if settled is not None:
        for name, kind in statement.settled.items():
            state[equations.span(name)] = settled(kind)[equations.span(name)]
            totals.pop(name, None)
    shapes = {name: _shape(equations, state, name) for name, total in totals.items() if total}
    for name, shape in shapes.items():
        state[equations.span(name)] = totals[name] * shape / (shape @ cells.weights)
    if settled is not None or not statement.settled:
        with np.errstate(all="ignore"):
            equations.environment.freeze(equations.rates(0.0, state).environment)
    return state


def kin(equations: Equations, state: Array, name: str) -> Array:
    """Return the density of all in a compartment's population."""
    statement = equations.model.statement
    own = np.isin(statement.structured, statement.plain.population_of(name).compartments)
    return equations.densities(state)[own].sum(axis=0)


def newcomers(equations: Equations, name: str) -> Array:
    """Return the density of one person who has just entered a compartment."""
    cells, profile = equations.cells, equations.entry(name)
    if profile is None:
        edge, profile = equations.inlet(name), np.zeros(cells.size)
        node = edge if edge < cells.count else cells.size - 1
        profile[node] = 1 / cells.weights[node]
    return profile


def _shape(equations: Equations, state: Array, name: str) -> Array:
    """A total is spread like the densities that are given, or else as a steady inflow would be."""
    model = equations.model
    statement, lifelong = model.statement, model.axis.is_lifelong
    if lifelong and (given := kin(equations, state, name)).any():
        return given
    own = statement.plain.population_of(name).compartments
    born = [lump.target for lump in model.processes.lumps if lump.target in own]
    healthy = [one for one in statement.structured if one in own and one not in model.infected]
    first = next((one for one in healthy if one in born), next(iter(healthy), name))
    first = first if lifelong else name
    with np.errstate(all="ignore"):
        matrix = equations.matrices(equations.rates(0.0, state, strength=0.0))[0]
    cells, inflow = equations.cells, np.zeros(equations.size)
    edge, profile = equations.inlet(first), equations.entry(first)
    if profile is None and edge < cells.count:
        profile = np.outer(cells.lower, np.arange(cells.count) == edge).ravel() / cells.weights
    inflow[equations.span(first)] = newcomers(equations, first) if profile is None else profile
    leak = np.full(equations.nodal, _LEAK * (np.median(np.abs(matrix.diagonal())) or 1.0))
    inflow[: equations.nodal] = splu((diagonal(leak) - matrix).tocsc()).solve(
        inflow[: equations.nodal]
    )
    return np.maximum(kin(equations, inflow, name), 0)
