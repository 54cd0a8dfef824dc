import sys

from spatial._start import refuse_hidden_packages

if __name__ == "__main__":
    refuse_hidden_packages()

    from spatial._cli import main

    sys.exit(main())
