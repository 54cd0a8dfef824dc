"""An error on any rank ends all ranks, with one message."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from epifield._cli import describe_failure
from spatial._parallel.ranks import MPI, Ranks, wait

_PATIENCE = 2.0
_NOTICE = bytearray(1)


@contextmanager
def ending_all_ranks(ranks: Ranks) -> Iterator[None]:
    """Let an exception through if all ranks raise one; otherwise report it and abort the job."""
    # A communicator of its own, since the other ranks may be inside any collective call.
    failures = ranks.comm.Dup()
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if ranks.size > 1 and not wait(failures.Ibarrier(), _PATIENCE):
            _abort(error, failures)
        raise
    finally:
        failures.Free()


def _abort(error: BaseException, failures: MPI.Intracomm) -> None:
    # On any other communicator, MPICH ends this rank alone and mpirun may lose the exit code.
    job = Ranks.world().comm
    # Of the ranks that failed, the first to say so speaks; among equals, the lowest.
    message, code = describe_failure(error)
    others = [rank for rank in range(failures.size) if rank != failures.rank]
    if not _hears_from(failures, others, 0.05):
        _notices = [failures.Isend(_NOTICE, rank) for rank in others]
        if not _hears_from(failures, others[: failures.rank], 0.5):
            print(message, file=sys.stderr, flush=True)
            time.sleep(0.1)  # mpirun drops what it has not forwarded when the job aborts
            job.Abort(code)
    time.sleep(5 * _PATIENCE)
    job.Abort(code)


def _hears_from(failures: MPI.Intracomm, ranks: list[int], seconds: float) -> bool:
    """MPI moves messages only while it is being called, so one look is not enough."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if failures.Iprobe() and any(failures.Iprobe(rank) for rank in ranks):
            return True
        time.sleep(0.005)
    return False
