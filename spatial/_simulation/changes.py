"""The changes that a script asks for, as overrides of a scenario."""

from collections.abc import Mapping
from typing import Any

from epifield._errors import InputError
from epifield._text import fold
from spatial._scenario.loading import read_scenario
from spatial._scenario.schema import Scenario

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


def overridden(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    try:
        return read_scenario(scenario, overrides)
    except InputError as error:
        raise InputError(str(error).removeprefix("scenario: ")) from None


def _is_scenario_key(key: str, value: Any) -> bool:
    """A parameter may be called `diffusion` too, but only a table can replace a table."""
    first, dot, _ = key.partition(".")
    if fold(first) in _TABLES:
        return bool(dot) or value is None or isinstance(value, Mapping | list)
    return fold(first) in map(fold, Scenario.model_fields)
