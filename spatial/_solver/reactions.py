"""The compiled reactions of one model."""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import RunError
from spatial._compiler import address, load_library
from spatial._domain.coefficient import Coefficient
from spatial._domain.course import Window
from spatial._domain.sites import Sites
from spatial._movement.interface import Interval
from spatial._parallel.ranks import Ranks
from spatial._scenario.system import System
from spatial._solver.kernel_source import kernel_source

Array = NDArray[np.float64]
_COUNT, _POINTER, _REAL = ctypes.c_int64, ctypes.c_void_p, ctypes.c_double
# Times a rate, the duration from which a smooth run begins to mix in the stiff method.
_ONSET_OF_BLENDING = 0.8


class Reactions:
    """Advances the flows at every node, with the coefficients held as in the middle of the step.

    Args:
        terms: The coefficient of each of the system's `inputs`.
        wanted: The terms for which `transpose` gives a gradient; None if it is not needed.

    Attributes:
        saved_states: How many of the last of a `StepRecord`'s states are its own.
    """

    saved_states = 0

    def __init__(
        self,
        system: System,
        terms: dict[str, Coefficient],
        sites: Sites,
        ranks: Ranks,
        wanted: Sequence[str] | None = None,
    ) -> None:
        self._system, self._sites = system, sites
        self._terms = [terms[name] for name in system.inputs]
        self.compartments = system.size
        self._changing = [k for k, term in enumerate(self._terms) if not term.steady]
        # Each term as it was last given, and as the array that the compiled code reads.
        self._loaded: list[Any] = [None] * len(self._terms)
        self._values: list[Any] = [None] * len(self._terms)
        self._pointers = np.zeros(len(self._terms) + 1, dtype=np.uintp)
        self._table = self._pointers.ctypes.data
        self._load(range(len(self._terms)), 0.0)
        source = kernel_source(system, [term.nodal for term in self._terms], wanted)
        library = load_library(source, ranks)
        library.react.restype = _COUNT
        library.react.argtypes = [_COUNT, _POINTER, _POINTER, *[_REAL] * 3]
        library.note_arrivals.argtypes = [_COUNT, *[_POINTER] * 3, *[_REAL] * 4]
        library.net_rates.restype = _REAL
        library.net_rates.argtypes = [_COUNT, *[_POINTER] * 3]
        if wanted is not None:
            library.net_rates_back.argtypes = [_COUNT, *[_POINTER] * 5]
            library.react_back.argtypes = [_COUNT, *[_POINTER] * 2, *[_REAL] * 2, *[_POINTER] * 2]
        self._library, self._limit, self._onset = library, 1.0, 1.0

    def blend_methods(self) -> None:
        """From now on, pass over to the method for stiff nodes gradually."""
        self._onset = _ONSET_OF_BLENDING

    def advance(self, state: Array, time: float, duration: float) -> None:
        self._load(self._changing, Window.of(time, duration))
        arguments = state.shape[1], address(state), self._table, duration, self._limit
        failure = self._library.react(*arguments, self._onset)
        if failure >= 0:
            node, flow = divmod(failure, len(self._system.flows))
            raise RunError(
                f"{self._system.flows[flow].where}: at t = {time:.6g}, "
                f"{self._sites.describe(node)}, this rate is not a finite number, "
                "or takes people from an empty compartment."
            )

    def transpose(
        self, state: Array, time: float, duration: float, gradient: Array, by_term: Array
    ) -> None:
        """Carry a gradient back over the step that began at `state`, and add to `by_term`."""
        self._load(self._changing, Window.of(time, duration))
        self._library.react_back(
            state.shape[1],
            address(state),
            self._table,
            duration,
            self._onset,
            address(gradient),
            address(by_term),
        )

    def first_half(self, state: Array, whole: Interval) -> None:
        self.advance(state, whole.start, whole.length / 2)

    def second_half(self, state: Array, whole: Interval, states: Array | None = None) -> None:
        """`states` are those of a `StepRecord` that is being filled in."""
        self.advance(state, whole.middle, whole.length / 2)

    def transpose_first_half(
        self, states: Array, whole: Interval, gradient: Array, by_term: Callable[[float], Array]
    ) -> None:
        """`states` are a `StepRecord`'s, and `by_term` gives the array to add to at a time."""
        start, half = whole.start, whole.length / 2
        self.transpose(states[0], start, half, gradient, by_term(Window.of(start, half)))

    def transpose_second_half(
        self, states: Array, whole: Interval, gradient: Array, by_term: Callable[[float], Array]
    ) -> None:
        start, half = whole.middle, whole.length / 2
        self.transpose(states[1], start, half, gradient, by_term(Window.of(start, half)))

    def net_rates(self, state: Array, time: float) -> tuple[Array, float]:
        """Return each row's rate of change, and the fastest rate at this rank's nodes."""
        self._load(self._changing, time)
        change = np.zeros_like(state)
        arguments = state.shape[1], address(state), self._table, address(change)
        return change, self._library.net_rates(*arguments)

    def transpose_net_rates(
        self, state: Array, time: float, by_rate: Array, gradient: Array, by_term: Array
    ) -> None:
        """From a gradient by the `net_rates` at a state, add to `gradient` and `by_term`."""
        self._load(self._changing, time)
        results = map(address, (by_rate, gradient, by_term))
        self._library.net_rates_back(state.shape[1], address(state), self._table, *results)

    def note_arrivals(
        self,
        state: Array,
        prevalence: Array,
        arrival: Array,
        threshold: float,
        fewest: float,
        time: float,
        step: float,
    ) -> None:
        """Update the prevalence and the arrival times after a step that ended at `time`."""
        arrays = map(address, (state, prevalence, arrival))
        self._library.note_arrivals(state.shape[1], *arrays, threshold, fewest, time, step)

    @contextmanager
    def as_for_half_steps(self) -> Iterator[None]:
        """Keep to the Runge-Kutta method wherever a step of half the length would."""
        self._limit = 2.0
        try:
            yield
        finally:
            self._limit = 1.0

    @contextmanager
    def quick_underflow(self) -> Iterator[None]:
        """Let numbers below 1e-308 be 0 for a while."""
        mode = self._library.set_underflow_mode(0)
        try:
            yield
        finally:
            self._library.set_underflow_mode(mode)

    def _load(self, indices: Sequence[int], time: float) -> None:
        for k in indices:
            if (value := self._terms[k].at(time)) is not self._loaded[k]:
                self._loaded[k] = value
                self._values[k] = np.ascontiguousarray(value, dtype=np.float64)
                self._pointers[k] = self._values[k].ctypes.data
