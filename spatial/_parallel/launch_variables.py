"""What launchers tell their processes through the environment. Imports nothing of epifield."""

import contextlib
import os
from collections.abc import Iterator
from typing import NamedTuple


class Launcher(NamedTuple):
    """How the names of a launcher's variables begin, and those of the rank and of the size."""

    prefix: str
    rank: str
    size: str | None

    def is_present(self) -> bool:
        return any(name in os.environ for name in (self.rank, self.size) if name)


OPEN_MPI = Launcher("OMPI_", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE")
# Slurm comes last: an mpirun within a job passes on Slurm's variables, which count its helpers.
LAUNCHERS = (
    OPEN_MPI,
    Launcher("PMI_", "PMI_RANK", "PMI_SIZE"),
    Launcher("PMIX_", "PMIX_RANK", None),
    Launcher("SLURM_", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def serial_is_meant() -> bool:
    return os.environ.get("EPIFIELD_SERIAL") == "1"


def launched_copies() -> int:
    return _first_number([launcher.size for launcher in LAUNCHERS], default=1)


def speaks() -> bool:
    """Tell, without starting MPI, whether this is the process that prints for its run."""
    rank = _first_number([launcher.rank for launcher in LAUNCHERS], default=0)
    return rank == 0 or serial_is_meant()


@contextlib.contextmanager
def launchers_hidden() -> Iterator[None]:
    """Within this block MPI starts as if there were no launcher."""
    prefixes = tuple(launcher.prefix for launcher in LAUNCHERS)
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(prefixes)}
    try:
        yield
    finally:
        os.environ.update(hidden)


def _first_number(names: list[str | None], default: int) -> int:
    values = (os.environ.get(name, "") for name in names if name)
    return next((int(value) for value in values if value.isdecimal()), default)
