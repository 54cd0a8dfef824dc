"""The copies of the nodes on zones' borders, and the share of its node that each stands for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from meshes._geometry.topology import row_entries
from spatial._domain.parts import simplex_sizes
from spatial._domain.store import StoredMesh

Array = NDArray[np.float64]
Indices = NDArray[np.int64]


class Copies:
    """Those of the whole stored mesh, in its numbering. Nothing here communicates.

    Args:
        lines: The edges by whose lengths the shares go, if not by the cells' sizes. A copy that
            is on none of them has no share.

    Attributes:
        original: For each node, the first copy of it.
        is_split: For each node, whether it has other copies.
    """

    def __init__(self, stored: StoredMesh, lines: NDArray[Any] | None = None) -> None:
        self.original = original = stored.originals(np.arange(stored.nodes))
        self.is_split = np.bincount(original)[original] > 1
        simplices = stored.array("cells") if lines is None else lines
        simplices = simplices[self.is_split[simplices].any(axis=1)]
        corners = stored.array("points")[simplices]
        if lines is None:
            sizes = simplex_sizes(corners)
        else:
            sizes = np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
        size = np.bincount(simplices.ravel(), sizes.repeat(simplices.shape[1]), stored.nodes)
        size = np.where(self.is_split, size, 1.0)
        used = np.flatnonzero(size)
        self._shares = np.zeros(stored.nodes)
        self._shares[used] = size[used] / np.bincount(original, size)[original[used]]
        entries = np.ones(len(used), dtype=bool), (original[used], used)
        self._by_original = sparse.csr_array(entries, shape=(stored.nodes,) * 2)

    def of(self, originals: Indices) -> tuple[Indices, Indices, Array]:
        """List the copies of some nodes: the place in `originals`, the copy, and its share."""
        copies, counts = row_entries(self._by_original, originals)
        return np.arange(len(originals)).repeat(counts), copies, self._shares[copies]

    def of_pairs(self, pairs: Indices) -> tuple[Indices, Indices, Array]:
        """Likewise pair each copy of one end with each of the other. Their shares multiply."""
        pair, starts, start_shares = self.of(pairs[:, 0])
        start, ends, end_shares = self.of(pairs[pair, 1])
        copies = np.column_stack([starts[start], ends]).astype(np.int64)
        return pair[start], copies, start_shares[start] * end_shares
