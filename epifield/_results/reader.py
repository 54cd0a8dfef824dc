"""One reader for the results of every model."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._results.on_disk import OnDisk
from epifield._results.source import Source
from epifield._text import find_name


class Results:
    """The results of one run, in a folder or in memory. Each part is read when first asked for.

    If the folder is overwritten or resumed, what has not been read yet raises `InputError`.
    """

    def __init__(self, folder: Path) -> None:
        self.folder: Path | None = folder
        self._source: Source = OnDisk(Path(folder).absolute())

    @classmethod
    def _without_folder(cls, source: Source) -> Self:
        results = cls.__new__(cls)
        results.folder, results._source = None, source
        return results

    def __repr__(self) -> str:
        return "Results(in memory)" if self.folder is None else f"Results({str(self.folder)!r})"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`, which a run writes when it finishes."""
        return self._source.summary

    @cached_property
    def series(self) -> dict[str, NDArray[Any]]:
        """The columns of `series.csv`."""
        return self.table("series")

    def table(self, name: str) -> dict[str, NDArray[Any]]:
        """Return the columns of NAME.csv; an empty cell among numbers is NaN."""
        return self._source.table(name.removesuffix(".csv"))

    @cached_property
    def times(self) -> NDArray[np.float64]:
        """The time of each frame of `fields.xdmf`."""
        return self._source.times

    @property
    def points(self) -> NDArray[np.float64]:
        """Node coordinates, (nodes, 3). Age or load is the first."""
        return self._source.mesh[0]

    @property
    def cells(self) -> NDArray[np.int32]:
        """Node numbers of each line, triangle or tetrahedron."""
        return self._source.mesh[1]

    def frame(self, index: int = -1) -> dict[str, NDArray[np.float64]]:
        """Return the nodal fields of one frame, by default the last."""
        return self._source.frame(range(len(self.times))[index])

    def field(self, name: str) -> NDArray[np.float64]:
        """Return one field at all times, (frames, nodes)."""
        name = find_name(name, self.frame(0), "field", self._source.label)
        return np.array([self.frame(index)[name] for index in range(len(self.times))])

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Results:
        """Write a results folder, and return its `Results`. Under MPI, call it on one rank."""
        self._source.save(Path(folder), overwrite)
        return load_results(folder)


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open the results of `spatial` or `structured`, finished or not."""
    path = Path(folder).absolute()
    results = Results(path)
    if (path / "summary.json").exists():
        _ = results.summary  # refuses a format that is newer than this release
    elif not (path / "fields.xdmf").exists():
        raise InputError(f"{folder}: not a results folder: no summary.json or fields.xdmf.")
    return results
