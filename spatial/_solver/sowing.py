"""The seeds of a problem: when they are put in, and the way back over that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epifield._model.calendar import tidy
from spatial._domain.ledger import Dependence, Ledger
from spatial._domain.placed_model import PlacedModel
from spatial._domain.seed_shape import Portion, SeedShape
from spatial._domain.seeding import centre_of
from spatial._scenario.seeds import Seeding
from spatial._solver.step_shares import step_shares
from spatial._solver.transfer import Array, Gain, gains_of, source_rows


@dataclass(frozen=True)
class Dose:
    """A `share` of a seed's people, and the derivative of that share by the seed's time."""

    seeding: Seeding
    shape: SeedShape
    share: float = 1.0
    by_time: float = 0.0


@dataclass(frozen=True)
class Sown:
    """A dose as it was put in.

    Attributes:
        source: The rows that it was taken from; `mix` is the share of each at each node.
        gains: The rows that it was added to.
    """

    dose: Dose
    portion: Portion
    source: list[int]
    mix: Array
    gains: list[Gain]


class Sowing:
    """Collective.

    Attributes:
        times: The seeds' own times after 0 and within the run, on which chosen steps must end.
        changes_totals: Whether a seed after time 0 brings people into its population.
    """

    def __init__(self, placed: PlacedModel) -> None:
        self._placed, model = placed, placed.model
        self._whole = [
            Dose(item, SeedShape(item, placed.domain, placed.support(item.compartment)))
            for item in model.seedings
        ]
        self._by_time: dict[float, list[Dose]] = {}
        for dose in self._whole:
            self._by_time.setdefault(tidy(dose.seeding.time), []).append(dose)
        self.times = [time for time in self._by_time if 0 < time <= tidy(model.end)]
        owner = model.system.population_of
        self.changes_totals = any(
            item.time > 0 and (one.source is None or owner(one.source) != owner(one.target or ""))
            for item in model.seedings
            for one in item.passages
        )

    def keep_to(self, ends: Sequence[float]) -> None:
        """Share among the ends of given steps each seed whose time is none of them, or may move."""
        times, self._by_time = [tidy(end) for end in ends], {}
        for whole in self._whole:
            seeding = whole.seeding
            may_move = self._placed.smooth is not None and seeding.depends("time")
            if tidy(seeding.time) in times and not may_move:
                shares = {times.index(tidy(seeding.time)): (1.0, 0.0)}
            else:
                shares = step_shares(seeding.time, ends)
            for end, share in shares.items():
                self._by_time.setdefault(times[end], []).append(Dose(seeding, whole.shape, *share))

    def apply(self, state: Array, time: float) -> list[Sown]:
        """Put in those of a time. At time 0 all go to a first cohort, as `[initial]` does."""
        system, found = self._placed.model.system, []
        for dose in self._by_time.get(tidy(time), []):
            seeding = dose.seeding
            rows = source_rows(system, seeding.passages)
            available = state[rows].sum(axis=0) if rows else None
            portion = dose.shape.portion(dose.share * seeding.people, available)
            mix, gone = np.ones((1, state.shape[1])), portion.taken[None]
            if available is not None:
                mix = np.divide(state[rows], available, 0 * state[rows], where=available > 0)
                gone = portion.taken * state[rows]
                state[rows] *= 1 - portion.taken
            gains = gains_of(system, seeding.passages, time if time > 0 else None)
            for row, factor, part in gains:
                state[row] += factor * gone[part].sum(axis=0)
            found.append(Sown(dose, portion, rows, mix, gains))
        return found

    def warnings(self) -> list[str]:
        domain = self._placed.domain
        return [
            f"{item.where} has its centre outside the region, so its people go to the nearest land."
            for item in self._placed.model.seedings
            if item.roams and not domain.contains(centre_of(item.spot, item.where, domain))
        ]


class SeedSlopes:
    """Collective. It is false if no seed depends on a ledger's parameters."""

    def __init__(self, placed: PlacedModel, ledger: Ledger) -> None:
        self._domain = placed.domain
        self._dependences = {
            seeding.where: {
                key: dependence
                for key, formula in seeding.formulas.items()
                if (dependence := Dependence(ledger, placed.at_nodes, formula, seeding.where))
            }
            for seeding in placed.model.seedings
        }

    def __bool__(self) -> bool:
        return any(self._dependences.values())

    def go_back(self, all_sown: Sequence[Sown], gradient: Array) -> None:
        """Carry a gradient back, in place, over the seeds of one time."""
        mass = self._domain.mass
        for sown in reversed(all_sown):
            dose, portion = sown.dose, sown.portion
            # What the objective gains by each person who goes, from each of the source's rows.
            by_row = -gradient[sown.source] if sown.source else np.zeros_like(sown.mix)
            for row, factor, part in sown.gains:
                by_row[part] += factor * gradient[row]
            worth = (sown.mix * by_row).sum(axis=0)
            by_person = mass * portion.next_person * worth
            # The number is fixed, so one more who goes here is one fewer somewhere else.
            mean_worth = self._domain.ranks.sum(by_person.sum())
            if sown.source:
                gradient[sown.source] += portion.taken * (by_row - mean_worth)
            for key, dependence in self._dependences[dose.seeding.where].items():
                if key == "people":
                    by_value = by_person * dose.share
                elif key == "time":
                    by_value = by_person * dose.by_time * dose.seeding.people
                else:
                    by_value = mass * portion.by_log_bell * (worth - mean_worth)
                    by_value *= dose.shape.slope(key)
                dependence.credit(0.0, by_value)
