"""Reading one frame of an earlier run's results."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._model.calendar import Calendar, time_of
from epifield._model.leaves import WithoutParts
from epifield._scenario import read_toml
from epifield._text import find_name, fold
from spatial._scenario.values import FromResults

Array = NDArray[np.float64]

_NO_DENSITIES = ("prevalence", "arrival_time")
_SAME_TIME = 1e-9


@dataclass(frozen=True, eq=False)
class FrameLeaf(WithoutParts):
    """A field at the nodes of the mesh that it was computed on.

    Attributes:
        crs: That mesh's projection; None in the plane, or if the results do not record it.
        per_area: Whether the values are people per km².
        on_lines: Whether they are people per km of line.
    """

    values: Array
    points: Array
    cells: NDArray[Any]
    crs: str | None
    per_area: bool
    on_lines: bool
    folder: Path
    where: str


def read_frame(source: FromResults, where: str) -> FrameLeaf:
    try:
        return _read(source, where)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _read(source: FromResults, where: str) -> FrameLeaf:
    from epifield._results.on_disk import OnDisk

    folder = source.results
    if not (folder / "fields.xdmf").is_file():
        raise InputError(f"{folder} is not the folder of a run: it has no fields.xdmf.")
    run = OnDisk(folder)
    if run.axis != "x":
        raise InputError(f"{folder} holds results by {run.axis}, not in space.")
    if source.time is None and not run.finished:
        raise InputError(f"the run in {folder} has not finished. Name a frame with time = ….")
    fields = run.frame(_frame_number(run.times, source, *run.calendar))
    name = find_name(source.field, fields, "field", str(folder))
    points, cells = run.mesh
    on_lines = fold(name) in map(fold, _model_keys(folder).get("on_lines", []))
    return FrameLeaf(
        values=np.array(fields[name], dtype=float),
        points=np.array(points[:, : cells.shape[1] - 1]),
        cells=np.array(cells),
        crs=run.geography.crs if run.geography else None,
        per_area=not on_lines and name not in _NO_DENSITIES and name not in _prevalences(folder),
        on_lines=on_lines,
        folder=folder,
        where=where,
    )


def _frame_number(times: Array, source: FromResults, start: datetime.date | None, unit: str) -> int:
    if not len(times):
        raise InputError(f"{source.results} has no frames.")
    if source.time is None:
        return len(times) - 1
    calendar = Calendar(end=float(times[-1]), start=start, unit=unit)
    time = time_of(source.time, calendar, f"in the run of {source.results}")
    nearest = np.argsort(np.abs(times - time))[:2]
    if abs(times[nearest[0]] - time) > _SAME_TIME * times[-1]:
        listed = " and ".join(f"{times[frame]:.10g}" for frame in sorted(nearest))
        raise InputError(f"{source.results} has no frame at time {time:.10g}. Nearest: {listed}.")
    return int(nearest[0])


def _prevalences(folder: Path) -> list[str]:
    return [f"prevalence_{name}" for name in _model_keys(folder).get("populations", {})]


def _model_keys(folder: Path) -> dict[str, Any]:
    path = folder / "scenario.toml"
    return read_toml(path).get("model", {}) if path.is_file() else {}
