"""What a model's own flows say of its front, where the medium is uniform."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from spatial._questions.fronts import equilibria
from spatial._questions.fronts.dispersion import LEAST_GROWTH, Dispersion, LeadingEdge
from spatial._questions.fronts.kinetics import Kinetics, NoTheoryError
from spatial._questions.fronts.medium import Medium
from spatial._questions.fronts.wave import Wave, travelling_wave
from spatial._scenario.front import FrontSettings

if TYPE_CHECKING:
    from spatial._scenario.model import ParsedModel

Array = NDArray[np.float64]

_MOST_COMPARTMENTS = 40
# The least speed is printed to six digits, and a user may copy it.
_SPEED_SLACK = 1e-5
# A population is uniform if its densities differ by less than this share.
_UNIFORM = 0.01


class Theory:
    """Each quantity is None where it does not exist, and then `notes` says why.

    Args:
        ahead: Samples of the initial state, (samples, compartments); the first is typical.
        direction: That of travel; by default the fastest.
        sides: On how many sides the lines have a field, if they are one straight line.
        hindered: Whether a barrier holds anyone back, somewhere or at some time.

    Attributes:
        healthy, endemic, diffusion: A value for each compartment.
    """

    def __init__(
        self,
        model: ParsedModel,
        ahead: Array,
        direction: Array | None,
        sides: int = 0,
        hindered: bool = False,
    ) -> None:
        self.notes: list[str] = []
        self.healthy: Array | None = None
        self.endemic: Array | None = None
        self.diffusion: Array | None = None
        self.reproduction_number: float | None = None
        self.growth_rate: float | None = None
        self.least_speed: float | None = None
        self._no_wave = ""
        with self._finding("R0, equilibrium or least speed"):
            if len(model.system.compartments) > _MOST_COMPARTMENTS:
                raise NoTheoryError(f"the model has over {_MOST_COMPARTMENTS} compartments")
            self.kinetics = Kinetics(model)
            states = [equilibria.disease_free(self.kinetics, u, model.end) for u in ahead]
            if np.ptp(states, axis=0)[~self.kinetics.sinks].max() > _UNIFORM * states[0].max():
                raise NoTheoryError("the population is not uniform (see `analyse`)")
            self._edge = LeadingEdge(self.kinetics, states[0])
            self.growth_rate = self._edge.growth(np.zeros(len(self._edge.members)))
            self.healthy = states[0]
        if self.healthy is None or self.growth_rate is None:
            return
        with self._finding("R0"):
            self.reproduction_number = self._edge.reproduction_number()
        if self.invades:
            with self._finding("endemic state"):
                self.endemic = equilibria.endemic(self.kinetics, self.healthy, self.growth_rate)
        with self._finding("least speed" if self.invades else "endemic state or least speed"):
            self._medium = medium = Medium(model, direction, self.healthy, self.kinetics.reaches)
            self.diffusion = medium.diffusion
            if hindered:
                raise NoTheoryError("the mesh has barriers that are not always open")
            self._check_lines(model, self.healthy, sides)
            self._dispersion = Dispersion(self._edge, medium, sides)
            self.least_speed, _ = self._dispersion.least_speed()
            if medium.follows_state:
                self.notes.append(
                    "The least speed takes movement as it is ahead of the front. It changes "
                    "behind it, which can make the front faster, and there is no wave profile."
                )

    @property
    def invades(self) -> bool:
        return self.growth_rate is not None and self.growth_rate > LEAST_GROWTH * self._edge.scale

    @property
    def has_waves(self) -> bool:
        """Whether profiles are ordinary differential equations, and exist."""
        if self.least_speed is None or self._medium.follows_state or self._medium.kernels:
            return False
        return self.kinetics.aged is None and not self.kinetics.on_lines.any()

    def excess(self, speed: float) -> float:
        """Return by what share a speed exceeds the least, both as seen from the slowest drift."""
        if self.least_speed is None:
            return 0.0
        drift = self._medium.drift[self.kinetics.infected].min()
        return (speed - self.least_speed) / (self.least_speed - drift)

    def named(self, state: Array) -> dict[str, float]:
        """Leave out the compartments that only count, since they have no steady value."""
        triples = zip(self.kinetics.names, state, self.kinetics.sinks, strict=True)
        return {name: float(density) for name, density, sink in triples if not sink}

    def check_wave_speed(self, front: FrontSettings) -> None:
        if front.wave_speed is None:
            return
        if self.least_speed is None or not self.has_waves:
            plain = self.healthy is None or not self.kinetics.on_lines.any()
            reason = self._no_wave if plain and self.least_speed is None else ""
            reason = reason or (
                "the model has lines or infection age, contact at a distance, or movement that "
                "follows the state"
            )
            raise InputError(f"front.wave_speed: there is no wave profile: {reason}.")
        if front.wave_speed < self.least_speed * (1 - _SPEED_SLACK):
            raise InputError(
                f"front.wave_speed: no wave travels at {front.wave_speed:g}, below the least speed "
                f"{self.least_speed:.6g}: its leading edge would oscillate, and so go negative."
            )

    def wave(self, speed: float) -> Wave | None:
        assert self.healthy is not None and self.least_speed is not None
        behind = self.endemic
        if behind is None:
            behind = self.healthy + 0.01 * self.healthy.max() * self.kinetics.infected
        speed = max(speed, self.least_speed)
        with self._finding("wave profile"):
            decay = self._dispersion.decay(speed)
            return travelling_wave(self.kinetics, self._medium, speed, decay, self.healthy, behind)
        return None

    def _check_lines(self, model: ParsedModel, healthy: Array, sides: int) -> None:
        kinetics = self.kinetics
        if not kinetics.on_lines.any():
            return
        if not sides:
            raise NoTheoryError("the front does not run along one straight line")
        if any(mobility.kind == "matrix" for mobility in model.mobilities.values()):
            raise NoTheoryError("the field beside the line is anisotropic")
        gained = np.zeros(len(healthy))
        for transfer, rate in zip(kinetics.transfers, kinetics.rates(healthy), strict=True):
            for end, sign in transfer.ends:
                gained[end] += sign * rate * transfer.on_line
        if np.abs(gained[~kinetics.sinks]).max() > 1e-8 * self._edge.scale * healthy.max():
            raise NoTheoryError("the line keeps the uninfected beside it from being uniform")

    @contextmanager
    def _finding(self, quantity: str) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except NoTheoryError as reason:
            self._no_wave = str(reason)
            self.notes.append(f"No {quantity}: {reason}.")
