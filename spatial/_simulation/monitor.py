"""What a run amounts to: totals, balance, least value, peaks and arrival times. No files."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import RunError
from spatial._simulation.by_group import with_sums
from spatial._simulation.census import (
    ROUNDING,
    UNINHABITED,
    Census,
    place_weights,
    population_outcome,
)
from spatial._simulation.event_log import EventLog
from spatial._solver.clock import Clock
from spatial._solver.controller import Observer
from spatial._solver.problem import Problem
from spatial._solver.transfer import Jump

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Place:
    """The outcome in a town or a zone. `people` lived there at the start."""

    kind: str
    name: str
    people: float
    cases: float
    peak: float
    peak_time: float
    arrival_time: float | None


class Monitor(Observer):
    """Sums over ranks are put off until the controller pauses, and then made in one go.

    Attributes:
        places: The kind and name of each town and zone.
        weights: Turns a density into the people of this rank in each place.
        added: Those whom a script put in, less those whom it took out, in each row.
        censuses: Follow the populations beside the main one, which all else here is about.
        prevalence, arrival: Nodal fields; the arrival time is NaN until then.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        sites, size = problem.nodes, problem.domain.size
        self.places = [("town", name) for name in sites.town_names]
        self.places += [("zone", name) for name in sites.zone_names]
        self.weights = place_weights(problem, problem.system.main)
        self.prevalence, self.arrival = np.zeros(size), np.full(size, np.nan)
        self._threshold = problem.model.scenario.output.arrival_prevalence
        mass = problem.domain.mass
        self._areas = problem.ranks.sum([mass.sum(), *(sites.towns @ mass), *(sites.zones @ mass)])
        self._least, self.added = math.inf, np.zeros(problem.system.size)
        self.censuses = [Census(problem, other, self._areas[0]) for other in problem.system.others]
        self.event_log = EventLog()
        self._pending: list[tuple[float, Array]] = []
        # Entry 0 is the whole region, and the places follow.
        count = len(self.places) + 1
        self._record: dict[str, Any] = {
            "time": 0.0,
            "minimum": math.inf,
            "balance_error": 0.0,
            "start": None,
            "people": np.zeros(count),
            "prevalence": np.zeros(count),
            "arrival": np.full(count, np.nan),
            "peak": np.zeros(count),
            "peak_time": np.zeros(count),
        }

    def step(self, state: Array, clock: Clock, step: float) -> None:
        problem, system = self.problem, self.problem.system
        least = state[: system.size].min(initial=math.inf)
        if math.isnan(least):
            raise RunError(f"at t = {clock.time:.6g} the solution is no longer a number.")
        self._least = min(self._least, least)
        if self._record["start"] is None:
            self._record["start"] = problem.totals(state)[system.main.rows].sum()
        for census in self.censuses:
            census.step(problem, state, clock.time)
        if system.has_prevalence:
            problem.reactions.note_arrivals(
                state,
                self.prevalence,
                self.arrival,
                self._threshold,
                self._fewest,
                clock.time,
                step,
            )
        sums = np.zeros((2, len(self.places) + 1))
        infected = _sum_of(state, system.main.infected_rows)
        sums[0, 0] = infected @ problem.domain.mass
        if self.places:
            sums[0, 1:] = self.weights @ infected
            people = state[system.main.rows] if system.others else state[: system.size]
            sums[1, 1:] = self.weights @ people.sum(axis=0)
        self._pending.append((clock.time, sums))

    def events(self, jumps: Sequence[Jump]) -> None:
        self.event_log.add(jumps)

    def frame(self, state: Array, clock: Clock) -> None:
        problem, record = self.problem, self._record
        totals = problem.totals(state)
        if not np.isfinite(totals).all():
            raise RunError(f"at t = {clock.time:.6g} the solution is no longer finite.")
        for census in self.censuses:
            census.frame(totals, self.added[census.population.rows].sum())
        main = problem.system.main
        people = totals[main.rows].sum()
        inflow = totals[main.inflow_row : main.inflow_row + 1].sum() + self.added[main.rows].sum()
        error = abs(people - record["start"] - inflow) / (max(people, record["start"]) or 1)
        record["balance_error"] = max(record["balance_error"], error)

    def pause(self, state: Array, clock: Clock) -> None:
        if not self._pending:
            return
        for census in self.censuses:
            census.pause(self.problem)
        times, sums = zip(*self._pending, strict=True)
        self._pending.clear()
        for time, (infected, living) in zip(times, self.problem.ranks.sum(sums), strict=True):
            self._note(time, infected, living)

    def _note(self, time: float, infected: Array, living: Array) -> None:
        record = self._record
        if time == 0:
            record["people"] = living
        higher = infected > record["peak"] * (1 + ROUNDING)
        record["peak"] = np.where(higher, infected, record["peak"])
        record["peak_time"] = np.where(higher, time, record["peak_time"])
        if not self.places:
            return
        now = np.divide(infected, living, np.zeros_like(living), where=living > 0)
        for place in np.flatnonzero(np.isnan(record["arrival"]) & (now >= self._threshold)):
            before, late = record["prevalence"][place], 1 - self._threshold / now[place]
            if before > 0:
                late = math.log(now[place] / self._threshold) / math.log(now[place] / before)
            record["arrival"][place] = time - late * (time - record["time"])
        record["prevalence"], record["time"] = now, time

    def outcome(self, state: Array) -> dict[str, Any]:
        """Return the run's entries of `summary.json`. Collective."""
        problem, record = self.problem, self._record
        totals = problem.totals(state)
        records = [record, *(census.record for census in self.censuses)]
        each = {name: totals[rows].sum() for name, rows in problem.system.rows.items()}
        outcome = {
            "totals": with_sums(problem.system, each),
            "cases": totals[problem.cases_row],
            "peak": record["peak"][0],
            "peak_time": record["peak_time"][0],
            "minimum": self._minimum(),
            "balance_error": max(item.get("balance_error", 0.0) for item in records),
        }
        if self.censuses:
            records[0] = outcome | {"balance_error": record["balance_error"]}
            outcome["populations"] = {
                population.name: population_outcome(problem, population, totals, its_record)
                for population, its_record in zip(
                    problem.system.by_population, records, strict=True
                )
            }
        if problem.model.events:
            outcome["events"] = self.event_log.summary(problem.model.events)
        return outcome

    def by_place(self, state: Array) -> list[Place]:
        """Collective."""
        record = self._record
        inhabited = record["people"] > self._fewest * self._areas
        reached = inhabited & ~np.isnan(record["arrival"]) & self.problem.system.has_prevalence
        cases = self.problem.ranks.sum(self.weights @ state[self.problem.cases_row])
        return [
            Place(
                kind,
                name,
                record["people"][k],
                cases[k - 1],
                record["peak"][k],
                record["peak_time"][k],
                record["arrival"][k] if reached[k] else None,
            )
            for k, (kind, name) in enumerate(self.places, start=1)
        ]

    def saved(self) -> dict[str, Any]:
        """Return all but the nodal fields as plain data, at a pause. Collective."""
        self._record["minimum"] = self._minimum()
        saved = {key: np.asarray(value).tolist() for key, value in self._record.items()}
        if self.censuses:
            saved["populations"] = {item.population.name: item.record for item in self.censuses}
        if self.event_log.records:
            saved["events"] = self.event_log.records
        return saved

    def restore(self, saved: dict[str, Any]) -> None:
        self._record = {
            key: np.array(value) if isinstance(value, list) else value
            for key, value in saved.items()
            if key not in ("populations", "events")
        }
        self.event_log.records = saved.get("events", {})
        for census in self.censuses:
            census.record = saved["populations"][census.population.name]

    @property
    def _fewest(self) -> float:
        return max(UNINHABITED * self._record["start"] / self._areas[0], 1e-300)

    def _minimum(self) -> float:
        return min(self._record["minimum"], 0.0 - float(self.problem.ranks.max(-self._least)))


def _sum_of(state: Array, rows: list[int]) -> Array:
    return state[rows[0]] if len(rows) == 1 else state[rows].sum(axis=0)
