"""The keys of `[[seeds]]` and `[[events]]`, which name a point in the same ways."""

import re
from typing import Annotated, Any, Self

from pydantic import (
    Discriminator,
    Field,
    PlainValidator,
    PositiveFloat,
    Tag,
    TypeAdapter,
    model_validator,
)

from epifield._model.values import Expression, Moment
from epifield._scenario import Section
from spatial._scenario.values import Value

_LIKE_A_DATE = re.compile(r"\s*\d+[-/.]\d+[-/.]\d+\s*")
_MOMENT: TypeAdapter[Any] = TypeAdapter(Moment)


class Spot(Section):
    """The surroundings of a town or a point."""

    town: str | None = None
    x: float | None = None
    y: float | None = None
    z: float | None = None
    longitude: float | None = Field(None, ge=-180, le=360)
    latitude: float | None = Field(None, ge=-90, le=90)
    radius: PositiveFloat | None = None

    @property
    def spot(self) -> dict[str, Any]:
        """Those of these keys that are given."""
        values = {key: getattr(self, key) for key in Spot.model_fields}
        return {key: value for key, value in values.items() if value is not None}

    def _check_spot(self) -> None:
        ways = [self.town, self.x, self.longitude]
        if sum(way is not None for way in ways) != 1:
            raise ValueError("give one of 'town', 'x' and 'y', or 'longitude' and 'latitude'")
        if (self.longitude is None) != (self.latitude is None):
            raise ValueError("'longitude' and 'latitude' go together")
        if self.x is None and (self.y is not None or self.z is not None):
            raise ValueError("'y' and 'z' go with 'x'")
        if self.town is None and self.radius is None:
            raise ValueError("a seed at a point needs a 'radius' in km")


def _moment_or_formula(value: Any) -> Any:
    """What looks like a date must be one: 2020-13-01 is no subtraction."""
    if isinstance(value, str) and not _LIKE_A_DATE.fullmatch(value):
        return value
    return _MOMENT.validate_python(value)


class Seed(Spot):
    """People who start in a compartment, round a town or a point. Any number may be a formula."""

    x: Expression | None = None
    y: Expression | None = None
    z: Expression | None = None
    longitude: Expression | None = None
    latitude: Expression | None = None
    radius: Expression | None = None
    time: Annotated[Any, PlainValidator(_moment_or_formula)] | None = None
    people: Expression
    compartment: str | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        self._check_spot()
        return self


def _one_or_list(value: Any) -> str:
    return "<list>" if isinstance(value, list | tuple) else "<one>"


Moments = Annotated[
    Annotated[Moment, Tag("<one>")] | Annotated[list[Moment], Field(min_length=1), Tag("<list>")],
    Discriminator(_one_or_list),
]


class Event(Spot):
    """People who are moved, removed or added at once; docs/events.md describes the keys.

    Without `from` and `to` it is a seed.
    """

    time: Moments
    every: PositiveFloat | None = None
    until: Moment | None = None
    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    compartment: str | None = None
    share: Value | None = None
    people: Expression | None = None
    zones: list[str] | None = Field(None, min_length=1)
    towns: list[str] | None = Field(None, min_length=1)
    where: Expression | None = None
    infection: bool | None = None

    @property
    def is_seed(self) -> bool:
        return self.source is None and self.target is None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.share is None) == (self.people is None):
            raise ValueError("give either 'share' or 'people'")
        if self.share is not None and self.source is None:
            raise ValueError("a 'share' needs 'from', the compartment that it is a share of")
        if self.compartment is not None and not self.is_seed:
            raise ValueError("'compartment' is for a seed, which has no 'from' or 'to'")
        if self.until is not None and self.every is None:
            raise ValueError("'until' goes with 'every'")
        if self.spot and self.share is not None:
            raise ValueError(
                f"'{next(iter(self.spot))}' places a number of 'people'. For a 'share', give "
                "'towns' or 'zones' as a list, or a formula in 'where'"
            )
        if self.spot:
            self._check_spot()
        return self
