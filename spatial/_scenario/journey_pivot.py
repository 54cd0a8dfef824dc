"""A table that names its rows and columns alike, but is no plain square of numbers."""

from epifield._tables.numbers import is_missing, is_number
from epifield._tables.rows import Row, cell_text
from epifield._tables.sheet import Sheet
from epifield._text import fold

_MOST_TITLE_ROWS = 50


def pivot_entries(sheet: Sheet) -> tuple[list[str], list[str], list[float]] | None:
    """Return origins, destinations and values; None if the table is not of this kind.

    It may have blanks, titles, a row of units, a column of remarks, and its names on the right.
    """
    for position, header in enumerate(sheet.rows[:_MOST_TITLE_ROWS]):
        for margin in (0, len(header.cells) - 1) if header.filled > 1 else ():
            below = sheet.rows[position + 1 :]
            rows = [row for row in below if row.cell(margin) != "" or _has_numbers(row)]
            if _names_agree(header, rows, margin):
                return _entries(sheet, header, rows, margin)
        if _has_numbers(header) and 2 * header.filled > len(sheet.rows[-1].cells):
            break  # This is no title, so the header is not below it.
    return None


def _has_numbers(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _names_agree(header: Row, rows: list[Row], margin: int) -> bool:
    """Tell whether most places of the header are those in the column `margin`."""
    destinations = [fold(cell_text(cell)) for cell in header.cells]
    corner, origins = destinations.pop(margin), {fold(cell_text(row.cell(margin))) for row in rows}
    is_aligned = corner not in origins and all(len(row.cells) <= len(header.cells) for row in rows)
    shared = origins.intersection(destinations)
    return is_aligned and 2 * len(shared) > min(len(origins), len(set(destinations)))


def _entries(
    sheet: Sheet, header: Row, rows: list[Row], margin: int
) -> tuple[list[str], list[str], list[float]]:
    labels = [cell_text(row.cell(margin)) for row in rows]
    places = set(map(fold, labels))
    starts, ends, values = [], [], []
    for index, column in enumerate(map(cell_text, header.cells)):
        has_values = fold(column) in places or any(is_number(row.cell(index)) for row in rows)
        if index == margin or not has_values:
            continue
        given = [
            (label, row)
            for label, row in zip(labels, rows, strict=True)
            if row.cell(index) != "" and not (label == column and is_missing(row.cell(index)))
        ]
        starts += [label for label, _ in given]
        ends += [column] * len(given)
        values += sheet.numbers([row for _, row in given], index, f"'{column}'").tolist()
    return starts, ends, values
