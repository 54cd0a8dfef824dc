"""The mesh of a scenario: built on rank 0, or taken from the cache."""

import contextlib
from importlib import metadata
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import meshes
from epifield._errors import InputError
from meshes._inputs import input_files
from meshes._spec import MeshSpec
from spatial._cache import cache_folder, digest, file_digest
from spatial._domain.store import StoredMesh, open_mesh, store_mesh
from spatial._parallel.world import on_root

_CACHE_BYTES = 2_000_000_000


def obtain_mesh(spec: MeshSpec, tensor: NDArray[np.float64] | None) -> StoredMesh:
    """Return the mesh, fitted to a constant diffusion tensor if one is given. Collective."""
    folder = cache_folder("meshes")
    return on_root(lambda: _cached(spec, tensor, folder))


def _cached(spec: MeshSpec, tensor: NDArray[np.float64] | None, folder: Path) -> StoredMesh:
    inputs = [file_digest(path) for path in input_files(spec)]
    shape = None if tensor is None else tensor.round(12).tolist()
    path = folder / f"{digest(spec.model_dump(), shape, inputs, _mesher_identity())}.h5"
    with contextlib.suppress(InputError, OSError):
        stored = open_mesh(path)
        path.touch()
        return stored
    from meshes._build import build_mesh

    mesh = build_mesh(spec, tensor)
    _make_room(folder)
    store_mesh(mesh, path)
    return open_mesh(path)


def _mesher_identity() -> list[object]:
    """Change whenever the code or the data that make meshes do."""
    files = [path for path in Path(meshes.__file__).parent.rglob("*.*") if path.suffix != ".pyc"]
    stamps = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in sorted(files)]
    return [*map(metadata.version, ("scipy", "shapely", "pyproj")), *stamps]


def _make_room(folder: Path) -> None:
    # Another job may be tidying too.
    with contextlib.suppress(FileNotFoundError):
        newest_first = sorted(folder.glob("*.h5"), key=lambda path: -path.stat().st_mtime)
        used = 0
        for path in newest_first:
            used += path.stat().st_size
            if used > _CACHE_BYTES and path != newest_first[0]:
                path.unlink()
