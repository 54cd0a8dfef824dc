"""The public studies. Under MPI, every rank calls them with the same arguments."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from epifield._results import Results
from epifield._scenario import Source
from spatial._api import _results_of
from spatial._scenario.schema import Scenario


def compare(
    scenario: Source | Scenario,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Results:
    """Run the variants and the sweep of the `[compare]` table. See `table("comparison")`."""
    from spatial._studies.compare import compare_scenario

    return _results_of(lambda ranks: compare_scenario(ranks, scenario, out, overrides, overwrite))


def control(
    scenario: Source | Scenario,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Results:
    """Map where infection outruns care, and find the least uniform care that controls it."""
    from spatial._studies.control import control_scenario

    return _results_of(lambda ranks: control_scenario(ranks, scenario, out, overrides, overwrite))


def optimise(
    scenario: Source | Scenario,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Results:
    """Share the budget of the `[control]` table so as to leave the fewest cases.

    If the search has not converged, this warns, and `summary["converged"]` is false.
    """
    from spatial._studies.optimise import optimise_scenario

    return _results_of(lambda ranks: optimise_scenario(ranks, scenario, out, overrides, overwrite))
