"""Results of a model with groups: sums over the groups, and each group's people and cases."""

from collections.abc import Mapping
from typing import Any

from spatial._scenario.contacts import written_out
from spatial._scenario.system import System
from spatial._simulation.integrals import integral
from spatial._solver.problem import Array, Problem


def with_sums(system: System, each: Mapping[str, Any]) -> dict[str, Any]:
    """Put each divided compartment's sum before the values of the plain ones."""
    sums = {name: sum(each[member] for member in own) for name, own in system.sums.items()}
    return sums | dict(each)


def group_cases(system: System, rows: Array) -> dict[str, Any]:
    """Return the groups' entries in a state or in its totals, by their names in results."""
    counted = system.by_group if system.has_cases(system.main) else []
    return {group.title("cases"): rows[group.cases_row] for group in counted}


def group_outcomes(problem: Problem, start: Array, state: Array) -> dict[str, dict[str, Any]]:
    """Return each group's entry in the summary. Collective."""
    system, before, now = problem.system, problem.totals(start), problem.totals(state)
    return {
        group.name: {
            "people": before[system.rows_of(group.compartments)].sum(),
            "total": now[system.rows_of(group.compartments)].sum(),
            "cases": now[group.cases_row],
        }
        for group in system.by_group
    }


def group_columns(problem: Problem, weights: Any, start: Array, state: Array) -> dict[str, Any]:
    """Return each group's people at the start, and its cases, in each place. Collective."""
    system = problem.system
    densities = {
        group.title("people"): start[system.rows_of(group.compartments)].sum(axis=0)
        for group in system.by_group
    }
    densities |= group_cases(system, state)
    return {name: problem.ranks.sum(weights @ one).tolist() for name, one in densities.items()}


def reciprocity_warnings(problem: Problem, start: Array) -> list[str]:
    """Check the contact matrices against the people at the start. Collective."""
    system = problem.system
    if system.groups is None:
        return []

    def at_start(text: str) -> float:
        formula = system.parameters.formula(text, "contacts", [*system.variables, *system.contacts])
        return integral(problem, written_out(formula, system.contacts), "contacts")(start, 0.0)

    notes = system.groups.expansion.notes(at_start)
    return [note for note in notes if note not in system.parameters.notes]
