"""Text as people save and type it: encodings, letter case, accents and near misses."""

import codecs
import difflib
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from epifield._errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Any bytes decode as Windows-1252, but Western text has no accented letters in UTF-8's form, and
# no long runs of them as Cyrillic, Greek or Chinese code pages do.
_NOT_WESTERN = re.compile(rb"\xc3[\xa0-\xbf]|[\xa1-\xfe]{4}")


def check_file(path: Path, max_bytes: int) -> None:
    """Refuse what is missing, is not a regular file (a pipe would hang) or is too large."""
    if not path.exists():
        siblings = [entry.name for entry in path.parent.glob("*")]
        raise InputError(f"{path}: no such file.{suggestion(path.name, siblings, list_all=False)}")
    if not path.is_file():
        raise InputError(f"{path}: this is not a regular file.")
    size = path.stat().st_size
    if size > max_bytes:
        raise InputError(
            f"{path}: the file has {size / 1e6:,.1f} MB; the limit is {max_bytes / 1e6:,.0f} MB."
        )


def read_text(path: Path, max_bytes: int) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Windows-1252, and end every line with a line feed."""
    check_file(path, max_bytes)
    try:
        content = path.read_bytes()
        text = content.decode(_encoding(content))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(
            f"{path}: this is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8."
        )
    lines = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", lines)


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        if _NOT_WESTERN.search(content):
            raise
        return "cp1252"
    return "utf-8"


def fold(name: str) -> str:
    """Return a name without its case, accents and separators: `Ségou` and `SEGOU` agree."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    return "".join(letter for letter in letters if letter.isalnum()) or name.strip()


def suggestion(name: str, known: Iterable[str], list_all: bool = True) -> str:
    """Return a sentence that offers the nearest known names, to append to a message."""
    by_fold = {fold(option): option for option in known}
    near = difflib.get_close_matches(fold(name), by_fold, n=3, cutoff=0.6 if list_all else 0.8)
    if near:
        return " Did you mean " + " or ".join(f"'{by_fold[key]}'" for key in near) + "?"
    if list_all and 0 < len(by_fold) <= 30:
        return " Known: " + ", ".join(by_fold.values()) + "."
    return ""


def find_name(name: str, known: Iterable[str], what: str, where: str) -> str:
    """Return the known name that `name` means, whatever its case and accents."""
    options = list(known)
    if name in options:
        return name
    matches = [option for option in options if fold(option) == fold(name)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{where}: '{name}' could be any of {', '.join(matches)}.")
    raise InputError(f"{where}: there is no {what} '{name}'.{suggestion(name, options)}")
