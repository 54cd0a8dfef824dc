"""A fit's work on MPI ranks. Each has the whole mesh, and takes its share of the runs."""

import threading
from collections.abc import Callable, Iterable

from epifield._inference.workers import Workers
from spatial._domain.domain import Domain
from spatial._domain.meshing import obtain_mesh
from spatial._parallel.ranks import MPI, Ranks
from spatial._questions.progress import Progress
from spatial._scenario.model import ParsedModel


class RankWorkers(Workers):
    def __init__(self, ranks: Ranks, progress: Progress, stop: threading.Event | None) -> None:
        super().__init__(progress.announce, stop)
        self._ranks, self.rank, self.size = ranks, ranks.rank, ranks.size

    def on_root[Result](self, task: Callable[[], Result]) -> Result:
        return self._ranks.on_root(task)

    def _gather[Result](self, task: Callable[[], Result]) -> Iterable[Result]:
        with self._ranks.together():
            result = task()
        return self._ranks.comm.allgather(result)


def whole_domain(model: ParsedModel, ranks: Ranks) -> Domain:
    """Give each rank all of the mesh. Collective."""
    stored = obtain_mesh(model.scenario.mesh, model.mesh_fit, ranks, model.zones_apart)
    with ranks.together():
        return Domain(stored, Ranks(MPI.COMM_SELF))
