"""The public functions. Under MPI, every rank calls them with the same arguments."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from typing import Any

from threadpoolctl import threadpool_limits

from epifield._results import Results, load_results
from epifield._scenario import Source
from spatial._questions.fronts.check import check_front
from spatial._scenario.checks import scenario_warnings
from spatial._scenario.loading import naming, read_scenario
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario
from spatial._simulation.warn_once import WarnOnce, repeats_are_wanted

_warn_once = WarnOnce()


def load(source: Source | Scenario, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario, and check all of it that can be checked without a mesh.

    Args:
        source: A TOML file, a bundled example's name, or a dict with a file's tables and keys.
        overrides: Values by dotted key, as in {"parameters.care": 0.2}; None removes a key.
    """
    scenario = read_scenario(source, overrides)
    with naming(source):
        model = ParsedModel(scenario)
        scenario_warnings(model, overrides)
        check_front(model)
    return scenario


def run(
    scenario: Source | Scenario,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    resume: bool = False,
) -> Results:
    """Simulate a scenario into the folder `out`, by default a new one in results/.

    To run one many times, or without a folder, use `Simulation`.

    Args:
        overwrite: Replace earlier results in the folder.
        resume: Go on from the checkpoint in the folder.
    """
    return _results_of("run", scenario, out, overrides, overwrite, resume)


def analyse(
    scenario: Source | Scenario,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Results:
    """Find a scenario's spatial R₀ and growth rate, and where an outbreak takes hold.

    Args:
        out: The results folder, by default a new one in results/.
        overwrite: Replace earlier results in the folder.
    """
    return _results_of("analyse", scenario, out, overrides, overwrite)


def compare(
    scenario: Source | Scenario,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Results:
    """Run the variants and the sweep of the `[compare]` table. See `table("comparison")`."""
    return _results_of("compare", scenario, out, overrides, overwrite)


def control(
    scenario: Source | Scenario,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Results:
    """Map where infection outruns care, and find the least uniform care that controls it."""
    return _results_of("control", scenario, out, overrides, overwrite)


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
    return _results_of("optimise", scenario, out, overrides, overwrite)


def fit(
    scenario: Source | Scenario,
    out: str | os.PathLike[str] | None = None,
    *,
    data: str | os.PathLike[str] | None = None,
    districts: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    resume: bool = False,
) -> Results:
    """Estimate the parameters that have priors. See `summary["estimates"]` and `draws.nc`.

    Args:
        data, districts: Short for the overrides `fit.data` and `mesh.districts`.
        resume: Go on from the best point in the folder.
    """
    overrides = _with_files(overrides, data, districts)
    return _results_of("fit", scenario, out, overrides, overwrite, resume)


def forecast(
    scenario: Source | Scenario,
    out: str | os.PathLike[str] | None = None,
    *,
    data: str | os.PathLike[str] | None = None,
    districts: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Results:
    """Fit up to each of `forecast.origins`, and simulate ahead. See `table("forecast")`."""
    overrides = _with_files(overrides, data, districts)
    return _results_of("forecast", scenario, out, overrides, overwrite)


def _with_files(overrides: Mapping[str, Any] | None, data: Any, districts: Any) -> dict[str, Any]:
    files = {"fit.data": data, "mesh.districts": districts}
    return {key: os.fspath(file) for key, file in files.items() if file} | dict(overrides or {})


def _results_of(command: str, *arguments: Any) -> Results:
    from spatial._commands.execute import execute
    from spatial._parallel.failure import ending_all_ranks
    from spatial._parallel.ranks import Ranks

    ranks = Ranks.world()
    # The idle threads of the numerical libraries spin, and stall the ranks tenfold.
    with threadpool_limits(1), ending_all_ranks(ranks):
        answered = execute(command, ranks, *arguments)
    warn, caller = WarnOnce() if repeats_are_wanted() else _warn_once, sys._getframe(2)
    for warning in answered.summary["warnings"] if ranks.is_root else []:
        warn(warning, (caller.f_code.co_filename, caller.f_lineno, answered.summary["title"]))
    return load_results(answered.path)
