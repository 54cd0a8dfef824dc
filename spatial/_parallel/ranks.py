"""The ranks that work on one simulation, and ways for them to act, and to fail, together."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from spatial._parallel.launcher import start_mpi

if TYPE_CHECKING:
    from mpi4py import MPI
else:
    MPI = start_mpi()


class Ranks:
    """A communicator. Only the commands and the public functions may choose the world's."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self.rank, self.size = comm.rank, comm.size
        self.is_root = self.rank == 0

    @classmethod
    def world(cls) -> Ranks:
        return cls(MPI.COMM_WORLD)

    def sum(self, values: Any) -> NDArray[np.float64]:
        return self._reduce(values, MPI.SUM)

    def max(self, values: Any) -> NDArray[np.float64]:
        return self._reduce(values, MPI.MAX)

    def on_root[Result](self, task: Callable[[], Result]) -> Result:
        """Run a task on rank 0, and give every rank its result or its exception."""
        if self.size == 1:
            return task()
        result = None
        with self.together():
            if self.is_root:
                result = task()
        return self.comm.bcast(result)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank what any rank raises in a block that does not communicate."""
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        if self.size > 1:
            wait(self.comm.Ibarrier())
            failures = [error for error in self.comm.allgather(failure) if error is not None]
            # Rank 0 keeps its own, which has the traceback.
            if failures and not (self.is_root and failure is not None):
                failure = failures[0]
        if failure is not None:
            raise failure

    def share(self, count: int) -> slice:
        """Return this rank's part of `count` items."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def _reduce(self, values: Any, operation: MPI.Op) -> NDArray[np.float64]:
        result = np.array(values, dtype=np.float64, order="C")
        if self.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, result, operation)
        return result


def wait(request: Any, seconds: float = float("inf")) -> bool:
    """Wait asleep: MPI's own waiting spins, and takes the core from a rank that has work."""
    start = time.monotonic()
    while not request.Test():
        waited = time.monotonic() - start
        if waited > seconds:
            return False
        if waited > 1e-4:
            time.sleep(min(waited / 20, 0.01))
    return True
