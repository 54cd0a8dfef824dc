"""The `[front]` table of a scenario."""

from epifield._scenario import Section


class Front(Section):
    pass
