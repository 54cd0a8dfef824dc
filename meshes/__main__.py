import sys

from epifield._cli import exit_code
from meshes._command import main

if __name__ == "__main__":
    sys.exit(exit_code(main))
