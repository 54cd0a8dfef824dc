"""Dates in a column or a header row. The cells together prove a convention, or a key states it."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from epifield._errors import InputError
from epifield._tables.date_cells import (
    ORDERS,
    PLAIN,
    WEEK_SYSTEMS,
    Readings,
    cell_readings,
    is_iso_week,
)
from epifield._tables.numbers import readings as number_readings
from epifield._text import fold
from epifield._units import unit_in

SERIALS = ("excel", "excel-1904")
# Serial numbers that are taken for dates without a key: the years 1927 to 2119.
_FIRST_SERIAL, _LAST_SERIAL = 10_000, 80_000
# How the date cell of a workbook is read.
_STORED = re.compile(r"\d{4}-\d\d-\d\d")
_MONTHS = 12
_WEEK_HEADER = re.compile(r"(epi|iso|mmwr|cdc|year)\w*(week|wk)|semanaepi")
_CDC_HEADER = re.compile(r"mmwr|cdc|epi(demiologic(al)?)?(week|wk)|semanaepi")


@dataclass(frozen=True)
class DateStyle:
    """What is known of some dates, apart from their cells.

    Attributes:
        dates: The user's key: one of `ORDERS` or `SERIALS`, or a format for `strptime`.
        weeks: The user's key: one of `WEEK_SYSTEMS`.
        near_year: Settles the century of a year of two digits.
        serials: How the file counts its serial numbers.
    """

    dates: str | None = None
    weeks: str | None = None
    near_year: int = 2000
    serials: str = SERIALS[0]


def read_dates(
    cells: Sequence[str], where: Callable[[int], str], style: DateStyle, header: str = ""
) -> list[datetime.datetime]:
    """Return the date and time of each cell, without a time zone.

    Args:
        where: Names the place of a cell, by its index, to begin a message.
        header: May say that the cells are weeks, and of which system.
    """
    readings: dict[str, Readings] = {}
    for index, cell in enumerate(cells):
        if cell not in readings:
            readings[cell] = _readings(cell, style, header)
        if not readings[cell]:
            raise InputError(f"{where(index)}: {_why_not_a_date(cell, style)}")

    def place(cell: str) -> str:
        return where(cells.index(cell))

    dates = {cell: found[PLAIN] for cell, found in readings.items() if PLAIN in found}
    if style.dates == "year-first":
        dates = {cell: date for cell, date in dates.items() if style.dates not in readings[cell]}
    weeks = style.weeks or _week_system(header, list(readings))
    for key, conventions, stated in (
        ("dates", ORDERS, style.dates),
        ("weeks", WEEK_SYSTEMS, weeks),
    ):
        unsettled = {
            cell: found
            for cell, found in readings.items()
            if cell not in dates and found.keys() & set(conventions)
        }
        if unsettled:
            possible = [name for name in conventions if name == stated] or list(conventions)
            convention = _settle(unsettled, possible, key, place)
            settled = {cell: found[convention] for cell, found in unsettled.items()}
            if convention in ("day-first", "month-first"):
                _refuse_swapped(dates, settled, place)
            dates |= settled
    for cell in readings.keys() - dates.keys():
        raise InputError(f"{place(cell)}: {_why_not_a_date(cell, style)}")
    return _on_one_clock([dates[cell] for cell in cells])


def names_weeks(header: str) -> bool:
    return unit_in(header) == "week" or bool(_WEEK_HEADER.search(fold(header)))


def is_serial(cell: str) -> bool:
    return any(_FIRST_SERIAL <= value < _LAST_SERIAL for value in number_readings(cell).values())


def _readings(cell: str, style: DateStyle, header: str) -> Readings:
    try:
        if style.dates and "%" in style.dates:
            return {PLAIN: datetime.datetime.strptime(cell, style.dates)}
        stated = style.dates in SERIALS
        if is_serial(cell) or (stated and number_readings(cell)):
            return {PLAIN: _from_serial(cell, str(style.dates) if stated else style.serials)}
    except (ValueError, OverflowError, re.error):
        return {}
    found = cell_readings(cell, style.near_year, bool(style.weeks) or names_weeks(header))
    if not found and unit_in(header) == "month" and re.fullmatch(r"\d{6}", cell):
        return cell_readings(f"{cell[:4]}-{cell[4:]}", style.near_year, of_weeks=False)
    return found


def _from_serial(cell: str, system: str) -> datetime.datetime:
    from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

    values = number_readings(cell).values()
    serial = next((value for value in values if _FIRST_SERIAL <= value < _LAST_SERIAL), min(values))
    if serial < 1:
        raise ValueError("a time of day without a date")
    return from_excel(serial, WINDOWS_EPOCH if system == SERIALS[0] else MAC_EPOCH)


def _why_not_a_date(cell: str, style: DateStyle) -> str:
    if not cell:
        return "the date is missing."
    if style.dates:
        return f"'{cell[:60]}' is not a date that fits dates = \"{style.dates}\"."
    return (
        f"'{cell[:60]}' is not a date with its year. Write it like 2020-03-25, or give its "
        'format, as in dates = "%b-%y" for Mar-20.'
    )


def _week_system(header: str, cells: list[str]) -> str | None:
    if "iso" in fold(header):
        return "iso"
    if _CDC_HEADER.search(fold(header)) or all("ew" in cell.casefold() for cell in cells):
        return "cdc"
    return "iso" if all(map(is_iso_week, cells)) else None


def _settle(
    readings: dict[str, Readings], possible: list[str], key: str, place: Callable[[str], str]
) -> str:
    """Return the convention that fits every cell, if all that fit give the same dates."""
    for cell, found in readings.items():
        if not found.keys() & set(possible):
            raise InputError(
                f"{place(cell)}: '{cell}' is no date under {_options(key, possible)}, which is "
                "stated or which the cells before it need."
            )
        possible = [name for name in possible if name in found]

    def span(name: str) -> datetime.timedelta:
        days = [found[name].date() for found in readings.values()]
        return max(days) - min(days)

    # 01/03/20 to 31/03/20 is a month, and not the years 2001 to 2031.
    if "year-first" in possible and span("year-first") > min(map(span, possible)):
        possible.remove("year-first")
    for cell, found in readings.items():
        if len({found[name] for name in possible}) > 1:
            meanings = " or ".join(f"{found[name]:%d %B %Y}".lstrip("0") for name in possible)
            raise InputError(
                f"{place(cell)}: '{cell}' could be {meanings}, and the other cells do not show "
                f"which. State it with {_options(key, possible)}."
            )
    return possible[0]


def _refuse_swapped(
    plain: dict[str, datetime.datetime],
    texts: dict[str, datetime.datetime],
    place: Callable[[str], str],
) -> None:
    """A spreadsheet set to the other order swaps days up to 12, and leaves the rest as text."""
    stored = {cell: date for cell, date in plain.items() if _STORED.match(cell) or is_serial(cell)}
    swapped = [cell for cell, date in stored.items() if date.day != date.month]
    unread = [cell for cell, date in texts.items() if date.day > _MONTHS]
    if swapped and unread and all(date.day <= _MONTHS for date in stored.values()):
        date = stored[swapped[0]]
        meant = date.replace(month=date.day, day=date.month)
        raise InputError(
            f"{place(swapped[0])}: {date.day} {date:%B %Y} may stand for {meant.day} "
            f"{meant:%B %Y}. The column mixes dates whose day is at most 12 with text such as "
            f"'{unread[0]}', as when Excel has swapped day and month in the cells that it could "
            "read. Import the original with that column as text, or write all like 2020-03-25."
        )


def _options(key: str, conventions: list[str]) -> str:
    return " or ".join(f'{key} = "{name}"' for name in conventions)


def _on_one_clock(dates: list[datetime.datetime]) -> list[datetime.datetime]:
    """Use the earliest date's time zone. Daily reports at one hour stay whole days apart."""
    zoned = [date for date in dates if date.tzinfo]
    if zoned and len({date.time() for date in dates}) > 1:
        zone = min(zoned).tzinfo
        dates = [date.astimezone(zone) if date.tzinfo else date for date in dates]
    return [date.replace(tzinfo=None) for date in dates]
