"""`python -m spatial`. The solver is imported only once a command needs it."""

import argparse
import contextlib
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from epifield._cli import (
    add_example_command,
    add_output_options,
    add_scenario_command,
    exit_code,
    print_example,
)
from epifield._errors import InputError, RunError
from epifield._overrides import parse_overrides
from spatial._commands.table import COMMANDS
from spatial._parallel.launch_variables import speaks


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m spatial",
        description="Epidemics that spread by diffusion and along roads. For several cores, "
        "begin with mpirun -n N.",
    )
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        _add_flags(add_scenario_command(commands, name, command.purpose), name)
    add_example_command(commands)
    commands.choices["example"].set_defaults(command=None)
    return _parse_and_execute(parser, arguments)


def mali(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m spatial.mali",
        description="An HIV-like epidemic along Mali's roads: the 'mali' example. "
        "Its parameters are illustrative, and it is no forecast.",
    )
    add_output_options(parser)
    _add_flags(parser, "run")
    parser.set_defaults(scenario="mali")
    return _parse_and_execute(parser, arguments)


def _add_flags(parser: argparse.ArgumentParser, name: str) -> None:
    parser.set_defaults(command=name, resume=False)
    if COMMANDS[name].resumes:
        parser.add_argument(
            "--resume", action="store_true", help="go on from the checkpoint in the results folder"
        )
    for flag in COMMANDS[name].flags:
        form: dict[str, Any] = {"action": "append_const", "const": "true"}
        if flag.value is not None:
            form = {"action": "append", "metavar": flag.value}
        parser.add_argument(f"--{flag.name}", dest=flag.name, help=flag.help, **form)


def _overrides(options: argparse.Namespace) -> dict[str, Any]:
    """A flag wins over `--set` of the same key. What it removes, `--set` may put back."""
    from_flags: dict[str, Any] = {}
    for flag in COMMANDS[options.command].flags:
        if given := getattr(options, flag.name):
            from_flags |= flag.overrides(given)
    values = {key: value for key, value in from_flags.items() if value is not None}
    return from_flags | parse_overrides(options.set) | values


def _parse_and_execute(parser: argparse.ArgumentParser, arguments: Sequence[str] | None) -> int:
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
    return _on_all_ranks(options)


def _import_solver() -> None:
    """Every rank pays for the imports, and collecting garbage among them only adds to that."""
    gc.disable()
    try:
        import_module("spatial._solver.problem")
    finally:
        gc.freeze()
        gc.enable()


def _on_all_ranks(options: argparse.Namespace) -> int:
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
            from spatial._commands.execute import execute

            answered = execute(
                options.command,
                ranks,
                options.scenario,
                options.out,
                _overrides(options),
                options.overwrite,
                options.resume,
                show_progress=True,
            )
        if ranks.is_root:
            print(answered.closing_summary(), flush=True)
        if shortfall := answered.question.shortfall(answered.summary):
            # mpirun may end rank 0 as soon as another exits with an error.
            ranks.comm.Barrier()
            raise RunError(f"{shortfall}. Its best result is in {answered.path}.")

    return exit_code(work, quiet=not ranks.is_root)
