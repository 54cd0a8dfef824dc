"""Longitudes and latitudes: decimal, or in degrees, minutes and seconds."""

import re

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._tables.numbers import is_number
from epifield._tables.rows import UNSAVED_FORMULA
from epifield._tables.table import Table

_NUMBER = r"(\d{1,3}(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-−+A-Z]?) ?{_NUMBER}(?:(?: ?[°º˚:d] ?| ){_NUMBER}(?:(?: ?['′’´:m] ?| ){_NUMBER})?)?"
    r"""[ °º˚'′’´"″”]*([A-Z]?)"""
)
_SIXTY = 60


def read_degrees(table: Table, column: str, hemispheres: str) -> NDArray[np.float64]:
    """Return signed degrees. `hemispheres` is "NS" or "EW", the positive one first."""
    cells = table.texts(column, allow_unsaved=True)
    plain = [
        row for row, cell in enumerate(cells) if is_number(cell) or cell in ("", UNSAVED_FORMULA)
    ]
    degrees = np.empty(len(cells))
    degrees[plain] = table.select(plain).numbers(column)
    for row in sorted(set(range(len(cells))).difference(plain)):
        if (angle := _angle(cells[row], hemispheres)) is None:
            raise InputError(
                f"{table.where(row)}, column '{column}': '{cells[row][:60]}' is not a number, nor "
                f"an angle such as 12°39'30\"{hemispheres[0]} or 8°05'{hemispheres[1]}."
            )
        degrees[row] = angle
    return degrees


def _angle(cell: str, hemispheres: str) -> float | None:
    # A small "s" after minutes marks seconds, and any other small letter a hemisphere.
    text = re.sub(r"(m ?[\d.,]+)s", r"\1", " ".join(cell.split()))
    if not (match := _ANGLE.fullmatch(re.sub("[nsew]", lambda mark: mark[0].upper(), text))):
        return None
    before, *written, after = match.groups()
    parts = [float(part.replace(",", ".")) for part in written if part]
    signs = {"": 1, "+": 1, "-": -1, "−": -1, hemispheres[0]: 1, hemispheres[1]: -1}
    if before + after not in signs or any(part >= _SIXTY for part in parts[1:]):
        return None
    if not all(part.is_integer() for part in parts[:-1]):
        return None
    return signs[before + after] * sum(part / _SIXTY**place for place, part in enumerate(parts))
