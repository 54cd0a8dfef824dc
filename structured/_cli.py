"""The commands, a thin layer over the Python API."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

import structured
from epifield._cli import add_example_command, add_scenario_command, print_example
from epifield._errors import RunError
from epifield._overrides import parse_overrides
from structured._output.text import describe
from structured._scenario import EXAMPLES


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m structured", description=structured.__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    add_scenario_command(commands, "run", "simulate a scenario")
    add_scenario_command(commands, "analyse", "find R0, equilibria and their stability")
    fit = add_scenario_command(commands, "fit", "estimate parameters from data")
    fit.add_argument("--data", metavar="FILE", help="the table of data, CSV or xlsx")
    fit.add_argument("--resume", action="store_true", help="go on from the best point in DIR")
    add_example_command(commands)
    options = parser.parse_args(arguments)
    if options.command == "example":
        print_example(options.name, EXAMPLES)
        return
    if options.command == "fit":
        _fit(options)
        return
    command = structured.run if options.command == "run" else structured.analyse
    overrides = parse_overrides(options.set)
    results = command(
        options.scenario, options.out, overrides=overrides, overwrite=options.overwrite
    )
    print(describe(results.summary))
    assert results.folder is not None
    print(f"Results are in {options.out or os.path.relpath(results.folder)}")


def _fit(options: argparse.Namespace) -> None:
    from structured._fit import command

    overrides = ({"fit.data": options.data} if options.data else {}) | parse_overrides(options.set)
    name = f"{Path(options.scenario).stem}-fit"
    results = command.fit_into(
        options.scenario, options.out, name, overrides, options.overwrite, options.resume, True
    )
    assert results.folder is not None
    print(command.describe(results.summary, options.out or Path(os.path.relpath(results.folder))))
    if not results.summary["converged"]:
        raise RunError("the search for the mode has not converged.")
