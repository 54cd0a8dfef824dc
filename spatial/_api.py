"""The public functions. Under MPI, every rank calls them with the same arguments."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from epifield._results import Results, load_results
from epifield._scenario import Source
from spatial._fronts import check_front
from spatial._scenario.checks import scenario_warnings
from spatial._scenario.loading import naming, read_scenario
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario

if TYPE_CHECKING:
    from spatial._parallel.ranks import Ranks
    from spatial._run.run import Finished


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

    Args:
        overwrite: Replace earlier results in the folder.
        resume: Go on from the checkpoint in the folder.
    """

    def work(ranks: Ranks) -> Finished:
        from spatial._run.run import run_scenario

        return run_scenario(ranks, scenario, out, overrides, overwrite, resume)

    return _results_of(work)


def _results_of(work: Callable[[Ranks], Finished]) -> Results:
    from spatial._parallel.failure import ending_all_ranks
    from spatial._parallel.ranks import Ranks

    # Loads the libraries to be limited. Their idle threads spin, and stall the ranks tenfold.
    import_module("spatial._solver.problem")
    ranks = Ranks.world()
    with threadpool_limits(1), ending_all_ranks(ranks):
        finished = work(ranks)
    for warning in finished.summary.get("warnings", []) if ranks.is_root else []:
        warnings.warn(warning, stacklevel=3)
    return load_results(finished.path)
