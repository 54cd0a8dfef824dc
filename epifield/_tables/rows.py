"""The rows of a file, before anything is known of headers or numbers."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from epifield._errors import InputError

MAX_BYTES = 50_000_000
# These hold the journeys between 3,000 places as a square.
MAX_CELLS = 10_000_000
MAX_COLUMNS = 3_200

# A spreadsheet says which cells are numbers; in a CSV file all are text.
type Cell = str | float

UNSAVED_FORMULA = "=(no stored value)"
"""Stands for a workbook's formula that no spreadsheet program has calculated."""


@dataclass(frozen=True, slots=True)
class Row:
    """The cells of one line, without the empty ones at its end."""

    line: int
    cells: tuple[Cell, ...]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    def cell(self, index: int) -> Cell:
        return self.cells[index] if index < len(self.cells) else ""


def cell_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def refuse_unsaved(cell: Cell, where: str) -> None:
    if cell == UNSAVED_FORMULA:
        raise InputError(
            f"{where}: the cell holds a formula with no stored value. Open the workbook in a "
            "spreadsheet program and save it, which calculates its formulas."
        )


def commonest(counts: Iterable[int]) -> int:
    """Return the most frequent count, and the largest of several."""
    tally = Counter(counts)
    return max(tally, key=lambda count: (tally[count], count))


def collect_rows(path: Path, lines: Iterable[tuple[int, Sequence[Cell]]]) -> list[Row]:
    """Keep the lines that hold something, within the limits on size."""
    rows = []
    seen = 0
    for line, raw in lines:
        seen += len(raw) or 1
        if seen > MAX_CELLS:
            raise InputError(f"{path}: the table has more than {MAX_CELLS:,} cells, the limit.")
        cells = [_trim(cell) for cell in raw]
        while cells and cells[-1] == "":
            cells.pop()
        if len(cells) > MAX_COLUMNS:
            raise InputError(f"{path}, line {line}: more than {MAX_COLUMNS:,} columns, the limit.")
        if cells:
            rows.append(Row(line, tuple(cells)))
    return rows


def _trim(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    text = cell.replace("\u200b", "").replace("\ufeff", "").strip()
    # ="007" is how exports stop a spreadsheet from reformatting a cell.
    return text[2:-1] if len(text) > 2 and text.startswith('="') and text.endswith('"') else text
