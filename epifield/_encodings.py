"""Which encoding some bytes are in. Only Unicode and Windows-1252 are told without being named."""

import codecs
import re
from itertools import islice

from epifield._errors import InputError

WESTERN = "cp1252"

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CAPITAL, _SMALL = "À-ÖØ-ÞŠŒŽŸ", "ß-öø-ÿšœž"
_ACCENTED = _CAPITAL + _SMALL
_LETTER = "A-Za-z" + _ACCENTED
_KANJI_START = "‰Š‹ŒŽ‘’“”•–—™š›œžŸ"
_QUOTED_LETTER = "“.”|‘.’|[“‘][DLNOdl]’"
# Nearly any bytes decode as Windows-1252, but other encodings then give what no Western text has.
_NOT_WESTERN = re.compile(
    "|".join(
        [
            "[\ufffdƒˆ˜]",  # unassigned, or the first byte of Japanese letters
            f"(?<![{_LETTER}])(?!{_QUOTED_LETTER})(?:[‰‹‘’“”•–—™›][^ -?]"
            f"[{_KANJI_START}]|[ŠŒŽšœžŸ][^ -?][‰‹Œ‘“•™›œŸ])[^ -?]",  # two kanji
            "Ã[\xa0-¿]",  # UTF-8 among other bytes
            "[¡-þ]{4}",  # Cyrillic, Greek, Arabic, Chinese and Korean
            f"(?<![{_LETTER}])[{_ACCENTED}]{{3,}}(?![{_LETTER}])",  # their short words
            f"[{_LETTER}][„†‡‰‹›•“”™¡¢§©«®±³»¿÷]+[{_LETTER}]",  # a sign inside a word
            f"[¤¥¦¨¬¯¸¹¼¾£‚][{_LETTER}]|[{_LETTER}][¤¦¨¬¯¸¾‚]",  # Polish, DOS and Big5
            f"[{_LETTER}][{_CAPITAL}][a-z]|[a-z]{{2}}[{_CAPITAL}]",  # Mac Roman
        ]
    )
)
_ISO_2022_ESCAPE = b"\x1b$"
_WORD_BEYOND_ASCII = re.compile(rb"[A-Za-z]{0,20}[\x1b\x80-\xff][^\x00-\x1a ,;\"]{0,59}")
_COMMON = ["cp932", "gb18030", "big5", "cp949", "euc_jp", "iso2022_jp", "cp874", "cp850"]
_COMMON += ["mac_roman", "koi8_r", *(f"cp{page}" for page in range(1250, 1259))]
_SAMPLE_WORDS = 200


def find_encoding(content: bytes, where: str, named: str | None = None) -> str:
    """Return the encoding that a byte-order mark, the user or the bytes themselves give."""
    if named is not None:
        check_encoding(named, where)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    if named is not None:
        return named
    start = content[:400]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if is_utf8(content) and _ISO_2022_ESCAPE not in content:
        return "utf-8"
    if is_western(content):
        return WESTERN
    raise InputError(unknown_encoding(content, where))


def check_encoding(name: str, where: str) -> None:
    try:
        b"text".decode(name, "ignore")
    except (LookupError, ValueError):
        raise InputError(
            f'{where}: \'{name}\' is not an encoding, such as "utf-8", "cp1251" or "shift_jis".'
        ) from None


def is_utf8(content: bytes) -> bool:
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True


def is_western(content: bytes) -> bool:
    if _ISO_2022_ESCAPE in content:
        return False
    lines = (line for line in content.splitlines() if not line.isascii())
    return not any(_NOT_WESTERN.search(line.decode(WESTERN, "replace")) for line in lines)


def western_note(content: bytes, where: str) -> str:
    """Show the guess, since Czech or Turkish code pages can pass for Windows-1252."""
    shown = ", ".join(word.decode(WESTERN, "replace") for word in _telling_words(content)[:3])
    return f"{where}: read as Windows-1252 ({shown}). If that is garbled, give its 'encoding'."


def unknown_encoding(content: bytes, where: str) -> str:
    """Return the refusal of text in an unknown encoding, with the likeliest readings."""
    from charset_normalizer import from_bytes

    matches = from_bytes(b" ".join(_telling_words(content)), cp_isolation=_COMMON)
    readings = [
        f'"{match.encoding}" gives {word}'
        for match in matches
        if match.encoding != WESTERN and (word := str(match).partition(" ")[0]).isprintable()
    ]
    hint = f" Perhaps: {'; '.join(readings[:3])}." if readings else ""
    return (
        f"{where}: this is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8, or give "
        f"a table or layer the key 'encoding', as in encoding = \"shift_jis\".{hint}"
    )


def _telling_words(content: bytes) -> list[bytes]:
    found = islice(_WORD_BEYOND_ASCII.finditer(content), _SAMPLE_WORDS)
    return list(dict.fromkeys(match[0] for match in found))
