"""Which values of an attribute a value of `where` means."""

import re
from decimal import Decimal, InvalidOperation
from functools import lru_cache

from epifield._text import fold

_BETWEEN_DIGITS = re.compile(r"(?<=\d)[\W_]+(?=\d)")


def spelled_alike(wanted: str, texts: list[str]) -> list[str]:
    """Match in any case and accents, but digit for digit: 01001 is not 1001, nor 1.11 11.1."""
    key = _key(wanted)
    return [text for text in texts if _key(text) == key]


def equal_in_value(wanted: str, texts: list[str]) -> list[str]:
    value = _number(wanted)
    return [] if value is None else [text for text in texts if _number(text) == value]


def has_leading_zeros(texts: list[str]) -> bool:
    return any(re.fullmatch(r"0\d+", text) for text in texts)


@lru_cache(maxsize=100_000)
def _key(text: str) -> str | tuple[str, ...]:
    if _number(text) is not None:
        return text.casefold()
    return tuple(fold(part) for part in _BETWEEN_DIGITS.split(text))


def _number(text: str) -> Decimal | None:
    try:
        number = Decimal(text)
    except InvalidOperation:
        return None
    return number if number.is_finite() and "_" not in text else None
