"""Which columns of a table hold its times, and whether those are dates or counts."""

import datetime
import re
from collections.abc import Collection
from dataclasses import replace

from epifield._errors import InputError
from epifield._tables.date_cells import CLOCK, cell_readings, month_named
from epifield._tables.dates import DateStyle, is_serial, names_weeks, read_dates
from epifield._tables.numbers import is_number
from epifield._tables.period_ends import period_ended
from epifield._tables.table import Table
from epifield._text import fold
from epifield._units import days_per, unit_in, unit_named, words

_USUAL_NAMES = ("time", "t", "date", "day", "week", "month", "year")
_DATE_WORDS = {"date", "dates", "datetime", "timestamp", "data", "datum", "fecha"}
_TIME_WORDS = {"time", "t", "temps", "tiempo"}
_QUALIFIERS = {"iso", "epi", "mmwr", "cdc", "calendar", "report", "number", "no", "n", "of"}
# `end of week` heads dates, and `cases at end of week` does not.
_OPENS_AN_END = {"end", "fin", "we", "weekending", "epiweek", *_QUALIFIERS}
_YEAR = r"(1[5-9]|2[01])\d\d"
# Numbers that no one would write as a count: 03.2020 and 20200301.
_DATE_LIKE = re.compile(r"(0?[1-9]|1[0-2])[.,](19|20)\d\d|(19|20)\d\d[01]\d[0-3]\d")
# Numbers that are dates, or broken ones, if the header says so: 2020.03, 202010, 3.202, 25.03.
_DATE_LIKE_IF_NAMED = re.compile(r"\d{4}\.\d\d|\d{6,8}|\d\d?\.(19|20)\d\d?|\d\d\.(0[1-9]|1[0-2])")


def names_time(header: str) -> bool:
    """Tell whether a header is one such as `date`, `time (weeks)`, `epiweek` or `Année`."""
    found = words(header)
    if not found or days_per(header):
        return False
    return (
        found[0] in _TIME_WORDS
        or _names_dates(header)
        or (unit_in(header) is not None and unit_named(found[0]) is not None)
        or (names_weeks(header) and (len(found) <= 2 or found[0] in _QUALIFIERS))
        or part_named(header) is not None
    )


def find_time_column(table: Table, choosing: Collection[str] = ()) -> str | None:
    """Return the column of times by its name; one that chooses rows only if there is no other."""
    usual = [column for name in _USUAL_NAMES if (column := table.find(name))]
    others = [name for name in table.columns if names_time(name) and name not in usual]
    others.sort(key=lambda name: not _names_dates(name))
    # Of `Année` and `Mois`, the month is the one that tells the rows apart.
    others.sort(key=lambda name: part_named(name) == "year")
    columns = usual + others
    if usual and part_named(usual[0]) in ("month", "year"):
        # Beside a finer column, such as `date_onset` or `epiweek`, these are only parts.
        finer = [name for name in others if _names_dates(name) and not table.has_numbers(name)]
        columns = (
            finer + [name for name in others if names_weeks(name) and part_named(name)] + columns
        )
    taken = set(map(fold, choosing))
    return next(iter([name for name in columns if fold(name) not in taken] or columns), None)


def date_columns(table: Table, axis: str, style: DateStyle) -> dict[str, str]:
    """Return the columns that make up the dates, by their part, or none if `axis` counts time.

    The parts are `date`; or `year`, alone or with `week`, `month`, or `month` and `day`. Those
    that give a day may come with a `clock`.
    """
    distinct = [name for name in table.columns if table.columns.count(name) == 1]
    parts = {part: name for name in [*distinct, axis] if (part := part_named(name))}
    clocks = [
        name
        for name in distinct
        if (fold(name) in _TIME_WORDS or part_named(name) == "hour")
        and _all_match(table, name, CLOCK if fold(name) in _TIME_WORDS else rf"{CLOCK}|[0-2]?\d")
    ]
    clock = {"clock": clocks[0]} if clocks else {}
    if axis in clocks:
        days = [name for name in table.columns if _names_dates(name)]
        axis = days[0] if days else parts.get("day", axis)
    if (
        "year" in parts
        and any(table.texts(parts["year"]))
        and _all_match(table, parts["year"], f"({_YEAR})?")
    ):
        for names in (("year", "month", "day"), ("year", "week"), ("year", "month"), ("year",)):
            split = {part: parts[part] for part in names if part in parts}
            if len(split) < len(names) or axis not in split.values():
                continue
            if all(_is_ordinal(table, split[part]) for part in names[1:]):
                return split | (clock if "day" in split else {})
    if _holds_dates(table.texts(axis), axis, style):
        has_clock = any(":" in cell for cell in table.texts(axis))
        return {"date": axis} | ({} if has_clock else clock)
    return {}


def table_dates(table: Table, columns: dict[str, str], style: DateStyle) -> list[datetime.datetime]:
    """Return the date of each row, from the columns that `date_columns` gives."""
    parts = {part: _cells(table, name) for part, name in columns.items()}
    for part, texts in parts.items():
        if "" in texts:
            raise InputError(f"{table.where(texts.index(''))}: '{columns[part]}' is empty.")
    if "date" in parts:
        cells = parts["date"]
    elif "week" in parts:
        weeks = [re.sub(r"\D", "", cell) for cell in parts["week"]]
        cells = [f"{year} week {week}" for year, week in zip(parts["year"], weeks, strict=True)]
    else:
        ones = ["1"] * len(table)
        rows = zip(parts["year"], parts.get("month", ones), parts.get("day", ones), strict=True)
        cells = list(map("-".join, rows))
    if "clock" in parts:
        clocks = [cell if ":" in cell else f"{cell}:00" for cell in parts["clock"]]
        cells = list(map(" ".join, zip(cells, clocks, strict=True)))
    if table.dates_from_1904:
        style = replace(style, serials="excel-1904")
    return read_dates(cells, table.where, style, columns.get("date") or columns.get("week", ""))


def _names_dates(header: str) -> bool:
    found = words(header)
    if period_ended(header) and (found[0] in _OPENS_AN_END or unit_named(found[0])):
        return True
    # "data" is Italian and Portuguese for a date only where it stands alone.
    return found == ["data"] or bool(set(found) & (_DATE_WORDS - {"data"}))


def part_named(header: str) -> str | None:
    """Return the part of a date that a header such as `Year` or `ISO week` names."""
    found = [word for word in words(header) if word not in _QUALIFIERS]
    if len(found) != 1:
        return None
    word = re.sub(r"^(iso|epi|mmwr)", "", found[0])
    # A plural, such as `days` or `hours`, heads amounts.
    is_plural = word.endswith("s") and unit_named(word[:-1]) is not None
    return unit_named(word) if len(word) > 1 and not is_plural else None


def _cells(table: Table, column: str) -> list[str]:
    """pandas writes the whole numbers of a column with gaps as `2020.0`."""
    return [re.sub(r"^(\d+)\.0$", r"\1", cell) for cell in table.texts(column)]


def _all_match(table: Table, column: str, pattern: str) -> bool:
    return all(re.fullmatch(pattern, cell, re.IGNORECASE) for cell in set(_cells(table, column)))


def _is_ordinal(table: Table, column: str) -> bool:
    """Parts of a date count from 1. A column that has a 0 or a fraction counts elapsed time."""
    return all(
        not cell or re.fullmatch(r"[^\W\d]* ?(0?[1-9]|[1-9]\d)", cell) or month_named(cell)
        for cell in set(_cells(table, column))
    )


def _holds_dates(cells: list[str], header: str, style: DateStyle) -> bool:
    if style.dates or style.weeks:
        return True
    texts = {cell for cell in set(cells) if not is_number(cell)}
    if any(cell_readings(cell, style.near_year, names_weeks(header)) for cell in texts):
        return True
    if texts:
        return _names_dates(header) or any(map(month_named, words(" ".join(texts))))
    if all(map(_DATE_LIKE.fullmatch, cells)):
        return True
    if _names_dates(header) and all(map(is_serial, cells)):
        return True
    named = _names_dates(header) or names_weeks(header) or "month" in fold(header)
    return named and all(map(_DATE_LIKE_IF_NAMED.fullmatch, cells))
