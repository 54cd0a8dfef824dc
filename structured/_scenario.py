"""The keys of a scenario."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import tomli_w
from pydantic import Field, PositiveFloat, ValidationInfo, field_validator, model_validator

from epifield._errors import InputError
from epifield._model.calendar import Calendar, time_of, whole_count
from epifield._model.values import Moment
from epifield._scenario import Section, to_table
from epifield._text import fold, suggestion
from structured._rates.parameters import MAX_PARAMETERS
from structured._rates.roles import PARAMETERS
from structured._rates.sources import FUNCTION_MARK, Definition
from structured._types import Array

EXAMPLES = Path(__file__).parent / "examples"
MAX_FRAMES = 10_000
_DEFAULT_FRAMES = 100
DISEASE_FREE = "disease-free"


class Time(Calendar):
    """An `end` that is written as a date is held as a time."""

    end: Moment = 100.0
    every: PositiveFloat | None = None
    step: PositiveFloat | None = None
    tolerance: Annotated[float, Field(ge=1e-10, le=0.1)] = 1e-4
    unit: Annotated[str, Field(max_length=40)] = "year"

    @model_validator(mode="after")
    def _fill_and_limit(self) -> Self:
        try:
            end = time_of(self.end, self, "end")
        except InputError as error:
            raise ValueError(str(error)) from None
        if not end > 0:
            raise ValueError(f"`end` should come after the start, and {self.end} does not")
        object.__setattr__(self, "end", end)
        every = self.every or end / _DEFAULT_FRAMES
        object.__setattr__(self, "every", every)
        if not self.end <= every * (MAX_FRAMES - 1):
            raise ValueError(f"end / every gives more than {MAX_FRAMES:,} frames. Raise `every`")
        return self

    def outputs(self) -> Array:
        """Return 0, every, 2·every, … and always the end."""
        assert self.every is not None
        intervals = max(1, whole_count(self.end / self.every))
        return np.append(self.every * np.arange(intervals), self.end)


class Initial(Section):
    susceptible: Definition = Field(DISEASE_FREE, alias="S")
    infected: Definition = Field(1.0, alias="I")
    lost: Definition | None = Field(None, alias="L")


class Load(Section):
    inflow: Literal["flux", "density"] = "flux"
    step: PositiveFloat | None = None
    survival_threshold: Annotated[float, Field(gt=0, lt=1)] = 0.05


class Bifurcation(Section):
    parameter: str
    start: float | None = Field(None, alias="from")
    stop: float | None = Field(None, alias="to")
    points: Annotated[int, Field(ge=2, le=500)] = 25


class Output(Section):
    figures: bool = True
    nodes: Annotated[int, Field(ge=10, le=1_000_000)] = 2_000


class Scenario(Section):
    """A checked scenario. Its attributes are the keys of the file, and cannot be changed."""

    format_version: Literal[1] = 1
    title: Annotated[str, Field(max_length=300)] = ""
    model: Literal["load", "age"]
    scheme: Literal["characteristics", "upwind"] = "characteristics"
    parameters: Annotated[dict[str, Definition], Field(max_length=MAX_PARAMETERS)]
    initial: Initial = Field(default_factory=lambda: Initial.model_validate({}))
    time: Time = Field(default_factory=Time)
    load: Load | None = None
    bifurcation: Bifurcation | None = None
    output: Output = Field(default_factory=Output)

    @field_validator("model", "scheme", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("parameters")
    @classmethod
    def _fill_parameters(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        roles = PARAMETERS.get(info.data.get("model", ""), {})
        spellings = {fold(name): name for name in roles}
        filled: dict[str, Any] = {}
        for written, value in given.items():
            name = spellings.get(fold(written), written)
            if name in filled:
                raise ValueError(f"'{name}' is given twice")
            filled[name] = value
        for name, role in roles.items():
            if role.default is not None:
                filled.setdefault(name, role.default)
            elif name not in filled and not role.optional:
                near = [other for other in filled if other not in roles]
                hint = suggestion(name, near, list_all=False).replace("Did you mean", "Is it")
                raise ValueError(f"'{name}' is required.{hint}")
        return filled

    @model_validator(mode="after")
    def _fit_the_model(self) -> Self:
        if self.model == "age":
            if self.load is not None:
                raise ValueError("[load] has no meaning in the age model")
            if self.scheme == "upwind":
                raise ValueError("scheme: 'upwind' is for the load model only")
            return self
        object.__setattr__(self, "load", self.load or Load())
        if self.initial.lost is not None:
            raise ValueError("initial.L: the load model has only S and I")
        if self.load and self.load.step and self.scheme != "upwind":
            raise ValueError(
                "load.step is for scheme = 'upwind'; otherwise time.step sets the grid"
            )
        return self


def definitions(scenario: Scenario) -> dict[str, Any]:
    """Return the parameters, and under `initial.NAME` the initial values that are given."""
    initial = scenario.initial
    given = {"S": initial.susceptible, "I": initial.infected, "L": initial.lost}
    if isinstance(initial.susceptible, str) and fold(initial.susceptible) == fold(DISEASE_FREE):
        del given["S"]
    return scenario.parameters | {f"initial.{k}": v for k, v in given.items() if v is not None}


def as_toml(scenario: Scenario) -> str:
    """A Python function is written as a mark, which loading refuses by name."""

    def marked(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: marked(item) for key, item in value.items()}
        if isinstance(value, list):
            return [marked(item) for item in value]
        return f"{FUNCTION_MARK} {getattr(value, '__name__', '')}>" if callable(value) else value

    return tomli_w.dumps(marked(to_table(scenario)))
