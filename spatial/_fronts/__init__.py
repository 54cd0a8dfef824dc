"""Tracking a front, and what theory says of it. Importing this starts no MPI."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from spatial._scenario.model import ParsedModel

if TYPE_CHECKING:
    from spatial._output.series import Measure
    from spatial._run.destination import Destination
    from spatial._solver.problem import Array, Problem

__all__ = ["check_front", "front_facts", "front_measures", "front_outcome"]


def check_front(model: ParsedModel) -> None:
    """Refuse a speed that no wave has, if the state ahead of the front is known already."""
    front = model.front
    if front is None or front.wave_speed is None:
        return
    from spatial._fronts.theory import Theory

    system, initial = model.system, model.initial
    ahead = [
        model.parameters.value(initial[name]) if name in initial.keys() - system.infected else 0
        for name in system.compartments
    ]
    if None not in ahead:
        Theory(model, np.array([ahead], dtype=float), front.direction).check_wave_speed(front)


def front_measures(problem: Problem) -> dict[str, Measure]:
    """Return the front's columns of `series.csv`. Collective."""
    if problem.model.front is None:
        return {}
    from spatial._fronts.tracker import Tracker

    return Tracker(problem, problem.initial_state()).measures()


def front_outcome(
    problem: Problem, start: Array, state: Array, destination: Destination
) -> tuple[dict[str, Any], list[str]]:
    """Write the front's files, and return its entries of the summary and warnings. Collective."""
    if problem.model.front is None:
        return {}, []
    from spatial._fronts.outcome import conclude
    from spatial._fronts.tracker import Tracker

    return conclude(Tracker(problem, start), destination)


def front_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return the lines on the front for a run's closing summary."""
    facts = {}
    if summary.get("R0") is not None:
        facts["R0"] = f"{summary['R0']:.6g}"
    for title, key in (("Disease-free", "disease_free_state"), ("Endemic", "endemic_state")):
        if summary.get(key):
            facts[title] = ", ".join(f"{name} = {u:.6g}" for name, u in summary[key].items())
    if summary.get("least_speed") is not None:
        facts["Least speed"] = f"{summary['least_speed']:.6g}, by theory"
    if summary.get("front_speed") is not None:
        first, last = summary["front_fit"]["times"]
        facts["Front speed"] = (
            f"{summary['front_speed']:.5g}, fitted over t = {first:g} to {last:g}"
        )
    if summary.get("front_notes"):
        facts["Note"] = " ".join(summary["front_notes"])
    return facts
