"""A square matrix, with or without labels on its rows and columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._tables.numbers import are_plain, is_number, readings
from epifield._tables.rows import UNSAVED_FORMULA, Cell, Row, cell_text, commonest, refuse_unsaved
from epifield._tables.sheet import read_sheet


@dataclass(frozen=True)
class Matrix:
    name: str
    values: NDArray[np.float64]
    row_labels: list[str] | None
    column_labels: list[str] | None
    corner: str = ""


def read_matrix(path: str | Path, sheet: str | None = None, encoding: str | None = None) -> Matrix:
    """Read a square matrix from CSV or xlsx. Being square tells numeric labels from values."""
    source = read_sheet(Path(path), sheet, encoding)
    for row in source.rows:
        if UNSAVED_FORMULA in row.cells:
            refuse_unsaved(UNSAVED_FORMULA, source.where(row))
    width = commonest([len(row.cells) for row in source.rows if _holds_values(row)] or [0])
    starts = (i for i, row in enumerate(source.rows) if len(row.cells) == width)
    first = next((i for i in starts if _holds_values(source.rows[i])), None)
    if first is None:
        raise InputError(f"{source.name}: found no matrix of numbers, of 2 by 2 or more.")
    rows = source.rows[first:]
    header = source.rows[first - 1] if first else None
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{source.where(row)}: {len(row.cells)} cells, where other rows have {width}."
            )
    has_header = header is not None and len(header.cells) == width
    has_corner = len(rows) == width and not has_header and not is_number(rows[0].cells[0])
    if (has_corner or len(rows) == width + 1) and _are_labels(rows[0].cells[has_corner:]):
        header, rows = rows[0], rows[1:]
    size = len(rows)
    has_labels = not any(is_number(row.cells[0]) for row in rows)
    if width - size not in ((1,) if has_labels else (0, 1)) or size < 2:
        raise InputError(
            f"{source.name}: the matrix must be square, with no totals or remarks, "
            f"but has {size} rows of {width - has_labels} values."
        )
    margin = width - size
    labelled = header is not None and header.filled >= size and len(header.cells) <= size + 1
    if margin and not labelled and all(is_number(row.cells[0]) for row in rows):
        raise InputError(
            f"{source.name}: {size} rows of {width} numbers. Add the missing row or, if the first "
            "column holds labels, a header."
        )
    columns = [source.numbers(rows, index, str(index + 1)) for index in range(margin, width)]
    return Matrix(
        source.name,
        np.column_stack(columns),
        [cell_text(row.cells[0]) for row in rows] if margin else None,
        [cell_text(cell) for cell in header.cells[-size:]] if header and labelled else None,
        cell_text(header.cells[0]) if header and len(header.cells) > size else "",
    )


def _are_labels(cells: Sequence[Cell]) -> bool:
    """Numbers pass for labels only if they are whole and rising, so one bad cell hides no row."""
    numbers = [min(readings(cell).values()) for cell in cells if is_number(cell)]
    return all(number.is_integer() for number in numbers) and numbers == sorted(set(numbers))


def _holds_values(row: Row) -> bool:
    values = row.cells[1:]
    return bool(values) and (are_plain(values) or 2 * sum(map(is_number, values)) >= len(values))
