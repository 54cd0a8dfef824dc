"""A state in which a script has given some compartments other densities."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epifield._errors import InputError
from spatial._domain.placed_model import PlacedModel
from spatial._simulation.changes import changed
from spatial._solver.problem import Array, Problem


def with_densities(
    problem: Problem, state: Array, densities: Mapping[str, Any], time: float
) -> tuple[Array, list[int]]:
    """Return a changed copy of a state, and the rows that were set. Collective.

    A density for several groups is divided among them as their people are now. One for fewer
    groups overrules it.
    """
    system, state = problem.system, state.copy()
    named = {system.find_members(key, "densities"): value for key, value in densities.items()}
    settled = {name for name in named if name in system.compartments}
    changed_rows: list[int] = []
    for name in sorted(named, key=lambda name: -len(system.members[name])):
        members = system.members[name]
        if name in settled or not settled.issuperset(members):
            rows = system.rows_of(members)
            if len(rows) > len(members):
                raise InputError(f"one density cannot set the cohorts of {name}.")
            state[rows] = _of_members(problem, name, named[name], state[rows], time)
            changed_rows += rows
    return state, sorted(set(changed_rows))


def _of_members(problem: Problem, name: str, value: Any, present: Array, time: float) -> Array:
    """The value takes the forms of initial data, and is checked as those are."""
    system, model = problem.system, problem.model
    members = system.members[name]
    if system.groups is not None:
        # No entry of `[initial]` for one of the groups must overrule the value.
        model = changed(model, {"initial": {}})
    placed = PlacedModel(changed(model, {f"initial.{name}": value}), problem.domain)
    new = np.empty_like(present)
    with problem.ranks.together():
        for row, member in zip(new, members, strict=True):
            density = placed.at_parts.checked(placed.model.initial[member], name, True)
            row[:] = problem.domain.parts.mean(density.at(time)) * placed.support(member)
    groups, written = placed.model.system.groups, placed.model.scenario.initial.get(name)
    if len(members) == 1 or (groups and groups.expansion.varies_by(written, name)):
        return new
    everyone = present.sum(axis=0)
    return np.divide(present * new.sum(axis=0), everyone, out=new, where=everyone > 0)
