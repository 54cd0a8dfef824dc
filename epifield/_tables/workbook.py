"""Excel workbooks (xlsx)."""

import datetime
import io
import unicodedata
import warnings
import zipfile
from pathlib import Path

from epifield._errors import InputError
from epifield._tables.rows import Cell, Row, collect_rows
from epifield._text import find_name

MAX_UNPACKED_BYTES = 100_000_000


def read_workbook(path: Path, sheet: str | None) -> tuple[list[Row], str]:
    """Return the rows and name of a sheet; by default the first visible one that holds a table."""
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


def _read(path: Path, sheet: str | None) -> tuple[list[Row], str]:
    import openpyxl

    content = io.BytesIO(path.read_bytes())
    with zipfile.ZipFile(content) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: the workbook unpacks to {unpacked / 1e6:,.0f} MB; the limit is "
            f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB. Save only the sheet that you need."
        )
    book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
    if sheet is None:
        pages = [page for page in book.worksheets if page.sheet_state == "visible"]
    else:
        pages = [book[find_name(sheet, book.sheetnames, "sheet", str(path))]]
    found: tuple[list[Row], str] = ([], "")
    for page in pages:
        page.reset_dimensions()  # some programs declare a wrong size
        lines = enumerate(page.iter_rows(values_only=True), start=1)
        rows = collect_rows(path, ((line, list(map(_cell, values))) for line, values in lines))
        if any(row.filled > 1 for row in rows):
            return rows, page.title
        if not found[0]:
            found = (rows, page.title)
    return found


def _cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return unicodedata.normalize("NFC", str(value))
