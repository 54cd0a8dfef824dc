"""Where and when a run took place: what maps and dates need, beside the mesh."""

import datetime
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Protocol

import h5py
import numpy as np
from numpy.typing import NDArray


class Town(Protocol):
    """A named point in the mesh's coordinates."""

    @property
    def name(self) -> str: ...
    @property
    def x(self) -> float: ...
    @property
    def y(self) -> float: ...


@dataclass(frozen=True, eq=False)
class Geography:
    """The places and the calendar of a run.

    Attributes:
        crs: The mesh's projection, in km, as PROJ or WKT text; None for plane coordinates.
        zones: Names of the zones.
        cell_zone: Index into `zones` of each cell, or -1; None without zones.
        towns: Anything with a `name`, `x` and `y`.
        start: The date of time 0, if there is one.
        time_unit: As in the scenario's `time.unit`.
    """

    crs: str | None = None
    zones: Sequence[str] = ()
    cell_zone: NDArray[Any] | None = None
    towns: Sequence[Town] = ()
    start: datetime.date | None = None
    time_unit: str = ""


def store_geography(geography: Geography, file: h5py.File) -> None:
    """Add the geography to a mesh's file, under the names that a checkpoint's mesh has for it."""
    towns = [
        {"name": town.name, "x": float(town.x), "y": float(town.y)} for town in geography.towns
    ]
    description = {
        "crs": geography.crs,
        "zones": list(geography.zones),
        "towns": towns,
        "start": geography.start and geography.start.isoformat(),
        "time_unit": geography.time_unit,
    }
    file["description"] = np.frombuffer(json.dumps(description).encode(), np.uint8)
    if geography.cell_zone is not None:
        file["cell_zone"] = geography.cell_zone


def read_geography(path: Path) -> Geography | None:
    """Read it from `fields/mesh.h5` or from a mesh that `spatial` stored; None if it has none."""
    with h5py.File(path, "r", locking=False) as file:
        if "description" not in file:
            return None
        description = json.loads(file["description"][()].tobytes())
        cell_zone = file["cell_zone"][()] if "cell_zone" in file else None
    start = description.get("start")
    return Geography(
        crs=description["crs"],
        zones=description["zones"],
        cell_zone=cell_zone,
        towns=[SimpleNamespace(**town) for town in description["towns"]],
        start=datetime.date.fromisoformat(start) if start else None,
        time_unit=description.get("time_unit", ""),
    )
