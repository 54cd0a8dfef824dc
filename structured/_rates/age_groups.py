"""Age groups as demographers write them: `15-19`, `85+`, `<1`, `[15,20)` or the first age."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from epifield._errors import InputError
from structured._types import Array

_AGE = r"(\d{1,6}(?:[.,]\d+)?)"
_FILLER = re.compile(
    r"^(?:'|ages?d?|y(?=[\d_]))[ _]*|\b(?:years?|yrs?|ans?|old)\b|(?<=\d) ?yr?s?\b"
)
_SINGLE = re.compile(_AGE)
_INTERVAL = re.compile(r"\[([\d.]{1,9}) ?[,;] ?(\d{1,6}(?:\.\d+)?|inf) ?[)\[]")
_RANGE = re.compile(rf"\[?{_AGE} ?(?:--?|–|—|−|_|to|à|\.\.) ?{_AGE}\]?")
_BELOW = re.compile(rf"(?:<|under|less than|moins de|lt) ?{_AGE}")
_ABOVE = re.compile(
    rf"(?:>=|≥|ge) ?{_AGE}|{_AGE}[ _]?(?:\+|plus|(?:and|or|&|et|ou) "
    r"(?:over|older|above|more|up|plus))"
)
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = re.compile(rf".*\b({_MONTH}).*|\d+[-/.]\d+[-/.]\d+")


def group_edges(
    labels: Sequence[str], places: Sequence[str], open_ended: bool
) -> tuple[Array, list[int]]:
    """Return the edges of the groups, rising, and the position of each group among the labels.

    `15-19` ends at 20, unless the next group starts at 19. A last group that gives only its
    first age has no end if `open_ended`, and is otherwise as wide as the one before it.
    """
    groups = [_read(label, place) for label, place in zip(labels, places, strict=True)]
    order = sorted(range(len(groups)), key=lambda index: groups[index][0])
    touching = any(groups[one][2] == groups[two][0] for one, two in pairwise(order))
    edges = [groups[index][0] for index in order]
    ends = [end if last is None else last + (not touching) for _, end, last in groups]
    for one, two in pairwise(order):
        if groups[one][0] == groups[two][0]:
            raise InputError(
                f"{places[two]}: a second group starts at age {groups[two][0]:g}. If the table "
                "has several years, sexes or places, pick one, as in where = { year = 2020 }."
            )
        if ends[one] not in (None, groups[two][0]):
            raise InputError(
                f"{places[two]}: the group '{labels[two]}' does not start where "
                f"'{labels[one]}' ends. Age groups must leave no gap and must not overlap."
            )
    end = ends[order[-1]]
    if end is None:
        end = math.inf if open_ended or len(edges) < 2 else 2 * edges[-1] - edges[-2]
    if end <= edges[-1]:
        raise InputError(f"{places[order[-1]]}: the group '{labels[order[-1]]}' is empty.")
    return np.array([*edges, end]), order


def is_age_group(label: str) -> bool:
    try:
        _read(label, "")
    except InputError:
        return False
    return True


def _read(label: str, place: str) -> tuple[float, float | None, float | None]:
    """Return a group's start and, where the label has one, its exact end or its last age."""
    text = _FILLER.sub("", " ".join(label[:80].casefold().split())).replace("  ", " ").strip()
    if match := _SINGLE.fullmatch(text):
        return _number(match[1]), None, None
    if (match := _INTERVAL.fullmatch(text)) and _SINGLE.fullmatch(match[1]):
        return float(match[1]), float(match[2]), None
    if match := _RANGE.fullmatch(text):
        return _number(match[1]), None, _number(match[2])
    if match := _BELOW.fullmatch(text):
        return 0.0, _number(match[1]), None
    if match := _ABOVE.fullmatch(text):
        return _number(match[1] or match[2]), math.inf, None
    if _DATE.fullmatch(text):
        raise InputError(
            f"{place}: '{label}' is an age group that a spreadsheet has turned into a date. "
            "Write the group's first age, or format the column as text."
        )
    raise InputError(f"{place}: '{label[:60]}' is not an age group such as 15, 15-19, <1 or 85+.")


def _number(text: str) -> float:
    return float(text.replace(",", "."))
