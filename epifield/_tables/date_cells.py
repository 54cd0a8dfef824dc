"""Every date that the text of one cell could mean."""

import contextlib
import datetime
import re

from epifield._text import fold

type Readings = dict[str, datetime.datetime]
"""Dates by the convention that gives them, or by `PLAIN` for a cell that needs none."""

PLAIN = ""
ORDERS = ("day-first", "month-first", "year-first")
WEEK_SYSTEMS = ("iso", "cdc")

# In English, French, Spanish, Portuguese, Italian and German, without accents.
_MONTHS = (
    "january janvier enero janeiro gennaio januar",
    "february fevrier febrero fevereiro febbraio februar",
    "march mars marzo marco marz mrz",
    "april avril abril aprile",
    "may mai mayo maio maggio",
    "june juin junio junho giugno juni",
    "july juillet julio julho luglio juli",
    "august aout agosto",
    "september septembre septiembre setembro settembre",
    "october octobre octubre outubro ottobre oktober",
    "november novembre noviembre novembro",
    "december decembre diciembre dezembro dicembre dezember",
)
_SHORTEST_MONTH = 3
_FILLERS = re.compile(
    r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de|del)\b|^(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri"
    r"|sat(?:ur)?|sun)(?:day)?|(?:lun|mar|mercre|jeu|vendre|same)di|dimanche)\b"
)
CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?))?"
_WITH_CLOCK = re.compile(rf"(.+?)(?:(?<=\d)t|,? )({CLOCK})")
_WEEK_MARK = r"(?:w|wk|week|ew|epi ?week|s|se|sem|semaine|semana|kw)"
_YEAR_WEEK = re.compile(rf"(\d{{4}})[-/ ,_]*({_WEEK_MARK})[-. ]?(\d\d?)(?:-?([1-7]))?")
_WEEK_YEAR = re.compile(rf"({_WEEK_MARK})[-. ]?(\d\d?)[-/ ,_]+(\d{{4}})")
_PARTS = re.compile(r"\d+|[^\W\d_]+")
_LONGEST = 60


def cell_readings(cell: str, near_year: int, of_weeks: bool) -> Readings:
    """Return no reading for what is not a date. A week or month stands for its first day.

    Args:
        near_year: Settles the century of a year of two digits.
        of_weeks: The column holds weeks, so that `2020-10` is not October.
    """
    text = " ".join(cell.casefold().replace("–", "-").removeprefix("'").split())
    if len(text) > _LONGEST:
        return {}
    clock = datetime.time()
    if match := _WITH_CLOCK.fullmatch(text):
        from dateutil import parser

        try:
            text, clock = match[1], parser.parse(match[2].upper()).timetz()
            clock.utcoffset()  # refuses an offset of over a day
        except (ValueError, OverflowError):
            return {}
    days = _weeks(text, of_weeks)
    if days is None:
        days = _days(_FILLERS.sub(" ", text), near_year)
    return {name: datetime.datetime.combine(day, clock) for name, day in days.items()}


def is_iso_week(cell: str) -> bool:
    """Tell whether a cell is in ISO 8601's own notation, `2020-W10`."""
    return bool(re.fullmatch(r"\d{4}-?W\d\d?(-?[1-7])?", cell, re.IGNORECASE))


def month_named(word: str) -> int | None:
    """Return the month whose name is, or begins with, this word."""
    start = fold(word)
    months = [
        number
        for number, names in enumerate(_MONTHS, start=1)
        if any(name.startswith(start) for name in names.split())
    ]
    return months[0] if len(months) == 1 and len(start) >= _SHORTEST_MONTH else None


def _weeks(text: str, of_weeks: bool) -> dict[str, datetime.date] | None:
    weekday = None
    if match := _YEAR_WEEK.fullmatch(text):
        year, _, week, weekday = match.groups()
    elif match := _WEEK_YEAR.fullmatch(text):
        _, week, year = match.groups()
    elif of_weeks and (match := re.fullmatch(r"(\d{4})(?:[-/_ ]|\.?(?=\d\d))(\d\d?)", text)):
        year, week = match.groups()
    elif of_weeks and (match := re.fullmatch(r"(\d\d?)[-/._ ](\d{4})", text)):
        week, year = match.groups()
    else:
        return None
    from epiweeks import Week

    days = {}
    for system in WEEK_SYSTEMS:
        with contextlib.suppress(ValueError, OverflowError):
            first = Week(int(year), int(week), system).startdate()  # type: ignore[arg-type]
            days[system] = first + datetime.timedelta(int(weekday or 1) - 1)
    return days


def _days(text: str, near_year: int) -> dict[str, datetime.date]:
    if re.search(r"[^-\w/., ]", text):
        return {}
    text = re.sub(r"^(\d{4})-?m(?=\d)", r"\1-", text)  # 2020M03
    parts = _PARTS.findall(re.sub("[年月日]", " ", text))
    days = {}
    for name, (year, month, day) in _arrangements(parts).items():
        if len(year) in (2, 4) and len(month) <= 2 and len(day) <= 2:
            with contextlib.suppress(ValueError):
                full_year = int(year)
                if len(year) == 2:
                    full_year += 100 * round((near_year - full_year) / 100)
                days[name] = datetime.date(full_year, int(month), int(day))
    return days


def _arrangements(parts: list[str]) -> dict[str, tuple[str, str, str]]:
    """Return the year, month and day under each order that the parts allow."""
    if len(parts) == 1 and len(digits := parts[0]) == 8:
        if digits.startswith(("18", "19", "20")) and digits[4:6] <= "12":
            return {PLAIN: (digits[:4], digits[4:6], digits[6:])}
        parts = [digits[:2], digits[2:4], digits[4:]]
    named = [index for index, part in enumerate(parts) if not part.isdecimal()]
    if named:
        month = str(month_named(parts[named[0]]) or 0)
        match parts[: named[0]] + parts[named[0] + 1 :]:
            case [year] if len(year) == 4:
                return {PLAIN: (year, month, "1")}
            case [year, day] if len(year) == 4:
                return {PLAIN: (year, month, day)}
            case [day, year] if len(year) == 4 or named == [0]:
                return {PLAIN: (year, month, day)}
            case [day, year]:
                # 01-Mar-20 is how spreadsheets write it, whatever their country.
                return {PLAIN: (year, month, day), "year-first": (day, month, year)}
        return {}
    match parts:
        case [year, month] if len(year) == 4:
            return {PLAIN: (year, month, "1")}
        case [month, year] if len(year) == 4:
            return {PLAIN: (year, month, "1")}
        case [year, month, day] if len(year) == 4:
            return {PLAIN: (year, month, day)}
        case [one, two, three]:
            arranged = [(three, two, one), (three, one, two), (one, two, three)]
            return dict(zip(ORDERS, arranged, strict=True))
    return {}
