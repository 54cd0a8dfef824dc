"""The stability of equilibria, from their leading eigenvalues."""

import math
from dataclasses import dataclass
from typing import Any

from structured._model import Equilibrium

_NEUTRAL = 1e-8  # a real part below this share of a slow rate counts as 0
_SAME_AS_FLOOR = 1e-7
_SAME_EIGENVALUE = 1e-5


@dataclass(frozen=True)
class JudgedEquilibrium:
    """Of a complex pair of eigenvalues, only the one above the real axis is listed."""

    equilibrium: Equilibrium
    eigenvalues: list[complex]
    stability: str

    @property
    def leading(self) -> float | None:
        """The real part of the rightmost point of the spectrum."""
        parts = [value.real for value in self.eigenvalues] + [self.equilibrium.floor]
        return max(parts) if max(parts) > -math.inf else None

    def record(self) -> dict[str, Any]:
        equilibrium = self.equilibrium
        return {
            "kind": equilibrium.kind,
            "totals": equilibrium.totals,
            **equilibrium.details,
            "stability": self.stability,
            "leading_real_part": self.leading,
            "eigenvalues": [[value.real, value.imag] for value in self.eigenvalues],
        }


def judge(equilibrium: Equilibrium, slow_rate: float) -> JudgedEquilibrium:
    floor, margin = equilibrium.floor, _NEUTRAL * slow_rate
    # The open end shows as one eigenvalue at the floor, which stands for a continuous spectrum.
    above = floor + _SAME_AS_FLOOR * abs(floor) if math.isfinite(floor) else floor
    eigenvalues, complete = equilibrium.linearisation.leading_eigenvalues(above)
    known = equilibrium.growth_rate
    if known is not None and all(
        abs(value - known) > _SAME_EIGENVALUE * max(abs(known), slow_rate) for value in eigenvalues
    ):
        eigenvalues = sorted([*eigenvalues, complex(known)], key=lambda value: -value.real)
    rightmost = max([floor, *(value.real for value in eigenvalues)])
    if rightmost > margin:
        stability = "unstable"
    elif not complete:
        stability = "unknown"
    else:
        stability = "stable" if rightmost < -margin else "neutral"
    return JudgedEquilibrium(equilibrium, eigenvalues, stability)


def attracting(equilibria: list[JudgedEquilibrium]) -> JudgedEquilibrium | None:
    """Return the equilibrium that runs settle at; of several, the one with most infected."""
    options = [one for one in equilibria if one.stability != "unstable"]
    return max(options, key=lambda one: one.equilibrium.totals["I"], default=None)
