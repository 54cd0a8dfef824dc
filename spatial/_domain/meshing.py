"""The mesh of a scenario: built on rank 0, or taken from the cache."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from importlib import metadata
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import meshes
from epifield._errors import InputError
from meshes._inputs import files_read, input_files
from meshes._spec import MeshSpec
from spatial._cache import cache_folder, digest, file_digest, read_entry, write_entry
from spatial._domain.store import FORMAT_VERSION, StoredMesh, mesh_content, open_mesh
from spatial._parallel.ranks import Ranks
from spatial._parallel.sharing import share_bytes
from spatial._scenario.mesh_fit import MeshFit

_CACHE_BYTES = 2_000_000_000


def obtain_mesh(
    spec: MeshSpec, fit: MeshFit | None, ranks: Ranks, zones_apart: bool = False
) -> StoredMesh:
    """Return the mesh, fitted to a diffusion tensor if one is given. Collective.

    With `zones_apart`, each zone has its own copy of the nodes on its border.
    """
    folder = cache_folder("meshes")
    path = ranks.on_root(lambda: folder / f"{_cache_key(spec, fit, zones_apart)}.h5")
    if (stored := _on_all_ranks(path, lambda: _cached(path), ranks)) is not None:
        return stored
    tensor: Any = None if fit is None else fit.constant
    if fit is not None and tensor is None:
        from spatial._domain.domain import Domain
        from spatial._domain.tensor_field import tensor_field

        unrefined = spec.model_copy(update={"refine": min(spec.refine, 1.0)})
        tensor = tensor_field(fit, lambda: Domain(obtain_mesh(unrefined, None, ranks), ranks))
    road_diffusion = fit is None or fit.road_diffusion
    stored = _on_all_ranks(
        path, lambda: _built(spec, tensor, road_diffusion, zones_apart, path), ranks
    )
    assert stored is not None
    return stored


def _on_all_ranks(path: Path, make_content: Callable[[], bytes], ranks: Ranks) -> StoredMesh | None:
    """Let every rank hold the mesh that rank 0 reads or makes, so that none needs the cache."""
    content = b""
    with ranks.together():
        if ranks.is_root:
            content = make_content()
    stored = ranks.on_root(lambda: open_mesh(path, content) if content else None)
    return None if stored is None else replace(stored, held=share_bytes(content, ranks))


def _cache_key(spec: MeshSpec, fit: MeshFit | None, zones_apart: bool) -> str:
    inputs = [file_digest(path) for path in input_files(spec)]
    shape = None if fit is None else fit.identity(_content)
    return digest(spec.model_dump(), shape, zones_apart, inputs, FORMAT_VERSION, _mesher_identity())


def _content(raster: Path) -> list[str]:
    return sorted(file_digest(path) for path in files_read(raster))


def _cached(path: Path) -> bytes:
    content = read_entry(path)
    try:
        open_mesh(path, content)
    except InputError:
        return b""
    return content


def _built(
    spec: MeshSpec, tensor: Any, road_diffusion: bool, zones_apart: bool, path: Path
) -> bytes:
    from meshes._build import build_mesh

    mesh = build_mesh(spec, tensor, road_diffusion=road_diffusion)
    _make_room(path.parent)
    content = mesh_content(mesh, zones_apart)
    write_entry(path, content)
    return content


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
    with contextlib.suppress(OSError):
        newest_first = sorted(folder.glob("*.h5"), key=lambda path: -path.stat().st_mtime)
        used = 0
        for path in newest_first:
            used += path.stat().st_size
            if used > _CACHE_BYTES and path != newest_first[0]:
                path.unlink()
