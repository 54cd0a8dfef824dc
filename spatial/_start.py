"""What the commands do before they import the other packages."""

import runpy
from pathlib import Path

from spatial._parallel.launch_variables import speaks


def refuse_hidden_packages() -> None:
    check = runpy.run_path(str(Path(__file__).parents[1] / "epifield/_hidden_packages.py"))
    check["refuse_hidden"]("epifield", "meshes", quiet=not speaks())
