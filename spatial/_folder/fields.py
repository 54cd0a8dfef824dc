"""`fields.xdmf`: each frame's fields, gathered on rank 0 only to be written."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from spatial._domain.domain import Array, Domain
from spatial._domain.store import StoredMesh
from spatial._scenario.schema import Scenario
from spatial._simulation.provenance import geography

if TYPE_CHECKING:
    from epifield._results import ResultsFolder


class FieldFile:
    """Args:
    folder: The results folder, on rank 0; None elsewhere.
    most: How many frames there will be, at most.
    earlier: How many of them an earlier run has written.
    """

    def __init__(
        self,
        folder: ResultsFolder | None,
        stored: StoredMesh,
        scenario: Scenario,
        most: int,
        earlier: int = 0,
    ) -> None:
        self._writer, self.count = None, earlier
        if folder is not None:
            from epifield._results import FieldWriter

            points, cells = stored.array("points"), stored.array("cells")
            places = geography(stored, scenario)
            self._writer = FieldWriter(folder, points, cells, most, earlier, geography=places)

    def write(self, time: float, domain: Domain, fields: Mapping[str, Array]) -> None:
        """Collective."""
        whole = {name: domain.gather(values) for name, values in fields.items()}
        with domain.ranks.together():
            if self._writer is not None:
                self._writer.write(time, whole)
        self.count += 1

    def flush(self) -> None:
        if self._writer is not None:
            self._writer.flush()
