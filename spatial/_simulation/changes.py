"""The changes that a script asks for, as overrides of a scenario."""

import datetime
import zlib
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._model.calendar import time_of
from epifield._scenario import Section, Source
from epifield._text import fold
from spatial._parallel.ranks import Ranks
from spatial._scenario.checks import scenario_warnings
from spatial._scenario.loading import as_written, is_table, read_scenario
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario

_WRITTEN = Real | str | Mapping | Section | None
_TABLES = {fold(name) for name in Scenario.model_fields} - {"title", fold("format_version")}


def in_full(changes: Mapping[str, Any] | None, source: Source | Scenario) -> dict[str, Any]:
    """Put `parameters.` before the names of parameters, and leave the scenario's keys alone."""
    if changes is None:
        return {}
    if not isinstance(changes, Mapping) or not all(isinstance(key, str) for key in changes):
        raise InputError('give the changes as a dict of names and values, as in {"care": 0.2}.')
    return {
        key if _is_scenario_key(key, value, source) else f"parameters.{key}": value
        for key, value in changes.items()
    }


def split_off_python(overrides: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the overrides that a file could hold, and then the arrays and functions."""
    written, given = {}, {}
    for key, value in overrides.items():
        if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
            value = value.item()
        if _names_one_value(key) and not isinstance(value, _WRITTEN):
            if isinstance(value, np.ndarray) and _belongs_to_dolfinx(value):
                raise InputError(
                    f"{key}: the array of a DOLFINx function has another order than "
                    "simulation.points. Give the function itself."
                )
            # The caller may go on to change an array.
            given[key] = value.copy() if isinstance(value, np.ndarray | list) else value
        elif callable(value) or isinstance(value, np.ndarray):
            raise InputError(
                f"{key}: only a whole parameter or initial.NAME can be an array or a function."
            )
        else:
            written[key] = value
    return written, given


def _belongs_to_dolfinx(array: np.ndarray) -> bool:
    owner: Any = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    return type(owner).__module__.startswith("nanobind")


def refuse_differences(ranks: Ranks, changes: Mapping[str, Any]) -> None:
    """Ranks that share a simulation would otherwise solve a patchwork of their values."""
    if ranks.size == 1:
        return
    own = {key: _fingerprint(value) for key, value in changes.items()}
    first, *others = ranks.comm.allgather(own)
    for other in others:
        for key in sorted(first.keys() | other.keys()):
            if first.get(key) != other.get(key):
                raise InputError(
                    f"{key}: differs between the ranks that share this simulation. To run other "
                    "values on each, give each its own communicator: comm=world.Split(world.rank)."
                )


def _fingerprint(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return zlib.crc32(value.tobytes()) if value.dtype.kind in "biuf" else value.shape
    if isinstance(value, Mapping):
        return {key: _fingerprint(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_fingerprint(part) for part in value]
    return type(value).__name__ if callable(value) else str(value)


def dropped_keys(scenario: Scenario, overrides: Mapping[str, Any]) -> list[str]:
    """Return the entries that are lost because a dict replaces their whole table."""
    return [
        f"{key}.{name}"
        for key, value in overrides.items()
        if isinstance(value, Mapping) and isinstance(table := getattr(scenario, key, None), dict)
        for name in table
        if value and name not in value
    ]


def time_meant(until: object, scenario: Scenario) -> float:
    """Return the time for a number, or for a date or a moment of any kind that prints as ISO."""
    if isinstance(until, Real):
        return float(until)
    try:
        moment = datetime.datetime.fromisoformat(str(until))
    except ValueError:
        raise InputError(
            f"advance: until should be a time or a date like 2020-03-25, not {until!r}."
        ) from None
    day = moment.date()
    start, end = (time_of(d, scenario.time, "advance") for d in (day, day + datetime.timedelta(1)))
    midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
    return start + (end - start) * ((moment - midnight) / datetime.timedelta(1))


def changed(model: ParsedModel, overrides: Mapping[str, Any]) -> ParsedModel:
    """Return the model with overrides. New numbers for parameters need no parsing."""
    written, given = split_off_python(overrides)
    if all(_names_one_value(key) and isinstance(value, Real) for key, value in written.items()):
        return model.with_values(written | given) if overrides else model
    still_given = {name: value for name, value in model.given.items() if _stays(name, written)}
    parsed = model.parsed_again(overridden(model.scenario, written), still_given)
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


def _is_scenario_key(key: str, value: Any, source: Source | Scenario) -> bool:
    """A parameter may be called `diffusion` too, but only a table can replace a table."""
    first, dot, _ = key.partition(".")
    if fold(first) in _TABLES and not (dot or value is None or isinstance(value, Mapping | list)):
        return False
    return is_table(first, lambda: as_written(source))
