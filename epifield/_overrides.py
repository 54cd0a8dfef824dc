"""`--set KEY=VALUE`: one dotted key of a scenario, replaced."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from epifield._errors import InputError
from epifield._text import fold

_KEY_PART = re.compile(r'"([^"]*)"|([^.\[\]"]+)')


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    overrides = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write KEY=VALUE, as in time.end=10.")
        overrides[key.strip()] = parse_value(text.strip())
    return overrides


def parse_value(text: str) -> Any:
    """Read a TOML value. Anything else is text, so formulas and paths need no quotes."""
    spelling = text.lower() if text.lower() in ("true", "false") else text
    try:
        return tomllib.loads(f"value = {spelling}")["value"]
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(r"[+-]?(\.\d+|\d+\.)([eE][+-]?\d+)?", text) else text


def apply_override(table: dict[str, Any], key: str, value: Any) -> None:
    """Set `a.b.c` or `list.0.c`. None removes the key.

    A plain value that is given a sub-key becomes the `value` of a table, so that
    `parameters.care.towns.Gao=0.3` keeps the care of everywhere else.
    """
    parts = [quoted or bare.strip() for quoted, bare in _KEY_PART.findall(key)]
    if not parts:
        raise InputError(f"'{key}' is not a key.")
    node: Any = table
    for part in parts[:-1]:
        slot = _slot(node, part, key)
        if isinstance(node, dict) and slot not in node:
            node[slot] = {}
        elif isinstance(node[slot], Mapping):
            node[slot] = dict(node[slot])
        elif isinstance(node[slot], list | tuple):
            node[slot] = list(node[slot])
        else:
            node[slot] = {"value": node[slot]}
        node = node[slot]
    slot = _slot(node, parts[-1], key)
    if value is not None:
        node[slot] = value if callable(value) else copy.deepcopy(value)
    elif isinstance(node, list) or slot in node:
        del node[slot]


def _slot(node: dict[str, Any] | list[Any], part: str, key: str) -> Any:
    if isinstance(node, list):
        if not (part.isdecimal() and int(part) < len(node)):
            raise InputError(f"{key}: this is a list of {len(node)}, numbered from 0.")
        return int(part)
    # One letter is a symbol, and its case matters: `d` beside `D` is another name.
    matches = [name for name in node if fold(str(name)) == fold(part) and len(part) > 1]
    return matches[0] if part not in node and len(matches) == 1 else part
