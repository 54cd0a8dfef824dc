"""Units of time, as scenarios, headers and labels name them."""

import math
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
# What a rate may be counted over, in days.
_SPANS = {name: DAYS_IN[unit] for name, unit in (_UNITS | _SYMBOLS).items()}
_SPANS |= {"diem": 1.0, "fortnight": 14.0, "quarter": DAYS_IN["year"] / 4}
_SPANS |= {"annum": DAYS_IN["year"], "decade": 10 * DAYS_IN["year"]}
_TOO_SHORT = {"an", *_SYMBOLS}
_ADJECTIVES = {
    "hour": r"hourly",
    "day": r"daily|quotidien(ne)?s?|journaliere?s?|diari[oa]s?|giornalier[oaie]|taglich\w*",
    "week": r"weekly|wkly|hebdomadaires?|semanal(es)?|settimanal[ei]|wochentlich\w*",
    "fortnight": r"fortnightly",
    "month": r"monthly|mensuel(le)?s?|mensu?al(es)?|mensil[ei]|monatlich\w*",
    "quarter": r"quarterly",
    "year": r"yearly|annual(ly|[ei])?|annuel(le)?s?|anual(es)?|jahrlich\w*",
}
# Words for a time that is not converted, or that has several meanings, as biweekly has.
_OTHER_TIMES = re.compile(
    r"\b(?:bi|tri|semi|half|twice|two|four|\d+)[ -]?(?:hourly|daily|weekly|monthly|yearly|annual)"
    r"|(?:\bper |/ ?)(?:s|secs?|seconds?|mins?|minutes?|nights?|seasons?|semesters?|trimesters?"
    r"|century|generation|cycle|period|(?:time ?)?step)\b|\b(?:s|sec|min) ?-1\b|\bp\.m\b"
)
_NUMBER_WORDS = {"hundred": 100, "thousand": 1000, "mille": 1000, "lakh": 10**5, "million": 10**6}
# Other spellings, in the order in which they are replaced.
_SPELLINGS = {
    r"[−–]": "-",
    r" ?(?:\^|\*\*) ?[({]?-1[)}]?": "-1",
    r"\b(?:par|por|pro|je|pour(?= \d)|each|every)[ -]": "per ",
    r"(?<![a-z])per(?:-|(?=\d|day|week|month|year))|(?<=\d)per ": " per ",
    r"\bp\. ?a\b\.?|\bp/a\b|(?:(?<=[%\d])|(?<=rate)) ?\(?pa\b": " per year",
    r"\bannuali[sz]ed\b|\b1/a\b|\ba-1\b": " per year",
    r"\bp\. ?w\b\.?": " per week",
    r"(?<=[\w%] )a (?=(?:day|week|month|year)\b)": "per ",
    r"(?<![a-z])p-?y(?:rs?|s|ar|o)?\b": " person years",
    r"(?<=\d)[ ,.'’](?=000|00,000)": "",
    r"(?<=\d) ?k\b": "000",
}
_PER = r"(?:\bper +|/ *)"
_WHO = r"persons?|personnes?|people|capita|head|pop|population|inhabitants?|child|woman|women"
_WHO += r"|patient|bed|animal|herd|case"
_SPAN = "|".join(_SPANS)
_PER_SPAN = re.compile(
    rf"{_PER}(?:(?P<count>\d+(?:\.\d+)?)[ -]*)?(?:(?:{_WHO})[ -]*(?:and )?)?"
    rf"(?P<span>{_SPAN})s?\b|\b(?P<inverse>{_SPAN}) ?-1\b"
)
# In `per 10 days` the number is part of the time; from 100 on it is a multiple.
_PER_MULTIPLE = re.compile(rf"{_PER}(100+|10(?![ -]*(?:{_SPAN})s?\b))(?!\d)")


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
    spans = set()
    for match in _PER_SPAN.finditer(_in_one_spelling(header)):
        is_multiple = _PER_MULTIPLE.match(match[0]) is not None
        count = 1 if is_multiple else float(match["count"] or 1)
        spans.add(count * _SPANS[match["span"] or match["inverse"]])
    return (spans.pop() or None) if len(spans) == 1 else None


def days_implied(header: str) -> float | None:
    """Return 7 for `weekly rate`, and for `weekly rainfall`, which need not be a rate."""
    text = _in_one_spelling(header)
    spans = [span for span, forms in _ADJECTIVES.items() if re.search(rf"\b({forms})\b", text)]
    return _SPANS[spans[0]] if len(spans) == 1 and not _OTHER_TIMES.search(text) else None


def mentions_other_time(header: str, days: float) -> bool:
    """Tell whether a header has any word for a time other than this many days."""
    text = _in_one_spelling(header)
    spans = {_SPANS[word] for word in words(text) if word in _SPANS and word not in _TOO_SHORT}
    spans |= {
        _SPANS[span] for span, forms in _ADJECTIVES.items() if re.search(rf"\b({forms})\b", text)
    }
    several = re.search(rf"\b(\d+|two|three|four|seven|ten)[ -]?({'|'.join(_UNITS)})\b", text)
    return bool(spans - {days} or several or _OTHER_TIMES.search(text))


def multiple_in(header: str) -> float:
    """Return the factor that a header states: 0.001 for `per 1,000`, 1000 for `(thousands)`."""
    text = _in_one_spelling(header)
    if match := _PER_MULTIPLE.search(text):
        return 1 / int(match[1])
    factors = {r"%|\bper ?cent\b": 1e-2, "‰": 1e-3, r"\bthousands\b": 1e3, r"\bmillions\b": 1e6}
    return next((factor for sign, factor in factors.items() if re.search(sign, text)), 1.0)


def _in_one_spelling(header: str) -> str:
    """Write `per 100k PY` as `per 100000 person years`, and `d⁻¹` as `d-1`."""

    def power_of_ten(match: re.Match[str]) -> str:
        return str(10 ** int(match[1]))

    def in_digits(match: re.Match[str]) -> str:
        factors = [_NUMBER_WORDS[word] for word in words(match[2])]
        return f" per {int(match[1] or 1) * math.prod(factors)}"

    text = _plain(re.sub("(?<=10)(?=[²³⁴⁵⁶])", "^", header))
    for spelling, usual in _SPELLINGS.items():
        text = re.sub(spelling, usual, text)
    text = re.sub(r"\b(?:10\^|1e\+?0?)(\d)\b", power_of_ten, text)
    number_words = "|".join(_NUMBER_WORDS)
    return re.sub(rf"{_PER}(\d{{1,9}})?((?: ?(?:{number_words})\b){{1,2}})", in_digits, text)


def _plain(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text)
    letters = unicodedata.normalize("NFKD", spaced).casefold()
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
