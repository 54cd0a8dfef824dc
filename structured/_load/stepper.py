"""What the two schemes of the load model share."""

from structured._load.model import LoadModel
from structured._model import Frame, Ledger
from structured._transport.grid import Grid
from structured._types import Array


class LoadStepper:
    """Holds S, the infected in each cell, and the force of infection that they exert."""

    def __init__(self, model: LoadModel, grid: Grid, step: float, transmission: Array) -> None:
        self.step, self._model, self._host = step, model, model.host
        self._shown = grid.cells - model.open_end
        self.edges = model.load(grid.edges[: self._shown + 1])
        self._transmission = transmission
        self._susceptible = model.initial_susceptible
        self._infected = grid.integrals(model.initial_infected)
        self._force = float(transmission @ self._infected)
        self.ledger = Ledger(self.population(), min(self._susceptible, self._infected.min()))

    def population(self) -> float:
        return self._susceptible + float(self._infected.sum())

    def observe(self, time: float) -> Frame:
        contamination = self._model.gain * self._host.contamination(time, self._susceptible)
        columns = {
            "S": self._susceptible,
            "I": float(self._infected.sum()),
            "incidence": (self._force + contamination) * self._susceptible,
        }
        return Frame(columns | self.ledger.columns(), {"I": self._infected[: self._shown].copy()})

    def _accept(self, susceptible: float, infected: Array) -> None:
        self._susceptible, self._infected = susceptible, infected
        self._force = float(self._transmission @ infected)
        self.ledger.minimum = min(self.ledger.minimum, susceptible, infected.min())
