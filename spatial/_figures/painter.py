"""Nodal fields to images, by PyVista in a child process: without OpenGL, VTK kills its process."""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meshes._geometry.topology import areas, connected_pieces, sides, twins
from spatial._domain.store import StoredMesh
from spatial._figures import renderer

_PIXELS = 900
_MARGIN = 0.025
_MOST_ELONGATED = 8.0
# An island with less than this share of the land does not set a colour scale.
_ISLET_SHARE = 1e-3
_PATIENCE = 300.0
_LAUNCHERS = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_")


class NoOpenGLError(Exception):
    def __init__(self) -> None:
        super().__init__(
            "No maps were drawn, because PyVista could not render; most likely there is no "
            "OpenGL. On Debian or Ubuntu: sudo apt-get install libegl1 libgl1-mesa-dri libosmesa6"
        )


class Painter:
    """Shows a mesh from above, or a level section of a solid. It does nothing for a 1-D mesh.

    Attributes:
        extent: What an image covers: left, right, bottom and top, in km.
        size: An image's width and height in pixels.
        stretched: Whether the mesh is so long that the axes have different scales.
        section: The z at which a solid is cut. It may be changed until the first image is made.
    """

    def __init__(self, stored: StoredMesh) -> None:
        self.stored = stored
        self._child: subprocess.Popen[bytes] | None = None
        self._has_mesh = False
        self._courier = ThreadPoolExecutor(1)
        if stored.dimension == 1:
            return
        points = stored.array("points")
        self._low, self._high = points.min(axis=0), points.max(axis=0)
        span = (self._high - self._low)[:2]
        shape = np.maximum(span, span.max() / _MOST_ELONGATED)
        margin = _MARGIN * np.sqrt(shape.prod()) * span / shape
        low, high = self._low[:2] - margin, self._high[:2] + margin
        pixels = shape * (high - low) / span
        width, height = np.round(pixels * _PIXELS / np.sqrt(pixels.prod()))
        self.extent = (float(low[0]), float(high[0]), float(low[1]), float(high[1]))
        self.size = (int(width), int(height))
        self.stretched = bool((shape > span).any())
        self.section = float(self._low[-1] + self._high[-1]) / 2
        self._child = subprocess.Popen(
            [sys.executable, "-P", renderer.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={
                name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHERS)
            },
        )

    def __enter__(self) -> Painter:
        return self

    def __exit__(self, *failure: object) -> None:
        if self._child is not None:
            self._child.kill()
            self._courier.shutdown(cancel_futures=True)
            with contextlib.suppress(BrokenPipeError), self._child:
                pass

    @cached_property
    def islets(self) -> NDArray[np.bool_]:
        """Flag the nodes of islands that are mere specks on the map, unless most land is such."""
        if self.stored.dimension != 2:
            return np.zeros(self.stored.nodes, dtype=bool)
        cells, nodes = self.stored.array("cells"), np.arange(self.stored.nodes)
        originals = self.stored.originals(nodes)
        island = connected_pieces(originals[cells], len(nodes))[originals]
        cell_areas = np.abs(areas(self.stored.array("points"), cells))
        shares = np.bincount(island[cells[:, 0]], cell_areas / cell_areas.sum(), island.max() + 1)
        is_islet = shares < _ISLET_SHARE
        return np.asarray(is_islet[island] & (shares[is_islet].sum() < 0.5))

    @cached_property
    def zone_borders(self) -> NDArray[Any]:
        """The edges between cells of different zones, as pairs of nodes."""
        if self.stored.dimension != 2 or not self.stored.has("cell_zone"):
            return np.empty((0, 2), dtype=np.int64)
        cells = self.stored.originals(self.stored.array("cells"))
        twin, zone = twins(cells), self.stored.array("cell_zone").repeat(3)
        return sides(cells)[(twin > np.arange(len(twin))) & (zone != zone[twin])]

    def images(self, fractions: Iterable[NDArray[Any]]) -> Iterator[NDArray[np.uint8]]:
        """Start to render nodal fields that are scaled to [0, 1], in `renderer`'s levels.

        The caller may do other work meanwhile. Taking an image may raise `NoOpenGLError`.
        """
        return self._courier.map(self._render, (field.astype(np.float32) for field in fractions))

    def _render(self, fractions: NDArray[np.float32]) -> NDArray[np.uint8]:
        child = self._child
        assert child is not None and child.stdin is not None and child.stdout is not None
        watchdog = threading.Timer(_PATIENCE, child.kill)
        watchdog.start()
        try:
            if not self._has_mesh:
                pickle.dump(self._in_pixels(), child.stdin)
                self._has_mesh = True
            pickle.dump(fractions, child.stdin)
            child.stdin.flush()
            image: NDArray[np.uint8] = pickle.load(child.stdout)
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            raise NoOpenGLError from None
        finally:
            watchdog.cancel()
        return image

    def _in_pixels(self) -> tuple[NDArray[Any], NDArray[Any], tuple[int, int]]:
        points, cells = self.stored.array("points"), self.stored.array("cells")
        left, right, bottom, top = self.extent
        placed = np.zeros((len(points), 3), dtype=np.float32)
        placed[:, :2] = (points[:, :2] - [left, bottom]) / [right - left, top - bottom] * self.size
        if self.stored.dimension == 3:
            depth = self._high[2] - self._low[2]
            # A section through the very top or bottom would cut no cell.
            inside = np.clip((self.section - self._low[2]) / depth, 1e-4, 1 - 1e-4)
            placed[:, 2] = _PIXELS * ((points[:, 2] - self._low[2]) / depth - inside)
            heights = placed[cells, 2]
            cells = cells[(heights.min(axis=1) <= 0) & (heights.max(axis=1) >= 0)]
        return placed, cells, self.size
