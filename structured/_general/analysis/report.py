"""What both commands report of a general model's thresholds and equilibria."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from structured._analysis.stability import attracting, stability_of
from structured._general.analysis.findings import Findings, find, reproduction_number, why_no_state
from structured._general.analysis.infections import infections_at
from structured._general.analysis.search import ROUGH_ORDER, Search
from structured._general.analysis.spectrum import leading_eigenvalues
from structured._general.analysis.steady import Point
from structured._general.discrete.edges import halved
from structured._general.stated.statement import DISEASE_FREE, ENDEMIC

_ORDER, _TOLERANCE, _MOST_HALVINGS, _MOST_NODES = 6, 3e-6, 3, 20_000
_SAME_EIGENVALUE = 1e-4
_ROUNDING = 1e-15  # of all totals: what a solve may leave in an empty compartment
_SHORT = 0.1  # of the time that it takes to pass along the axis
_GROWTH = "population_growth_rate"


@dataclass(frozen=True, eq=False)
class Judged:
    """An equilibrium. In a growing population it is one of shares, and so are its eigenvalues."""

    kind: str
    point: Point
    eigenvalues: list[complex]
    stability: str

    @property
    def totals(self) -> dict[str, float]:
        totals, least = (
            self.point.equations.named_totals(self.point.state),
            _ROUNDING * self.point.totals.sum(),
        )
        return {name: total if total > least else 0.0 for name, total in totals.items()}

    @property
    def infected(self) -> float:
        model = self.point.equations.model
        return float(np.isin(model.compartments, model.infected) @ self.point.totals)

    @property
    def leading(self) -> float | None:
        return self.eigenvalues[0].real if self.eigenvalues else None


@dataclass(frozen=True)
class Report:
    summary: dict[str, Any]
    findings: Findings
    rough: Findings
    equilibria: list[Judged]
    notes: list[str]

    @property
    def settled(self) -> dict[str, float] | None:
        """The totals that runs settle at, if they do."""
        one = attracting(self.equilibria)
        is_steady = one and not self.summary["equilibria"][self.equilibria.index(one)][_GROWTH]
        return one.totals if one and is_steady else None


def report_for_run(search: Search) -> Report:
    """A run that is far shorter than a life gets thresholds alone, and from the rough cells."""
    model, life = search.model, search.spacing.transit_time
    if not (model.axis.is_lifelong and life and model.statement.scenario.time.end < _SHORT * life):
        return report(search)
    found = find(search, search.edges, ROUGH_ORDER, endemic=False)
    _add_initial_number(search, found)
    found.absent("the run is far shorter than a life; `analyse` finds it", "equilibrium")
    summary = found.values | {"why_not": found.why_not}
    return Report(summary, found, found, [], _notes(search, found, [], 0.0))


def report(search: Search) -> Report:
    """The cells are halved until two orders agree; the gap is a cautious estimate of the error."""
    slow, rough = search.paces[0], find(search, search.edges, ROUGH_ORDER)
    lower, halvings = rough, 0
    while True:
        found = find(search, halved(search.edges, halvings), _ORDER, lower)
        error = found.gap(lower, slow)
        if (
            error <= _TOLERANCE
            or halvings == _MOST_HALVINGS
            or 2 * found.invaded.equations.nodal > _MOST_NODES
        ):
            break
        halvings += 1
        lower = find(search, halved(search.edges, halvings), ROUGH_ORDER, found)
    equilibria = judged(search, rough, found)
    _add_initial_number(search, found)
    _add_equilibria(search, found, equilibria)
    summary = found.values | {
        "equilibria": [_record(search, one) for one in equilibria],
        "analysis_error": error,
        "why_not": found.why_not,
    }
    return Report(summary, found, rough, equilibria, _notes(search, found, equilibria, error))


def judged(search: Search, rough: Findings, found: Findings) -> list[Judged]:
    """The eigenvalues are found on the rough cells, if those have the same equilibria."""

    def listed(findings: Findings) -> list[tuple[str, Point]]:
        free = (
            [] if findings.disease_free is None or search.has_imports else [findings.disease_free]
        )
        return [(DISEASE_FREE, one) for one in free] + [(ENDEMIC, one) for one in findings.endemic]

    slow, points, equilibria = search.paces[0], listed(found), []
    cheaper = listed(rough) if len(listed(rough)) == len(points) else points
    for (kind, point), (_, cheap) in zip(points, cheaper, strict=True):
        with np.errstate(all="ignore"):
            eigenvalues, complete = leading_eigenvalues(search, cheap, point)
        if kind == DISEASE_FREE and found.values["growth_rate"] is not None:
            known = found.values["growth_rate"] - point.growth
            near = _SAME_EIGENVALUE * max(abs(known), slow)
            eigenvalues = [complex(known), *(one for one in eigenvalues if abs(one - known) > near)]
            eigenvalues.sort(key=lambda value: -value.real)
        rightmost = eigenvalues[0].real if eigenvalues else -math.inf
        equilibria.append(Judged(kind, point, eigenvalues, stability_of(rightmost, complete, slow)))
    return equilibria


def _add_initial_number(search: Search, found: Findings) -> None:
    if found.values["R0"] is not None:
        cells = found.invaded.equations.cells
        equations = search.on_cells(cells.edges, cells.order)[0]
        state = search.start(equations)
        if state.any():
            found.values["R_initial"] = reproduction_number(
                search, search.healthy(equations, state)
            )


def _add_equilibria(search: Search, found: Findings, equilibria: list[Judged]) -> None:
    model = search.model
    free = next((one for one in equilibria if one.kind == DISEASE_FREE), None)
    endemic = [one for one in equilibria if one.kind == ENDEMIC]
    chosen = attracting(endemic) or next(reversed(endemic), None)
    no_endemic = "no steady state with infected was found"
    if not model.infected:
        no_endemic = found.why_not["R0"]
    elif not search.is_renewed or search.emptied_group:
        no_endemic = why_no_state(search)
    elif found.values["R0"] is not None and found.values["R0"] <= 1:
        no_endemic = "R0 is not above 1"
    no_free = found.why_not["R0"] if search.has_imports else why_no_state(search)
    unsettled = "every equilibrium is unstable, so runs do not settle" if endemic else no_endemic
    for name, one, reason in (
        ("disease_free", free, no_free),
        ("endemic", chosen, no_endemic),
        ("equilibrium", attracting(equilibria), unsettled if equilibria else no_free),
    ):
        if one is None:
            found.absent(reason, name)
        else:
            found.values[name] = one.totals
    names = [
        "force_of_infection",
        *[f"mean_{model.axis.kind}_at_infection"] * model.axis.is_lifelong,
    ]
    if chosen is None:
        found.absent(no_endemic, *names)
        return
    infections = infections_at(chosen.point, model.statement.plain.populations[0].compartments)
    for name, value in zip(names, (infections.force, infections.mean_place), strict=False):
        if value is None:
            found.absent("no flow infects them", name)
        else:
            found.values[name] = value


def _record(search: Search, one: Judged) -> dict[str, Any]:
    point, model = one.point, search.model
    rates = (
        point.equations.counting @ point.equations.rates(0.0, point.state, point.environment).counts
    )
    return {
        "kind": one.kind,
        "totals": one.totals,
        "incidence": rates[model.cases_of(model.statement.plain.populations[0].compartments)].sum(),
        _GROWTH: point.growth if search.is_growing(point) else 0.0,
        "stability": one.stability,
        "leading_real_part": one.leading,
        "eigenvalues": [[value.real, value.imag] for value in one.eigenvalues],
    }


def _notes(search: Search, found: Findings, equilibria: list[Judged], error: float) -> list[str]:
    model, notes, has_number = search.model, [], found.values["R0"] is not None
    if error == math.inf:
        notes.append("The analysis did not converge: do not rely on its thresholds and equilibria.")
    elif error > 10 * _TOLERANCE:
        notes.append(
            f"Thresholds and equilibria are good only to about {error:.1g}, as some rate is rough."
        )
    if any(one.stability == "unknown" for one in equilibria):
        notes.append("A stability is unknown: the leading eigenvalues could not be resolved.")
    if model.varies_in_time:
        notes.append(
            "Thresholds and equilibria hold the rates at their values at time 0. "
            "They do not allow for seasons."
        )
    routes = model.processes.routes
    if left_out := {
        one.where
        for one in model.statement.pulses
        if routes[one.route].target not in model.infected
    }:
        notes.append(f"Thresholds and equilibria leave out {', '.join(sorted(left_out))}.")
    if found.disease_free is None and has_number:
        notes.append(
            f"R0 and the growth rate are for the initial population: {why_no_state(search)}."
        )
    if any(search.is_growing(one.point) for one in equilibria):
        notes.append(
            "The population grows or shrinks, so an equilibrium is one of shares. "
            "Its totals are for the initial size."
        )
    if found.values[_GROWTH] and has_number and not search.steady(1).grows:
        notes.append(
            "R0 changes with the size of the population, and is given for the initial size."
        )
    return notes
