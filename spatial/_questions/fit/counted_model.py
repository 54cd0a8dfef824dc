"""A spatial model as the inference sees it: people counted in the region, zones and towns."""

import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np
from scipy import sparse

from epifield._inference.reporting import AREA, CASES
from spatial._domain.domain import Domain
from spatial._scenario.model import ParsedModel
from spatial._solver.controller import Step, ageing_times
from spatial._solver.problem import Problem
from spatial._solver.sensitivity import Sensitivity

# In units of the time of the fastest rate, for a step that the reactions take in two halves.
_EXPLICIT_STEP = 1.55


class CountedModel:
    """Args:
    kinds: Whether to count in each "zone" or "town" too.

    Attributes:
        shares: Of each node in each place, (places, nodes). The first place is the whole region.
        first_column: Where the places of each kind begin among those.
    """

    def __init__(self, model: ParsedModel, domain: Domain, kinds: Collection[str]) -> None:
        self.parsed, self.domain, self.end = model, domain, model.end
        self.names = model.scenario.parameters.keys() - model.only_reported
        self.problem = problem = Problem(model, domain)
        blocks, self.first_column = [sparse.csr_array(np.ones((1, domain.size)))], {}
        for kind in sorted(kinds):
            self.first_column[kind] = sum(block.shape[0] for block in blocks)
            blocks.append(problem.nodes.shares(kind))
        self.shares = sparse.csr_array(sparse.vstack(blocks))
        self.constants = {AREA: self.shares @ domain.mass}
        system, unit = model.system, np.eye(model.system.counted_rows)
        self.rows = {name: unit[list(rows)].sum(axis=0) for name, rows in system.rows.items()}
        for name, population in system.totals.items():
            self.rows[name] = np.sum([self.rows[member] for member in population.compartments], 0)
        self.rows[CASES] = unit[problem.cases_row]
        self.rows |= {group.title(CASES): unit[group.cases_row] for group in system.by_group}
        self._ageing = ageing_times(problem)
        self.stops = [*problem.breaks, *problem.events.times, *self._ageing]

    def explicit_step(self) -> float:
        """Return the step up to which the reactions at the start take their quick method."""
        problem = self.problem
        fastest = problem.reactions.net_rates(problem.initial_state(), 0.0)[1]
        return _EXPLICIT_STEP / fastest if fastest > 0 else math.inf

    def runner(
        self, ends: Sequence[float], times: Sequence[float], shares: sparse.csr_array | None = None
    ) -> Sensitivity:
        events = set(self.problem.events.times)
        schedule = [
            Step(start, stop - start, stop in self._ageing, stop in events)
            for start, stop in itertools.pairwise(ends)
        ]
        shares = self.shares if shares is None else shares
        return Sensitivity(self.parsed, self.domain, schedule, times, shares)
