"""Units of time, as scenarios, headers and labels name them."""

import re
import unicodedata

DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}

# In English, French, Spanish, Portuguese, Italian and German, without accents.
_NAMES = {
    "hour": "hour hours hr hrs heure heures hora horas stunde stunden",
    "day": "day days jour jours dia dias giorno giorni tag tage tagen",
    "week": "week weeks wk wks semaine semaines semana semanas settimana settimane woche wochen",
    "month": "month months mo mos mth mths mois mes meses mese mesi monat monate monaten",
    "year": "year years yr yrs an ans annee annees ano anos anno anni jahr jahre jahren",
}
_UNITS = {name: unit for unit, names in _NAMES.items() for name in names.split()}
_SYMBOLS = {"h": "hour", "d": "day", "w": "week", "y": "year"}
_ADVERBS = {"hourly": "hour", "daily": "day", "weekly": "week", "monthly": "month"}
_ADVERBS |= {"yearly": "year", "annual": "year", "annum": "year"}
_PER = r"(?:\b(?:per|par|por|pro) |/ ?)"
_MULTIPLE = r"1(?:[ ,.']?0)+"
_PER_UNIT = re.compile(
    rf"{_PER}(?:{_MULTIPLE} ?)?(?:(?:person|capita|head)[ -](?:and )?)?([a-z]+)"
    r"|\b([a-z]+) ?\^?[-−]1\b"
)
_PER_MULTIPLE = re.compile(rf"(?:{_PER}|\bpour )({_MULTIPLE})(k?)(?!\d)")
_PER_SEVERAL = re.compile(rf"{_PER}(\d+) ?([a-z]+)")


def words(text: str) -> list[str]:
    """Split `timeInDays`, `time_days` or `Année (n°)` into plain lower-case words."""
    return re.findall(r"[a-z]+", _plain(text))


def unit_named(name: str) -> str | None:
    """Return the unit that a word such as "Weeks", "ans" or "d" stands for."""
    word = _plain(name).strip(" .")
    return _UNITS.get(word) or _SYMBOLS.get(word)


def unit_in(header: str) -> str | None:
    """Return the one unit in a header such as `week`, `time (d)` or `age_in_months`."""
    found = words(header)
    units = {_UNITS[word] for word in found if word in _UNITS and word != "an"}
    if not units and len(found) > 1 and found[-1] in _SYMBOLS:
        return _SYMBOLS[found[-1]]
    if len(units) > 1 and len(found) > 2 and found[-2] == "of":  # day of year
        return _UNITS.get(found[-3])
    return units.pop() if len(units) == 1 else None


def days_per(header: str) -> float | None:
    """Return the days that a rate is counted over: 7 for `cases per week` or `rate (1/wk)`."""
    text = _plain(header)
    for count, name in _PER_SEVERAL.findall(text):
        if (unit := unit_named(name)) and int(count) and not re.fullmatch("100+", count):
            return int(count) * DAYS_IN[unit]
    names = [after or before for after, before in _PER_UNIT.findall(text)]
    units = {unit_named(name) or _ADVERBS.get(name) for name in names} - {None}
    unit = units.pop() if len(units) == 1 else None
    return DAYS_IN[unit] if unit else None


def multiple_in(header: str) -> float:
    """Return the factor that a header states: 0.001 for `per 1,000`, 1000 for `(thousands)`."""
    text = _plain(header)
    if match := _PER_MULTIPLE.search(text):
        return 1 / int(re.sub(r"\D", "", match[1]) + ("000" if match[2] else ""))
    factors = {
        r"%|\bper ?cent\b": 1e-2,
        r"‰|\bper (thousand|mille)\b": 1e-3,
        r"\bper million\b": 1e-6,
        r"\bthousands\b": 1e3,
        r"\bmillions\b": 1e6,
    }
    return next((factor for sign, factor in factors.items() if re.search(sign, text)), 1.0)


def _plain(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text)
    letters = unicodedata.normalize("NFKD", spaced).casefold()
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
