"""The `[front]` table of a scenario."""

from pydantic import Field

from epifield._scenario import Section
from spatial._scenario.values import Expression


class Front(Section):
    """Track how far the infection has spread; docs/fronts.md describes the keys."""

    compartment: str | None = None
    level: Expression | None = None
    origin: list[float] | None = Field(None, min_length=1, max_length=3)
    direction: list[float] | None = Field(None, min_length=1, max_length=3)
    wave_speed: Expression | None = None
