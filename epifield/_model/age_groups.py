"""Age groups as demographers write them: `15-19`, `85+`, `<1`, `6-11 months` or the first age."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._model.calendar import days_in, tidy
from epifield._units import DAYS_IN, unit_named

_AGE = r"(\d{1,6}(?:[.,]\d+)?)"
_FILLER = re.compile(r"^(?:'|ages?d?|y(?=[\d_]))[ _]*|\b(?:old|of age)\b")
_WORD = re.compile(r" ?([^\W\d_]+)")
_SINGLE = re.compile(_AGE)
_TO = r" ?(?:--?|–|—|−|_|to|à|a|\.\.) ?"
_INTERVAL = re.compile(r"\[([\d.]{1,9}) ?[,;] ?(\d{1,6}(?:\.\d+)?|inf) ?[)\[]")
_RANGE_BELOW = re.compile(rf"{_AGE}{_TO}(?:<|under) ?{_AGE}")
_RANGE = re.compile(rf"\[?{_AGE}{_TO}{_AGE}\]?")
_BELOW = re.compile(rf"(?:<|under|less than|moins de|lt) ?{_AGE}")
_UP_TO = re.compile(rf"(?:<=|≤) ?{_AGE}|{_AGE} (?:and|or) (?:under|younger|less)")
_FROM = re.compile(
    rf"(?:>=|≥|ge) ?{_AGE}|{_AGE}[ _]?(?:\+|plus|(?:and|or|&|et|ou) "
    r"(?:over|older|above|more|up|plus))"
)
_OVER = re.compile(rf"(?:>|over|above|older than|more than|plus de|gt) ?{_AGE}")
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = re.compile(rf".*\b({_MONTH}).*|\d+[-/.]\d+[-/.]\d+")
# Groups in different units meet only roughly: `0-27 days` is followed by `1-11 months`.
_ACROSS_UNITS = 0.1


@dataclass(frozen=True)
class AgeGroups:
    """The edges of the groups, rising, and the position of each group among the labels."""

    edges: NDArray[np.float64]
    order: list[int]
    end_is_stated: bool


@dataclass(frozen=True)
class _Group:
    """One label, which may state the exact `end`, or a `last` age that may belong to the group.

    Attributes:
        over: It is written as `>70`, which may follow `60-69` or `61-70`.
        units: Those that the label names, in order.
        step: One unit of `last`.
    """

    start: float
    end: float | None = None
    last: float | None = None
    over: bool = False
    units: tuple[str, ...] = ()
    step: float = 1.0


def read_groups(
    labels: Sequence[str],
    places: Sequence[str],
    open_ended: bool,
    header_unit: str | None = None,
    model_unit: str = "year",
) -> AgeGroups:
    """Read labels in their own unit, or else in the header's, and convert them to the model's.

    `15-19` ends at 20, unless the next group starts at 19. A last group that gives only its
    first age has no end if `open_ended`, and is otherwise as wide as the one before it.
    """
    groups = [_read(label, place) for label, place in zip(labels, places, strict=True)]
    named = {unit for group in groups for unit in group.units}
    if days_in(model_unit) is None and len(named | {header_unit} - {None}) > 1:
        raise InputError(f"{places[0]}: the ages are in several units. Set time.unit.")
    # Labels without a unit, among others that have one, are in that unit or in years.
    defaults = [header_unit]
    if named and not header_unit and not all(group.units for group in groups):
        defaults = list(dict.fromkeys(["year", max(named, key=DAYS_IN.__getitem__)]))
    found, errors = [], []
    for default in defaults:
        converted = [_converted(group, default, days_in(model_unit)) for group in groups]
        try:
            found.append(_join(converted, labels, places, open_ended))
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    if not np.array_equal(found[0].edges, found[-1].edges):
        raise InputError(f"{places[0]}: only some of the age groups have a unit. Give each one.")
    return found[0]


def is_age_group(label: str) -> bool:
    try:
        _read(label, "")
    except InputError:
        return False
    return True


def _converted(group: _Group, default: str | None, model_days: float | None) -> _Group:
    units = group.units or ((default,) if default else ())
    if not units or model_days is None:
        return group
    lower, upper = DAYS_IN[units[0]] / model_days, DAYS_IN[units[-1]] / model_days
    end, last = (None if age is None else tidy(age * upper) for age in (group.end, group.last))
    return replace(group, start=tidy(group.start * lower), end=end, last=last, step=upper)


def _join(
    groups: list[_Group], labels: Sequence[str], places: Sequence[str], open_ended: bool
) -> AgeGroups:
    order = sorted(range(len(groups)), key=lambda index: groups[index].start)
    edges = [groups[order[0]].start]
    includes_last = True
    for one, two in pairwise(order):
        before, start = groups[one], groups[two].start
        if before.start == start:
            raise InputError(
                f"{places[two]}: a second group starts at age {start:g}. If the table "
                "has several years, sexes or places, pick one, as in where = { year = 2020 }."
            )
        tolerance = 1e-9 if before.step == groups[two].step else _ACROSS_UNITS
        ends = [] if before.end is None else [before.end]
        if before.last is not None:
            ends = [before.last, before.last + before.step]
            if groups[two].over and includes_last and start == before.last:
                start = tidy(ends[1])
            includes_last = abs(start - ends[1]) < abs(start - ends[0])
            if before.start == 0 and before.last == before.step == start:
                # Infants are written `0-1` also before `1-4, 5-9`.
                includes_last = round((groups[two].last or 0) / before.step) % 5 == 4
        if ends and not any(math.isclose(end, start, rel_tol=tolerance) for end in ends):
            raise InputError(
                f"{places[two]}: the group '{labels[two]}' does not start where "
                f"'{labels[one]}' ends. Age groups must leave no gap and must not overlap."
            )
        edges.append(start)
    final = groups[order[-1]]
    end = final.end if final.last is None else tidy(final.last + includes_last * final.step)
    is_stated = end is not None
    if end is None:
        end = math.inf if open_ended or len(edges) < 2 else 2 * edges[-1] - edges[-2]
    if end <= edges[-1]:
        raise InputError(f"{places[order[-1]]}: the group '{labels[order[-1]]}' is empty.")
    return AgeGroups(np.array([*edges, end]), order, is_stated)


def _read(label: str, place: str) -> _Group:
    written = " ".join(label[:80].casefold().split())
    units = ["year"] if re.match(r"y[\d_]", written) else []  # Eurostat's Y5-14

    def take_unit(word: re.Match[str]) -> str:
        unit = "month" if word[1] == "m" else unit_named(word[1])
        units.extend([unit] if unit else [])
        return "" if unit else word[0]

    text = " ".join(_WORD.sub(take_unit, _FILLER.sub("", written)).split())
    if group := _bounds(text):
        return replace(group, units=tuple(units))
    if _DATE.fullmatch(text):
        raise InputError(
            f"{place}: '{label}' is an age group that a spreadsheet has turned into a date. "
            "Write the group's first age, or format the column as text."
        )
    raise InputError(f"{place}: '{label[:60]}' is not an age group such as 15, 15-19, <1 or 85+.")


def _bounds(text: str) -> _Group | None:
    if match := _SINGLE.fullmatch(text):
        return _Group(_number(match[1]))
    if (match := _INTERVAL.fullmatch(text)) and _SINGLE.fullmatch(match[1]):
        return _Group(float(match[1]), end=float(match[2]))
    if match := _RANGE_BELOW.fullmatch(text):
        return _Group(_number(match[1]), end=_number(match[2]))
    if match := _RANGE.fullmatch(text):
        return _Group(_number(match[1]), last=_number(match[2]))
    if match := _BELOW.fullmatch(text):
        return _Group(0.0, end=_number(match[1]))
    if match := _UP_TO.fullmatch(text):
        return _Group(0.0, last=_number(match[1] or match[2]))
    if match := _FROM.fullmatch(text):
        return _Group(_number(match[1] or match[2]), end=math.inf)
    if match := _OVER.fullmatch(text):
        return _Group(_number(match[1]), end=math.inf, over=True)
    return None


def _number(text: str) -> float:
    return float(text.replace(",", "."))
