"""`python -m spatial`. The solver is imported only once a command needs it."""

from __future__ import annotations

import argparse
import contextlib
import gc
import io
import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from epifield._cli import (
    add_example_command,
    add_output_options,
    add_scenario_command,
    exit_code,
    print_example,
)
from epifield._errors import InputError
from epifield._overrides import parse_overrides
from spatial._analysis import commands as analysis
from spatial._parallel.launch_variables import speaks
from spatial._studies import commands as studies

if TYPE_CHECKING:
    from spatial._parallel.ranks import Ranks

type Command = Callable[[argparse.Namespace, Ranks], Callable[[], str]]
"""Does the work on all ranks, and returns what makes the closing summary on rank 0."""


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m spatial",
        description="Epidemics that spread by diffusion and along roads. For several cores, "
        "begin with mpirun -n N.",
    )
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    run = add_scenario_command(commands, "run", "simulate a scenario")
    _add_run_options(run)
    analysis.add_commands(commands)
    studies.add_commands(commands)
    add_example_command(commands)
    commands.choices["example"].set_defaults(command=None)
    return _execute(parser, arguments)


def mali(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m spatial.mali",
        description="An HIV-like epidemic along Mali's roads: the 'mali' example. "
        "Its parameters are illustrative, and it is no forecast.",
    )
    add_output_options(parser)
    _add_run_options(parser)
    parser.set_defaults(scenario="mali")
    return _execute(parser, arguments)


def _add_run_options(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--resume", action="store_true", help="go on from the checkpoint in the results folder"
    )
    command.add_argument(
        "--check-convergence",
        action="store_true",
        help="run again with half the mesh size and time step, and compare",
    )
    command.set_defaults(command=_run)


def _run(options: argparse.Namespace, ranks: Ranks) -> Callable[[], str]:
    from spatial._run.report import closing_summary
    from spatial._run.run import run_scenario

    overrides = parse_overrides(options.set)
    if options.check_convergence:
        overrides["output.check_convergence"] = True
    finished = run_scenario(
        ranks,
        options.scenario,
        options.out,
        overrides,
        options.overwrite,
        options.resume,
        progress=True,
    )
    return lambda: closing_summary(finished)


def _execute(parser: argparse.ArgumentParser, arguments: Sequence[str] | None) -> int:
    # Usage, help and examples are printed once.
    out, err = (sys.stdout, sys.stderr) if speaks() else (io.StringIO(), io.StringIO())
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        options = parser.parse_args(arguments)
    if options.command is None:
        examples = Path(__file__).parent / "examples"
        return exit_code(lambda: print_example(options.name, examples)) if speaks() else 0
    # Each rank is one core's worth of work.
    for library in ("OMP", "OPENBLAS"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    return _on_all_ranks(options.command, options)


def _import_solver() -> None:
    """Every rank pays for the imports, and collecting garbage among them only adds to that."""
    gc.disable()
    try:
        import_module("spatial._solver.problem")
    finally:
        gc.freeze()
        gc.enable()


def _on_all_ranks(command: Command, options: argparse.Namespace) -> int:
    try:
        from spatial._parallel.failure import ending_all_ranks
        from spatial._parallel.ranks import Ranks
    except InputError as error:
        if speaks():
            print(f"error: {error}", file=sys.stderr, flush=True)
        return 2

    ranks = Ranks.world()

    def work() -> None:
        with ending_all_ranks(ranks):
            _import_solver()
            summary = command(options, ranks)
        if ranks.is_root:
            print(summary(), flush=True)

    return exit_code(work, quiet=not ranks.is_root)
