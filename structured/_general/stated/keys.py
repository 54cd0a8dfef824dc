"""The keys of a scenario whose `[model]` lists compartments and flows."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    PositiveFloat,
    Tag,
    field_validator,
    model_validator,
)

from epifield._inference.keys import FitKeys, Prior, StreamKeys
from epifield._model.flows import MAX_FLOWS, Flow, ModelKeys
from epifield._model.groupings import MAX_GROUPINGS, ByGroup, GroupKeys
from epifield._model.mixing import ContactKeys
from epifield._model.values import Expression, Moment, Period, TimedValues, form_of
from epifield._scenario import Section
from epifield._text import fold
from structured._rates.parameters import MAX_PARAMETERS
from structured._rates.sources import TableSource, check_kind, kind_of
from structured._scenario import Output, Scenario

_MAX_CONTACTS, _MAX_EVENTS, _MAX_BANDS = 100, 1000, 1000


class ValuesByTime(TimedValues):
    values: list["Value"]


class ValuesByGroup(ByGroup):
    groups: "dict[str, Value] | list[Value]"
    value: "Value | None" = None


def _kind(value: Any) -> str:
    if isinstance(value, Mapping | Section):
        return f"<{form_of(value, ('groups',)) or 'table'}-form>"
    return kind_of(value)


def _checked(value: Any) -> Any:
    if form_of(value, ("matrix",)) == "matrix":
        raise ValueError('a matrix goes under [contacts], as in NAME = { of = "I", matrix = … }')
    return value if _kind(value) == "<groups-form>" else check_kind(value)


Value = Annotated[
    Annotated[float, Tag("a number")]
    | Annotated[str, Tag("a formula")]
    | Annotated[TableSource, Tag("<table-form>")]
    | Annotated[ValuesByTime, Tag("<times-form>")]
    | Annotated[ValuesByGroup, Tag("<groups-form>")]
    | Annotated[Callable[..., Any], Tag("a function")],
    Discriminator(_kind),
    BeforeValidator(_checked),
]


def _one_or_list(value: Any) -> str:
    return "<list>" if isinstance(value, list | tuple) else "<one>"


Moments = Annotated[
    Annotated[Moment, Tag("<one>")] | Annotated[list[Moment], Field(min_length=1), Tag("<list>")],
    Discriminator(_one_or_list),
]
Positions = Annotated[
    Annotated[Expression, Tag("<one>")]
    | Annotated[list[Expression], Field(min_length=1, max_length=_MAX_BANDS), Tag("<list>")],
    Discriminator(_one_or_list),
]
Growth = Annotated[
    Annotated[Expression, Tag("<one>")] | Annotated[dict[str, Expression], Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, Mapping) else "<one>"),
]


class StructuredFlow(Flow):
    """`entry` is where those who take it start: one age or size, or a density of them."""

    entry: Expression | None = None


class Model(ModelKeys):
    flows: list[StructuredFlow] = Field(default_factory=list, max_length=MAX_FLOWS)  # type: ignore[assignment]


class Structure(Section):
    """The coordinate that individuals carry."""

    by: Literal["age", "time", "size", "load"]
    lowest: Expression = Field(0.0, alias="min")
    highest: Expression = Field(alias="max")
    growth: Growth | None = None
    compartments: list[str] | None = Field(None, min_length=1)
    unit: Period | None = None
    open: bool | None = None
    step: PositiveFloat | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.growth is None) != (self.by in ("age", "time")):
            raise ValueError("a size or load needs its 'growth', and an age or time has none")
        if self.unit is not None and self.growth is not None:
            raise ValueError("'unit' is for an age or time")
        return self


class Event(Section):
    """People who are moved at a time, or as they reach an age or size."""

    time: Moments | None = None
    every: PositiveFloat | None = None
    until: Moment | None = None
    age: Positions | None = None
    size: Positions | None = None
    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    compartment: str | None = None
    share: Value | None = None
    people: Expression | None = None
    where: Expression | None = None
    infection: bool | None = None

    @property
    def is_seed(self) -> bool:
        return self.source is None and self.target is None

    @property
    def positions(self) -> list[float | str]:
        given = self.size if self.age is None else self.age
        return [] if given is None else given if isinstance(given, list) else [given]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.share is None) == (self.people is None):
            raise ValueError("give either 'share' or 'people'")
        if self.share is not None and self.source is None:
            raise ValueError("a 'share' needs 'from', the compartment that it is a share of")
        if self.compartment is not None and not self.is_seed:
            raise ValueError("'compartment' is for a seed, which has no 'from' or 'to'")
        if self.age is not None and self.size is not None:
            raise ValueError("give 'age' or 'size', not both")
        if not self.positions:
            if self.time is None:
                raise ValueError("give a 'time', or an 'age' or 'size'")
            if self.until is not None and self.every is None:
                raise ValueError("'until' goes with 'every'")
        elif self.share is None or self.every or isinstance(self.time, list):
            raise ValueError(
                "an event at an age or size takes a 'share', all the time or from one 'time' "
                "and 'until' another"
            )
        return self


class DataKeys(StreamKeys):
    """`at` is when a table without times is of. Without it, that is of the equilibrium."""

    at: Moment | None = None


class Analyse(Section):
    coverage: str | None = None


class GeneralOutput(Output):
    bands: list[float] | None = Field(None, min_length=1, max_length=_MAX_BANDS)


class GeneralScenario(Scenario):
    model: Model  # type: ignore[assignment]
    scheme: None = None  # type: ignore[assignment]
    load: None = None
    structure: Structure | None = None
    groups: dict[str, GroupKeys] = Field(default_factory=dict, max_length=MAX_GROUPINGS)
    contacts: dict[str, ContactKeys] = Field(default_factory=dict, max_length=_MAX_CONTACTS)
    parameters: dict[str, Value] = Field(default_factory=dict, max_length=MAX_PARAMETERS)  # type: ignore[assignment]
    initial: dict[str, Value] = Field(default_factory=dict)  # type: ignore[assignment]
    events: list[Event] = Field(default_factory=list, max_length=_MAX_EVENTS)
    analyse: Analyse | None = None
    data: dict[str, DataKeys] | None = None
    priors: dict[str, Prior] | None = None
    fit: FitKeys | None = None
    output: GeneralOutput = Field(default_factory=GeneralOutput)

    # These two take the place of the checks that fit the papers' models.
    @field_validator("parameters")
    @classmethod
    def _fill_parameters(cls, given: dict[str, Any]) -> dict[str, Any]:  # type: ignore[override]
        return given

    @model_validator(mode="after")
    def _fit_the_model(self) -> Self:
        if self.structure is not None and self.structure.by in self.groups:
            raise ValueError(f"groups.{self.structure.by}: [structure] has that name already")
        by_age = self.structure is not None and self.structure.by == "age"
        if by_age and any(keys.ages for keys in self.groups.values()):
            raise ValueError("give ages either as a [structure] or as bands in [groups]")
        return self


class AnyScenario(Scenario):
    """Chooses the schema: a general model has a table under `model`, and a paper's a name."""

    @classmethod
    def model_validate(cls, table: Any, **options: Any) -> Scenario:  # type: ignore[override]
        is_general = any(
            fold(str(key)) == "model" and isinstance(table[key], Mapping) for key in table
        )
        return (GeneralScenario if is_general else Scenario).model_validate(table, **options)
