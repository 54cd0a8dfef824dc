"""The public function. Under MPI, every rank calls it with the same arguments."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from epifield._results import Results
from epifield._scenario import Source
from spatial._api import _results_of
from spatial._scenario.schema import Scenario

if TYPE_CHECKING:
    from spatial._parallel.ranks import Ranks
    from spatial._run.run import Finished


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

    def work(ranks: Ranks) -> Finished:
        from spatial._analysis.analyse import analyse_scenario

        return analyse_scenario(ranks, scenario, out, overrides, overwrite)

    return _results_of(work)
