"""The keys of `[travel.NAME]`."""

from __future__ import annotations

from typing import Literal

from pydantic import Field, model_validator

from epifield._model.values import DateConvention, Expression, Period, RowFilter, WeekSystem
from epifield._scenario import InputPath, Section

_OF_A_TABLE = (
    *("sheet", "encoding", "origin", "destination", "column", "by", "dates", "weeks"),
    *("per", "where", "rename", "ignore"),
)


class Exponents(Section):
    """Journeys go as (people at the origin)^origin · (at the destination)^destination / d^distance.

    Without `origin`, the same share of every place's people travels.
    """

    origin: Expression | None = None
    destination: Expression = 1.0
    distance: Expression = 2.0


class Travel(Section):
    """Journeys between places, from a `table`, from `flows` written out, or by a `law`.

    Attributes:
        scale: Multiplies the journeys of those who live at a point. With a law, it is the share of
            their time that they are away, or the rate at which they leave.
        values: Whether a table or `flows` counts people, or shares of the origin's people.
        origin, destination, column, by: A long table's columns of places, values and times.
    """

    kind: Literal["commuting", "migration"]
    between: Literal["zones", "towns"]
    compartments: list[str] | None = Field(None, min_length=1)
    scale: Expression | None = None
    values: Literal["people", "shares"] | None = None
    flows: dict[str, dict[str, float]] | None = None
    law: Literal["gravity", "radiation"] | None = None
    exponents: Exponents | None = None
    table: InputPath | None = None
    sheet: str | None = None
    encoding: str | None = None
    origin: str | None = None
    destination: str | None = None
    column: str | None = None
    by: str | None = None
    dates: DateConvention | None = None
    weeks: WeekSystem | None = None
    per: Period | None = None
    where: RowFilter | None = None
    rename: dict[str, str] | None = None
    ignore: list[str] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Travel:
        if sum(source is not None for source in (self.table, self.flows, self.law)) != 1:
            raise ValueError("give one of 'table', 'flows' and 'law'")
        for key in _OF_A_TABLE if self.table is None else ():
            if getattr(self, key) is not None:
                raise ValueError(f"'{key}' goes with a 'table'")
        if self.per is not None and self.kind == "commuting":
            raise ValueError("'per' goes with migration: commuters are counted at one moment")
        if self.exponents is not None and self.law != "gravity":
            raise ValueError("'exponents' go with law = \"gravity\"")
        if self.law is not None and self.values is not None:
            raise ValueError("'values' goes with a 'table' or 'flows'")
        if self.law is not None and self.scale is None:
            meaning = "share of time away" if self.kind == "commuting" else "rate of leaving"
            raise ValueError(f"a law needs a 'scale', which is the {meaning}")
        return self
