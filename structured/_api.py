"""Load, run and analyse scenarios."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epifield._files import write_atomically
from epifield._scenario import Source, label, load_scenario
from structured._age.model import AgeModel
from structured._load.model import LoadModel
from structured._model import Model
from structured._rates.parameters import Parameters
from structured._scenario import EXAMPLES, Scenario, as_toml, definitions

if TYPE_CHECKING:
    from epifield._results import Results, ResultsFolder

type Overrides = Mapping[str, Any] | None
type Folder = str | os.PathLike[str] | None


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
    from structured._output.of_run import write_run
    from structured._simulation.step_choice import choose_stepper

    checked, model = prepare(scenario, overrides)
    stepper, trial = choose_stepper(checked, model)
    with _claim(checked, out, _name(scenario), overwrite) as folder:
        write_run(checked, model, stepper, trial, folder)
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
    from structured._analysis.bifurcation import Sweep
    from structured._output.of_analysis import write_analysis

    checked, model = prepare(scenario, overrides)
    diagram = Sweep(model, checked.bifurcation).diagram() if checked.bifurcation else None
    with _claim(checked, out, f"{_name(scenario)}-analysis", overwrite) as folder:
        write_analysis(checked, model, diagram, folder)
    return load_results(folder.path)


def prepare(source: Scenario | Source, overrides: Overrides = None) -> tuple[Scenario, Model]:
    if isinstance(source, Scenario):
        source = source.model_dump(by_alias=True, exclude_none=True)
    scenario = load_scenario(Scenario, source, overrides, EXAMPLES)
    parameters = Parameters(scenario.model, definitions(scenario), scenario.time, label(source))
    if scenario.load is None:
        return scenario, AgeModel(parameters)
    return scenario, LoadModel(parameters, scenario.load, scenario.time.end)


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
