"""An error on any rank ends all ranks, with one message."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from epifield._cli import describe_failure
from spatial._parallel.world import WORLD, wait

_PATIENCE = 2.0
# A communicator of its own, since the other ranks may be inside any collective call.
_FAILURES = WORLD.Dup()
_NOTICE = bytearray(1)


@contextmanager
def ending_all_ranks() -> Iterator[None]:
    """Let an exception through if all ranks raise one; otherwise report it and abort the job."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if WORLD.size > 1 and not wait(_FAILURES.Ibarrier(), _PATIENCE):
            _abort(error)
        raise


def _abort(error: BaseException) -> None:
    # Of the ranks that failed, the first to say so speaks; among equals, the lowest.
    message, code = describe_failure(error)
    others = [rank for rank in range(WORLD.size) if rank != WORLD.rank]
    if not _hears_from(others, 0.05):
        _notices = [_FAILURES.Isend(_NOTICE, rank) for rank in others]
        if not _hears_from(others[: WORLD.rank], 0.5):
            print(message, file=sys.stderr, flush=True)
            time.sleep(0.1)  # mpirun drops what it has not forwarded when the job aborts
            WORLD.Abort(code)
    time.sleep(5 * _PATIENCE)
    WORLD.Abort(code)


def _hears_from(ranks: list[int], seconds: float) -> bool:
    """MPI moves messages only while it is being called, so one look is not enough."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if _FAILURES.Iprobe() and any(_FAILURES.Iprobe(rank) for rank in ranks):
            return True
        time.sleep(0.005)
    return False
