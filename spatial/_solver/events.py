"""The events of a problem, in the order in which they happen."""

import bisect
from collections.abc import Callable, Sequence

from epifield._model.calendar import tidy
from spatial._domain.coefficients import Evaluator
from spatial._domain.placed_model import PlacedModel
from spatial._solver.transfer import Array, Jump, Transfer

# Formulas are followed a little past the end, so that an event at the end sees a switch there.
_PAST_THE_END = 1 + 1e-6


class Events:
    """Collective.

    Attributes:
        times: Those after 0, on which steps must end. The seeds' are among them.
        change_totals: Whether anyone enters or leaves a population.
    """

    def __init__(self, placed: PlacedModel, seed_times: Sequence[float]) -> None:
        model, parts = placed.model, placed.domain.node_parts
        at_parts = Evaluator(model.parameters, lambda: parts, model.end * _PAST_THE_END)
        self.transfers = [Transfer(event, placed, at_parts) for event in model.events]
        self._by_time: dict[float, list[Transfer]] = {time: [] for time in seed_times}
        for transfer in self.transfers:
            for time in transfer.event.times:
                self._by_time.setdefault(time, []).append(transfer)
        end = tidy(model.end)
        self.times = sorted(model.end if time == end else time for time in self._by_time if time)
        self.change_totals = any(None in (event.source, event.target) for event in model.events)

    def end_step(self, start: float, end: float) -> bool:
        """Tell whether some happen at the end of a step. Times that differ by rounding are one."""
        return bool(self.times) and tidy(end) in self._by_time and tidy(start) != tidy(end)

    def nearest(self, time: float) -> float:
        """Return the one of `times` that a step's start and length add up to, but for rounding."""
        after = bisect.bisect(self.times, time)
        return min(self.times[max(after - 1, 0) : after + 1], key=lambda own: abs(own - time))

    def apply(self, state: Array, time: float, hold: Callable[[Array, float], None]) -> list[Jump]:
        """Let those of a time happen, as they are listed. `hold` puts fixed values back."""
        jumps = []
        for transfer in self._by_time.get(tidy(time), []):
            jumps.append(transfer.apply(state, tidy(time)))
            hold(state, time)
        return jumps
