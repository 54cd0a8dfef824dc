"""Results that have no folder."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epifield._errors import InputError
from epifield._results.fields import FieldWriter, in_three_dimensions
from epifield._results.folder import ResultsFolder
from epifield._results.geography import Geography
from epifield._results.reader import Results
from epifield._results.records import stamped_summary, write_summary, write_table
from epifield._results.source import Columns
from epifield._text import suggestion

Table = Mapping[str, ArrayLike | Sequence[Any]]
Frame = Mapping[str, NDArray[Any]]


def results_in_memory(
    *,
    summary: Mapping[str, Any],
    tables: Mapping[str, Table | Callable[[], Table]],
    times: Sequence[float] | NDArray[np.float64],
    points: NDArray[Any],
    cells: NDArray[Any],
    frames: Sequence[Frame],
    geography: Geography | None = None,
    add_files: Callable[[ResultsFolder], object] | None = None,
) -> Results:
    """Return `Results` whose `folder` is None, and which read as the same run's folder would.

    Nothing is copied, checked or computed here, so the caller must not change afterwards what it
    hands over. Users only get copies: many results can share one mesh and one geography.

    Args:
        summary: As for `write_summary`. `format_version` is added, and `versions` completed.
        tables: By name without `.csv`: columns by title, as in the file (`zone:Kayes:cases`), or
            a function that returns them, called at most once. None among numbers is NaN.
        times: The time of each frame.
        points: (nodes,) or (nodes, dimension).
        cells: (cells, 2, 3 or 4).
        frames: For each time, the nodal fields by name, in the order of `points`. It may be empty.
        geography: The projection, places and calendar; `Geography()` for a bare plane.
        add_files: Called by `save` to add the model's own files, such as `scenario.toml`, overlays
            and figures, each at `folder.file(name)`. By then the fields, tables and summary are
            written, so `Results(folder.path)` reads them.
    """
    source = _InMemory(summary, tables, times, points, cells, frames, geography, add_files)
    return Results._without_folder(source)


@dataclass(eq=False, repr=False)
class _InMemory:
    _summary: Mapping[str, Any]
    _tables: Mapping[str, Table | Callable[[], Table]]
    _times: Sequence[float] | NDArray[np.float64]
    _points: NDArray[Any]
    _cells: NDArray[Any]
    _frames: Sequence[Frame]
    geography: Geography | None
    _add_files: Callable[[ResultsFolder], object] | None

    label = "results in memory"
    axis = "x"
    finished = True

    @cached_property
    def summary(self) -> dict[str, Any]:
        return stamped_summary(self._summary)

    @cached_property
    def times(self) -> NDArray[np.float64]:
        return np.array(self._times, dtype=np.float64)

    @cached_property
    def mesh(self) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
        return in_three_dimensions(self._points), np.array(self._cells, dtype=np.int32)

    @property
    def calendar(self) -> tuple[datetime.date | None, str]:
        geography = self.geography or Geography()
        return geography.start, geography.time_unit

    def has_frames(self) -> bool:
        return len(self._frames) > 0

    def table_names(self) -> list[str]:
        return sorted(self._tables)

    def table(self, name: str) -> Columns:
        if name not in self._tables:
            known = suggestion(name, self._tables)
            raise InputError(f"{self.label}: there is no table '{name}'.{known}")
        table = self._tables[name]
        if callable(table):
            table = table()
            self._tables = {**self._tables, name: table}
        return {title: _column(values) for title, values in table.items()}

    def frame(self, index: int) -> Columns:
        return {name: np.array(field, np.float64) for name, field in self._frames[index].items()}

    def save(self, path: Path, overwrite: bool) -> None:
        tables = {name: self.table(name) for name in self.table_names()}
        with ResultsFolder(path, overwrite) as folder:
            if self.has_frames():
                writer = FieldWriter(
                    folder, self._points, self._cells, len(self._frames), geography=self.geography
                )
                for time, fields in zip(self._times, self._frames, strict=True):
                    writer.write(time, fields)
            for name, columns in tables.items():
                rows = zip(*columns.values(), strict=True)
                write_table(folder.file(f"{name}.csv"), list(columns), rows)
            write_summary(folder, self._summary)
            if self._add_files is not None:
                self._add_files(folder)


def _column(values: Any) -> NDArray[Any]:
    """Return text or floats, as a table that was read from a file has."""
    column = np.array(values)
    if column.dtype.kind == "O" and any(isinstance(value, str) for value in column):
        return np.array(["" if value is None else str(value) for value in column])
    return column if column.dtype.kind == "U" else column.astype(np.float64, copy=False)
