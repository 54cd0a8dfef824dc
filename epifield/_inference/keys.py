"""The keys of `[data]`, `[priors]`, `[fit]` and `[forecast]`; docs/fit.md describes them."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from epifield._model.values import Expression, Moment
from epifield._reports.keys import ReportKeys
from epifield._scenario import InputPath, Section

MAX_DRAWS = 100_000
_OWN_KEYS = {
    "counts": {"reported", "delay", "delay_shape", "overdispersion"},
    "survey": set(),
    "measurement": {"deviation", "distribution"},
    "arrival": {"deviation", "level"},
}


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class StreamKeys(ReportKeys):
    """A table of data, and how its values come from the model."""

    of: Expression | None = None
    between: Literal["zones", "towns"] | None = None
    reported: Expression | None = None
    delay: Expression | None = None
    delay_shape: Expression | None = None
    overdispersion: Expression | None = None
    deviation: Expression | None = None
    distribution: Literal["normal", "lognormal"] | None = None
    level: Expression | None = None

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        for key in sorted(set().union(*_OWN_KEYS.values()) - _OWN_KEYS[self.kind]):
            if getattr(self, key) is not None:
                raise ValueError(f"'{key}' does not go with kind = \"{self.kind}\"")
        if self.delay_shape is not None and self.delay is None:
            raise ValueError("'delay_shape' goes with 'delay'")
        if self.kind == "measurement" and self.of is None:
            raise ValueError("a measurement needs 'of', the formula that it measures")
        return self


class Variation(Section):
    """Normal deviations from a parameter's centre: by zone, as a smooth field, or in time."""

    by: Annotated[list[Literal["zone", "field", "time"]], BeforeValidator(_as_list)]
    deviation: Expression
    length: PositiveFloat | None = None
    every: PositiveFloat | None = None
    memory: PositiveFloat | None = None
    first: PositiveFloat | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.by or {"zone", "field"} <= set(self.by):
            raise ValueError('\'by\' is "zone", "field" or "time", or "time" and one other')
        if ("field" in self.by) != (self.length is not None):
            raise ValueError("a field, and only a field, needs a 'length' in km")
        for key in ("every", "memory", "first"):
            if getattr(self, key) is not None and "time" not in self.by:
                raise ValueError(f"'{key}' goes with by = \"time\"")
        return self


class Prior(Section):
    """What is believed of a parameter before the data are seen."""

    distribution: Literal["lognormal", "normal", "uniform", "logitnormal", "gamma", "beta"] = (
        "lognormal"
    )
    between: list[Moment] | None = Field(None, min_length=2, max_length=2)
    mean: Moment | None = None
    deviation: PositiveFloat | None = None
    varies: Annotated[list[Variation], BeforeValidator(_as_list)] = Field(default_factory=list)

    @property
    def has_centre(self) -> bool:
        """Whether the centre is unknown too, and not the parameter's written value."""
        return self.between is not None or self.mean is not None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.mean is None) != (self.deviation is None):
            raise ValueError("'mean' and 'deviation' go together")
        if self.between is not None and self.mean is not None:
            raise ValueError("give either 'between', or 'mean' and 'deviation'")
        if not (self.has_centre or self.varies):
            raise ValueError("give 'between', or 'mean' and 'deviation', or 'varies'")
        if self.distribution == "uniform" and self.between is None:
            raise ValueError("a uniform distribution needs 'between', its bounds")
        return self


class FitKeys(Section):
    data: InputPath | None = None
    window: PositiveFloat | None = None
    method: Literal["laplace", "sampler"] = "laplace"
    draws: int = Field(1000, ge=40, le=MAX_DRAWS)
    starts: int = Field(1, ge=1, le=1000)
    seed: int = Field(0, ge=0, lt=2**63)


class ForecastKeys(Section):
    origins: Annotated[list[Moment], BeforeValidator(_as_list)] = Field(default_factory=list)
    horizon: int = Field(4, ge=1, le=1000)
    window: PositiveFloat | None = None
