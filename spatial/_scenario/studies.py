"""The tables of a scenario that `compare` and `optimise` read."""

from epifield._scenario import Section


class Compare(Section):
    pass


class Control(Section):
    pass
