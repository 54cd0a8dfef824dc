"""The forms in which gradients are wanted: by node, by place, or as the values were given."""

import bisect
from collections.abc import Mapping, Sequence

import numpy as np

from epifield._model.varying import Varying
from spatial._domain.ledger import Ledger
from spatial._domain.sites import Array, Sites
from spatial._solver.problem import Problem


class ByNode(Ledger):
    """By a change at one node that lasts for one period. A cell has the mean of its corners.

    Args:
        periods: The times at which periods start. Before the first is none.

    Attributes:
        sums: Per unit mass, (parameters, periods, nodes).
    """

    def __init__(self, problem: Problem, names: Sequence[str], periods: Sequence[float]) -> None:
        self.names, self._periods = names, periods
        self._domain, self._nodes = problem.domain, problem.nodes
        self.sums = np.zeros((len(names), len(periods), problem.domain.size))

    def epoch(self, name: str, time: float) -> int:
        return bisect.bisect(self._periods, time) - 1

    def add(self, name: str, sites: Sites, time: float, by_site: Array) -> None:
        domain = self._domain
        if sites is domain.node_parts:
            by_site = np.bincount(domain.parts.node, by_site, domain.size)
        elif sites is not self._nodes:
            by_site = domain.lumped(by_site / domain.cell_sizes)
        if (period := self.epoch(name, time)) >= 0:
            self.sums[self.names.index(name), period] += by_site / domain.mass


class ByPlace(Ledger):
    """By the entries of tables that have a value for each of some places in each period.

    Args:
        kind, rows: "zone" or "town", and which of the mesh's.

    Attributes:
        sums: (tables, periods, places).
    """

    def __init__(
        self,
        problem: Problem,
        names: Sequence[str],
        periods: Sequence[float],
        kind: str,
        rows: Sequence[int],
    ) -> None:
        self.names, self._periods, self._kind, self._rows = names, periods, kind, rows
        leaves = problem.model.parameters.leaves
        self._by_area = {name: leaves[name].where in problem.density_tables for name in names}
        self.sums = np.zeros((len(names), len(periods), len(rows)))

    def epoch(self, name: str, time: float) -> int:
        return bisect.bisect(self._periods, time) - 1

    def add(self, name: str, sites: Sites, time: float, by_site: Array) -> None:
        if (period := self.epoch(name, time)) >= 0:
            by_place = sites.shares(self._kind, self._by_area[name]) @ by_site
            self.sums[self.names.index(name), period] += by_place[self._rows]


class ByValue(Ledger):
    """By each number, and by each of the values of a `Varying`."""

    def __init__(self, values: Mapping[str, float | Varying], problem: Problem) -> None:
        self.names, self._ranks = list(values), problem.ranks
        self._varying = {name: item for name, item in values.items() if isinstance(item, Varying)}
        leaves = problem.model.parameters.leaves
        self._by_area = {n for n in self._varying if leaves[n].where in problem.density_tables}
        self._sums = {
            name: np.zeros(self._varying[name].values.shape if name in self._varying else (1, 1))
            for name in values
        }

    def epoch(self, name: str, time: float) -> int:
        given = self._varying.get(name)
        return max(bisect.bisect(given.starts, time) - 1, 0) if given else 0

    def add(self, name: str, sites: Sites, time: float, by_site: Array) -> None:
        given, sums = self._varying.get(name), self._sums[name][self.epoch(name, time)]
        if given is None or given.over == "region":
            sums += by_site.sum()
        elif given.over == "zones":
            sums += sites.shares("zone", name in self._by_area) @ by_site
        else:
            assert sites.node_ids is not None
            corners = sites.node_ids.shape[1]
            by_corner = by_site.repeat(corners) / corners
            sums += np.bincount(sites.node_ids.ravel(), by_corner, len(sums))

    def totals(self) -> dict[str, float | Array]:
        """Return the sums over all ranks. Collective."""
        totals = {name: self._ranks.sum(sums) for name, sums in self._sums.items()}
        return {
            name: total if name in self._varying else total.item() for name, total in totals.items()
        }
