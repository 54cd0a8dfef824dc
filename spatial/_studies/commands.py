"""The commands of the studies. The solver is imported only once one of them runs."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING

from epifield._cli import Commands, add_scenario_command
from epifield._errors import InputError, RunError
from epifield._overrides import parse_overrides, parse_value

if TYPE_CHECKING:
    from spatial._parallel.ranks import Ranks

_CONTROL_FLAGS = {
    "ceiling": ("DENSITY", "the density of infected that must not be passed"),
    "until": ("T", "the time up to which that must hold (default: time.end)"),
    "eta": ("ETA", "the η of Theorem 4.1 (default: 0, which is safe)"),
}


def add_commands(commands: Commands) -> None:
    compare = add_scenario_command(commands, "compare", "run variants or a sweep side by side")
    compare.add_argument(
        "--sweep",
        metavar="KEY=VALUES",
        action="append",
        default=[],
        help="instead of the scenario's variants, try values, as in care=0.1,0.2 or "
        "care=0:0.5:11 (from:to:count); several sweeps give all combinations",
    )
    compare.set_defaults(command=_compare)
    control = add_scenario_command(commands, "control", "find where, and how much, care suffices")
    for name, (value, purpose) in _CONTROL_FLAGS.items():
        control.add_argument(f"--{name}", metavar=value, type=parse_value, help=purpose)
    control.set_defaults(command=_control)
    optimise = add_scenario_command(commands, "optimise", "share a budget to avert the most cases")
    optimise.add_argument("--budget", type=parse_value, help="short for --set control.budget=")
    optimise.set_defaults(command=_optimise)


def _overrides(options: argparse.Namespace, *flags: str) -> dict[str, object]:
    given = {f"control.{flag}": getattr(options, flag) for flag in flags}
    return parse_overrides(options.set) | {k: v for k, v in given.items() if v is not None}


def _compare(options: argparse.Namespace, ranks: Ranks) -> Callable[[], str]:
    from spatial._studies.compare import compare_scenario
    from spatial._studies.report import comparison_summary

    overrides, sweep = _overrides(options), {}
    for setting in options.sweep:
        key, _, values = map(str.strip, setting.partition("="))
        if not (key and values) or key in sweep:
            raise InputError(f"--sweep {setting}: write each KEY=VALUES once, as in care=0.1,0.2.")
        sweep[key] = values
    if sweep:
        instead = {"compare.variants": None, "compare.baseline": None, "compare.sweep": sweep}
        overrides = instead | overrides
    finished = compare_scenario(
        ranks, options.scenario, options.out, overrides, options.overwrite, True
    )
    return lambda: comparison_summary(finished)


def _control(options: argparse.Namespace, ranks: Ranks) -> Callable[[], str]:
    from spatial._studies.control import control_scenario
    from spatial._studies.report import control_summary

    overrides = _overrides(options, *_CONTROL_FLAGS)
    finished = control_scenario(
        ranks, options.scenario, options.out, overrides, options.overwrite, True
    )
    return lambda: control_summary(finished)


def _optimise(options: argparse.Namespace, ranks: Ranks) -> Callable[[], str]:
    from spatial._studies.optimise import optimise_scenario
    from spatial._studies.report import optimum_summary

    overrides = _overrides(options, "budget")
    finished = optimise_scenario(
        ranks, options.scenario, options.out, overrides, options.overwrite, True
    )
    if not finished.summary["converged"]:
        ranks.on_root(lambda: print(optimum_summary(finished), flush=True))
        raise RunError(f"the optimiser has not converged. Its best result is in {finished.path}.")
    return lambda: optimum_summary(finished)
