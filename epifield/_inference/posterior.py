"""The posterior density of the unknowns, given a model and its data."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError, RunError
from epifield._inference.stream import Stream, Tally
from epifield._inference.unknowns import Unknowns, Values
from epifield._model.calendar import tidy, whole_count

Array = NDArray[np.float64]
Score = Callable[[Array], tuple[float, Array]]
FAILURES = (InputError, RunError)
"""What a model raises at values that it cannot take. Their posterior density is 0."""


class Runner(Protocol):
    """Runs a model on fixed steps, so that its counts are smooth in its parameters."""

    def counts(self, values: Values) -> Array:
        """Return the people counted, (times, rows, places)."""

    def gradient(self, values: Values, score: Score) -> tuple[float, Mapping[str, Any]]:
        """Return a score of the counts, and its gradient by each of the values."""


class Model(Protocol):
    """Attributes:
    names: The parameters on which its counts may depend.
    stops: Times on which steps must end, such as those of events.
    rows, constants: As in a `Tally`.
    """

    @property
    def end(self) -> float: ...
    @property
    def names(self) -> Set[str]: ...
    @property
    def stops(self) -> Iterable[float]: ...
    @property
    def rows(self) -> Mapping[str, Array]: ...
    @property
    def constants(self) -> Mapping[str, Array]: ...

    def runner(self, ends: Sequence[float], times: Sequence[float]) -> Runner:
        """Take steps from one of the `ends` to the next, and count at the `times` among them."""


class Posterior:
    """The density of z, up to the constant that the data alone decide. Nothing here communicates.

    The *signal* is what the model expects of all the data, each on its family's scale.

    Args:
        step: The longest time step.
        halved: Whether each of those steps is taken as two.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        streams: Sequence[Stream],
        model: Model,
        step: float,
        halved: bool = False,
    ) -> None:
        self.unknowns, self.streams, self.model, self.step = unknowns, streams, model, step
        moments = {0.0, *(tidy(time) for stream in streams for time in stream.moments)}
        starts = [start for unknown in unknowns.by_name.values() for start in unknown.starts]
        self.ends = step_ends([*moments, *starts, *model.stops], model.end, step, halved)
        times = {min(time, model.end) for time in moments}
        dense = any(stream.needs_every_step for stream in streams)
        self.times = np.array([time for time in self.ends if dense or time in times])
        self._runner = model.runner(self.ends, self.times.tolist())
        self._edges = np.cumsum([len(stream.data) for stream in streams])[:-1]

    def with_step(self, step: float) -> Posterior:
        return Posterior(self.unknowns, self.streams, self.model, step)

    def with_halved_steps(self) -> Posterior:
        return Posterior(self.unknowns, self.streams, self.model, self.step, halved=True)

    def with_correction(self, correction: Array) -> Posterior:
        """Add this to the signal, in place of any earlier correction."""
        streams = [stream.with_correction(own) for stream, own in self.by_stream(correction)]
        return Posterior(self.unknowns, streams, self.model, self.step)

    def by_stream(self, signal: Array) -> Iterable[tuple[Stream, Array]]:
        return zip(self.streams, np.split(signal, self._edges, axis=-1), strict=True)

    def tally(self, z: Array) -> Tally:
        return self._tally(self._runner.counts(self.of_model(self.unknowns.values(z))))

    def signal(self, z: Array, tally: Tally | None = None) -> Array:
        """A `tally` saves the run, if z differs from its own only in how the data are reported."""
        values, tally = self.unknowns.values(z), tally or self.tally(z)
        with np.errstate(all="ignore"):
            signal = np.concatenate([stream.signal(tally, values) for stream in self.streams])
        if not np.isfinite(signal).all():
            stream = next(s for s, own in self.by_stream(signal) if not np.isfinite(own).all())
            raise RunError(f"{stream.reporting.where}: what the model expects is not finite.")
        return signal

    def log_likelihoods(self, z: Array, signal: Array) -> Array:
        values = self.unknowns.values(z)
        with np.errstate(all="ignore"):
            parts = [stream.log_density(own, values) for stream, own in self.by_stream(signal)]
        return np.concatenate(parts, axis=-1)

    def weights(self, z: Array, signal: Array) -> Array:
        values = self.unknowns.values(z)
        return np.concatenate([s.weights(own, values) for s, own in self.by_stream(signal)])

    def replicate(self, z: Array, signal: Array, random: np.random.Generator) -> Array:
        values = self.unknowns.values(z)
        return np.concatenate([s.draw(own, values, random) for s, own in self.by_stream(signal)])

    def log_density(self, z: Array, signal: Array | None = None) -> float:
        try:
            signal = self.signal(z) if signal is None else signal
            total = float(self.log_likelihoods(z, signal).sum()) + log_prior(z)
        except FAILURES:
            return -math.inf
        return total if math.isfinite(total) else -math.inf

    def log_density_and_gradient(self, z: Array) -> tuple[float, Array]:
        try:
            total, gradient = self.gradient_or_failure(z)
        except FAILURES:
            return -math.inf, np.zeros(len(z))
        is_finite = math.isfinite(total) and np.isfinite(gradient).all()
        return (total, gradient) if is_finite else (-math.inf, np.zeros(len(z)))

    def gradient_or_failure(self, z: Array) -> tuple[float, Array]:
        values, gradient = self.unknowns.values(z), -z

        def score(counts: Array) -> tuple[float, Array]:
            total, by_counts = 0.0, np.zeros(counts.shape)
            for stream in self.streams:
                own, own_by_counts, by_value = stream.slopes(self._tally(counts), values)
                total, by_counts = total + own, by_counts + own_by_counts
                np.add(gradient, self.unknowns.pull_back(z, by_value), out=gradient)
            return total, by_counts

        with np.errstate(all="ignore"):
            total, by_value = self._runner.gradient(self.of_model(values), score)
            return total + log_prior(z), gradient + self.unknowns.pull_back(z, by_value)

    def of_model(self, values: Values) -> Values:
        return {name: value for name, value in values.items() if name in self.model.names}

    def spread_indices(self) -> list[int]:
        """Return the numbers of z that set nothing but an overdispersion or a deviation."""
        elsewhere = set(self.model.names)
        for stream in self.streams:
            elsewhere |= stream.names_beside_spread
        return [
            unknown.index
            for name, unknown in self.unknowns.by_name.items()
            if name not in elsewhere and unknown.index is not None and not unknown.effects
        ]

    def _tally(self, counts: Array) -> Tally:
        return Tally(self.times, counts, self.model.rows, self.model.constants)


def log_prior(z: Array) -> float:
    return float(-(z @ z + len(z) * math.log(2 * math.pi)) / 2)


def step_ends(stops: Iterable[float], end: float, step: float, halved: bool) -> list[float]:
    """Return 0, the stops, the end, and the fewest even steps between that are short enough."""
    fixed = [0.0, *sorted({time for time in stops if 0 < time < end}), end]
    ends = [0.0]
    for start, stop in itertools.pairwise(fixed):
        count = max(whole_count((stop - start) / step), 1) * (2 if halved else 1)
        ends += [*np.linspace(start, stop, count + 1)[1:-1].tolist(), stop]
    return ends
