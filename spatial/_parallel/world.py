"""The ranks of this job, and ways for them to act, and to fail, together."""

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

WORLD = MPI.COMM_WORLD
IS_ROOT = WORLD.rank == 0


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


def on_root[Result](task: Callable[[], Result]) -> Result:
    """Run a task on rank 0, and give every rank its result or its exception."""
    if WORLD.size == 1:
        return task()
    result = None
    with together():
        if IS_ROOT:
            result = task()
    return WORLD.bcast(result)


@contextmanager
def together() -> Iterator[None]:
    """Raise on every rank what any rank raises in a block that does not communicate."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    if WORLD.size > 1:
        wait(WORLD.Ibarrier())
        first = next((error for error in WORLD.allgather(failure) if error is not None), None)
        failure = failure if IS_ROOT and failure is not None else first
    if failure is not None:
        raise failure


def global_sum(values: Any) -> NDArray[np.float64]:
    return _reduce(values, MPI.SUM)


def global_max(values: Any) -> NDArray[np.float64]:
    return _reduce(values, MPI.MAX)


def _reduce(values: Any, operation: Any) -> NDArray[np.float64]:
    result = np.array(values, dtype=np.float64, order="C")
    WORLD.Allreduce(MPI.IN_PLACE, result, operation)
    return result


def share(count: int) -> slice:
    """Return this rank's part of `count` items."""
    return slice(count * WORLD.rank // WORLD.size, count * (WORLD.rank + 1) // WORLD.size)
