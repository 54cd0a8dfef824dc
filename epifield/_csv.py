"""Writing CSV in which text stays text."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def csv_lines(rows: Iterable[Sequence[Any]]) -> str:
    """Format rows. None and NaN are empty, and no text is a formula to a spreadsheet."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_cell(item) for item in row] for row in rows)
    return text.getvalue()


def _cell(item: Any) -> str:
    if isinstance(item, str):
        return "'" + item if item.startswith(_FORMULA_STARTS) else item
    if item is None or math.isnan(item):
        return ""
    return str(item) if isinstance(item, int | np.integer) else repr(float(item))


def unescape(cell: str) -> str:
    return cell.removeprefix("'")
