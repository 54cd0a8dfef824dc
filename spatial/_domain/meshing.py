"""The mesh of a scenario: built on rank 0, or taken from the cache."""

import contextlib
from importlib import metadata
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import meshes
from epifield._errors import InputError
from meshes._inputs import files_read, input_files
from meshes._spec import MeshSpec
from spatial._cache import cache_folder, digest, file_digest
from spatial._domain.store import FORMAT_VERSION, StoredMesh, open_mesh, store_mesh
from spatial._model.mesh_fit import MeshFit
from spatial._parallel.world import on_root

_CACHE_BYTES = 2_000_000_000


def obtain_mesh(spec: MeshSpec, fit: MeshFit | None) -> StoredMesh:
    """Return the mesh, fitted to a diffusion tensor if one is given. Collective."""
    folder = cache_folder("meshes")
    path = on_root(lambda: folder / f"{_cache_key(spec, fit)}.h5")
    if (stored := on_root(lambda: _cached(path))) is not None:
        return stored
    tensor: Any = None if fit is None else fit.constant
    if fit is not None and tensor is None:
        from spatial._domain.tensor_field import tensor_field

        unrefined = spec.model_copy(update={"refine": min(spec.refine, 1.0)})
        tensor = tensor_field(fit, lambda: obtain_mesh(unrefined, None))
    return on_root(lambda: _built(spec, tensor, fit is None or fit.road_diffusion, path))


def _cache_key(spec: MeshSpec, fit: MeshFit | None) -> str:
    inputs = [file_digest(path) for path in input_files(spec)]
    shape = None if fit is None else fit.identity(_content)
    return digest(spec.model_dump(), shape, inputs, FORMAT_VERSION, _mesher_identity())


def _content(raster: Path) -> list[str]:
    return sorted(file_digest(path) for path in files_read(raster))


def _cached(path: Path) -> StoredMesh | None:
    with contextlib.suppress(InputError, OSError):
        stored = open_mesh(path)
        path.touch()
        return stored
    return None


def _built(spec: MeshSpec, tensor: Any, road_diffusion: bool, path: Path) -> StoredMesh:
    from meshes._build import build_mesh

    mesh = build_mesh(spec, tensor, road_diffusion=road_diffusion)
    _make_room(path.parent)
    store_mesh(mesh, path)
    return open_mesh(path)


def _mesher_identity() -> list[object]:
    """Change whenever the code or the data that make meshes do."""
    files = [path for path in Path(meshes.__file__).parent.rglob("*.*") if path.suffix != ".pyc"]
    stamps = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in sorted(files)]
    return [*map(metadata.version, ("scipy", "shapely", "pyproj")), _gmsh_version(), *stamps]


def _gmsh_version() -> str | None:
    """Do not import gmsh: a ready mesh needs none, and importing it may fail."""
    with contextlib.suppress(metadata.PackageNotFoundError):
        return metadata.version("gmsh")
    # gmsh's own SDK installs no metadata, but its module's text holds the version.
    module = PathFinder.find_spec("gmsh")
    return file_digest(Path(module.origin)) if module and module.origin else None


def _make_room(folder: Path) -> None:
    # Another job may be tidying too.
    with contextlib.suppress(FileNotFoundError):
        newest_first = sorted(folder.glob("*.h5"), key=lambda path: -path.stat().st_mtime)
        used = 0
        for path in newest_first:
            used += path.stat().st_size
            if used > _CACHE_BYTES and path != newest_first[0]:
                path.unlink()
