"""Numbers with decimal points or commas, and with thousands separators."""

import math
import re
from collections.abc import Iterable, Sequence

from epifield._errors import InputError
from epifield._tables.rows import Cell, cell_text, refuse_unsaved

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "..", "...", "…"}
_PLAIN_SIGNS = str.maketrans("−–\u00a0\u202f\u2009’０１２３４５６７８９．，", "--   '0123456789.,")
_MAX_LENGTH = 100
# Numbers, each followed by a line's end, that no decimal comma could make anything else of.
_PLAIN = re.compile(
    r"(?:(?![1-9]\d{0,2}\.\d{3}\D)\d{1,20}+(?:\.\d{1,30}+)?+(?:[eE][-+]?\d\d?+)?+\n)*+", re.ASCII
)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian lakh and crore.
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '])(?:\d{{3}}(?P=gap))*\d{{3}}"
        rf"|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    )
    return re.compile(
        rf"(?P<sign>[-+]?) ?(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)"
        rf"(?:[{decimal}](?P<fraction>\d*))?(?P<power>[eE][-+]?\d+)?(?P<percent> ?%)?",
        re.ASCII,
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(cell: Cell) -> dict[str, float]:
    """Return the value of a cell under each decimal mark that makes a number of it."""
    if not isinstance(cell, str):
        return {".": cell, ",": cell}
    text = cell.translate(_PLAIN_SIGNS).removeprefix("'")
    values = {}
    for mark, pattern in _PATTERNS.items():
        if len(text) <= _MAX_LENGTH and (match := pattern.fullmatch(text)):
            if match["power"] and not match["whole"].isdigit() and match["whole"]:
                continue
            whole = re.sub(r"\D", "", match["whole"])
            value = float(f"{match['sign']}0{whole}.{match['fraction'] or 0}{match['power'] or ''}")
            values[mark] = value / 100 if match["percent"] else value
    return values


def is_number(cell: Cell) -> bool:
    return bool(readings(cell))


def are_plain(cells: Sequence[Cell]) -> bool:
    """Tell, far quicker than `readings`, whether all cells are text that `float` reads rightly."""
    try:
        text = "\n".join([*cells, ""])  # type: ignore[list-item]
    except TypeError:
        return False
    return text.count("\n") == len(cells) and bool(_PLAIN.fullmatch(text))


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """Return the decimal marks that some cell proves: 1.5 and 1,234,567 both prove the point."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            values = readings(cell)
            if len(values) == 1:
                marks.update(values)
    return marks


def is_ambiguous(cell: Cell) -> bool:
    return len(set(readings(cell).values())) > 1


def to_number(cell: Cell, marks: set[str], comma_separated: bool, where: str) -> float:
    """Read a cell, settling 1.234 and 1,234 by the decimal marks found elsewhere in the file."""
    values = readings(cell)
    text = cell_text(cell)
    if not values:
        refuse_unsaved(cell, where)
        cause = f"'{text[:60]}' is not a number" if text else "the cell is empty"
        raise InputError(f"{where}: {cause}.")
    if len(set(values.values())) == 1:
        value = next(iter(values.values()))
    elif len(marks) == 1:
        value = values[next(iter(marks))]
    elif comma_separated and not marks and "." in text:
        value = values["."]
    else:
        small, large = sorted(values.values(), key=abs)
        raise InputError(
            f"{where}: '{text}' could be {small:g} or {large:g}, and the file does not show which. "
            f"Write {small:.4f} or {large:g}."
        )
    if not math.isfinite(value):
        raise InputError(f"{where}: '{text}' is too large a number.")
    return value
