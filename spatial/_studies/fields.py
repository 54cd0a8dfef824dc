"""`fields.xdmf` of a study."""

from collections.abc import Mapping

from spatial._domain.domain import Array, Domain
from spatial._domain.store import StoredMesh
from spatial._run.destination import Destination


class FieldFile:
    """Collective. `frames` is how many there will be, at most."""

    def __init__(self, destination: Destination, stored: StoredMesh, frames: int) -> None:
        self._writer, self._ranks = None, destination.ranks
        with self._ranks.together():
            if destination.folder is not None:
                from epifield._results import FieldWriter, read_geography

                points, cells = stored.array("points"), stored.array("cells")
                self._writer = FieldWriter(
                    destination.folder, points, cells, frames, geography=read_geography(stored.path)
                )

    def write(self, time: float, domain: Domain, fields: Mapping[str, Array]) -> None:
        whole = {name: domain.gather(values) for name, values in fields.items()}
        with domain.ranks.together():
            if self._writer is not None:
                self._writer.write(time, whole)
