"""python -m structured run|analyse|example"""

import os
import runpy
import sys
from pathlib import Path

if __name__ == "__main__":
    # The matrices are small: BLAS threads only wait for one another. NumPy reads this on import.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    check = runpy.run_path(str(Path(__file__).parents[1] / "epifield/_hidden_packages.py"))
    check["refuse_hidden"]("epifield")

    from epifield._cli import exit_code
    from structured._cli import main

    sys.exit(exit_code(main))
