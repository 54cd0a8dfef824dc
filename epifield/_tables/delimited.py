"""Text tables: find the delimiter and split the lines."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from epifield._errors import InputError
from epifield._tables.rows import MAX_BYTES, Row, collect_rows, commonest
from epifield._text import read_text

# In order of preference: a comma may also be a decimal mark.
_DELIMITERS = "\t;|,"
_DECLARATION = re.compile(r'\s*"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_SAMPLE_LINES = 200


def read_delimited(
    path: Path, encoding: str | None, notes: list[str] | None
) -> tuple[list[Row], str]:
    """Return the rows and the delimiter."""
    text = read_text(path, MAX_BYTES, encoding, notes)
    if (declared := _DECLARATION.match(text)) and declared[1] != '"':
        delimiter = declared[1]
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    else:
        delimiter = _find_delimiter(text)
    return collect_rows(path, _split(path, text, delimiter)), delimiter


def _find_delimiter(text: str) -> str:
    """Choose the delimiter that cuts most lines into equally many cells."""
    sample = list(islice(filter(str.strip, io.StringIO(text[:1_000_000])), _SAMPLE_LINES))

    def agreeing_lines(delimiter: str) -> int:
        try:
            lines = csv.reader(sample, delimiter=delimiter, skipinitialspace=True)
            widths = [len(cells) for cells in lines if len(cells) > 1]
        except csv.Error:
            return 0
        return widths.count(commonest(widths)) if widths else 0

    best = max(_DELIMITERS, key=agreeing_lines)
    if agreeing_lines(best):
        return best
    # Columns of bare numbers, as NumPy and MATLAB write them.
    numeric = re.compile(r"[-+.\deE]+( +[-+.\deE]+)+")
    return " " if sample and numeric.fullmatch(sample[-1].strip()) and _is_even(sample) else ","


def _is_even(lines: list[str]) -> bool:
    return len({len(line.split()) for line in lines if not line.startswith("#")}) == 1


def _split(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # A quote left open swallows the rest of the file, and with it this last line.
    reader = csv.reader(io.StringIO(text + "\n\0"), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells == ["\0"]:
                return
            if cells and cells[-1].endswith("\0"):
                break
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        pass
    raise InputError(
        f'{path}, line {line}: a quote (") is never closed, or a cell is far too long.'
    )
