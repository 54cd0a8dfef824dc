"""`best.json`: the best point of a search so far, from which it can go on."""

import hashlib
import json
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._files import write_atomically
from epifield._inference.posterior import Posterior
from epifield._scenario import check_version

Array = NDArray[np.float64]

NAME, FORMAT_VERSION = "best.json", 1
_SECONDS_BETWEEN_SAVES = 5.0


class BestPoint:
    """Args:
    path: Gives the file to write.
    """

    def __init__(self, posterior: Posterior, path: Callable[[], Path]) -> None:
        self._posterior, self._path, self._saved = posterior, path, -np.inf
        self.z: Array | None = None

    def keep(self, z: Array) -> None:
        self.z = z
        if time.monotonic() - self._saved > _SECONDS_BETWEEN_SAVES:
            self.save()

    def save(self) -> None:
        if self.z is not None:
            point = dict(zip(self._posterior.unknowns.labels, self.z.tolist(), strict=True))
            content = {"format_version": FORMAT_VERSION, "data": self._checksum(), "z": point}
            write_atomically(self._path(), json.dumps(content, indent=1) + "\n")
            self._saved = time.monotonic()

    def load(self, file: Path) -> Array | None:
        """Return the point in a file; None if the search never wrote one."""
        if not file.exists():
            return None
        try:
            content = json.loads(file.read_text(encoding="utf-8"))
            check_version(content["format_version"], FORMAT_VERSION, str(file))
            checksum, labels = content["data"], list(content["z"])
            z = np.array(list(content["z"].values()), dtype=float)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{file}: is damaged. Fit again, with --overwrite.") from None
        if checksum != self._checksum() or labels != self._posterior.unknowns.labels:
            other = "data" if checksum != self._checksum() else "unknowns"
            raise InputError(f"{file}: is of other {other}. Fit again, with --overwrite.")
        return z

    def _checksum(self) -> str:
        rows = [
            [stream.name, *(part.tolist() for part in (data.place, data.date, data.value))]
            for stream in self._posterior.streams
            for data in [stream.data]
        ]
        return hashlib.sha256(json.dumps(rows).encode()).hexdigest()
