"""Carrying out a fit, and telling its result."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epifield._errors import InputError
from epifield._inference.reporting import without_set
from epifield._inference.telling import describe_fit
from epifield._results import Results, ResultsFolder, load_results
from epifield._scenario import Source, label, load_scenario, locate, read_toml
from epifield._text import fold
from structured._fit.fitting import Fit
from structured._general.model import GeneralModel
from structured._general.stated.keys import GeneralScenario
from structured._general.stated.statement import Statement
from structured._scenario import EXAMPLES, Scenario


def fit_into(
    source: Scenario | Source,
    out: str | os.PathLike[str] | None,
    name: str,
    overrides: Mapping[str, Any],
    overwrite: bool,
    resume: bool,
    show_progress: bool = False,
) -> Results:
    """Write into `out`, or else into a folder in results/ that is called `name`."""
    if resume and overwrite:
        raise InputError("give --resume or --overwrite, not both.")

    def announce(stage: str) -> None:
        if show_progress:
            print(f"{stage} ...", file=sys.stderr, flush=True)

    statement = _statement(source, overrides)
    with statement.messages():
        fit = Fit(GeneralModel(statement), announce)
    if resume:
        folder = ResultsFolder(Path(out or ResultsFolder.latest(name)), resume=True)
    else:
        folder = ResultsFolder.claim(out, name, overwrite)
    with folder, statement.messages():
        if resume:
            fit.check_resumed(folder)
        fit.write(folder)
    return load_results(folder.path)


def describe(summary: Mapping[str, Any], folder: Path) -> str:
    sizes = [f"{summary[name]:,} {name}" for name in ("cells", "steps") if summary[name]]
    facts = {
        "Files": ", ".join(summary["files"]),
        "Work": ", ".join([*sizes, f"{summary['seconds']['all']:.0f} s"]),
        "To run it": f"python -m structured run {folder / 'fitted.toml'}",
    }
    lines = ["", summary["title"] or "Done", *describe_fit(summary, facts), ""]
    lines += [f"note: {text}" for text in summary["notes"]]
    lines += [f"warning: {text}" for text in summary["warnings"]]
    return "\n".join([*lines, f"Results are in {folder}"])


def _statement(source: Scenario | Source, overrides: Mapping[str, Any]) -> Statement:
    if isinstance(source, Scenario):
        source = source.model_dump(by_alias=True, exclude_none=True)
    tables = source if isinstance(source, Mapping) else read_toml(locate(source, EXAMPLES))
    for key, model in tables.items():
        if fold(str(key)) == "model" and isinstance(model, str):
            raise InputError(
                f'{label(source)}: model = "{model}" cannot be fitted. State it as a [model] of '
                "compartments and flows with a [structure], as the example serology does."
            )
    scenario = load_scenario(GeneralScenario, source, overrides, EXAMPLES)
    priors = without_set(scenario.priors or {}, scenario.parameters, overrides)
    return Statement(scenario.model_copy(update={"priors": priors or None}), label(source))
