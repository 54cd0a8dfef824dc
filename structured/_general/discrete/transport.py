"""Ageing or growth, −∂(g·u)/∂x, with upwind fluxes, and the events that act on those fluxes."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from structured._general.discrete.cells import Cells
from structured._general.discrete.environment import Values
from structured._general.model import GeneralModel
from structured._general.stated.events import check_share
from structured._types import Array


@dataclass(frozen=True)
class Motion:
    """Speeds at the nodes, out of each cell's upper and lower edge, and the crossings' shares."""

    within: Array
    upward: Array
    downward: Array | None
    shares: list[Any]


class Transport:
    def __init__(self, model: GeneralModel, cells: Cells) -> None:
        self._cells, processes = cells, model.processes
        rows = model.statement.structured
        self._rows = len(rows)
        points = np.concatenate([cells.nodes, *cells.ends])
        self._growth = model.program([processes.growth[name] for name in rows], points)
        positions = np.array([model.number(one.position) for one in processes.crossings])
        self._shares = model.program([one.share for one in processes.crossings], positions)
        self._keys = [f"{processes.routes[one.route].key}.share" for one in processes.crossings]
        self._crossings = [
            (
                cells.edge_at(position),
                rows.index(one.source),
                None if one.target is None else rows.index(one.target),
            )
            for one, position in zip(processes.crossings, positions, strict=True)
        ]
        self._per_weight = 1 / cells.by_cell(cells.weights)
        self._at_lower = cells.lower[:, None] * self._per_weight
        self._at_upper = cells.upper[:, None] * self._per_weight
        if cells.is_open:
            self._at_lower[:, -1] = 1 / cells.widths[-1]
        self._fixed_speeds = self._speeds({}) if self._growth.is_fixed else None
        self._fixed: Motion | None = None
        if self._growth.is_fixed and self._shares.is_fixed:
            self._fixed = self.motion({})

    def motion(self, values: Values) -> Motion:
        if self._fixed is not None:
            return self._fixed
        shares = [one[k] if np.ndim(one) else one for k, one in enumerate(self._shares(values))]
        for share, key in zip(shares, self._keys, strict=True):
            check_share(share, share, key)
        return Motion(*(self._fixed_speeds or self._speeds(values)), shares)

    def fluxes(
        self, motion: Motion, densities: Array, positive: bool
    ) -> tuple[Array, Array | None]:
        """Return who leaves each cell upwards and downwards. If `positive`, no flux runs upwind."""
        cells = self._cells
        by_cell = cells.by_cell(densities)

        def flux(speeds: Array, at_edge: Array) -> Array:
            leaving = speeds * (at_edge @ by_cell)
            return np.maximum(leaving, 0.0) if positive else leaving

        down = None if motion.downward is None else flux(motion.downward, cells.lower)
        return flux(motion.upward, cells.upper), down

    def cross(self, motion: Motion, arriving: Array, at_start: bool, moved: Array) -> None:
        """Carry out, in place, the events at the first edge or at all others."""
        for number, (edge, source, target) in enumerate(self._crossings):
            if (edge == 0) == at_start:
                moved[number] = going = motion.shares[number] * arriving[source, edge]
                arriving[source, edge] -= going
                if target is not None:
                    arriving[target, edge] += going

    def change(
        self,
        motion: Motion,
        densities: Array,
        fluxes: tuple[Array, Array | None],
        arriving: Array,
        entering: Array,
    ) -> tuple[Array, Array]:
        """Return du/dt, and who leaves over the ends. The last two arguments are by edge."""
        cells, (up, down) = self._cells, fluxes
        change = cells.slopes @ (motion.within * cells.by_cell(densities)) * self._per_weight
        leaving: Any = 0.0
        if down is not None and motion.downward is not None:
            # Those who enter where sizes shrink go into the cell below.
            shrinking = np.column_stack([motion.downward[:, 1:], motion.downward[:, -1]]).real > 0
            from_above = entering[:, 1:] * shrinking
            entering = entering - np.pad(from_above, ((0, 0), (1, 0)))
            from_above = from_above + np.pad(down[:, 1:], ((0, 0), (0, 1)))
            change = change + self._at_upper * from_above[:, None] - self._at_lower * down[:, None]
            leaving = down[:, 0]
        arriving = arriving + entering
        change = change + self._at_lower * arriving[:, None, :-1] - self._at_upper * up[:, None]
        return change.reshape(densities.shape), leaving + arriving[:, -1]

    def pace(self, motion: Motion) -> Array:
        """Return how many times each cell is crossed per unit of time: (rows, cells)."""
        return np.maximum(np.abs(motion.within).max(axis=1), motion.upward) / self._cells.widths

    def matrices(self, motion: Motion) -> tuple[sparse.csr_array, Array]:
        """Return the derivatives by the densities of `change`, and of the people who cross."""
        return self._fixed_matrices if motion is self._fixed else self._matrices(motion)

    @functools.cached_property
    def _fixed_matrices(self) -> tuple[sparse.csr_array, Array]:
        assert self._fixed is not None
        return self._matrices(self._fixed)

    def _matrices(self, motion: Motion) -> tuple[sparse.csr_array, Array]:
        cells, size = self._cells, self._rows * self._cells.size
        index = np.arange(size).reshape(self._rows, cells.order, cells.count)
        entries: list[list[Any]] = []

        def add(rows: Any, columns: Any, values: Array) -> None:
            entries.append([one.ravel() for one in np.broadcast_arrays(values, rows, columns)])

        # Axes: compartment, node of the equation, node of the density, cell.
        rows, columns = index[:, :, None], index[:, None]
        lower, upper = self._at_lower[:, None], self._at_upper[:, None]
        up = motion.upward[:, None, None] * cells.upper[:, None]
        within = cells.slopes[:, :, None] * motion.within[:, None] * self._per_weight[:, None]
        add(rows, columns, within - upper * up)
        add(rows[..., 1:], columns[..., :-1], lower[..., 1:] * up[..., :-1])
        if motion.downward is not None:
            down = motion.downward[:, None, None] * cells.lower[:, None]
            add(rows, columns, -lower * down)
            add(rows[..., :-1], columns[..., 1:], upper[..., :-1] * down[..., 1:])
        moved = np.zeros((len(self._crossings), size))
        arriving: dict[int, Array] = {}
        for number, (edge, source, target) in enumerate(self._crossings):
            if edge > 0:
                # Who reaches the edge in each compartment, per unit of each flux towards it.
                mixed = arriving.setdefault(edge, np.eye(self._rows))
                going = motion.shares[number] * mixed[source]
                slopes = going[:, None] * up[:, 0, :, edge - 1]
                moved[number, index[:, :, edge - 1]] = slopes
                for row, sign in ((source, -1), (target, 1)):
                    if row is not None:
                        mixed[row] += sign * going
                        if edge < cells.count:
                            lift = sign * self._at_lower[:, edge, None, None]
                            add(
                                index[row, :, edge, None, None],
                                index[:, :, edge - 1],
                                lift * slopes,
                            )
        values, at_rows, at_columns = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csr_array((values, (at_rows, at_columns)), (size, size))
        matrix.eliminate_zeros()
        return matrix, moved

    def _speeds(self, values: Values) -> tuple[Array, Array, Array | None]:
        cells, laws = self._cells, self._growth(values)
        speeds = np.empty((self._rows, cells.order + 2, cells.count), np.result_type(float, *laws))
        for row, law in enumerate(laws):
            speeds[row].flat = law
        if cells.is_open:
            speeds[:, :, -1] = 0
        at_lower, at_upper = speeds[:, -2], speeds[:, -1]
        shrinks = at_lower.real < 0
        downward = -at_lower * shrinks if shrinks.any() else None
        return speeds[:, :-2], at_upper * (at_upper.real > 0), downward
