"""Reading a results folder, for as long as it holds the run that it held when it was opened."""

import csv
import datetime
import io
import json
import shutil
import tomllib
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
from epifield._files import replacing
from epifield._results.folder import ResultsFolder, own_files
from epifield._results.geography import Geography, read_geography
from epifield._results.records import FORMAT_VERSION
from epifield._results.run_mark import RunWatch
from epifield._results.source import Columns
from epifield._scenario import check_version
from epifield._text import suggestion

_TEXT_COLUMNS = ("name", "town", "zone", "place", "variant", "parameter")
_MESH_FILES = ("fields/mesh.h5", "checkpoint/mesh.h5")


class OnDisk:
    """A `Source` that reads each part of a folder when it is first asked for."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.label = folder, str(folder)
        self._watch = RunWatch(folder)

    @cached_property
    def summary(self) -> dict[str, Any]:
        with self._reading("summary.json") as path:
            summary = json.loads(path.read_text(encoding="utf-8"))
            check_version(summary["format_version"], FORMAT_VERSION, str(path))
        return summary

    @property
    def finished(self) -> bool:
        return self._has("summary.json")

    @cached_property
    def times(self) -> NDArray[np.float64]:
        with self._reading("fields.xdmf"):
            frames = self._fields.collection
            return np.array([float(frame.find("Time").get("Value")) for frame in frames])

    @cached_property
    def mesh(self) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
        with self._open_fields() as reader:
            points, blocks = reader.read_points_cells()
            return points, blocks[0].data

    @cached_property
    def geography(self) -> Geography | None:
        for name in filter(self._has, _MESH_FILES):
            with self._reading(name) as path:
                geography = read_geography(path)
            if geography is not None:
                return geography
        return None

    @cached_property
    def calendar(self) -> tuple[datetime.date | None, str]:
        if time := self._scenario.get("time"):
            return time.get("start"), time.get("unit", "")
        geography = self.geography or Geography()
        return geography.start, geography.time_unit

    @property
    def axis(self) -> str:
        if structure := self._scenario.get("structure"):
            return "duration" if structure["by"] == "time" else str(structure["by"])
        model = self._scenario.get("model")  # a name for the models of `structured`'s papers
        if not isinstance(model, str):
            return "x"
        return "load" if model == "load" else "age"

    def has_frames(self) -> bool:
        return self._has("fields.xdmf")

    def table_names(self) -> list[str]:
        with self._watch.same_run():
            return sorted(path.stem for path in self._folder.glob("[!.]*.csv"))

    def table(self, name: str) -> Columns:
        finished = self.finished
        if finished and not self._has(f"{name}.csv"):
            known = suggestion(name, self.table_names())
            raise InputError(f"{self._folder / name}.csv: no such file.{known}")
        with self._reading(f"{name}.csv") as path:
            content = path.read_bytes()
            if name == "series" and not finished:
                # A run that is going on may be part of the way through a row.
                content = content[: content.rfind(b"\n") + 1]
            header, *rows = csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""))
            return {
                unescape(title): _column(title, [row[index] for row in rows])
                for index, title in enumerate(header)
            }

    def frame(self, index: int) -> Columns:
        _ = self.mesh  # meshio needs the cells before any data
        with self._open_fields() as reader:
            return reader.read_data(index)[1]

    def save(self, path: Path, overwrite: bool) -> None:
        if path.exists() and self._folder.exists() and path.samefile(self._folder):
            raise InputError(f"{path}: these results are read from this folder. Choose another.")
        with self._watch.same_run():
            # A run that is going on writes the data first, so the indexes are copied before it.
            names = sorted(own_files(self._folder), key=lambda name: "/" in name)
        with ResultsFolder(path, overwrite) as copy:
            # The summary marks a whole folder, and goes last.
            for name in sorted(names, key=lambda name: name == "summary.json"):
                with replacing(copy.file(name)) as draft, self._watch.same_run():
                    shutil.copyfile(self._folder / name, draft)

    @cached_property
    def _scenario(self) -> dict[str, Any]:
        if not self._has("scenario.toml"):
            return {}
        with self._reading("scenario.toml") as path:
            return tomllib.loads(path.read_text(encoding="utf-8-sig"))

    @cached_property
    def _fields(self) -> TimeSeriesReader:
        with self._reading("fields.xdmf") as path:
            return TimeSeriesReader(path)

    def _has(self, name: str) -> bool:
        with self._watch.same_run():
            return (self._folder / name).is_file()

    @contextmanager
    def _open_fields(self) -> Iterator[TimeSeriesReader]:
        with self._reading("fields.xdmf"), self._fields as reader:
            reader.hdf5_files.clear()
            yield reader

    @contextmanager
    def _reading(self, name: str) -> Iterator[Path]:
        path = self._folder / name
        with self._watch.same_run():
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
