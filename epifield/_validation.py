"""One plain sentence from pydantic's list of faults."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from epifield._text import fold, suggestion

_WRONG_KIND = ("_type", "_parsing")


def explain(error: ValidationError, table: Any) -> str:
    """Describe the most telling fault: a union reports one for each of its branches."""
    faults = error.errors(include_url=False)
    first_key = faults[0]["loc"][:1]
    fault = max(
        (fault for fault in faults if fault["loc"][:1] == first_key),
        key=lambda fault: _rank(fault, table),
    )
    key = ".".join(_key(fault, table))
    cause = _cause(fault)
    ending = "" if cause.endswith((".", "?")) else "."
    return f"{key}: {cause}{ending}" if key else f"{cause}{ending}"


def _rank(fault: ErrorDetails, table: Any) -> tuple[bool, bool, int]:
    right_kind = not fault["type"].endswith(_WRONG_KIND)
    return right_kind, "unknown key" not in fault["msg"], len(_key(fault, table))


def _key(fault: ErrorDetails, table: Any) -> list[str]:
    """Follow the fault's location through the input, skipping the names of union branches."""
    parts, node = [], table
    for part in fault["loc"]:
        if isinstance(node, Mapping):
            written = [key for key in node if fold(str(key)) == fold(str(part))]
            if written:
                found = part if part in node else written[0]
                parts.append(str(found))
                node = node[found]
        elif isinstance(node, list | tuple) and isinstance(part, int) and part < len(node):
            parts.append(str(part))
            node = node[part]
    if fault["type"] == "missing":
        parts.append(str(fault["loc"][-1]))
    return parts


def _cause(fault: ErrorDetails) -> str:
    kind, given = fault["type"], fault["input"]
    if kind == "missing":
        return "this key is required"
    if kind == "value_error":
        return fault["msg"].removeprefix("Value error, ")
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        wanted = "should be a table of keys"
    else:
        wanted = fault["msg"].removeprefix("Input ").replace("a valid ", "a ")
    if kind.startswith("too_"):
        return wanted.replace(" after validation", "")
    shown = repr(given)
    message = f"{wanted}, not {shown if len(shown) <= 60 else shown[:57] + '...'}."
    if kind == "literal_error" and isinstance(given, str):
        message += suggestion(given, fault["ctx"]["expected"].split("'")[1::2], list_all=False)
    return message
