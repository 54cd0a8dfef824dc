"""The keys of `[drift]`."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag, model_validator

from epifield._model.values import Expression
from epifield._scenario import Section


def _shape(value: Any) -> str:
    return "<list>" if isinstance(value, list | tuple) else "<one>"


Vector = Annotated[
    Annotated[Expression, Tag("<one>")]
    | Annotated[list[Expression], Field(min_length=1, max_length=3), Tag("<list>")],
    Discriminator(_shape),
]


class Outlet(Section):
    """The place that lines lead to, such as a river's mouth."""

    town: str | None = None
    x: float | None = None
    y: float | None = None
    longitude: float | None = Field(None, ge=-180, le=360)
    latitude: float | None = Field(None, ge=-90, le=90)

    @model_validator(mode="after")
    def _one_place(self) -> Outlet:
        given = {key for key, value in self if value is not None}
        if given not in ({"town"}, {"x", "y"}, {"longitude", "latitude"}):
            raise ValueError("give one of 'town', 'x' and 'y', or 'longitude' and 'latitude'")
        return self


class Drift(Section):
    """What carries a compartment, in km per unit of time. The three ways add up.

    They are a `velocity`; `sensitivity` times the gradient of `up`; and, for a compartment on
    lines, a `speed` along them `towards` a place.
    """

    velocity: Vector | None = None
    up: Expression | None = None
    sensitivity: Expression | None = None
    speed: Expression | None = None
    towards: Outlet | None = None

    @model_validator(mode="after")
    def _whole(self) -> Drift:
        if self.sensitivity is not None and self.up is None:
            raise ValueError("'sensitivity' goes with 'up', the formula whose gradient is followed")
        if (self.speed is None) != (self.towards is None):
            raise ValueError("'speed' and 'towards' go together")
        if self.velocity is None and self.up is None and self.speed is None:
            raise ValueError("give 'velocity', 'up', or 'speed' and 'towards'")
        return self
