"""The rates of the susceptible, which do not depend on load but may depend on time."""

import math
from collections.abc import Callable

from structured._rates.parameters import Parameters


class Host:
    """S′ = influx + (birth − mortality − α(t, S) − force of infection)·S."""

    def __init__(self, parameters: Parameters) -> None:
        self.influx = _of_time(parameters, "influx")
        self.birth = _of_time(parameters, "birth")
        self.mortality = _of_time(parameters, "mortality")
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

    def contamination(self, time: float, susceptible: float) -> float:
        """α(t, S) = contamination·(1 + seasonality·cos(2πt/season_length))/(1 + saturation·S)."""
        rate = self._constant
        if rate is None:
            rate = float(self._source.at({"t": time, "S": susceptible}))
        season = 1 + self._seasonality * math.cos(self.frequency * time)
        return rate * season / (1 + self._saturation * susceptible)

    def disease_free(self) -> float | None:
        """Return the steady S without disease at the rates of time 0, if there is exactly one."""
        decline = self.mortality(0) - self.birth(0)
        return self.influx(0) / decline if decline > 0 else None


def _of_time(parameters: Parameters, name: str) -> Callable[[float], float]:
    rate = parameters.rate(name)
    if rate.variables:
        return lambda time: float(rate.at({"t": time}))
    value = parameters.number(name)
    return lambda time: value
