"""What `Results` needs of the place that holds a run, be it a folder or memory."""

import datetime
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from epifield._results.geography import Geography

Columns = dict[str, NDArray[Any]]


class Source(Protocol):
    """Tables and frames are fresh arrays at each call; the rest may be shared."""

    @property
    def label(self) -> str:
        """What messages call these results."""

    @property
    def summary(self) -> dict[str, Any]: ...

    @property
    def finished(self) -> bool: ...

    @property
    def times(self) -> NDArray[np.float64]: ...

    @property
    def mesh(self) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
        """Points, (nodes, 3), and cells."""

    @property
    def geography(self) -> Geography | None:
        """None if it was not recorded, which is not the same as lying in the plane."""

    @property
    def calendar(self) -> tuple[datetime.date | None, str]:
        """The date of time 0, and the unit of time."""

    @property
    def axis(self) -> str:
        """The name of the first coordinate: x, or else the age or load of a structured model."""

    def has_frames(self) -> bool: ...

    def table_names(self) -> list[str]: ...

    def table(self, name: str) -> Columns: ...

    def frame(self, index: int) -> Columns: ...

    def save(self, path: Path, overwrite: bool) -> None: ...
