"""`fields.xdmf`: a time series in meshio's XDMF, whole after every frame.

The arrays lie in `fields/*.h5`. Each file is laid out for a batch of frames before the first is
written, so a frame changes no HDF5 metadata: a kill cannot damage earlier frames, and ParaView
can watch a run. The XML names a frame only once its data is written.
"""

import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np
from meshio.xdmf import TimeSeriesWriter
from numpy.typing import NDArray

from epifield._files import flush_to_disk, replacing, write_atomically
from epifield._results.folder import ResultsFolder
from epifield._results.geography import Geography, store_geography

_FRAMES_PER_FILE = 32
_CELL_TYPES = {2: "line", 3: "triangle", 4: "tetra"}
_HEAD = (
    '<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="3.0"><Domain>\n'
    '<Grid Name="fields" GridType="Collection" CollectionType="Temporal">\n'
)
_TAIL = "</Grid>\n</Domain></Xdmf>\n"


class _Describer(TimeSeriesWriter):
    """meshio's writer, making the XML for arrays that we store ourselves."""

    def __init__(self, addresses: Sequence[str]) -> None:
        super().__init__("fields.xdmf")
        self._addresses = iter(addresses)

    def numpy_to_xml_string(self, data: NDArray[Any]) -> str:
        return next(self._addresses)


class FieldWriter:
    """Writes nodal fields frame by frame.

    Args:
        folder: The claimed results folder.
        points: (nodes,) or (nodes, dimension).
        cells: (cells, 2, 3 or 4): lines, triangles or tetrahedra.
        frames: How many frames the finished series will have.
        keep: How many frames of an earlier run in the folder to continue from.
        geography: The projection and places, which exports to GIS need.
    """

    def __init__(
        self,
        folder: ResultsFolder,
        points: NDArray[Any],
        cells: NDArray[Any],
        frames: int,
        keep: int = 0,
        geography: Geography | None = None,
    ) -> None:
        self._folder, self._planned = folder, frames
        self._index = folder.file("fields.xdmf")
        self._grids: list[str] = []
        self._slots: list[list[tuple[str, int]]] = []
        self._batch = Path()
        self._unflushed: set[Path] = set()
        self._nodes = len(points)
        coordinates = in_three_dimensions(points)
        connectivity = np.asarray(cells, dtype=np.int32)
        self._geometry = _describe_mesh(coordinates, connectivity)
        if keep:
            self._keep_frames(keep)
        else:
            self._index.unlink(missing_ok=True)
            self._store_mesh(coordinates, connectivity, geography)
        self._remove_later_batches(keep)

    @property
    def count(self) -> int:
        return len(self._grids)

    def write(self, time: float, fields: Mapping[str, NDArray[Any]]) -> None:
        """Add a frame. Every frame has the same fields, in the same order."""
        if not self._slots:
            self._lay_out_batch(len(fields))
        slots = self._slots.pop(0)
        arrays = {name: np.ascontiguousarray(field, "<f8") for name, field in fields.items()}
        try:
            with self._batch.open("r+b") as batch:
                for (_, offset), array in zip(slots, arrays.values(), strict=True):
                    batch.seek(offset)
                    batch.write(array.reshape(self._nodes).data)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._batch)) from None
        self._unflushed.add(self._batch)
        grid = ElementTree.Element("Grid", Name="fields", GridType="Uniform")
        grid.extend(self._geometry)
        ElementTree.SubElement(grid, "Time", Value=repr(float(time)))
        _Describer([address for address, _ in slots]).point_data(arrays, grid)
        self._grids.append(ElementTree.tostring(grid, encoding="unicode") + "\n")
        self._write_index()

    def flush(self) -> None:
        """Make the frames so far outlast a power cut."""
        while self._unflushed:
            flush_to_disk(self._unflushed.pop())

    def _write_index(self) -> None:
        write_atomically(self._index, _HEAD + "".join(self._grids) + _TAIL)
        self._unflushed.add(self._index)

    def _store_mesh(
        self, coordinates: NDArray[Any], connectivity: NDArray[Any], geography: Geography | None
    ) -> None:
        image = io.BytesIO()
        with h5py.File(image, "w") as store:
            store["points"], store["cells"] = coordinates, connectivity
            if geography is not None:
                store_geography(geography, store)
        path = self._folder.file("fields/mesh.h5")
        with replacing(path) as draft:
            draft.write_bytes(image.getbuffer())
        self._unflushed.add(path)

    def _keep_frames(self, keep: int) -> None:
        grids = ElementTree.parse(self._index).findall("Domain/Grid/Grid")[:keep]
        self._grids = [ElementTree.tostring(grid, encoding="unicode") for grid in grids]
        self._write_index()

    def _remove_later_batches(self, keep: int) -> None:
        for name in self._folder.names():
            first_frame = name.removeprefix("fields/").removesuffix(".h5")
            if first_frame.isdecimal() and int(first_frame) >= keep:
                self._folder.remove(name)

    def _lay_out_batch(self, fields: int) -> None:
        name = f"fields/{self.count:05d}.h5"
        frames = min(_FRAMES_PER_FILE, max(self._planned - self.count, 1))
        self._batch = self._folder.file(name)
        # Through a Python file, a full disk is an OSError and not a crash inside HDF5.
        with (
            replacing(self._batch) as draft,
            draft.open("w+b") as file,
            h5py.File(file, "w") as store,
        ):
            for frame in range(self.count, self.count + frames):
                keys = [f"frame{frame}_field{field}" for field in range(fields)]
                self._slots.append(
                    [(f"{name}:/{key}", _reserve(store, key, self._nodes)) for key in keys]
                )


def in_three_dimensions(points: NDArray[Any]) -> NDArray[np.float64]:
    """Return a copy of the points with three coordinates each."""
    given = np.asarray(points, dtype=np.float64).reshape(len(points), -1)
    return np.pad(given, ((0, 0), (0, 3 - given.shape[1])))


def _reserve(store: h5py.File, key: str, length: int) -> int:
    """Give a dataset its place in the file without writing it, and return its offset."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    space = h5py.h5s.create_simple((length,))
    dataset = h5py.h5d.create(
        store.id, os.fsencode(key), h5py.h5t.IEEE_F64LE, space, dcpl=properties
    )
    return int(dataset.get_offset())


def _describe_mesh(points: NDArray[Any], cells: NDArray[Any]) -> list[ElementTree.Element]:
    grid = ElementTree.Element("Grid")
    describer = _Describer(["fields/mesh.h5:/points", "fields/mesh.h5:/cells"])
    describer.points(grid, points)
    describer.cells([(_CELL_TYPES[cells.shape[1]], cells)], grid)
    # meshio leaves this out, and VTK cannot read lines without it.
    grid[1].set("NodesPerElement", str(cells.shape[1]))
    return list(grid)
