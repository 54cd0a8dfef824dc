"""One reader for the results of every model."""

import csv
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
from meshio import ReadError
from meshio.xdmf import TimeSeriesReader
from numpy.typing import NDArray

from epifield._csv import unescape
from epifield._errors import InputError
from epifield._results.records import FORMAT_VERSION
from epifield._scenario import check_version
from epifield._text import find_name

_TEXT_COLUMNS = ("name", "town", "zone", "place", "variant", "parameter")


class Results:
    """A results folder. Each part is read when it is first asked for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`, which a run writes when it finishes."""
        with self._reading("summary.json") as path:
            summary = json.loads(path.read_text(encoding="utf-8"))
            check_version(summary["format_version"], FORMAT_VERSION, str(path))
        return summary

    @cached_property
    def series(self) -> dict[str, NDArray[Any]]:
        """The columns of `series.csv`."""
        return self.table("series")

    def table(self, name: str) -> dict[str, NDArray[Any]]:
        """Return the columns of NAME.csv; an empty cell among numbers is NaN."""
        with (
            self._reading(name.removesuffix(".csv") + ".csv") as path,
            path.open(encoding="utf-8-sig", newline="") as file,
        ):
            header, *rows = csv.reader(file)
            return {
                unescape(title): _column(title, [row[index] for row in rows])
                for index, title in enumerate(header)
            }

    @cached_property
    def times(self) -> NDArray[np.float64]:
        """The time of each frame of `fields.xdmf`."""
        with self._reading("fields.xdmf"):
            frames = self._fields.collection
            return np.array([float(frame.find("Time").get("Value")) for frame in frames])

    @property
    def points(self) -> NDArray[np.float64]:
        """Node coordinates, (nodes, 3). Age or load is the first."""
        return self._mesh[0]

    @property
    def cells(self) -> NDArray[np.int32]:
        """Node numbers of each line, triangle or tetrahedron."""
        return self._mesh[1][0].data

    def frame(self, index: int = -1) -> dict[str, NDArray[np.float64]]:
        """Return the nodal fields of one frame, by default the last."""
        index = range(len(self.times))[index]
        _ = self._mesh  # meshio needs the cells before any data
        with self._open_fields() as reader:
            return reader.read_data(index)[1]

    def field(self, name: str) -> NDArray[np.float64]:
        """Return one field at all times, (frames, nodes)."""
        name = find_name(name, self.frame(0), "field", str(self.folder))
        return np.array([self.frame(index)[name] for index in range(len(self.times))])

    @cached_property
    def _fields(self) -> TimeSeriesReader:
        with self._reading("fields.xdmf") as path:
            return TimeSeriesReader(path)

    @cached_property
    def _mesh(self) -> Any:
        with self._open_fields() as reader:
            return reader.read_points_cells()

    @contextmanager
    def _open_fields(self) -> Iterator[TimeSeriesReader]:
        with self._reading("fields.xdmf"), self._fields as reader:
            reader.hdf5_files.clear()
            yield reader

    @contextmanager
    def _reading(self, name: str) -> Iterator[Path]:
        path = self.folder / name
        if not path.is_file():
            raise InputError(f"{path}: no such file. Has the run finished?")
        try:
            yield path
        except InputError:
            raise
        except (OSError, ValueError, LookupError, ParseError, ReadError) as error:
            raise InputError(f"{path}: damaged or incomplete: {error}.") from None


def _column(title: str, cells: list[str]) -> NDArray[Any]:
    if title not in _TEXT_COLUMNS:
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            pass
    return np.array([unescape(cell) for cell in cells])


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open the results of `spatial` or `structured`, finished or not."""
    results = Results(Path(folder).absolute())
    if (results.folder / "summary.json").exists():
        _ = results.summary  # refuses a format that is newer than this release
    elif not (results.folder / "fields.xdmf").exists():
        raise InputError(f"{folder}: not a results folder: no summary.json or fields.xdmf.")
    return results
