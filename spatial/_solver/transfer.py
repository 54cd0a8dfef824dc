"""One event on a mesh: the jump that it makes in the state, and that jump's transpose.

With u the density of the source and w the share of each node in reach, the density k·w·u moves.
For a share, w holds that share too, and k = 1. For a number P, k = min(P/T, 1), where T = Σ m·w·u
are the people in reach. Those who come from outside take the shape of a fixed density u, and
their k has no limit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._formula import Formula
from spatial._domain.coefficient import Coefficient
from spatial._domain.coefficients import Evaluator
from spatial._domain.placed_model import PlacedModel
from spatial._domain.seeding import bell_round
from spatial._scenario.events import ParsedEvent, share_too_large
from spatial._scenario.passages import Passage
from spatial._scenario.system import System

Array = NDArray[np.float64]
type Gain = tuple[int, float, slice]
"""A row gains this factor times all who leave these of the `source_rows`."""

# So many of an event's times are tried before a run.
_TRIED_TIMES = 200
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Jump:
    """An event as it happened.

    Attributes:
        present, moved: The people who were in reach, and those of them who went.
        lacking: How many more were asked for.
        before: The source's rows before it, or the shape of those who came from outside.
    """

    transfer: "Transfer"
    time: float
    present: float
    moved: float
    lacking: float
    before: Array


class Transfer:
    """Collective. Formulas are evaluated on the parts of nodes, so that zones keep their own."""

    def __init__(self, event: ParsedEvent, placed: PlacedModel, at_parts: Evaluator) -> None:
        self.event, self.at_parts = event, at_parts
        self._domain, self._system = domain, system = placed.domain, placed.model.system
        self._source, first = source_rows(system, event.passages) or None, event.passages[0]
        self.population = system.owner(system.rows[first.source or first.target or ""][0])
        self.part_shares = placed.start.shares[self.population.name]
        self.profile = self._fixed_profile(placed)
        with domain.ranks.together():
            self._reach = at_parts.checked(event.reach, f"{event.where}.where", True)
            self._amount = at_parts.checked(event.amount, event.amount_key, True)
            if event.by_number and self._amount.nodal:
                raise InputError(
                    f"{event.amount_key}: should be one number, and not vary in space. "
                    "Give each place an event of its own, or give a 'share'."
                )
            varies = not (self._reach.steady and self._amount.steady)
            tried = event.times[:: len(event.times) // _TRIED_TIMES + 1 if varies else _TRIED_TIMES]
            for time in tried:
                self._weights(time)
        self._newcomers = np.ones(domain.size)
        # The compartments whose densities at the start give those from outside their shape.
        self.newcomers_like: list[str] = []
        if self._source is None and not event.keys.spot and not self.population.environment:
            own = set(self.population.compartments).difference(system.on_lines)
            self.newcomers_like = [name for name in placed.start.densities if name in own]
            for_hosts = [placed.start.densities[name] for name in self.newcomers_like]
            self._newcomers = sum(for_hosts, np.zeros(domain.size))

    def apply(self, state: Array, time: float) -> Jump:
        ranks, mass = self._domain.ranks, self._domain.mass
        with ranks.together():
            reach, weights = self._weights(time)
        before = self._shape_added(reach) if self._source is None else state[self._source]
        everyone = mass * before.sum(axis=0)
        present, moved = ranks.sum([everyone @ reach, everyone @ weights]).tolist()
        lacking = 0.0
        if self.event.by_number:
            asked = float(self._amount.at(time))
            moved = asked if self._source is None and present > 0 else min(asked, present)
            lacking = asked - moved if asked - moved > _ROUNDING * asked else 0.0
            weights = weights * (moved / present if present > 0 else 0.0)
        taken = before * weights
        if self._source is not None:
            state[self._source] -= taken
        for row, factor, part in self._gains(time):
            state[row] += factor * taken[part].sum(axis=0)
        return Jump(self, time, present, moved, lacking, before)

    def transpose(self, gradient: Array, jump: Jump) -> tuple[Array, Array, Array]:
        """Carry a gradient back over a jump, in place.

        Return those by w, by the number P, and by the densities of `newcomers_like`.
        """
        _, weights = self._weights(jump.time)
        # What the objective gains by each person who goes, from each of the source's rows.
        worth = np.zeros_like(jump.before)
        for row, factor, part in self._gains(jump.time):
            worth[part] += factor * gradient[row]
        if self._source is not None:
            worth -= gradient[self._source]
        by_number = np.zeros(self._domain.size)
        if self.event.by_number and jump.present > 0 and not jump.lacking:
            by_number = weights * (worth * jump.before).sum(axis=0) / jump.present
            # The number is fixed, so one more who goes here is one fewer somewhere else.
            mean_worth = self._domain.ranks.sum(by_number @ self._domain.mass)
            worth = (worth - mean_worth) * (jump.moved / jump.present)
        elif self.event.by_number and not jump.lacking:
            worth[:] = 0  # Nobody was there, and nobody was asked for.
        if self._source is not None:
            gradient[self._source] += worth * weights
        by_newcomers = worth[0] * weights * np.shares_memory(jump.before, self._newcomers)
        return (worth * jump.before).sum(axis=0), by_number, by_newcomers

    @property
    def weight_formula(self) -> Formula:
        event = self.event
        return event.reach if event.by_number else event.reach * event.amount

    def on_nodes(self, on_parts: Array | float) -> Array:
        """Return w from its formula's values."""
        parts = self._domain.parts
        mean = np.bincount(parts.node, self.part_shares * on_parts, self._domain.size)
        return mean * self.profile

    def _weights(self, time: float) -> tuple[Array, Array]:
        """Return the share of each node in reach, and w. It does not communicate."""
        reach = self._share(self._reach, time, f"{self.event.where}.where")
        share = 1.0
        if not self.event.by_number:
            share = self._share(self._amount, time, self.event.amount_key)
        # The parts' shares may add up to a rounding error more than all.
        return np.minimum(self.on_nodes(reach), 1), np.minimum(self.on_nodes(reach * share), 1)

    def _share(self, coefficient: Coefficient, time: float, where: str) -> float:
        values = coefficient.at(time)
        if (most := np.max(values, initial=0)) > 1 + _ROUNDING:
            sites = self._domain.node_parts
            place = f"{sites.describe(int(np.argmax(values)))}, " if coefficient.nodal else ""
            raise share_too_large(most, where, f" at {place}t = {time:g}")
        return values

    def _fixed_profile(self, placed: PlacedModel) -> Array:
        """Return the part of w that is no formula: a seed's Gaussian, and the lines."""
        event, domain, on_lines = self.event, self._domain, self._system.on_lines
        profile = np.ones(domain.size)
        if event.keys.spot:
            profile, _ = bell_round(event.keys, event.where, domain)
        first = event.passages[0]
        if placed.lines and first.target in on_lines and first.source not in on_lines:
            ratio = placed.lines.ratio
            if (densest := domain.ranks.max(ratio[profile > 0].max(initial=0))) == 0:
                raise InputError(f"{event.where}: no line passes near this seed.")
            profile = profile * ratio / densest
        return profile

    def _shape_added(self, reach: Array) -> Array:
        """Hosts come where their kind lived at the start, or evenly if none did."""
        lived_there = self._domain.ranks.sum(self._newcomers @ reach) > 0
        return (self._newcomers if lived_there else np.ones(self._domain.size))[None]

    def _gains(self, time: float) -> list[Gain]:
        return gains_of(self._system, self.event.passages, time, self.event.infection)


def source_rows(system: System, passages: Sequence[Passage]) -> list[int]:
    return system.rows_of(list(dict.fromkeys(one.source for one in passages if one.source)))


def gains_of(
    system: System, passages: Sequence[Passage], time: float | None, infection: bool = False
) -> list[Gain]:
    """Return the rows that those who go are added to, tallies too.

    Without a time they are there from the start: in a first cohort, and in no tally.
    """
    gains, rows = [], source_rows(system, passages)
    for passage in passages:
        part = slice(None)
        if passage.source is not None:
            own = system.rows[passage.source]
            part = slice(rows.index(own[0]), rows.index(own[-1]) + 1)
        for row, factor in _gains_by_one(system, passage, time, infection):
            gains.append((row, factor * passage.share, part))
    return gains


def _gains_by_one(
    system: System, passage: Passage, time: float | None, infection: bool
) -> list[tuple[int, float]]:
    gains: list[tuple[int, float]] = []
    ends = passage.source, passage.target
    source, target = (None if name is None else system.rows[name] for name in ends)
    if time is None:
        return [(row, 1.0) for row in (target or ())[:1]]
    left, joined = (None if rows is None else system.owner(rows[0]) for rows in (source, target))
    if target is not None:
        older = _older_share(system, time) if len(target) > 1 else 0.0
        gains += zip(target, (1 - older, older), strict=False)
    if left is not joined:
        gains += [(who.inflow_row, sign) for who, sign in ((left, -1.0), (joined, 1.0)) if who]
    if infection:
        gains += [(who.cases_row, 1.0) for who in (joined or left, system.group_of(*ends)) if who]
    return gains


def _older_share(system: System, time: float) -> float:
    """A cohort stands for entry in the middle of its interval. Whoever enters earlier is shared
    with the cohort before, so that the mean age is right."""
    assert system.cohorts
    intervals = time / system.cohorts.step
    passed = max(intervals - math.floor(intervals + 1e-9), 0)
    return max(0.5 - passed, 0.0)
