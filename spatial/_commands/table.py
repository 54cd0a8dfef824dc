"""The commands. They name their code as text, so that printing the help imports none of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from epifield._errors import InputError
from epifield._overrides import parse_value


@dataclass(frozen=True)
class Flag:
    """An option that stands for overrides.

    Attributes:
        sets: The key that gets its value, or a function from all its values to the overrides.
        value: What the help calls its value. Without one, it is a switch that sets true.
    """

    name: str
    sets: str | Callable[[list[str]], dict[str, Any]]
    help: str
    value: str | None = None

    def overrides(self, given: list[str]) -> dict[str, Any]:
        if isinstance(self.sets, str):
            return {self.sets: parse_value(given[-1])}
        return self.sets(given)


@dataclass(frozen=True)
class Command:
    """Its question is the class `Name` in the module `spatial._questions.name.question`.

    Attributes:
        suffix: Follows the scenario's name in that of the default results folder.
        figures: The function in `spatial/_figures/of_questions.py` that draws its pictures.
        resumes: Whether it takes `--resume`.
    """

    purpose: str
    suffix: str
    figures: str | None = None
    flags: Sequence[Flag] = ()
    resumes: bool = False


def _sweep(settings: list[str]) -> dict[str, Any]:
    sweep = {}
    for setting in settings:
        key, _, values = map(str.strip, setting.partition("="))
        if not (key and values) or key in sweep:
            raise InputError(f"--sweep {setting}: write each KEY=VALUES once, as in care=0.1,0.2.")
        sweep[key] = values
    return {"compare.variants": None, "compare.baseline": None, "compare.sweep": sweep}


_CONVERGENCE = Flag(
    "check-convergence",
    "output.check_convergence",
    "run again with half the mesh size and time step, and compare",
)
_SWEEP = Flag(
    "sweep",
    _sweep,
    "instead of the scenario's variants, try values, as in care=0.1,0.2 or care=0:0.5:11 "
    "(from:to:count); several sweeps give all combinations",
    "KEY=VALUES",
)
_TARGET = [
    Flag(
        "ceiling", "control.ceiling", "the density of infected that must not be passed", "DENSITY"
    ),
    Flag("until", "control.until", "the time up to which that must hold (default: time.end)", "T"),
    Flag("eta", "control.eta", "the η of Theorem 4.1 (default: 0, which is safe)", "ETA"),
]
_BUDGET = Flag("budget", "control.budget", "short for --set control.budget=", "BUDGET")


def _fit_flag(table: str) -> Flag:
    purpose = "the results of fit, whose draws give intervals for the cases averted"
    return Flag("fit", lambda folders: {f"{table}.fit": folders[-1]}, purpose, "FOLDER")


_SOURCES = [
    Flag("data", lambda files: {"fit.data": files[-1]}, "the table of cases, CSV or xlsx", "FILE"),
    Flag(
        "districts",
        lambda files: {"mesh.districts": files[-1]},
        "a GIS layer of districts with their names and people, as the region",
        "FILE",
    ),
]
_MESH_BIAS = Flag(
    "check-convergence",
    "output.check_convergence",
    "run the best values with half the mesh size, and tell how far that would move the estimates",
)
_AHEAD = [
    Flag(
        "origin",
        lambda given: {"forecast.origins": ",".join(given).replace(",", " ").split()},
        "the last period that the forecast may see (default: the data's last); "
        "give several for a backtest",
        "DATE",
    ),
    Flag("horizon", "forecast.horizon", "how many periods to forecast (default: 4)", "N"),
]

COMMANDS = {
    "run": Command("simulate a scenario", "", "draw_run", [_CONVERGENCE], resumes=True),
    "analyse": Command(
        "find the spatial R0, the growth rate, and where an outbreak takes hold",
        "-analysis",
        "draw_analyse",
    ),
    "compare": Command(
        "run variants or a sweep side by side",
        "-compare",
        "draw_compare",
        [_SWEEP, _fit_flag("compare")],
    ),
    "control": Command(
        "find where, and how much, care suffices", "-control", "draw_control", _TARGET
    ),
    "optimise": Command(
        "share a budget to avert the most cases",
        "-optimise",
        "draw_optimise",
        [_BUDGET, _fit_flag("control")],
    ),
    "fit": Command(
        "estimate parameters from data", "-fit", "draw_fit", [*_SOURCES, _MESH_BIAS], resumes=True
    ),
    "forecast": Command(
        "fit to data and simulate ahead", "-forecast", "draw_forecast", [*_SOURCES, *_AHEAD]
    ),
}
