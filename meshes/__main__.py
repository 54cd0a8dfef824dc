import sys

from epifield._cli import exit_code
from meshes._command import main

if __name__ == "__main__":
    # Names and km² must not end a run in a terminal that has only ASCII.
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    sys.exit(exit_code(main))
