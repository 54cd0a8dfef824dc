"""The stability of equilibria, from their leading eigenvalues."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

from structured._model import Equilibrium

_NEUTRAL = 1e-8  # a real part below this share of a slow rate counts as 0
_SAME_AS_FLOOR = 1e-7
_SAME_EIGENVALUE = 1e-5


class Judgement(Protocol):
    """An equilibrium of any model, with its stability."""

    @property
    def kind(self) -> str: ...
    @property
    def totals(self) -> dict[str, float]: ...
    @property
    def infected(self) -> float: ...
    @property
    def eigenvalues(self) -> list[complex]: ...
    @property
    def stability(self) -> str: ...
    @property
    def leading(self) -> float | None: ...


@dataclass(frozen=True)
class JudgedEquilibrium:
    """Of a complex pair of eigenvalues, only the one above the real axis is listed."""

    equilibrium: Equilibrium
    eigenvalues: list[complex]
    stability: str

    @property
    def kind(self) -> str:
        return self.equilibrium.kind

    @property
    def totals(self) -> dict[str, float]:
        return self.equilibrium.totals

    @property
    def infected(self) -> float:
        return self.totals["I"]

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
    floor = equilibrium.floor
    # The open end shows as one eigenvalue at the floor, which stands for a continuous spectrum.
    above = floor + _SAME_AS_FLOOR * abs(floor) if math.isfinite(floor) else floor
    eigenvalues, complete = equilibrium.linearisation.leading_eigenvalues(above)
    known = equilibrium.growth_rate
    if known is not None and all(
        abs(value - known) > _SAME_EIGENVALUE * max(abs(known), slow_rate) for value in eigenvalues
    ):
        eigenvalues = sorted([*eigenvalues, complex(known)], key=lambda value: -value.real)
    rightmost = max([floor, *(value.real for value in eigenvalues)])
    return JudgedEquilibrium(equilibrium, eigenvalues, stability_of(rightmost, complete, slow_rate))


def stability_of(rightmost: float, complete: bool, slow_rate: float) -> str:
    """`complete` says that no eigenvalue further right may be missing."""
    margin = _NEUTRAL * slow_rate
    if rightmost > margin:
        return "unstable"
    if not complete:
        return "unknown"
    return "stable" if rightmost < -margin else "neutral"


def attracting[Kind: Judgement](equilibria: list[Kind]) -> Kind | None:
    """Return the equilibrium that runs settle at; of several, the one with most infected."""
    options = [one for one in equilibria if one.stability != "unstable"]
    return max(options, key=lambda one: one.infected, default=None)
