"""Load, run, analyse and fit scenarios."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epifield._files import write_atomically
from epifield._scenario import Source, label, load_scenario
from structured._age.model import AgeModel
from structured._general.model import GeneralModel
from structured._general.stated.keys import AnyScenario, GeneralScenario
from structured._general.stated.statement import Statement
from structured._load.model import LoadModel
from structured._model import Model
from structured._rates.parameters import Parameters
from structured._scenario import EXAMPLES, Scenario, as_toml, definitions

if TYPE_CHECKING:
    from epifield._results import Results, ResultsFolder

type Overrides = Mapping[str, Any] | None
type Folder = str | os.PathLike[str] | None
type AnyModel = Model | GeneralModel
type Writer = Callable[[ResultsFolder], None]


def load(source: Source, overrides: Overrides = None) -> Scenario:
    """Read and check a scenario, with its formulas and tables.

    Args:
        source: A TOML file, the name of an example, or a dict with the keys of such a file.
        overrides: Values by dotted key, such as {"parameters.influx": 7}. None removes a key.

    Raises:
        epifield.InputError: Naming the file, the key and the cause.
    """
    return prepare(source, overrides)[0]


def run(
    scenario: Scenario | Source,
    out: Folder = None,
    *,
    overrides: Overrides = None,
    overwrite: bool = False,
) -> Results:
    """Simulate into the folder `out`, by default a new one in results/."""
    from epifield._results import load_results

    checked, model = prepare(scenario, overrides)
    write = _running(checked, model)
    with _claim(checked, out, _name(scenario), overwrite) as folder:
        write(folder)
    return load_results(folder.path)


def analyse(
    scenario: Scenario | Source,
    out: Folder = None,
    *,
    overrides: Overrides = None,
    overwrite: bool = False,
) -> Results:
    """Find R₀, the growth rate, the equilibria and their stability, with no simulation."""
    from epifield._results import load_results

    checked, model = prepare(scenario, overrides)
    write = _analysing(checked, model)
    with _claim(checked, out, f"{_name(scenario)}-analysis", overwrite) as folder:
        write(folder)
    return load_results(folder.path)


def fit(
    scenario: Scenario | Source,
    out: Folder = None,
    *,
    data: str | os.PathLike[str] | None = None,
    overrides: Overrides = None,
    overwrite: bool = False,
    resume: bool = False,
) -> Results:
    """Estimate the parameters that have priors. See `summary["estimates"]` and `draws.nc`.

    Args:
        data: Short for the override `fit.data`.
        resume: Go on from the best point in the folder.
    """
    from structured._fit.command import fit_into

    overrides = ({"fit.data": os.fspath(data)} if data else {}) | dict(overrides or {})
    return fit_into(scenario, out, f"{_name(scenario)}-fit", overrides, overwrite, resume)


def prepare(source: Scenario | Source, overrides: Overrides = None) -> tuple[Scenario, AnyModel]:
    if isinstance(source, Scenario):
        source = source.model_dump(by_alias=True, exclude_none=True)
    scenario = load_scenario(AnyScenario, source, overrides, EXAMPLES)
    if isinstance(scenario, GeneralScenario):
        statement = Statement(scenario, label(source))
        with statement.messages():
            return scenario, GeneralModel(statement)
    parameters = Parameters(scenario.model, definitions(scenario), scenario.time, label(source))
    if scenario.load is None:
        return scenario, AgeModel(parameters)
    return scenario, LoadModel(parameters, scenario.load, scenario.time.end)


def _running(scenario: Scenario, model: AnyModel) -> Writer:
    """Do all that may refuse the scenario, and return what writes the results."""
    if isinstance(model, GeneralModel):
        from structured._general.output.of_run import Run

        with model.statement.messages():
            return Run(model).write
    from structured._output.of_run import write_run
    from structured._simulation.step_choice import choose_stepper

    return functools.partial(write_run, scenario, model, *choose_stepper(scenario, model))


def _analysing(scenario: Scenario, model: AnyModel) -> Writer:
    if isinstance(model, GeneralModel):
        from structured._general.output.of_analysis import Analysis

        with model.statement.messages():
            return Analysis(model).write
    from structured._analysis.bifurcation import Sweep
    from structured._output.of_analysis import write_analysis

    diagram = Sweep(model, scenario.bifurcation).diagram() if scenario.bifurcation else None
    return functools.partial(write_analysis, scenario, model, diagram)


def _name(source: Scenario | Source) -> str:
    return "structured" if isinstance(source, Scenario | Mapping) else Path(source).stem


def _claim(scenario: Scenario, out: Folder, name: str, overwrite: bool) -> ResultsFolder:
    from epifield._results import ResultsFolder

    text = as_toml(scenario)
    folder = ResultsFolder.claim(out, name, overwrite)
    try:
        write_atomically(folder.file("scenario.toml"), text)
    except BaseException:
        folder.close()
        raise
    return folder
