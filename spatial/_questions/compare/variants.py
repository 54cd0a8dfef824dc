"""The runs that a `[compare]` table asks for."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._model.calendar import tidy
from epifield._overrides import parse_value
from epifield._scenario import to_table
from epifield._text import find_name, fold
from spatial._scenario.loading import is_table
from spatial._scenario.schema import Scenario

MAX_RUNS = 10_000
_WHOLE_VALUES = {"value", "times", "table", "raster"}
_RANGE = re.compile(r"([-+.\deE]+)\s*:\s*([-+.\deE]+)\s*:\s*(\d{1,9})")


@dataclass(frozen=True)
class Variant:
    """`swept` holds a sweep's values by their keys as written."""

    name: str
    where: str
    overrides: dict[str, Any]
    swept: dict[str, Any] = field(default_factory=dict)


def list_variants(scenario: Scenario) -> list[Variant]:
    """Return the baseline, the named variants, and then the points of the sweep."""
    table, base = scenario.compare, to_table(scenario)
    if table is None or not (table.variants or table.sweep):
        raise InputError(
            "compare: there is nothing to compare. Give a sweep, as in --sweep care=0.1,0.2, "
            "or name variants in a [compare.variants] table."
        )
    variants = [
        Variant(name, f"compare.variants.{name}", dict(_overrides(changes, base)))
        for name, changes in table.variants.items()
    ]
    if len(variants) > MAX_RUNS:
        raise InputError(f"compare.variants: there are more than {MAX_RUNS:,}.")
    variants += _sweep(dict(_axes(table.sweep, "")), base)
    names = [variant.name for variant in variants]
    if table.baseline is None and "baseline" not in names:
        return [Variant("baseline", "", {}), *variants]
    baseline = find_name(table.baseline or "baseline", names, "variant", "compare.baseline")
    return sorted(variants, key=lambda variant: variant.name != baseline)


def _in_full(key: str, value: Any, base: Mapping[str, Any]) -> str:
    """A parameter needs only its name, even one such as `diffusion`, which a table has too."""
    if _entry(base["parameters"], key) is not None and not isinstance(value, Mapping):
        return f"parameters.{key}"
    first = fold(key.split(".")[0])
    if first in ("compare", "control"):
        raise InputError(f"compare: '{key}' changes no run.")
    return key if is_table(first, lambda: base) else f"parameters.{key}"


def _overrides(changes: Mapping[str, Any], base: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for written, value in changes.items():
        key, present = _in_full(written, value, base), base
        for part in key.split("."):
            present = _entry(present, part)
        yield from _merged(key, value, present)


def _merged(key: str, value: Any, present: Any) -> Iterator[tuple[str, Any]]:
    """A table changes only the keys that it names, unless it is a parameter's whole value."""
    merges = isinstance(value, Mapping) and isinstance(present, Mapping | list)
    if isinstance(value, Mapping) and fold(key.split(".")[0]) == "parameters" and "." in key:
        merges = _WHOLE_VALUES.isdisjoint(fold(str(name)) for name in value)
    if not merges:
        yield key, value
        return
    for name, item in value.items():
        part = f'"{name}"' if set(str(name)) & set(".[]") else name
        yield from _merged(f"{key}.{part}", item, _entry(present, str(name)))


def _entry(table: Any, name: str) -> Any:
    if isinstance(table, list):
        table = dict(enumerate(table))
    if not isinstance(table, Mapping):
        return None
    return next((item for key, item in table.items() if fold(str(key)) == fold(name)), None)


def _axes(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, list[Any]]]:
    for name, values in table.items():
        if isinstance(values, Mapping):
            yield from _axes(values, f"{prefix}{name}.")
        else:
            yield prefix + name, _values(values, f"compare.sweep.{prefix}{name}")


def _values(given: Any, where: str) -> list[Any]:
    if isinstance(given, str) and (spaced := _RANGE.fullmatch(given.strip())):
        first, last, count = parse_value(spaced[1]), parse_value(spaced[2]), int(spaced[3])
        if isinstance(first, str) or isinstance(last, str) or not 2 <= count <= MAX_RUNS:
            raise InputError(f"{where}: write FROM:TO:COUNT, with a count of 2 to {MAX_RUNS:,}.")
        return [tidy(value) for value in np.linspace(first, last, count)]
    if isinstance(given, str) and re.fullmatch(r"[-+.\deE ]*:[-+.\deE :]*", given):
        raise InputError(f"{where}: write FROM:TO:COUNT, as in 0:0.5:11, not '{given}'.")
    if isinstance(given, str):
        listed = parse_value(f"[{given.strip().removeprefix('[').removesuffix(']')}]")
        parts = [parse_value(part.strip()) for part in given.split(",")]
        given = listed if isinstance(listed, list) else parts
    if not isinstance(given, list | tuple) or not len(given):
        raise InputError(f'{where}: should be a list of values, or "FROM:TO:COUNT".')
    return list(given)


def _sweep(axes: dict[str, list[Any]], base: Mapping[str, Any]) -> Iterator[Variant]:
    if (count := math.prod(map(len, axes.values()))) > MAX_RUNS:
        raise InputError(f"compare.sweep: makes {count:,} runs; the limit is {MAX_RUNS:,}.")
    for values in itertools.product(*axes.values()) if axes else ():
        swept = dict(zip(axes, values, strict=True))
        name = ", ".join(
            f"{key.removeprefix('parameters.')}={value:.10g}"
            if isinstance(value, float)
            else f"{key.removeprefix('parameters.')}={value}"
            for key, value in swept.items()
        )
        overrides = {_in_full(key, value, base): value for key, value in swept.items()}
        yield Variant(name, f"compare.sweep: {name}", overrides, swept)
