"""`python -m spatial analyse`. The solver is imported only once the command runs."""

import argparse
from collections.abc import Callable

from epifield._cli import Commands, add_scenario_command
from epifield._overrides import parse_overrides


def add_commands(commands: Commands) -> None:
    purpose = "find the spatial R0, the growth rate, and where an outbreak takes hold"
    add_scenario_command(commands, "analyse", purpose).set_defaults(command=_analyse)


def _analyse(options: argparse.Namespace) -> Callable[[], str]:
    from spatial._analysis.analyse import analyse_scenario
    from spatial._analysis.report import closing_summary

    overrides = parse_overrides(options.set)
    finished = analyse_scenario(
        options.scenario, options.out, overrides, options.overwrite, progress=True
    )
    return lambda: closing_summary(finished)
