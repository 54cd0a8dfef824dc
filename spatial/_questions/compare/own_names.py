"""In a variant, a parameter's own name stands for its value without the variant."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from epifield._overrides import apply_override
from epifield._scenario import to_table
from epifield._text import fold
from spatial._questions.question import one_run
from spatial._scenario.schema import Scenario

# The keys of a parameter's tables that hold formulas, and those that hold one for each name.
_FORMULAS, _BY_PLACE = ("value", "values", "noise", "groups"), ("zones", "towns", "groups")


def with_own_names(
    scenario: Scenario, overrides: Mapping[str, Any], fitted: Collection[str]
) -> tuple[Scenario, dict[str, str]]:
    """Return a variant's scenario, and the parameter there that holds each `fitted` value.

    A fitted one that the variant replaces has none. One that it changes in some places only keeps
    its fitted value in the others.
    """
    before = to_table(scenario)["parameters"]
    edited = {"parameters": before | {name: name for name in fitted}}
    for key, value in overrides.items():
        if fold(key.partition(".")[0]) == "parameters":
            apply_override(edited, key, value)
    after, renames, holders = edited["parameters"], {}, {}
    for name in before.keys() & after.keys() if isinstance(after, Mapping) else ():
        if after[name] == name:
            renames[f"parameters.{name}"], holders[name] = before[name], name
            continue
        own = unused_name(f"{name}_before", scenario)
        if (renamed := _renamed(after[name], name, own)) != after[name]:
            renames |= {f"parameters.{name}": renamed, f"parameters.{own}": before[name]}
            holders[name] = own
    others = {key: value for key, value in overrides.items() if key not in renames}
    drawn = {name: holders[name] for name in fitted if name in holders}
    return one_run(scenario, others | renames), drawn


def unused_name(name: str, scenario: Scenario) -> str:
    while name in scenario.parameters or name in scenario.model.compartments:
        name += "_2"
    return name


def _renamed(value: Any, old: str, new: str) -> Any:
    if isinstance(value, str):
        # A function may have the name of a parameter, and a power may follow with no sign.
        return re.sub(rf"(?<![\w.]){re.escape(old)}(?![^\W²³]|\s*\()", new, value)
    if isinstance(value, list):
        return [_renamed(item, old, new) for item in value]
    if not isinstance(value, Mapping):
        return value
    table = dict(value)
    for key, item in value.items():
        if fold(str(key)) in _BY_PLACE and isinstance(item, Mapping):
            table[key] = {place: _renamed(own, old, new) for place, own in item.items()}
        elif fold(str(key)) in _FORMULAS:
            table[key] = _renamed(item, old, new)
    return table
