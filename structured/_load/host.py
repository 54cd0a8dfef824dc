"""The rates of the susceptible, which do not depend on load but may depend on time."""

import math

from structured._rates.parameters import Parameters
from structured._types import Span


class Host:
    """S′ = influx + (birth − mortality − α(t, S) − force of infection)·S."""

    def __init__(self, parameters: Parameters) -> None:
        self.influx = _OfTime(parameters, "influx")
        self.birth = _OfTime(parameters, "birth")
        self.mortality = _OfTime(parameters, "mortality")
        self._source = parameters.rate("contamination")
        self._constant = None if self._source.variables else parameters.number("contamination")
        self._seasonality = parameters.number("seasonality")
        self.frequency = 2 * math.pi / parameters.number("season_length") * (self._seasonality > 0)
        self._saturation = parameters.number("saturation")
        self.is_contaminated = self._constant != 0
        self.is_linear = not self._saturation and "S" not in self._source.variables
        names = ("influx", "birth", "mortality", "contamination")
        self.varying = [name for name in names if "t" in parameters.rate(name).variables]
        if self._seasonality and self.is_contaminated and "contamination" not in self.varying:
            self.varying.append("contamination")

    def contamination(self, time: float, susceptible: float, step: Span | None = None) -> float:
        """α(t, S) = contamination·(1 + seasonality·cos(2πt/season_length))/(1 + saturation·S)."""
        rate = self._constant
        if rate is None:
            rate = self._source.in_step({"t": time, "S": susceptible}, step)
        season = 1 + self._seasonality * math.cos(self.frequency * time)
        return rate * season / (1 + self._saturation * susceptible)

    def disease_free(self) -> float | None:
        """Return the steady S without disease at the rates of time 0, if there is exactly one."""
        decline = self.mortality(0) - self.birth(0)
        return self.influx(0) / decline if decline > 0 else None


class _OfTime:
    """A rate that may depend on time; a constant one is evaluated once."""

    def __init__(self, parameters: Parameters, name: str) -> None:
        self._rate = parameters.rate(name)
        self._constant = None if self._rate.variables else parameters.number(name)

    def __call__(self, time: float, step: Span | None = None) -> float:
        if self._constant is not None:
            return self._constant
        return self._rate.in_step({"t": time}, step)
