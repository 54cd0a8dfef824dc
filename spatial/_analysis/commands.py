"""`python -m spatial analyse`. The solver is imported only once the command runs."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING

from epifield._cli import Commands, add_scenario_command
from epifield._overrides import parse_overrides

if TYPE_CHECKING:
    from spatial._parallel.ranks import Ranks


def add_commands(commands: Commands) -> None:
    purpose = "find the spatial R0, the growth rate, and where an outbreak takes hold"
    add_scenario_command(commands, "analyse", purpose).set_defaults(command=_analyse)


def _analyse(options: argparse.Namespace, ranks: Ranks) -> Callable[[], str]:
    from spatial._analysis.analyse import analyse_scenario
    from spatial._analysis.report import closing_summary

    overrides = parse_overrides(options.set)
    finished = analyse_scenario(
        ranks, options.scenario, options.out, overrides, options.overwrite, progress=True
    )
    return lambda: closing_summary(finished)
