"""One reader for the results of every model."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._results.on_disk import OnDisk
from epifield._results.overview import overview
from epifield._results.source import Source
from epifield._text import find_name

# These are slow to import, so each method imports what it needs.
if TYPE_CHECKING:
    import pandas
    import pyvista
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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

    def _repr_html_(self) -> str:
        return overview(self._source)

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
        count = len(self.times)
        if not -count <= index < count:
            raise IndexError(
                f"frame takes an index, not a time: {index} is not among {count} frames."
            )
        return self._source.frame(range(count)[index])

    def field(self, name: str) -> NDArray[np.float64]:
        """Return one field at all times, (frames, nodes)."""
        name = find_name(name, self.frame(0), "field", self._source.label)
        return np.array([self.frame(index)[name] for index in range(len(self.times))])

    def to_pandas(self, name: str = "series") -> pandas.DataFrame:
        """Return a table. The series is tidy, with a row for each time and place.

        Its columns are `time`, `date` if the scenario has a start, `kind` (`total`, `town` or
        `zone`), `place`, and the quantities. Other tables come as they are.
        """
        from epifield._results.data_frames import data_frame

        return data_frame(self._source, name.removesuffix(".csv"))

    def to_xarray(self) -> xarray.Dataset:
        """Return each field by time and node, and the series as `total_I`, `zone_I` and so on."""
        from epifield._results.dataset import dataset

        return dataset(self._source)

    def to_pyvista(self, frame: int = -1) -> pyvista.UnstructuredGrid:
        """Return the mesh with the fields of one frame, by default the last."""
        from epifield._results.grid import grid_with_fields

        return grid_with_fields(self._source, frame)

    def plot(
        self,
        field: str | None = None,
        frame: int = -1,
        *,
        curves: str | Sequence[str] | None = None,
        place: str | None = None,
        ax: Axes | None = None,
    ) -> Figure | None:
        """Return a figure of the series' curves or, if one is named, of a field.

        Args:
            field: Drawn as a profile in 1-D, a map in 2-D and a level section in 3-D.
            frame: Which frame of the field, by default the last.
            curves: Quantities of the series; by default the compartments.
            place: The town or zone whose curves to draw, and not the whole region's.
            ax: Axes of your own to draw in. Nothing is then returned.
        """
        from epifield._results.plots import plot

        return plot(self._source, field, frame, curves, place, ax)

    def to_geopackage(self, path: str | os.PathLike[str]) -> None:
        """Write the zones and towns with their results, and their series as tables to join."""
        from epifield._results.geopackage import write_geopackage

        write_geopackage(self._source, Path(path))

    def to_geotiff(
        self,
        path: str | os.PathLike[str],
        field: str,
        frame: int = -1,
        resolution: float | None = None,
        crs: Any = None,
    ) -> None:
        """Write one frame of a field as a raster of its mean over each pixel.

        Args:
            resolution: A pixel's side in km or, with `crs`, in that system's unit. By default
                1,000 pixels span the region.
            crs: Such as `"EPSG:4326"`; by default the mesh's own equal-area projection.
        """
        from epifield._results.geotiff import write_geotiff

        write_geotiff(self._source, Path(path), field, frame, resolution, crs)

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
