"""The tables of a scenario that `compare`, `control` and `optimise` read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from epifield._inference.keys import MAX_DRAWS
from epifield._model.values import Moment
from epifield._scenario import InputPath, Section

_FILE_KEYS = {
    *("file", "boundary", "districts", "roads", "barriers", "towns", "zones"),
    *("population", "follow", "raster", "table", "counts"),
}
_FOLDER_KEY = "results"
_LONGEST_PATH = 255


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _plain(value: Any, key: str, context: Any) -> Any:
    """Return plain data, with files found beside the scenario as those of any other table are."""
    if value is None:
        raise ValueError(f"'{key}' cannot be None")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(item, str(name), context) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, key, context) for item in value]
    name = key.split(".")[-1].lower()
    if (
        isinstance(value, str)
        and len(value) <= _LONGEST_PATH
        and name in {*_FILE_KEYS, _FOLDER_KEY}
    ):
        path = TypeAdapter(InputPath).validate_python(value, context=context)
        # Without a suffix, the text is a word such as "none", even if a file has that name.
        if path.exists() and (path.suffix or name == _FOLDER_KEY):
            return path
    return value


class OnFit(Section):
    """`fit` is a folder of results, of whose draws so many are run."""

    fit: InputPath | None = None
    draws: int | None = Field(None, ge=10, le=MAX_DRAWS)


class Compare(OnFit):
    """Each variant holds keys to override; a sweep runs every combination of its values."""

    variants: dict[str, dict[str, Any]] = Field(default_factory=dict)
    sweep: dict[str, Any] = Field(default_factory=dict)
    baseline: str | None = None
    field: str = "infected"
    times: list[Moment] = Field(default_factory=list, max_length=8)

    @field_validator("times", mode="before")
    @classmethod
    def _one_time(cls, times: Any) -> Any:
        return _as_list(times)

    @field_validator("variants", "sweep")
    @classmethod
    def _find_files(cls, table: dict[str, Any], info: ValidationInfo) -> Any:
        return _plain(table, "", info.context)


class Lever(Section):
    """What a budget can buy: an amount from `min` to `max`, in each place and period.

    `cost` is the price of an amount of 1, for one inhabitant and one unit of time. All three
    may be tables by place, with `value` for the places not named.
    """

    parameter: list[str] = Field(min_length=1)
    min: NonNegativeFloat | dict[str, NonNegativeFloat] = 0.0
    max: NonNegativeFloat | dict[str, NonNegativeFloat] | None = None
    cost: PositiveFloat | dict[str, PositiveFloat] = 1.0

    @field_validator("parameter", mode="before")
    @classmethod
    def _one_parameter(cls, names: Any) -> Any:
        return _as_list(names)


class Care(Lever):
    """The amount is added to the parameter."""

    parameter: list[str] = Field(default=["care"], min_length=1)


class Prevention(Lever):
    """The parameter is multiplied by 1 − amount."""

    parameter: list[str] = Field(default=["transmission"], min_length=1)


class Control(OnFit):
    care: Care | None = None
    prevention: Prevention | None = None

    ceiling: PositiveFloat | None = None
    eta: NonNegativeFloat = 0.0
    until: Moment | None = None

    budget: NonNegativeFloat | None = None
    among: Literal["towns", "zones"] = "towns"
    places: list[str] | None = Field(None, min_length=1)
    periods: list[Moment] = Field(default=[0.0], min_length=1, max_length=200)
    tolerance: float = Field(1e-3, ge=1e-10, le=0.5)
    max_iterations: int = Field(100, ge=1, le=100_000)
    starts: int = Field(1, ge=1, le=1000)
    memory_gb: PositiveFloat = 1.5

    @field_validator("places", "periods", mode="before")
    @classmethod
    def _only_one(cls, given: Any) -> Any:
        return given if given is None else _as_list(given)

    @field_validator("among", mode="before")
    @classmethod
    def _any_spelling(cls, word: Any) -> Any:
        return word.strip().lower().removesuffix("s") + "s" if isinstance(word, str) else word

    @model_validator(mode="after")
    def _eta_has_a_use(self) -> Control:
        if self.eta > 0 and self.ceiling is None:
            raise ValueError("'eta' enters the condition only together with a 'ceiling'")
        return self
