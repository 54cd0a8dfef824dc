"""Start MPI, unless the program was launched by another MPI's `mpirun`."""

import os
import shutil
import sys
from pathlib import Path
from typing import Any

import mpi4py

from epifield._errors import InputError
from spatial._parallel.launch_variables import (
    OPEN_MPI,
    launched_copies,
    launchers_hidden,
    serial_is_meant,
)


class WrongLauncherError(InputError):
    """The processes that a launcher started cannot work as one run."""

    def __init__(self, cause: str) -> None:
        beside_python = Path(sys.executable).with_name("mpirun")
        if beside_python.exists():
            right = f"Use {beside_python}, which comes first once the environment is activated."
        else:
            found = shutil.which("mpirun")
            right = f"Use the mpirun of the MPI that DOLFINx was built with, not {found}."
        serial = "If each process is meant to be a serial run of its own, set EPIFIELD_SERIAL=1."
        super().__init__(f"wrong mpirun: {cause}. {right} {serial}")


def start_mpi() -> Any:
    """Return `mpi4py.MPI`, initialised."""
    # PETSc would answer SIGTERM or a closed pipe with a page of advice on debugging.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    if serial_is_meant():
        with launchers_hidden():
            return _initialised_mpi()
    return _initialised_mpi()


def _initialised_mpi() -> Any:
    open_mpi_launched = OPEN_MPI.is_present()
    if open_mpi_launched and "mpi4py.MPI" not in sys.modules:
        # MPICH dies inside MPI_Init under Open MPI, so look at the library before that.
        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    from mpi4py import MPI

    if not MPI.Is_initialized():
        vendor = MPI.get_vendor()[0]
        if open_mpi_launched and vendor != "Open MPI":
            raise WrongLauncherError(f"this one is Open MPI's, and DOLFINx here runs on {vendor}")
        MPI.Init()
    if (launched := launched_copies()) > 1 and MPI.COMM_WORLD.size == 1:
        raise WrongLauncherError(f"it started {launched} copies that cannot see each other")
    return MPI
