"""Start MPI, unless the program was launched by another MPI's `mpirun`."""

import os
import shutil
import sys
from pathlib import Path
from typing import Any

import mpi4py

from epifield._errors import InputError

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")


class WrongLauncherError(InputError):
    """Every process believes itself rank 0, so the launcher's rank decides who speaks."""

    def __init__(self, cause: str) -> None:
        beside_python = Path(sys.executable).with_name("mpirun")
        if beside_python.exists():
            right = f"Use {beside_python}, which comes first once the environment is activated."
        else:
            found = shutil.which("mpirun")
            right = f"Use the mpirun of the MPI that DOLFINx was built with, not {found}."
        super().__init__(f"wrong mpirun: {cause}. {right}")
        self.first = next((os.environ[name] for name in _RANKS if name in os.environ), "0") == "0"


def start_mpi() -> Any:
    """Return `mpi4py.MPI`, initialised."""
    # PETSc would answer SIGTERM or a closed pipe with a page of advice on debugging.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    open_mpi_launched = "OMPI_COMM_WORLD_SIZE" in os.environ
    if open_mpi_launched and "mpi4py.MPI" not in sys.modules:
        # MPICH dies inside MPI_Init under Open MPI, so look at the library before that.
        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    from mpi4py import MPI

    if not MPI.Is_initialized():
        vendor = MPI.get_vendor()[0]
        if open_mpi_launched and vendor != "Open MPI":
            raise WrongLauncherError(f"this one is Open MPI's, and DOLFINx here runs on {vendor}")
        MPI.Init()
    launched = next((os.environ[name] for name in _SIZES if name in os.environ), "1")
    if launched.isdecimal() and int(launched) > 1 and MPI.COMM_WORLD.size == 1:
        raise WrongLauncherError(f"it started {launched} copies that cannot see each other")
    return MPI
