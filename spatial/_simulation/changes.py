"""The changes that a script asks for, as overrides of a scenario."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._scenario import Section
from epifield._text import fold
from spatial._scenario.checks import scenario_warnings
from spatial._scenario.loading import read_scenario
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario

_WRITTEN = Real | str | Mapping | Section | None
_TABLES = {fold(name) for name in Scenario.model_fields} - {"title", fold("format_version")}


def in_full(changes: Mapping[str, Any] | None) -> dict[str, Any]:
    """Put `parameters.` before the names of parameters, and leave the scenario's keys alone."""
    if changes is None:
        return {}
    if not isinstance(changes, Mapping) or not all(isinstance(key, str) for key in changes):
        raise InputError('give the changes as a dict of names and values, as in {"care": 0.2}.')
    return {
        key if _is_scenario_key(key, value) else f"parameters.{key}": value
        for key, value in changes.items()
    }


def split_off_python(overrides: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the overrides that a file could hold, and then the arrays and functions."""
    written, given = {}, {}
    for key, value in overrides.items():
        if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
            value = value.item()
        if _names_one_value(key) and not isinstance(value, _WRITTEN):
            # The caller may go on to change an array.
            given[key] = value.copy() if isinstance(value, np.ndarray | list) else value
        elif callable(value) or isinstance(value, np.ndarray):
            raise InputError(
                f"{key}: only a whole parameter or initial.NAME can be an array or a function."
            )
        else:
            written[key] = value
    return written, given


def changed(model: ParsedModel, overrides: Mapping[str, Any]) -> ParsedModel:
    """Return the model with overrides. New numbers for parameters need no parsing."""
    written, given = split_off_python(overrides)
    if all(_names_one_value(key) and isinstance(value, Real) for key, value in written.items()):
        return model.with_values(written | given) if overrides else model
    still_given = {name: value for name, value in model.given.items() if _stays(name, written)}
    parsed = ParsedModel(overridden(model.scenario, written), still_given)
    scenario_warnings(parsed, written)
    return parsed.with_values(given) if given else parsed


def overridden(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    try:
        return read_scenario(scenario, overrides)
    except InputError as error:
        raise InputError(str(error).removeprefix("scenario: ")) from None


def _stays(given: str, overrides: Mapping[str, Any]) -> bool:
    """Tell whether overrides leave an array or a function in its place."""
    own = given if "." in given else f"parameters.{given}"
    for key in overrides:
        if key.startswith(f"{own}."):
            raise InputError(f"{key}: {given} is an array or a function. Replace it as a whole.")
    replacing = {own, own.partition(".")[0]}
    # As in any override, only a name of one letter keeps its case.
    if len(own.partition(".")[2]) == 1:
        return replacing.isdisjoint(overrides)
    return {fold(key) for key in replacing}.isdisjoint(map(fold, overrides))


def _names_one_value(key: str) -> bool:
    return key.startswith(("parameters.", "initial.")) and key.count(".") == 1


def _is_scenario_key(key: str, value: Any) -> bool:
    """A parameter may be called `diffusion` too, but only a table can replace a table."""
    first, dot, _ = key.partition(".")
    if fold(first) in _TABLES:
        return bool(dot) or value is None or isinstance(value, Mapping | list)
    return fold(first) in map(fold, Scenario.model_fields)
