"""`python -m spatial.mali`: the same as `python -m spatial run mali`."""

if __name__ == "__main__":
    import sys

    from spatial._start import refuse_hidden_packages

    refuse_hidden_packages()

    from spatial._cli import mali

    sys.exit(mali())
