"""Excel workbooks (xlsx)."""

import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from epifield._errors import InputError
from epifield._tables.rows import UNSAVED_FORMULA, Cell, Row, collect_rows
from epifield._text import find_name

MAX_UNPACKED_BYTES = 100_000_000
_FORMULA_TAG = re.compile(rb"<(\w+:)?f[ >/]")


class Worksheet(NamedTuple):
    rows: list[Row]
    title: str
    dates_from_1904: bool


def read_workbook(path: Path, sheet: str | None) -> Worksheet:
    """Return a sheet; by default the first visible one that holds a table."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
            return _read(path, sheet)
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(
            f"{path}: this is not an xlsx workbook, or it is damaged. Save it as xlsx or CSV."
        ) from None


def _read(path: Path, sheet: str | None) -> Worksheet:
    import openpyxl

    content = io.BytesIO(path.read_bytes())
    with zipfile.ZipFile(content) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path}: the workbook unpacks to {unpacked / 1e6:,.0f} MB; the limit is "
                f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB. Save only the sheet that you need."
            )
        parts = (name for name in archive.namelist() if "worksheets/" in name)
        has_formulas = any(_FORMULA_TAG.search(archive.read(name)) for name in parts)
    # openpyxl gives either the stored values or the formulas.
    formulas = openpyxl.load_workbook(content, True, keep_links=False) if has_formulas else None
    book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
    if sheet is None:
        pages = [page for page in book.worksheets if page.sheet_state == "visible"]
    else:
        pages = [book[find_name(sheet, book.sheetnames, "sheet", str(path))]]
    from_1904 = book.epoch.year == 1904
    found = Worksheet([], "", from_1904)
    for page in pages:
        lines = _lines(page, formulas[page.title] if formulas else None)
        rows = collect_rows(path, enumerate(lines, start=1))
        if any(row.filled > 1 for row in rows):
            return Worksheet(rows, page.title, from_1904)
        if not found.rows:
            found = Worksheet(rows, page.title, from_1904)
    return found


def _lines(page: Any, formulas: Any) -> Iterator[list[Cell]]:
    page.reset_dimensions()  # some programs declare a wrong size
    if formulas is None:
        yield from (list(map(_cell, values)) for values in page.iter_rows(values_only=True))
        return
    formulas.reset_dimensions()
    for stored, written in zip(page.iter_rows(), formulas.iter_rows(), strict=True):
        yield [
            # A formula whose result is empty text has the type "str".
            UNSAVED_FORMULA
            if source.data_type == "f" and cell.value is None and cell.data_type == "n"
            else _cell(cell.value)
            for cell, source in zip(stored, written, strict=True)
        ]


def _cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return unicodedata.normalize("NFC", str(value))
