"""End a command with a message if a user's own file hides a package that it needs.

`python -m` looks in the working directory first. The commands run this file by its path, since
`epifield` itself may be the package that is hidden.
"""

import sys
from importlib.util import find_spec
from pathlib import Path


def refuse_hidden(*packages: str, quiet: bool = False) -> None:
    for package in packages:
        found = find_spec(package)
        if found is None or found.origin is None:
            continue
        origin = Path(found.origin)
        # Another copy of the package, as in a second checkout, is known by its marker of types.
        is_package = found.submodule_search_locations is not None
        if is_package and origin.with_name("py.typed").exists():
            continue
        if not quiet:
            print(
                f"error: {origin.parent if is_package else origin} hides epifield's package "
                f"'{package}'. Rename it, or begin the command with python -P -m.",
                file=sys.stderr,
            )
        sys.exit(2)
