"""Text as people save and type it: encodings, letter case, accents and near misses."""

import difflib
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from epifield._encodings import WESTERN, find_encoding, western_note
from epifield._errors import InputError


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


def read_text(
    path: Path, max_bytes: int, encoding: str | None = None, notes: list[str] | None = None
) -> str:
    """Read a file of text as `decode_text` does."""
    check_file(path, max_bytes)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    return decode_text(content, path, encoding, notes)


def decode_text(
    content: bytes, path: Path, encoding: str | None = None, notes: list[str] | None = None
) -> str:
    """Decode Unicode, Windows-1252 or the named encoding, and end every line with a line feed."""
    found = find_encoding(content, str(path), encoding)
    try:
        text = content.decode(found)
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        expected = f"the encoding '{encoding}'" if encoding else "UTF-8, UTF-16 or Windows-1252"
        raise InputError(f"{path}: this is not text in {expected}. Save it as UTF-8.")
    if notes is not None and encoding is None and found == WESTERN:
        notes.append(western_note(content, path.name))
    lines = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", lines)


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
